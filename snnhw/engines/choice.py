"""Which engine trains a network, and with which derivative."""

from collections.abc import Sequence
from typing import NamedTuple

import jax

from snnhw.engines.checks import checked_network
from snnhw.engines.pytree import Network
from snnhw.engines.scope import STEPPED, Engine, Gradient, needs_grid, runs, uses_surrogate
from snnhw.engines.simulate import uses_kernel
from snnhw.engines.stepped.engine import SteppedEngine
from snnhw.engines.stepped.layout import Grid, grid_of
from snnhw.errors import InputError
from snnhw.graph.ends import readout_of


class Choice(NamedTuple):
    engine: str  # its name in a report
    stepped: SteppedEngine | None  # unless the engine is an exact one

    @property
    def gradient(self) -> Gradient:
        return "surrogate" if self.stepped and self.stepped.surrogate else "spike_time"


def fixed_kinds(net: Network, frozen: Sequence[str]) -> tuple[str, ...]:
    """The kinds of parameter that are not learned. A network in steps learns only its weights."""
    if net.dt is None:  # a stream leaves its first state far behind
        return *frozen, *("v_init", "i_init") * readout_of(net).streams
    names = (name for layer in net.layers for name in layer.parameters or ())
    return *frozen, "v_init", "i_init", "delays", *names


def choose_engine(
    net: Network,
    asked: Engine,
    frozen: Sequence[str] = (),
    gradient: Gradient = "auto",
    chip_grid: Grid | None = None,
) -> Choice:
    """With `auto`, a network that states its steps trains on them, and any other exactly.

    A chip's spikes lie on a grid in any case.
    """
    devices = 1 if chip_grid else jax.device_count()
    on_cpu = devices == 1 and jax.default_backend() == "cpu"
    surrogate = isinstance(net, Network) and uses_surrogate(net, asked, gradient)
    if asked == "auto" and isinstance(net, Network) and (surrogate or runs("grid", net)):
        fast = on_cpu and runs("kernel", net)
        if surrogate or needs_grid(net) or (chip_grid and not fast):
            asked = "stepped"
    checked_network(net, "grid" if asked in STEPPED else "jax")
    if asked in ("kernel", "grid") and devices > 1:
        raise InputError(f"train.engine: the {asked} runs on one device; use auto")
    if asked == "grid" and not on_cpu:
        raise InputError("train.engine: grid runs only on a CPU; use auto or grid-jax")
    if asked not in STEPPED:
        return Choice("kernel" if devices == 1 and uses_kernel(net, asked) else "jax", None)
    kernel = on_cpu and asked != "grid-jax"
    stepped = SteppedEngine(chip_grid or grid_of(net), surrogate, kernel, fixed_kinds(net, frozen))
    if net.dt is not None and asked not in ("grid", "grid-jax"):
        return Choice("surrogate", stepped)
    return Choice("grid" if kernel else "grid-jax", stepped)


def exact_engine(net: Network) -> Engine:
    """The fastest of the exact ones, or `auto` if none runs it."""
    if not runs("jax", net):
        return "auto"
    return "kernel" if jax.device_count() == 1 and uses_kernel(net, "auto") else "jax"
