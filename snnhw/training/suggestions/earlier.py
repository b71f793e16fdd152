"""The network that an earlier release made from the same request, so that its checkpoints resume.

There, whoever named an encoder, a duration or first weights got fixed defaults for all else, and
the suggestions suited only a named model, front end and read-out.
"""

from collections.abc import Mapping
from typing import Any

from snnhw.data.dataset import Dataset
from snnhw.signals.config import FRONT_ENDS, TIME_SCALE, EncoderConfig
from snnhw.training.settings import NetworkSettings
from snnhw.training.suggestions.defaults import named_in, suggested_network
from snnhw.training.suggestions.entries import Named

DEFAULTS = (
    "the defaults' version"  # among a checkpoint's settings, unless it is from such a release
)


def is_earlier(stored: Mapping[str, Any]) -> bool:
    return bool(stored) and DEFAULTS not in stored


def had_fixed_defaults(encoder: EncoderConfig, network: NetworkSettings) -> bool:
    given = encoder.model_fields_set
    scaled = given and (encoder.kind not in FRONT_ENDS or given & TIME_SCALE)
    return bool(scaled or network.model_fields_set & {"duration", "init"})


def suggested_earlier(
    dataset: Dataset, encoder: EncoderConfig, network: NetworkSettings
) -> tuple[EncoderConfig, NetworkSettings]:
    named = named_in(encoder, network)
    neuron = {key: x for key, x in named.neuron.items() if key == "model"}
    named = Named(named.encoder, neuron, named.readout, earlier=True)
    return suggested_network(dataset, encoder, network, named)
