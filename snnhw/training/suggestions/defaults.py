"""Which keys the data decides, and how those join the keys that the user gave.

A key that is given replaces only itself. The others are chosen to suit it and the data.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from snnhw.data.dataset import Dataset
from snnhw.data.encoder_fit import count_channels
from snnhw.errors import InputError
from snnhw.graph.readouts.base import Readout
from snnhw.neurons.lif.settings import LIF
from snnhw.neurons.theta.settings import Theta
from snnhw.settings import validate
from snnhw.signals.config import (
    FRONT_ENDS,
    RESTARTED_KINDS,
    STREAM_ONLY_KINDS,
    TIME_SCALE,
    TIMED_KINDS,
    EncoderConfig,
    uses_key,
)
from snnhw.signals.events import Events
from snnhw.signals.limits import SOUND_RATES
from snnhw.signals.sampled import Signals
from snnhw.training.architecture import layer_count, takes_images
from snnhw.training.settings import NetworkSettings
from snnhw.training.suggestions.entries import Entry, Named, as_keys, oscillates
from snnhw.training.suggestions.series import for_series
from snnhw.training.suggestions.stills import for_stills
from snnhw.training.suggestions.streams import for_streams
from snnhw.training.suggestions.time_scales import TimeScale

_OF_HIDDEN_LAYERS = ("hidden", "recurrent", "initial_delay", "taps", "per_neuron", "init")


def with_all_channels(dataset: Dataset) -> Dataset:
    """Count the channels over all splits, as one may first fire in a held-out sample."""
    if dataset.channels or not isinstance(dataset.train.take(np.arange(1)), Events):
        return dataset
    splits = filter(len, (dataset.train, dataset.validation, dataset.test))
    return replace(dataset, channels=max(map(count_channels, splits)))


def _kind(dataset: Dataset, named: Named) -> str | None:
    """The encoder's, unless it is left to the suggestions for rows of values."""
    given, first = named.encoder, dataset.train.first()
    if "kind" in given:
        return str(given["kind"])
    if isinstance(first, Events):
        return "events"
    if isinstance(first, Signals):
        of_sound = {"bands", "decibels", "gain", "trim", "frame", "rate"} & given.keys()
        audible = first.rates[0] >= SOUND_RATES[0] and first.items[0].read().shape[1] <= 2
        if not dataset.series or of_sound or (named.earlier and audible and not dataset.reading):
            return "audio"
    of_series = {"change", "sensors", "interval", "filters", "hop"} & given.keys()
    if isinstance(first, np.ndarray) and not (of_series or dataset.front_end):
        still = named.earlier or named.images or dataset.train.target_times is not None
        if still or not (dataset.series and all(uses_key("filters", key) for key in given)):
            return None
    times_spikes = "change" in given or dataset.train.target_times is not None
    return "delta" if times_spikes or named.earlier else "filters"


def suggest_network(dataset: Dataset, named: Named) -> tuple[list[Entry], list[Entry]]:
    """The entries of the encoder and of the network."""
    if dataset.train.task or named.encoder.get("kind") in STREAM_ONLY_KINDS:
        return for_streams(dataset, named)
    model, kind = named.neuron.get("model"), _kind(dataset, named)
    if dataset.train.target_times is not None:
        if kind not in FRONT_ENDS:
            return for_stills(dataset, named, model or Theta.model, voltage=False)
        if not (named.duration or TIME_SCALE & named.encoder.keys()):
            raise InputError(
                "data.targets: settings for sound and time series are chosen only with labels; "
                "give network.duration and the encoder"
            )
        return [("kind", kind, "")], []
    if kind in RESTARTED_KINDS and not isinstance(dataset.train.first(), Events):
        return for_series(dataset, kind, named)
    if kind and (kind in TIMED_KINDS or not isinstance(dataset.train.first(), np.ndarray)):
        scale = TimeScale.of(dataset, kind, named)
        return scale.encoder(), scale.network(model or LIF.model, named)
    model = model or (LIF.model if dataset.quantities else Theta.model)
    asked = bool(named.readout and Readout.kinds()[named.readout].reads_voltage)
    voltage = asked or not oscillates(model) or not dataset.classes
    return for_stills(dataset, named, model, voltage)


def named_in(encoder: EncoderConfig, network: NetworkSettings) -> Named:
    given = network.given()
    return Named(
        encoder=encoder.model_dump(exclude_unset=True),
        neuron=given.get("neuron", {}),
        readout=given.get("readout"),
        duration=given.get("duration"),
        steps=given.get("steps"),
        depth=layer_count(network.hidden),
        first_voltages=network.init.v_init is not None,
        layered=any(given.get(key) for key in _OF_HIDDEN_LAYERS),
        images=takes_images(network.hidden),
    )


def suggested_network(
    dataset: Dataset, encoder: EncoderConfig, network: NetworkSettings, named: Named
) -> tuple[EncoderConfig, NetworkSettings]:
    """The encoder's and the network's settings, with their missing keys chosen from the data."""
    timed = _kind(dataset, named) in TIMED_KINDS and not named.duration
    given = network.given(timed or bool(dataset.train.task))
    named = replace(named, neuron=given["neuron"]) if "tau" in named.neuron else named
    if convolves := takes_images(network.hidden):  # which only the grid trains fast
        neuron = named.neuron or {"model": LIF.model}
        named = replace(named, neuron=neuron, readout=named.readout or "voltage")
    encoding, keys = map(as_keys, suggest_network(dataset, named))
    if convolves:
        encoding.pop("bias_times", None)
    if network.pseudo.kind == "smooth":  # which only an exact chain of firing layers has
        keys = {key: x for key, x in keys.items() if key not in ("steps", "taps", "readout")}
    init = given.get("init", {})
    if init.get("spikes") not in ("auto", None):  # these two are ways to say the same
        keys.get("init", {}).pop("weight_scale", None)
    elif not network.init.guessed:
        keys.get("init", {}).pop("spikes", None)
    if isinstance(scales := keys.get("init", {}).get("weight_scale"), list):
        missing = layer_count(network.hidden) + 1 - len(scales)
        keys["init"]["weight_scale"] = [*scales, *scales[-1:] * missing]
    stated = encoder.model_dump(exclude_unset=True)
    stated = {key: x for key, x in stated.items() if x != "auto"}
    return (
        validate(EncoderConfig, encoding | stated, "encoder"),
        validate(NetworkSettings, merged(keys, given), "network"),
    )


def merged(usual: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """`given` over `usual`, within their sections too. An empty section is given as a whole."""
    both = (key for key, x in given.items() if x and isinstance(x, Mapping) and key in usual)
    return {**usual, **given, **{key: merged(usual[key], given[key]) for key in both}}
