"""A first encoder and network for sensors' series that have one label each."""

import math
from dataclasses import replace

from snnhw.data.dataset import Dataset
from snnhw.data.encoder_fit import fit_encoder
from snnhw.errors import InputError
from snnhw.neurons.lif.settings import LIF
from snnhw.settings import validate
from snnhw.signals.config import TIME_SCALE, EncoderConfig
from snnhw.training.filter_layer import filter_lags
from snnhw.training.suggestions.entries import Entry, Named, as_keys
from snnhw.training.suggestions.time_scales import TimeScale, sensors_of_rows

_TRIALS = (28, 60, 124)  # steps; with the layers' latency, each fits a Loihi's reset interval
_TAIL = 3  # steps, in which the last spikes reach the outputs
_LONGER = 1.3  # times the longest series of training, if they differ in length
_MOST_FILTERS, _FEWEST_FILTERS = 1024, 256
_MOST_CELLS = 2**28  # samples × steps × filters


def for_series(dataset: Dataset, kind: str, named: Named) -> tuple[list[Entry], list[Entry]]:
    """The entries of the encoder and of the network."""
    if kind == "sensors" and named.target and not named.target.graded_spikes:
        raise InputError(f"encoder.kind: {named.target.name} takes no graded input; use filters")
    given = {key: named.encoder[key] for key in ("sensors", "interval") if key in named.encoder}
    if not given.get("sensors") and not dataset.sensors and (sensors := sensors_of_rows(dataset)):
        given["sensors"] = sensors
    probe = validate(EncoderConfig, {"kind": "filters", "filters": 1, **given}, "encoder")
    coder = fit_encoder(probe, dataset, 1.0).series
    assert coder is not None
    shortest, longest = coder.lengths or (coder.points or 0,) * 2
    points = longest * (_LONGER if shortest < longest else 1)
    most = max((named.steps or _TRIALS[-1 - (kind == "sensors")]) - _TAIL, 1)
    hop = named.encoder.get("hop") or math.ceil(points / most)
    needed, dt = math.ceil(points / hop) + _TAIL, hop * coder.interval
    steps = named.steps or next((x for x in _TRIALS if x >= needed), needed)
    if named.duration and not named.steps:
        steps = max(2, round(named.duration / dt))

    meaning = {
        "filters": "random filters over the sensors, each firing while above its threshold",
        "sensors": "each sensor's level, slope, envelope and activity, as graded spikes",
    }
    encoding: list[Entry] = [("kind", kind, meaning[kind]), ("hop", hop, "points a step")]
    if "sensors" in given:
        encoding.append(("sensors", given["sensors"], "take turns along a row: x0, y0, x1, ..."))
    if coder.lengths:
        encoding.append(("outside", "drop", "what outlasts the trial is cut, with a warning"))
    plain = named.neuron in ({}, {"model": LIF.model}) and named.readout in (None, "voltage")
    plain &= TIME_SCALE.isdisjoint(named.encoder)
    layered = not plain or (named.layered and kind == "filters" and named.depth > 0)
    if kind == "filters":
        affordable = 2 ** int(math.log2(max(_MOST_CELLS // (len(dataset.train) * needed), 1)))
        count = _FEWEST_FILTERS if layered else max(min(affordable, _MOST_FILTERS), _FEWEST_FILTERS)
        encoding.append(("filters", count, "more are more accurate, and cost more"))
    if layered:
        named = replace(named, encoder=as_keys(encoding) | dict(named.encoder))
        scale = TimeScale.of(dataset, kind, named)
        network = scale.network(named.neuron.get("model", LIF.model), named)
        return encoding + scale.scaling_entries(), [x for x in network if x[0] != "taps"]
    return encoding, _read_out(kind, steps, dt)


def _read_out(kind: str, steps: int, dt: float) -> list[Entry]:
    """A network whose outputs weigh the filters' counts of spikes."""

    def time(count: float) -> float:
        return float(f"{count * dt:.12g}")

    entries: list[Entry] = [
        ("duration", time(steps), "of a trial"),
        ("steps", steps, "of the grid on which it is trained and deployed"),
        ("readout", "voltage", "the outputs sum their input, and are read at the trial's end"),
    ]
    if kind == "filters":
        neuron = {"model": LIF.model, "tau": time(5)}
        hidden: Entry = ("hidden", [], "none, as the filters do their work")
        return [("neuron", neuron, "of any hidden layers"), hidden, *entries]
    return [
        ("neuron", {"model": LIF.model, "tau": dt / 4, "tau_syn": dt / 4}, "it forgets in a step"),
        ("hidden", [2 * _FEWEST_FILTERS], "each neuron is a filter"),
        ("taps", list(map(time, filter_lags(steps))), "the input arrives at each of these delays"),
        ("per_neuron", ["bias"], "which sets a filter's threshold"),
        ("init", {"filters": True}, "the hidden layer starts as random filters"),
        *entries,
    ]
