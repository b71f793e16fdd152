"""A new network for a data set."""

from typing import Any

import numpy as np

from snnhw.data.dataset import Dataset
from snnhw.data.encoders import Encoder
from snnhw.errors import InputError
from snnhw.graph.network import Layer, Network
from snnhw.graph.readouts.base import Readout
from snnhw.training.data_checks import output_count
from snnhw.training.settings import NetworkSettings

MAX_WEIGHTS = 200_000_000


def new_model(settings: NetworkSettings, encoder: Encoder, dataset: Dataset, seed: int) -> Network:
    rng = np.random.default_rng(seed)
    sizes = [encoder.channels, *settings.hidden, output_count(dataset)]
    if (count := int(np.dot(sizes[:-1], sizes[1:]))) > MAX_WEIGHTS:
        raise InputError(f"network.hidden: gives {count:,} weights; the limit is {MAX_WEIGHTS:,}")

    def build(index: int, inputs: int, neurons: int) -> Layer:
        init: dict[str, Any] = {
            key: value[index] if isinstance(value, tuple) else value for key, value in settings.init
        }
        spread = rng.uniform(-1, 1, (neurons, inputs)) / np.sqrt(inputs)
        v_init = settings.neuron.start_voltage if init["v_init"] is None else init["v_init"]
        recurrent = settings.recurrent and index < max(1, len(settings.hidden))
        return Layer(
            weights=init["weight_mean"] / inputs + init["weight_scale"] * spread,
            v_init=v_init + init["v_spread"] * rng.uniform(-1, 1, neurons),
            i_init=np.zeros(neurons) if settings.neuron.has_current else None,
            recurrent=np.zeros((neurons, neurons)) if recurrent else None,
            delays=rng.uniform(0, longest, inputs) if (longest := settings.initial_delay) else None,
        )

    readout = Readout.kinds()[settings.readout](classes=dataset.classes)
    return Network(
        neuron=settings.neuron,
        duration=settings.duration,
        layers=tuple(build(n, *sizes[n : n + 2]) for n in range(len(sizes) - 1)),
        encoder=encoder,
        readout=readout if dataset.classes else None,
        pseudo=settings.pseudo,
        max_spikes=settings.max_spikes,
    )
