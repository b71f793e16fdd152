"""The last pass of every compilation: design rules, placement and overflow."""

import warnings
from dataclasses import replace

from snnhw.compiler.overflow import overflow_ruled_out
from snnhw.compiler.rules import Design
from snnhw.errors import SnnhwWarning
from snnhw.ir.compiled import Compiled, LayerNotes
from snnhw.ir.spikes import Measurement, Spikes


def finish(compiled: Compiled, calibration: Spikes | None = None) -> Compiled:
    """`compiled` with its placement and notes, or a `DesignRuleError` with every violation."""
    design = Design(compiled, compiled.target)
    design.enforce()
    compiled = replace(note_overflow(compiled, calibration), placement=design.placement)
    for name, notes in compiled.notes.items():
        _warn(name, notes, compiled.weight_bits)
    return compiled


def note_overflow(compiled: Compiled, calibration: Spikes | None = None) -> Compiled:
    """Rule out each population's overflow from its weights, or else measure it."""
    samples = 0 if calibration is None else len(calibration)
    measured = run_nominally(compiled, calibration) if calibration is not None and samples else None
    notes = {}
    for population in compiled.populations:
        name, unproved = population.name, "measured" if measured else "possible"
        found = {
            "overflow": "ruled out" if overflow_ruled_out(compiled, population) else unproved,
            "calibration_samples": samples,
            "saturations": measured.saturations[name] if measured else 0,
        }
        if found["saturations"]:  # repeated input spikes lie outside the proof
            found["overflow"] = "measured"
        notes[name] = compiled.notes.get(name, LayerNotes()).model_copy(update=found)
    return replace(compiled, notes=notes)


def run_nominally(compiled: Compiled, inputs: Spikes) -> Measurement:
    """Run on a perfect chip. Numba is imported only if there is something to measure."""
    from snnhw.compiler.machine.program import Program

    return Program(compiled).run(inputs)


def _warn(name: str, notes: LayerNotes, bits: int) -> None:
    if notes.clipped_weights:
        message = (
            f"{name}: {notes.clipped_weights} weights were clipped to the range of {bits} bits; "
            "more weight_bits would keep them"
        )
        warnings.warn(message, SnnhwWarning, stacklevel=3)
    if notes.saturations:
        message = (
            f"{name}: saturated {notes.saturations} times on {notes.calibration_samples} "
            "calibration samples; use more steps or fewer weight_bits"
        )
        warnings.warn(message, SnnhwWarning, stacklevel=3)
