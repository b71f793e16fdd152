"""The design rules of snnhw's own core, in which all layers share each memory."""

from collections.abc import Callable, Iterator

from snnhw.compiler.placement import CoreUse
from snnhw.fpga.core import Core
from snnhw.fpga.layout import Layout
from snnhw.fpga.protocol import MOST_STEPS, Store

_ALL = "all layers"
_LARGER = "or build a core with more"
Findings = Iterator[tuple[str, str, int | str, int | str, str]]
"""Layer, what, number, limit and remedy."""


def shares_of_the_core(core: Core, layout: Layout) -> list[CoreUse]:
    """What each layer uses of the one core."""
    uses = []
    for population in layout.compiled.populations:
        incoming = layout.compiled.incoming(population.name)
        size = _bytes(core, sum(map(layout.weight_words, incoming)))
        axons = sum(p.weights.shape[1] for p in incoming)
        uses.append(CoreUse(0, population.name, population.size, size, axons, 0))
    return uses


def _bytes(core: Core, words: int) -> int:
    return -(-words * core.bits(Store.WEIGHTS) // 8)


def neuron_count(core: Core, layout: Layout) -> Findings:
    if layout.neurons > (limit := core.depths[Store.NEURONS]):
        yield _ALL, "neurons", layout.neurons, limit, f"use fewer, {_LARGER} neurons_per_core"


def axon_count(core: Core, layout: Layout) -> Findings:
    if layout.axons > (limit := core.depths[Store.AXONS]):
        remedy = f"use fewer inputs or taps, {_LARGER} input_axons_per_core"
        yield _ALL, "axons", layout.axons, limit, remedy


def weight_memory(core: Core, layout: Layout) -> Findings:
    words = sum(map(layout.weight_words, layout.compiled.projections))
    if words > (limit := core.depths[Store.WEIGHTS]):
        remedy = f"use fewer neurons or inputs, {_LARGER} synaptic_bytes_per_core"
        yield _ALL, "bytes of weights", _bytes(core, words), _bytes(core, limit), remedy


def delay_memory(core: Core, layout: Layout) -> Findings:
    if layout.window > core.sum_words:
        what = f"pending sums, with delays of up to {layout.longest_delay} steps"
        remedy = f"use fewer neurons or shorter delays, {_LARGER} fpga.pending_sums"
        yield _ALL, what, layout.window * core.lanes, core.options.pending_sums, remedy


def trial_length(core: Core, layout: Layout) -> Findings:
    if (steps := layout.compiled.total_steps) > MOST_STEPS:
        yield _ALL, "steps, with the latency", steps, MOST_STEPS, "use fewer steps"


CORE_RULES: tuple[Callable[[Core, Layout], Findings], ...] = (
    neuron_count,
    axon_count,
    weight_memory,
    delay_memory,
    trial_length,
)
