"""Which chip a backend is, and whether it is the one that a network was tuned for."""

from snnhw.backends.base import Backend
from snnhw.graph.compiled import Compiled
from snnhw.graph.network import Network
from snnhw.graph.origin import TunedFor
from snnhw.graph.target import Target
from snnhw.messages import warn

# The backends that are known to run on no physical chip. A seed gives the same flaws on them all.
EMULATED = {"emulator", "lava", "lava-batched", "onnxruntime", "rtl", "c", "cortex-m4"}


def tuned_for(network: Network | Compiled) -> TunedFor | None:
    return network.tuned_for if isinstance(network, Compiled) else network.training.tuned_for


def chip_of(backend: Backend, target: Target) -> TunedFor:
    # A subclass need not call `Backend.__init__`.
    name = getattr(backend, "_registered_as", type(backend).__name__)
    return TunedFor(target=target.name, backend=name, chip_seed=getattr(backend, "_chip_seed", 0))


def seed_for(network: Network | Compiled, chip_seed: int | None) -> int:
    """By default, that of the chip which it was tuned for, or else 0."""
    chip = tuned_for(network)
    return (chip.chip_seed if chip else 0) if chip_seed is None else chip_seed


def chosen_chip(compiled: Compiled, chip_seed: int | None, backend: str = "emulator") -> int:
    """As `seed_for`, with a warning if that is another chip."""
    seed = seed_for(compiled, chip_seed)
    warn_of_another_chip(
        compiled, TunedFor(target=compiled.target.name, backend=backend, chip_seed=seed)
    )
    return seed


def warn_of_another_chip(network: Network | Compiled, now: TunedFor | None) -> None:
    """`now` is None for the host."""
    if (chip := tuned_for(network)) is None:
        return
    if now and {chip.backend, now.backend} <= EMULATED:
        now = now.model_copy(update={"backend": chip.backend})
    if now != chip:
        where = now.text if now else "the host"
        warn(
            f"the network was tuned for {chip.text}, and runs on {where}, "
            "where it may do far worse; run it on that chip, or tune it for this one",
            stacklevel=3,
        )
