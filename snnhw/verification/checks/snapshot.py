"""Spikes against those that were stored."""

import os
from dataclasses import replace
from typing import Any

from snnhw.files import PathLike
from snnhw.graph.ends import readout_of
from snnhw.verification.backends import Difference, compare
from snnhw.verification.checks.bench import Bench
from snnhw.verification.checks.result import CheckResult
from snnhw.verification.checks.snapshot_file import Snapshot, read_snapshot, write_snapshot

_UPDATE = "pytest --snnhw-update-snapshots, or snnhw check --update-snapshot"


def matches_snapshot(bench: Bench, path: PathLike, samples: int, update: bool) -> CheckResult:
    inputs = bench.inputs(samples)
    measured = bench.emulator.run(inputs)
    now = Snapshot.of(bench.compiled, inputs, measured, bench.chip_seed)
    # Read even to update it: a file that is no snapshot must not be overwritten.
    stored = read_snapshot(path) if os.path.lexists(path) else None
    notes = []
    in_version_1 = stored and not stored.readout
    if in_version_1 and now.readout and not (update or readout_of(bench.compiled).classes):
        # Imports had no read-out of their own when version 1 was written.
        notes.append(f"its predictions are by the first spike; store {now.readout} with {_UPDATE}")
        now = Snapshot.of(replace(bench.compiled, readout=None), inputs, measured, bench.chip_seed)
    spikes = sum(len(layer.steps) for layer in measured.spikes.values())
    voltages = " and the end voltages" * bool(now.samples[0].voltages)
    extent = f"{spikes:,} spikes{voltages} over {len(inputs):,} samples"
    changes, moved = _changes(bench, stored, now) if stored else ([], {})

    def result(passed: bool, summary: str, *details: str, updated: bool = False) -> CheckResult:
        figures = {"path": str(path), "samples": len(inputs), "spikes": spikes, "updated": updated}
        return CheckResult("snapshot", passed, summary, details, figures | moved)

    if not spikes and not any(any(sample.voltages or ()) for sample in now.samples):
        advice = "two silent runs prove nothing, so give samples that make the network fire"
        return result(False, f"nothing fired in {len(inputs):,} samples", *changes, advice)
    if stored and not changes:
        return result(True, f"{path} matches in all {extent}", *notes)
    if update:
        write_snapshot(now, path)
        verb = "updated" if stored else "written"
        return result(True, f"{path} was {verb}, with {extent}", *changes, updated=True)
    if stored is None:
        return result(False, f"{path} does not exist", f"write it with {_UPDATE}, and commit it")
    advice = f"if this is meant, store it with {_UPDATE}"
    return result(False, f"{path} no longer matches", *changes, advice)


def _changes(bench: Bench, stored: Snapshot, now: Snapshot) -> tuple[list[str], dict[str, Any]]:
    """What differs, causes first, in words and in figures."""
    outlines = (
        ("the layers", stored.layers, now.layers),
        ("the number of samples", len(stored.samples), len(now.samples)),
        ("the number of steps", stored.steps, now.steps),
        ("the read-out", stored.readout or "first_spike", now.readout or "first_spike"),
        ("the chip seed", stored.chip_seed, now.chip_seed),
    )
    lines = [f"{what} changed from {old} to {new}" for what, old, new in outlines if old != new]
    if stored.layers != now.layers or len(stored.samples) != len(now.samples):
        return lines, {}
    pairs = list(enumerate(zip(stored.samples, now.samples, strict=True)))
    if fed := [n for n, (old, new) in pairs if old.input != new.input]:
        lines.append(
            f"the input spikes changed in {len(fed):,} of {len(pairs):,} samples, first at "
            f"{bench.trials.place(fed[0])}: the data, the encoder or the step is another"
        )
    found = compare(stored.measurement(), now.measurement(), bench.compiled)
    if first := found.first:
        lines.append(
            f"first in {bench.trials.place(first.sample)}, at step {first.step}: neuron "
            f"{first.neuron} of {first.layer} fired at {_steps(stored, first)}, and now at "
            f"{_steps(now, first)}"
        )
        lines += [
            f"{name}: {layer.mismatched_spikes:,} spikes came or went; it had {layer.spikes:,}"
            for name, layer in found.layers.items()
        ]
    if drifted := [n for n, (old, new) in pairs if old.voltages != new.voltages]:
        lines.append(
            f"the outputs' end voltages changed in {len(drifted):,} of {len(pairs):,} samples, "
            f"first in {bench.trials.place(drifted[0])}"
        )
    flipped = [(n, old, new) for n, (old, new) in pairs if old.prediction != new.prediction]
    outputs = now.layers[bench.compiled.output]
    for n, old, new in flipped[:3]:
        was = bench.said(old.prediction) if old.prediction < outputs else old.prediction
        place = bench.trials.place(n)
        lines.append(f"{place}: the prediction was {was}, and is {bench.said(new.prediction)}")
    if lines:
        lines.append(f"predictions changed in {len(flipped):,} of {len(pairs):,} samples")
    figures = found.as_dict()
    kept = {key: figures[key] for key in ("mismatched_spikes", "layers", "first")}
    return lines, kept | {"changed_inputs": len(fed), "changed_predictions": len(flipped)}


def _steps(snapshot: Snapshot, place: Difference) -> str:
    """When that neuron fires in that sample: its spikes nearest to the difference."""
    words = snapshot.samples[place.sample].spikes[place.layer].split()
    steps = [int(step) for step, n in (w.split(":") for w in words) if int(n) == place.neuron]
    near = sorted(sorted(steps, key=lambda step: abs(step - place.step))[:5])
    listed = ", ".join(map(str, near)) + (" and more" if len(steps) > len(near) else "")
    return f"step{'s' * (len(steps) > 1)} {listed}" if steps else "no step"
