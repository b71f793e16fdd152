"""Train spiking networks with exact gradients and compile them for Loihi-style chips.

The public names are listed in `__init__.pyi`. Each is imported on first use, so that a program
which only runs compiled files never loads JAX.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
