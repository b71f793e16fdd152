"""Train spiking networks by spike-time gradients and compile them for Loihi-style chips.

The public names are listed in `__init__.pyi`. Each is imported on first use, so that a program
which only runs compiled files never loads JAX.
"""

__version__ = "0.1.0"


def _attach():
    """Bind the public names on first use: on import it would delay the handling of Ctrl-C."""
    import lazy_loader

    find, names, public = lazy_loader.attach_stub(__name__, __file__)
    globals().update(__getattr__=find, __dir__=names, __all__=public)


def __getattr__(name):
    _attach()
    return globals()[name] if name == "__all__" else __getattr__(name)


def __dir__():
    _attach()
    return __dir__()
