"""A first network for rows of values, for images, and for target spike trains."""

from typing import Any

import numpy as np

from snnhw.data.components import independent_columns
from snnhw.data.dataset import Dataset
from snnhw.data.encoder_fit import fit_encoder
from snnhw.neurons.theta.settings import Theta
from snnhw.signals.config import EncoderConfig, uses_key
from snnhw.signals.encoders import encode
from snnhw.training.architecture import relaying_scales
from snnhw.training.suggestions.entries import (
    Entry,
    Named,
    as_keys,
    neuron_keys,
    oscillates,
    rounded,
    voltage_network,
)

_DURATION, _SPAN, _TAU = 2.0, 1.2, 1.9
_STEPS = 30
COMPILED_STEPS = 128  # of a network that is trained with no grid
_MOST_FOR_POPULATIONS = 256  # features; more are mostly pixels, and would train slowly
# Left alone, the first of several theta layers fires at this time, and each other one a gap later.
_FIRST, _GAP, _TAIL = 1.6, 0.4, 0.2
_MOST_GAPS = 9  # more would outlast the neurons' period, so they are shortened
_SILENT_FOR = 2.8  # just under half a period, which a neuron takes from its usual first voltage
_FEWEST_COMPONENTS, _MOST_COMPONENTS = 8, 32
_FITTED: Entry = ("init", {"spikes": 1}, "of a neuron, at the start")


def for_stills(
    dataset: Dataset, named: Named, model: str, voltage: bool
) -> tuple[list[Entry], list[Entry]]:
    """The suggested entries of the encoder and of the network."""
    targets = dataset.train.target_times
    latest = 0.0 if targets is None else float(targets[np.isfinite(targets)].max(initial=0))
    in_turn = model == Theta.model and named.depth > 1 and targets is None and not voltage
    length = _FIRST + _GAP * min(named.depth, _MOST_GAPS) + _TAIL if in_turn else _DURATION
    length = min(length, _SILENT_FOR) if named.first_voltages else length
    unit = max(rounded(1.25 * latest) / _DURATION, _least_unit(dataset, named))
    # Stills have no time of their own, so they take that of a neuron which cannot be rescaled.
    five_taus = 5 * named.neuron.get("parameters", {}).get("tau", 0)
    duration = (
        named.duration or five_taus or (length * unit if unit == 1 else rounded(length * unit))
    )
    unit = duration / length  # of the times above, in the model's time
    span = min(_SPAN * unit, 0.75 * abs(duration - named.encoder.get("start", 0.0)))
    encoding = _encoder(dataset, named, rounded(span))
    if voltage:
        # A quantity must follow each spike's time evenly, so early spikes may not have faded.
        graded = not dataset.classes and named.encoder.get("kind") == "latency"
        tau = duration / (2.5 if graded else 5)
        network = voltage_network(model, tau, duration, named.steps or _STEPS, 100)
        return encoding, network + [_FITTED] * (named.depth > 1 and oscillates(model))
    if targets is None:
        network = _timed_network(model, _TAU * unit, duration)
        if in_turn:
            network.append(_in_turn(named, as_keys(network)["neuron"], duration, unit))
        return encoding, network
    tau = _TAU * duration / _DURATION / targets.shape[2]
    if not oscillates(model):
        return encoding, [*_timed_network(model, rounded(tau) / 4, duration), _FITTED]
    encoder = fit_encoder(
        EncoderConfig(**{**as_keys(encoding), **named.encoder}), dataset, duration
    )
    some = dataset.train.first(200)
    scale = rounded(1 / max(1, len(encode(encoder, some).times) / len(some) / encoder.channels))
    scales = [scale, *[0.5] * named.depth]
    first = ("init", {"weight_scale": scales}, "of each layer's first weights")
    return encoding, [*_timed_network(model, tau, duration), first]


def _least_unit(dataset: Dataset, named: Named) -> float:
    """1, unless the input's times are given and need a longer or a far shorter trial."""
    given = named.encoder
    start, span, usual = given.get("start", 0.0), given.get("span") or 0.0, 1.0
    if given.get("kind") == "passthrough" and not (span or given.get("window")):
        rows = (x for _, x in dataset.train.batches() if isinstance(x, np.ndarray))
        span = max((float(x[np.isfinite(x)].max(initial=0)) for x in rows), default=0.0)
        usual = 0.0 if 0 < span < _SPAN / 4 and "tau" not in named.neuron else usual
    latest = max(start + span, 3 * start, *given.get("bias_times", ()))
    return float(max(usual, latest / _SPAN))


def _in_turn(named: Named, usual: dict[str, Any], duration: float, unit: float) -> Entry:
    """Each layer hears the spikes of the one before shortly before it would fire by itself."""
    neuron = Theta(**{key: x for key, x in {**usual, **named.neuron}.items() if key != "model"})
    last = min(duration - _TAIL * unit, 0.9 * neuron.period)
    heard = named.encoder.get("start", 0.0) + (named.encoder.get("span") or 0.0)
    first = min(max(_FIRST * unit, heard), 2 * last / 3)
    voltages = [
        rounded(neuron.voltage_before(x)) for x in np.linspace(first, last, named.depth + 1)
    ]
    init = {"weight_scale": relaying_scales(named.depth), "v_init": voltages}
    return "init", init, "left alone, the layers fire one after the other"


def _encoder(dataset: Dataset, named: Named, span: float) -> list[Entry]:
    bias = ("bias_times", [0.0], "one more input, which fires at this time in every sample")
    if not isinstance(first := dataset.train.first(), np.ndarray):
        return [
            ("kind", "events", "the data's own spikes"),
            ("span", span, "the model's time at which the latest training event arrives"),
            bias,
        ]
    components = _components(dataset, named, first.shape[1])
    reduced = components is not None or named.encoder.get("components") is not None
    few = reduced or (first.shape[1] <= _MOST_FOR_POPULATIONS and dataset.image_shape is None)
    kinds = (
        ("population", "latency", "threshold") if few else ("latency", "population", "threshold")
    )
    suited = (x for x in kinds if all(uses_key(x, key) for key in named.encoder))
    kind = named.encoder.get("kind") or next(suited, kinds[0])
    if kind == "passthrough":
        return [("kind", kind, "the values are spike times"), bias]
    entries: list[Entry]
    if kind == "population":
        entries = [
            ("kind", kind, "inputs tuned to parts of a feature's range; nearer is earlier"),
            ("neurons", 4, "inputs for each feature"),
            ("width", 2.0, "how far each responds, in spacings of their centres"),
            ("zoom", few, "more inputs for a feature whose usual values fill little of its range"),
        ]
    elif kind == "threshold":
        entries = [("kind", kind, "one spike for each feature that is high")]
    else:
        entries = [("kind", kind, "one spike for each feature; higher values fire earlier")]
        if named.encoder.get("early") != "low" and not few:
            entries += [("silent_below", 0.0, "values up to this share of the range send no spike")]
    if components is not None:
        why = "principal ones, and a linear model's outputs, stand in for the correlated columns"
        entries.append(("components", components, why))
    extent = "shared" if dataset.image_shape and not reduced else "per_feature"
    entries += [
        ("range", extent, "per_feature or shared, fitted on the training split; or [low, high]"),
        ("span", span, "inputs fire from 0 to this time"),
        bias,
    ]
    return [entry for entry in entries if uses_key(kind, entry[0])]


def _components(dataset: Dataset, named: Named, features: int) -> int | None:
    """Spike times carry many columns badly, and small differences between correlated ones too."""
    decided = named.earlier or {"kind", "range", "components"} & named.encoder.keys()
    if decided or dataset.image_shape or dataset.train.target_times is not None:
        return None
    if np.asarray(dataset.train.first()).dtype == np.uint8 or features < 3:
        return None
    worth = independent_columns(dataset)
    wide = features > max(_FEWEST_COMPONENTS, len(dataset.train) / 10)
    if not worth or not (wide or worth < features / 3.5):
        return None
    return int(np.clip(2 * worth, _FEWEST_COMPONENTS, _MOST_COMPONENTS))


def _timed_network(model: str, tau: float, duration: float) -> list[Entry]:
    """The entries of a network whose answer is in the times of its output spikes."""
    neuron = neuron_keys(model, rounded(tau))
    return [
        ("neuron", neuron, "or qif or lif, for which snnhw init --neuron has better settings"),
        ("duration", duration, "of a trial, in the model's time like tau and span"),
        ("hidden", [100], "neurons in each hidden layer"),
    ]
