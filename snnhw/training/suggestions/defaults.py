"""Which keys the data decides, and how those join the keys that the user gave.

Whoever gives an encoder, a duration or first weights has chosen the scales of time and weight. The
other keys then keep their fixed defaults, which those scales may rely on.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from snnhw.data.dataset import Dataset
from snnhw.data.encoder_fit import count_channels
from snnhw.errors import InputError
from snnhw.graph.connectivity.dense import DENSE
from snnhw.graph.ends import input_encoder, readout_of
from snnhw.graph.network import Network
from snnhw.graph.readouts.base import Readout
from snnhw.neurons.lif.settings import LIF
from snnhw.neurons.registry import NEURONS
from snnhw.neurons.theta.settings import Theta
from snnhw.settings import validate
from snnhw.signals.config import TIMED_KINDS, EncoderConfig
from snnhw.signals.events import Events
from snnhw.signals.sampled import Signals
from snnhw.training.architecture import layer_count, takes_images
from snnhw.training.settings import Descent, NetworkSettings
from snnhw.training.suggestions.descent import for_training
from snnhw.training.suggestions.entries import Entry, as_keys
from snnhw.training.suggestions.stills import for_stills
from snnhw.training.suggestions.streams import Stream

D = TypeVar("D", bound=Descent)

_FRONT_ENDS = ("audio", "delta")  # whose times are the data's, unless they are scaled
_SCALING = {"start", "span", "window"}
# These only make sense together, so a rate that is given means what it always did.
_STEP_SIZE = {"optimizer", "learning_rate", "relative_steps", "clip_norm", "weight_decay"}


def leaves_scales_open(encoder: EncoderConfig, network: NetworkSettings) -> bool:
    given = encoder.model_fields_set
    encoder_given = given and (encoder.kind not in _FRONT_ENDS or given & _SCALING)
    return not (encoder_given or network.model_fields_set & {"duration", "init"})


def with_all_channels(dataset: Dataset) -> Dataset:
    """Count the channels over all splits, as one may first fire in a held-out sample."""
    if dataset.channels or not isinstance(dataset.train.take(np.arange(1)), Events):
        return dataset
    splits = filter(len, (dataset.train, dataset.validation, dataset.test))
    return replace(dataset, channels=max(map(count_channels, splits)))


def suggest_network(
    dataset: Dataset, model: str | None, encoder: Mapping[str, Any], readout: str | None = None
) -> tuple[list[Entry], list[Entry]]:
    """The encoder and the network, around a neuron, a front end and a read-out, if any is given."""
    first = dataset.train.take(np.arange(1))
    signals = "delta" if dataset.series else "audio"
    kind = encoder.get("kind") or {Events: "events", Signals: signals}.get(type(first))
    if dataset.train.target_times is not None:
        if kind in _FRONT_ENDS:
            raise InputError(
                "data.targets: settings for sound and time series are chosen only with labels; "
                "give network.duration and the encoder"
            )
        return for_stills(dataset, model or Theta.model, voltage=False)
    if kind:
        stream = Stream.of(dataset, kind, encoder)
        return stream.encoder(), stream.network(model or LIF.model)
    model = model or (LIF.model if dataset.quantities else Theta.model)
    asked = bool(readout and Readout.kinds()[readout].reads_voltage)
    return for_stills(dataset, model, asked or NEURONS[model].has_current or not dataset.classes)


def suggested_network(
    dataset: Dataset, encoder: EncoderConfig, network: NetworkSettings
) -> tuple[EncoderConfig, NetworkSettings]:
    """The encoder's and the network's settings, with their missing keys chosen from the data."""
    given = {key: getattr(network, key) for key in network.model_fields_set}
    front_end, neuron = encoder.model_dump(exclude_unset=True), given.get("neuron")
    model, readout = neuron and neuron.model, given.get("readout")
    if convolves := takes_images(network.hidden):  # which only the grid trains fast
        model, readout = model or LIF.model, readout or "voltage"
    encoding, keys = map(as_keys, suggest_network(dataset, model, front_end, readout))
    if convolves:
        encoding.pop("bias_times", None)
    # In a stream's own unit of time, which may be any, the class's tau means nothing.
    bare = neuron and neuron == type(neuron)()
    if neuron and (not network.tau_stated or (encoding["kind"] in TIMED_KINDS and bare)):
        given["neuron"] = neuron.as_dict() | keys["neuron"]
    if scales := keys.get("init", {}).get("weight_scale"):
        layers = layer_count(network.hidden if "hidden" in given else keys["hidden"])
        keys["init"] = {"weight_scale": [scales[0], *scales[1:] * layers]}
    return (
        validate(EncoderConfig, encoding | front_end, "encoder"),
        validate(NetworkSettings, keys | given, "network"),
    )


def filled(settings: D, suggested: Mapping[str, Any]) -> D:
    """`settings` with the suggested value for each key that they leave out."""
    given = {key: getattr(settings, key) for key in settings.model_fields_set}
    step_given = given.keys() & {"optimizer", "learning_rate", "relative_steps"}
    keys = {key: x for key, x in suggested.items() if not (step_given and key in _STEP_SIZE)}
    return validate(type(settings), keys | given, "train")


def training_keys(net: Network, dataset: Dataset) -> dict[str, Any]:
    """The suggested keys of `train` if the network's settings came from the data, else none."""
    if not net.suggested:
        return {}
    keys = {"neuron": net.neuron, "duration": net.duration, "steps": net.steps}
    network = validate(NetworkSettings, keys | {"readout": readout_of(net).kind}, "net")
    convolves = any(p.connectivity != DENSE for p in net.populations[0].incoming)
    return as_keys(training_entries(dataset, input_encoder(net).kind, network, convolves))


def training_entries(
    dataset: Dataset, kind: str, network: NetworkSettings, convolves: bool = False
) -> list[Entry]:
    """The suggested entries of `train`, for an encoder of this `kind`."""
    reads_voltage = Readout.kinds()[network.readout].reads_voltage
    on_grid = network.steps and (network.neuron.has_current or reads_voltage)
    step = network.duration / network.steps if network.steps and on_grid else None
    return for_training(dataset, kind, step, convolves or takes_images(network.hidden))
