"""Which engine trains a network."""

import jax

from snnhw.compiler.timing import time_grid
from snnhw.engines.checks import checked_network
from snnhw.engines.grid.layout import Grid
from snnhw.engines.pytree import Network
from snnhw.engines.scope import runs
from snnhw.engines.simulate import uses_kernel
from snnhw.errors import InputError
from snnhw.graph.network import in_numpy
from snnhw.training.settings import Engine

ON_A_GRID = ("grid", "grid-jax")
DEFAULT_STEPS = 64


def choose_engine(net: Network, asked: Engine, *, on_chip: bool = False) -> Engine:
    """With `auto`, a network that states its steps trains on them, and any other exactly.

    A chip's spikes lie on a grid in any case.
    """
    devices = 1 if on_chip else jax.device_count()
    on_cpu = devices == 1 and has_cpu_kernels()
    if asked == "auto" and isinstance(net, Network) and runs("grid", net):
        fast = on_cpu and runs("kernel", net)
        if net.steps or (on_chip and not fast) or not runs("jax", net):
            asked = "grid" if on_cpu else "grid-jax"
    checked_network(net, "grid" if asked in ON_A_GRID else "jax")
    if asked in ("kernel", "grid") and devices > 1:
        raise InputError(f"train.engine: the {asked} runs on one device; use auto")
    if asked == "grid" and not on_cpu:
        raise InputError("train.engine: grid runs only on a CPU; use auto or grid-jax")
    if asked in ON_A_GRID:
        return asked
    return "kernel" if devices == 1 and uses_kernel(net, asked) else "jax"


def exact_engine(net: Network) -> Engine:
    """The fastest of the exact ones, or `auto` if none runs it."""
    if not runs("jax", net):
        return "auto"
    return "kernel" if jax.device_count() == 1 and uses_kernel(net, "auto") else "jax"


def has_cpu_kernels() -> bool:
    return bool(jax.default_backend() == "cpu")


def grid_of(net: Network) -> Grid:
    """The one that it would be compiled to."""
    return Grid(*time_grid(in_numpy(net), net.steps or DEFAULT_STEPS))
