"""Train spiking networks with exact gradients and compile them for Loihi-style chips.

The names here are the public interface. Each is imported on first use, so that a program which
only runs compiled files never loads JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from snnhw.errors import BackendError, InputError, SnnhwError, SnnhwWarning

if TYPE_CHECKING:
    from snnhw.simulation.simulate import simulate
    from snnhw.training.models import load, save

__version__ = "0.1.0"

_MODULES = {
    "load": "training.models",
    "save": "training.models",
    "simulate": "simulation.simulate",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'snnhw' has no attribute {name!r}")
    return getattr(importlib.import_module(f"snnhw.{_MODULES[name]}"), name)
