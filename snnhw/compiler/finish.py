"""The last pass of every compilation: design rules, placement and overflow."""

from collections.abc import Iterator
from dataclasses import replace

from snnhw.compiler.overflow import current_can_wrap, overflow_ruled_out
from snnhw.compiler.processes import values_of
from snnhw.compiler.rules import Design
from snnhw.graph.compiled import Compiled, LayerNotes
from snnhw.graph.ends import readout_of
from snnhw.graph.saturations import Saturations
from snnhw.graph.spikes import Measurement
from snnhw.integer.arithmetic import largest_integer
from snnhw.messages import warn
from snnhw.neurons.registry import STEPS


def finish(compiled: Compiled, profiled: Measurement | None = None) -> Compiled:
    """`compiled` with its placement and notes, or a `DesignRuleError` with every violation."""
    design = Design(compiled, compiled.target)
    design.enforce()
    compiled = replace(note_overflow(compiled, profiled), placement=design.placement)
    for message in _cautions(compiled, profiled):
        warn(message)
    return compiled


def coarse_levels(compiled: Compiled, name: str, most: int = 3) -> int | None:
    """The largest weight of a layer that never fires, if that is far below what its bits hold."""
    population, notes = compiled.population(name), compiled.notes.get(name, LayerNotes())
    fires = STEPS[population.model].can_fire(population.parameters)
    if compiled.origin or notes.weight_range or fires:
        return None
    incoming = compiled.learned(name)
    largest = max((int(abs(values_of(p.weights)).max(initial=0)) for p in incoming), default=0)
    return largest if largest <= most < largest_integer(compiled.weight_bits) else None


def note_overflow(compiled: Compiled, measured: Measurement | None = None) -> Compiled:
    """Rule out each population's overflow from its weights, or else count it in `measured`."""
    samples = len(measured.spikes[compiled.output]) if measured else 0
    notes = {}
    for population in compiled.populations:
        name, unproved = population.name, "measured" if measured else "possible"
        found = {
            "overflow": "ruled out" if overflow_ruled_out(compiled, population) else unproved,
            "profiled_samples": samples,
            "saturations": measured.saturations[name] if measured else 0,
        }
        if found["saturations"]:  # repeated input spikes lie outside the proof
            found["overflow"] = "measured"
        notes[name] = compiled.notes.get(name, LayerNotes()).model_copy(update=found)
    return replace(compiled, notes=notes)


def _cautions(compiled: Compiled, profiled: Measurement | None) -> Iterator[str]:
    """The warnings about a network that fits its target."""
    for name, notes in compiled.notes.items():
        if notes.clipped_weights:
            yield (
                f"{name}: {notes.clipped_weights} weights were clipped to the range of "
                f"{compiled.weight_bits} bits; more weight_bits would keep them"
            )
        if levels := coarse_levels(compiled, name):
            yield (
                f"{name}: its weights have only the levels -{levels} to {levels}, or its voltage "
                f"would overflow in {compiled.steps} steps; if that costs accuracy, train with "
                "fewer steps"
            )
        if notes.overflow == "possible" and current_can_wrap(compiled, compiled.population(name)):
            yield (
                f"{name}: its current can wrap round under sustained input, which turns inhibition "
                "into spikes, and a safe scale would be too coarse; compile with --data to measure"
            )
    for sentence in Saturations.of(profiled).sentences() if profiled else ():
        yield (
            f"on {compiled.notes[compiled.output].profiled_samples:,} samples of the data, "
            f"{sentence}; if that costs accuracy, use more steps or, for an import, finetune"
        )
    if readout_of(compiled).reads_voltage and not compiled.target.readable_state:
        yield (
            f"readout: needs the outputs' voltage, which {compiled.target.name} cannot give "
            "(readable_state is false), so this network will not predict; choose another target"
        )
