"""The page's sections below the verdict: a heading, what it shows, a figure and a table."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from snnhw.compiler.rules import Design
from snnhw.graph.ends import class_names, quantity_names, readout_of
from snnhw.graph.network import INPUT
from snnhw.graph.target import Target
from snnhw.report import plots
from snnhw.report.evidence import Evidence, spike_list
from snnhw.report.record import Learning, Record
from snnhw.report.regression import plot_predictions

_POLE_LIMITS = (-9.0, 10.0)  # the voltages shown of neurons that spike at infinity
_MOST_CLASSES = 20
_COSTS = {
    "steps": "Time steps",
    "input_spikes": "Input spikes",
    "spikes": "Neurons' spikes",
    "synaptic_operations": "Synaptic operations",
    "neuron_updates": "Neuron updates",
    "front_end_operations": "Operations of the encoder's filters",
    "cycles": "Cycles of the core",
    "microseconds": "Microseconds at its clock, without the link",
    "estimated_energy_nj": "Energy in nJ (an estimate)",
}


@dataclass(frozen=True)
class Section:
    heading: str
    text: str
    figure: Figure | None = None
    table: list[list[str]] | None = None  # the first row is the header
    text_columns: int = 1  # the rest hold numbers


def sections(record: Record, design: Design | None, evidence: Evidence | None) -> Iterator[Section]:
    if _learnt(record.training):
        yield _curves("Learning curves", "Training on the host", record.training)
    if _learnt(record.aware):
        what = "Training with the emulator of the target in the loop"
        what += ", on another chip for each batch" * ("deployed" in record.chips)
        yield _curves("Quantisation-aware training", what, record.aware)
    if _learnt(record.finetune):
        yield _tuning(record)
    if evidence:
        yield _rasters(record, evidence)
        yield _voltages(evidence)
        if evidence.timing:
            yield _timing(evidence)
        if evidence.split.labels is not None:
            yield _confusion(evidence)
        if evidence.split.values is not None:
            yield _regression(evidence)
    if record.recall:
        yield _recalls(record)
    if design:
        yield _cores(design)
    if design and evidence and evidence.costs:
        yield _cost(design.target, evidence)


def _learnt(learning: Learning | None) -> bool:
    return learning is not None and any(epoch.loss is not None for epoch in learning.history)


def _curves(heading: str, what: str, learning: Learning | None) -> Section:
    assert learning
    if learning.engine:
        what += f", by the engine {learning.method}"
    figure = plots.learning_curves(learning.entries, kept=learning.epoch)
    return Section(heading, f"{what}. The test split has no say in which epoch is kept.", figure)


def _tuning(record: Record) -> Section:
    assert record.finetune
    scores = record.scores
    levels = {"test, host": scores.host, "test, chip before": scores.before_finetune}
    known = {name: level for name, level in levels.items() if level is not None}
    many = record.tuning_setting("chips") == "many"
    chips = "many emulated chips" if many else f"chip {record.finetune.chip_seed}"
    engine = f" and the engine {record.finetune.method}" if record.finetune.engine else ""
    changes, measured, table = "; ".join(record.finetune.converted), "", None
    if model := record.finetune.on_model:
        measured = " Gradients went through a model of the chip, which was fitted to its answers."
        rows = [
            [name, x.fit_text, "; ".join(x.found) or "none"] for name, x in model.layers.items()
        ]
        table = [["Layer", "The model", "Flaws that it found"], *rows] if rows else None
    return Section(
        "Fine-tuning",
        f"With {chips} of {record.finetune.target} in the loop{engine}; epoch "
        f"{record.finetune.epoch} was kept. Probes and validation count as samples too."
        + measured
        + f" The network was converted first: {changes}." * bool(changes),
        plots.accuracy_against_samples(record.finetune.entries, levels=known),
        table,
        3,
    )


def _rasters(record: Record, evidence: Evidence) -> Section:
    trial, model, split = evidence.trial, evidence.model, evidence.split
    classes = () if split.labels is None else class_names(model)
    text = f"Every spike for test sample {trial.sample}"
    if split.labels is not None:
        said = [f"“{name}”" for name in classes] + ["nothing"]
        text += f", whose label is {said[split.labels[trial.sample]]}"
        text += f". The host predicts {said[trial.host_prediction]}"
        if trial.chip_spikes:
            text += f" and the emulator {said[evidence.predictions[trial.sample]]}"
    if trial.chip_spikes:
        text += ". Rings are the host's times, and dots the emulator's steps"
        if record.compiled is None:
            text += ". These weights make up for one chip's flaws, so the host's spikes differ"
    wanted = None if split.target_times is None else spike_list(split.target_times[trial.sample])
    firing = {layer.name: layer.size for layer in model.populations if layer.neuron.can_fire}
    heard = {} if trial.input is None else {INPUT: trial.input}
    figure = plots.rasters(
        heard | {name: trial.host_spikes[name] for name in firing},
        {name: spikes for name, spikes in trial.chip_spikes.items() if name in firing},
        duration=model.duration,
        sizes={INPUT: model.inputs, **firing},
        classes=classes if model.populations[-1].neuron.can_fire else (),
        targets=wanted,
    )
    return Section("Spike rasters", f"{text}.", figure)


def _voltages(evidence: Evidence) -> Section:
    trial, poles = evidence.trial, evidence.model.neuron.diverges
    text = "The same sample, in a few neurons; the two leading outputs are among them."
    if trial.chip_voltages:
        text += " The dots are the emulator's integer registers, converted to voltage."
    if poles:
        text += " These neurons spike by passing through infinity: the upright lines."
    limits = _POLE_LIMITS if poles else None
    figure = plots.voltage_traces(trial.host_voltages, trial.chip_voltages, limits=limits)
    if poles and not evidence.model.populations[-1].neuron.diverges:
        for axes in figure.axes[-2:]:  # the outputs, whose voltages are finite and may be large
            axes.autoscale(axis="y")
    return Section("Voltage traces", text, figure)


def _timing(evidence: Evidence) -> Section:
    table = [["Layer", "Pairs", "Median error", "95% within", "Host only", "Emulator only"]]
    for name, timing in evidence.timing.items():
        sizes = np.abs(timing.errors)
        spread = [f"{np.quantile(sizes, q):.2f}" if len(sizes) else "–" for q in (0.5, 0.95)]
        table.append(
            [name, f"{len(sizes):,}", *spread, f"{timing.host_only:,}", f"{timing.chip_only:,}"]
        )
    return Section(
        "Spike-time error",
        f"Over {evidence.paired_samples:,} test samples, each neuron's first, second, … spike on "
        "the emulator against the same one on the host. Errors are in steps; rounding to the "
        "nearest step alone gives up to 0.5.",
        plots.spike_time_error({name: timing.errors for name, timing in evidence.timing.items()}),
        table,
    )


def _confusion(evidence: Evidence) -> Section:
    labels, predictions = evidence.split.labels, evidence.predictions
    classes = class_names(evidence.model)
    assert labels is not None
    wrong = labels != predictions
    mistakes = Counter(zip(labels[wrong].tolist(), predictions[wrong].tolist(), strict=True))
    names = [*classes, "(no spike)"]
    rows = [[names[a], names[b], f"{count:,}"] for (a, b), count in mistakes.most_common(5)]
    return Section(
        "Confusion matrix",
        f"{len(labels):,} test samples on the {'emulator' if evidence.costs else 'host'}: "
        f"{np.mean(~wrong):.2%} are right. In {np.sum(predictions < 0):,} no output fires, and "
        "those count as wrong.",
        plots.confusion_matrix(labels, predictions, classes),
        [["Commonest mistakes: true class", "Predicted", "Samples"], *rows] if rows else None,
        text_columns=2,
    )


def _recalls(record: Record) -> Section:
    stage = "deployed" if "deployed" in record.recall else next(iter(record.recall))
    recalls, intervals = record.recall[stage], record.intervals.recall.get(stage, {})
    rows = [
        [name, f"{recalls[name]:.1%}", " to ".join(f"{x:.1%}" for x in intervals.get(name, ()))]
        for name in sorted(recalls, key=recalls.__getitem__)[:_MOST_CLASSES]
    ]
    where = "emulator" if stage == "deployed" else "host"
    text = f"The share of each class's test samples that is found on the {where}, lowest first."
    return Section("Recall", text, table=[["Class", "Found", "95% interval"], *rows])


def _regression(evidence: Evidence) -> Section:
    values, predictions = evidence.split.values, evidence.predictions
    assert values is not None
    names, errors = quantity_names(evidence.model), predictions - values
    rows = [
        [name, f"{np.abs(error).mean():.4g}", f"{np.sqrt(np.mean(error**2)):.4g}", f"{x.std():.4g}"]
        for name, error, x in zip(names, errors.T, values.T, strict=True)
    ]
    return Section(
        "Predictions",
        f"{len(values):,} test samples on the {'emulator' if evidence.costs else 'host'}, in the "
        "data's units. A perfect prediction lies on the line.",
        plot_predictions(names, values, predictions),
        [["Quantity", "Mean absolute error", "RMS error", "Standard deviation of the data"], *rows],
    )


def _cores(design: Design) -> Section:
    compiled, cores = design.compiled, design.cores
    shares = {
        name.replace("_bytes", " memory").replace("_", " "): [
            getattr(core, name) / limit for core in cores
        ]
        for name, limit in design.core_limits.items()
        if limit is not None
    }
    table = [
        ["Layer", "Neuron", "Overflow", "Neurons", "Cores", "Synaptic bytes", "Clipped weights"]
    ]
    for layer in compiled.populations:
        core_bytes = [core.synaptic_bytes for core in cores if core.population == layer.name]
        notes = compiled.notes.get(layer.name)
        overflow: str = notes.overflow if notes else "unchecked"
        if notes and overflow == "measured":
            overflow = f"{notes.saturations:,} in {notes.profiled_samples:,} samples"
        clipped = notes.clipped_weights if notes else 0
        numbers = layer.size, len(core_bytes), sum(core_bytes), clipped
        table.append([layer.name, layer.label, overflow, *(f"{number:,}" for number in numbers)])
    layers, what = [core.population for core in cores], "How full each core in use is"
    figure = plots.core_use(shares, layers)
    if design.target.fpga:
        what = "Each layer's share of the core"
        figure.axes[0].set_xticks(range(len(layers)), layers, parse_math=False)
        figure.axes[0].set_xlabel("layer")
    return Section(
        "Core use",
        f"{what}, by the limits in the description of {design.target.name}.",
        figure,
        table,
        text_columns=3,
    )


def _cost(target: Target, evidence: Evidence) -> Section:
    columns = {"Whole trial": evidence.costs[0].per_sample(target)}
    if evidence.split.labels is not None and readout_of(evidence.model).ends_at_first_spike:
        columns["Until the first output spike"] = evidence.costs[1].per_sample(target)
    rows = [
        [name, *(f"{means[key]:,.1f}" for means in columns.values())]
        for key, name in _COSTS.items()
        if key in columns["Whole trial"]
    ]
    energy = (
        "Energy is an estimate: these counts times the target's figures for one operation, with "
        "no static power and no input or output."
        if target.energy
        else f"There is no estimate of energy, as {target.name} states no energy per operation."
    )
    text = f"Counted on the emulator, as means over {len(evidence.split):,} test samples. {energy}"
    return Section("Cost", text, table=[["For one sample", *columns], *rows])
