"""A first encoder, network and training for streams. Times are in seconds."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from snnhw.data.dataset import Dataset
from snnhw.data.encoder_fit import fit_encoder
from snnhw.data.streams.fit import fit_causal, usual_kind, usual_rate
from snnhw.errors import quietly
from snnhw.graph.readouts.detector import Detector
from snnhw.neurons.adlif import AdLIF
from snnhw.neurons.custom.settings import CustomNeuron
from snnhw.neurons.lif.settings import LIF
from snnhw.scoring.baseline import on_spikes
from snnhw.settings import validate
from snnhw.signals.causal import Causal, Sensors
from snnhw.signals.config import EncoderConfig
from snnhw.signals.mixing import in_scenes
from snnhw.signals.tracks import Intervals
from snnhw.training.suggestions.entries import Entry, Named, as_keys, neuron_keys, rounded

_FRAME, _BANDS = 0.016, 32
_CHUNK = 256  # steps
_FAST_RATE, _SLOW_LABELS = 500, 1000  # points a second, and for a label; then steps take several
_WORTH_LOSING = 0.02  # of a linear model's score, for following the gain

_FEWEST_STEPS = 2000  # to train hidden layers on
_UPDATES, _FEWEST_EPOCHS = 2000, 10


def _tracks(dataset: Dataset) -> list[Intervals]:
    return [x.track for x in dataset.train.recordings or () if isinstance(x.track, Intervals)]


def _spikes(dataset: Dataset, front_end: Causal, steps: int) -> float:
    """Of a hidden neuron in a chunk. An answer in every step needs more than a rare event does."""
    return rounded(steps * (0.05 if in_scenes(dataset.train.task, front_end) else 0.1))


def for_streams(dataset: Dataset, named: Named) -> tuple[list[Entry], list[Entry]]:
    """The entries of the encoder and of the network."""
    encoding = _encoding(dataset, named)
    config = validate(EncoderConfig, as_keys(encoding) | dict(named.encoder), "encoder")
    front_end = fit_causal(config, dataset)
    if isinstance(front_end, Sensors) and config.follow == "auto":
        seconds = rounded(2**front_end.memory * front_end.step) * _can_follow(dataset, config)
        encoding.append(("follow", seconds, "seconds over which it follows the gain; 0 does not"))
    return encoding, _network(dataset, front_end, named)


def _encoding(dataset: Dataset, named: Named) -> list[Entry]:
    kind = named.encoder.get("kind") or usual_kind(dataset)
    meaning = {
        "mel": "mel bands, less their running mean",
        "sensors": "each sensor's level, slope, envelope and activity",
        "filters": "random filters over the sensors, each firing while above its threshold",
        "raster": "the data's own spikes",
    }
    entries: list[Entry] = [("kind", kind, meaning.get(kind, ""))]
    if kind == "mel":
        entries += [("rate", usual_rate(dataset), "in Hz"), ("bands", _BANDS, "")]
        entries += [("frame", _FRAME, "seconds a step")]
    rate, lengths = usual_rate(dataset), [x.ends - x.starts for x in _tracks(dataset)]
    slow = len(labels := np.hstack([[], *lengths])) and np.median(labels) * rate > _SLOW_LABELS
    if kind == "filters":
        entries.append(("filters", 128, ""))
    if kind in ("sensors", "filters") and rate > _FAST_RATE and slow:
        entries.append(("hop", round(2 * rate / _FAST_RATE), "points a step"))
    if kind in ("mel", "sensors") and named.target and not named.target.graded_spikes:
        entries.append(("graded", False, "it sends spikes, as the chip takes no values"))
    return entries


def _can_follow(dataset: Dataset, config: EncoderConfig) -> bool:
    """Not where the level itself is the answer, which shows in a linear model's score."""
    if dataset.train.task == "detection":
        return True
    with quietly():
        encoders = (
            fit_encoder(config.model_copy(update={"follow": x}), dataset, 1) for x in ("auto", 0)
        )
        held_out = dataset.validation or dataset.train
        following, fixed = (on_spikes(x, dataset.train, held_out).score for x in encoders)
    return following >= fixed - _WORTH_LOSING


def _is_short(dataset: Dataset, front_end: Causal) -> bool:
    steps = sum(x.duration for x in dataset.train.recordings or ()) / front_end.step
    classifies = dataset.train.task == "classification" and isinstance(front_end, Sensors)
    return classifies and steps < _FEWEST_STEPS


def _network(dataset: Dataset, front_end: Causal, named: Named) -> list[Entry]:
    def time(steps: float) -> float:
        return float(f"{steps * front_end.step:.12g}")

    steps = named.steps or _chunk(dataset, front_end, named.duration)
    linear = _is_short(dataset, front_end) and not named.layered
    linear &= named.neuron in ({}, {"model": LIF.model})
    programmable = named.target is None or CustomNeuron.model in named.target.neuron_models
    model = named.neuron.get("model") or (AdLIF.model if programmable and not linear else LIF.model)
    neuron: Mapping[str, Any] = neuron_keys(model, time(5))
    more: list[Entry] = []
    if model == AdLIF.model:
        neuron = {"model": model, "tau": time(9), "tau_w": time(56), "a": 4.0, "b": 0.15}
        more += [("per_neuron", ["tau", "tau_w", "a", "b"], "what each neuron learns for itself")]
    init = {"spikes": _spikes(dataset, front_end, steps), "parameter_spread": 4.0}
    if in_scenes(dataset.train.task, front_end):
        more += [("hidden", [72, 72], "neurons in each hidden layer"), ("recurrent", True, "")]
        more += [
            ("taps", [time(n) for n in (0, 2, 4)], "the input arrives at each of these delays")
        ]
        more += [("hidden_taps", [time(n) for n in (0, 8, 16, 24)], "and so does the first layer")]
    elif linear:
        more += [("hidden", [], "none, as they would learn so short a stream by heart")]
    else:
        more += [("hidden", [64], "neurons in each hidden layer"), ("recurrent", True, "")]
    detects = dataset.train.task == "detection"
    return [
        ("neuron", neuron, "only lif runs on a Loihi as it is"),
        ("duration", time(steps), "of a chunk: how far a gradient reaches back"),
        ("steps", steps, "of that chunk"),
        *more,
        ("readout", "detector" if detects else "each_step", "an answer in every step"),
        ("init", init, ""),
    ]


def _chunk(dataset: Dataset, front_end: Causal, duration: float | None) -> int:
    if duration:
        return max(2, round(duration / front_end.step))
    if in_scenes(dataset.train.task, front_end):
        longest = max((x.ends - x.starts).max(initial=0) for x in _tracks(dataset))
        return _CHUNK * math.ceil(max(longest, 2) / 0.6 / front_end.step / _CHUNK)
    usual = np.median([x.duration for x in dataset.train.recordings or ()]) / front_end.step
    return max(2, math.ceil(round(usual) / max(1, round(usual / _CHUNK))))


def usual_detector(dataset: Dataset, step: float, false_alarms: float) -> Detector:
    """With a pause and a tolerance that keep even its closest events apart."""
    gaps = [
        np.diff(track.starts[track.labels == label])
        for track in _tracks(dataset)
        for label in np.unique(track.labels)
    ]
    closest = np.quantile(all_gaps, 0.05) if len(all_gaps := np.hstack([[], *gaps])) else np.inf
    tolerance = max(min(max(0.75, 16 * step), 0.5 * closest), 4 * step)
    pause = min(max(1.0, 24 * step), 0.7 * closest)
    times: Any = {"tolerance": rounded(tolerance), "pause": rounded(pause)}
    return Detector(classes=dataset.classes, false_alarms=false_alarms, **times)


def stream_training(dataset: Dataset, front_end: Causal, steps: int) -> list[Entry]:
    """The entries of `train`."""
    seconds = sum(recording.duration for recording in dataset.train.recordings or ())
    chunks = math.ceil(seconds / front_end.step / steps)
    batch = int(np.clip(chunks // 8, 8, 32))
    epochs = int(np.clip(_UPDATES * batch // chunks, _FEWEST_EPOCHS, 200))
    if mixed := in_scenes(dataset.train.task, front_end):
        batch, epochs = 32, 20
    loss = {"temperature": 1.0, "spikes": _spikes(dataset, front_end, steps)}
    loss |= {} if mixed else {"spike_weight": 0.0005}
    last = dataset.train.task == "detection"
    return [
        ("epochs", epochs, "of 2,048 scenes each" * mixed),
        ("batch_size", batch, ""),
        ("optimizer", "adam", ""),
        ("learning_rate", 0.08, "at the start; it falls to zero along a cosine"),
        ("relative_steps", True, "the rate is a share of each layer's first weights"),
        ("clip_norm", 1.0, ""),
        ("frozen", ["delays"], "what is not learned"),
        ("loss", loss, "that a hidden neuron should fire in a chunk"),
        *[("keep", "last", "a few events to validate on cannot tell epochs apart")] * last,
    ]
