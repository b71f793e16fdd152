"""First settings for training, from the data's size and the kind of network."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from snnhw.data.dataset import Dataset
from snnhw.engines.stepped.layout import grid_of
from snnhw.graph.connectivity.dense import DENSE
from snnhw.graph.ends import input_encoder, readout_of
from snnhw.graph.limits import DEEP
from snnhw.graph.network import Network
from snnhw.graph.neuron import Neuron
from snnhw.neurons.custom.settings import CustomNeuron
from snnhw.neurons.lif.settings import LIF
from snnhw.scoring.scores import is_uneven
from snnhw.signals.encoders import Encoder
from snnhw.training.architecture import SPIKES_IN_A_MAP
from snnhw.training.ridge import can_be_solved
from snnhw.training.suggestions.entries import Entry, rounded
from snnhw.training.suggestions.streams import stream_training
from snnhw.training.suggestions.time_scales import TAU_STEPS

_UPDATES = 1500  # a small data set gets so many; a large one gets at least _FEWEST_EPOCHS
_FEWEST_EPOCHS, _MOST_EPOCHS = 20, 150
LOOP_EPOCHS = 10
RELATIVE_RATE, _FIRST_SPIKE_RATE = 0.05, 0.03
_FEW_INPUTS = 48
_COSINE = "at the start; it falls to zero along a cosine"


class Outline(NamedTuple):
    """What the suggestions need to know of a network."""

    encoder: Encoder
    neuron: Neuron
    step: float | None  # of its grid, unless it has none or trains as an exact network does
    depth: int = 1
    reads_voltage: bool = True
    convolves: bool = False
    learns_delays: bool = False
    counts: bool = False  # its outputs weigh the spike counts of filters

    @classmethod
    def of(cls, net: Network) -> "Outline":
        voltage, incoming = readout_of(net).reads_voltage, net.populations[0].incoming
        on_grid = voltage or not net.neuron.oscillates
        return cls(
            input_encoder(net),
            net.neuron,
            net.duration / net.steps if net.steps and on_grid else None,
            len(net.layers) - 1,
            voltage,
            any(p.connectivity != DENSE for p in incoming),
            any(p.delays is not None and np.ptp(np.asarray(p.delays)) for p in incoming),
            can_be_solved(net) and net.layers[-1].neuron == LIF.counter(grid_of(net).dt),
        )


def for_training(dataset: Dataset, net: Outline) -> list[Entry]:
    """The entries of `train`."""
    balance = ("balance", True, "each class weighs the same, however rare it is")
    return _descent(dataset, net) + [balance] * is_uneven(dataset.train)


def _from_ridge(samples: int) -> list[Entry]:
    return [
        ("ridge", True, "the outputs start from ridge regression, and stay there unless it gains"),
        ("epochs", 10, ""),
        ("batch_size", int(np.clip(samples // 100, 32, 128)), ""),
        ("optimizer", "adam", ""),
        ("learning_rate", 0.003, _COSINE),
        ("relative_steps", True, "the rate is a share of each layer's first weights"),
        ("frozen", ["delays", "v_init", "i_init"], "what is not learned"),
        ("gradient", "surrogate", "a spike's derivative"),
    ]


def _descent(dataset: Dataset, net: Outline) -> list[Entry]:
    if front_end := net.encoder.causal:
        return stream_training(dataset, front_end, round((net.encoder.end or 0) / front_end.step))
    samples, kind = len(dataset.train), net.encoder.kind
    if net.step is None or dataset.train.target_times is not None:
        return _exactly(samples, bool(dataset.classes), net)
    if net.counts:
        return _from_ridge(samples)
    if not net.encoder.timed:
        # In a map, a pull to the same count everywhere does harm.
        loss = (
            {"spikes": SPIKES_IN_A_MAP, "spike_weight": 0.0005} if net.convolves else {"spikes": 1}
        )
        decay = ("weight_decay", rounded(min(0.15, 40 / samples)), "against overfitting")
        return _on_grid(samples, net, loss, RELATIVE_RATE) + [decay] * bool(dataset.quantities)
    if net.encoder.graded:
        return _on_grid(samples, net, {"spikes": 4}, RELATIVE_RATE)
    augment: dict[str, Any] = {
        "time_shift": float(f"{TAU_STEPS * net.step / net.encoder.span:.12g}")
    }
    augment |= {"channel_shift": 2} if kind == "audio" else {"drop": 0.1}
    if kind == "events" and dataset.image_shape:
        augment |= {"shift": 2}
    varied = ("augment", augment, "set time_shift to 0 if the classes differ in absolute time")
    return [*_on_grid(samples, net, {"spikes": 4}, 0.15), varied]


def for_the_loop(train: dict[str, Any], stream: bool = False) -> dict[str, Any]:
    """The loop's keys that suit these of training. Its default rate suits only theta networks."""
    relative = train.get("relative_steps") and train.get("optimizer") != "bounded"
    shared = ("batch_size", "optimizer", "relative_steps", "clip_norm") if relative else ()
    keys = {key: train[key] for key in (*shared, "frozen") if key in train}
    most = 0.002 if stream else 0.015  # a stream's weights have grown far beyond their first size
    return keys | {"learning_rate": min(most, train["learning_rate"])} if relative else keys


def _exactly(samples: int, classifies: bool, net: Outline) -> list[Entry]:
    batch = int(np.clip(samples // 10, 16, 128))
    epochs = int(np.clip(_UPDATES * batch // samples, _FEWEST_EPOCHS, _MOST_EPOCHS))
    entries: list[Entry] = [
        ("epochs", epochs, ""),
        ("batch_size", batch, ""),
        ("learning_rate", rounded(_gentler(net.depth) * (0.005 if classifies else 0.02)), _COSINE),
    ]
    if classifies:
        loss = {"temperature": 0.2, "early_spike": 0.5, "deadline": None}
        if net.encoder.kind == "population" and net.depth == 1:
            # Where no single input tells the class, outputs would learn to fire before all input.
            loss |= {"early_spike": 0.02, "deadline": 0.95}
        entries += [
            ("weight_decay", 0.2, "against overfitting"),
            ("loss", loss, "the right output should fire first, and in time"),
        ]
    return entries


def _gentler(depth: int) -> float:
    """The layers' changes add up, and one long step can silence a deep network for good."""
    return math.sqrt(4 / max(depth, 4))


def _on_grid(samples: int, net: Outline, loss: Mapping[str, float], rate: float) -> list[Entry]:
    oscillates = net.encoder.timed and net.neuron.oscillates
    deep = net.depth >= (2 if oscillates else DEEP) and net.reads_voltage
    coarse = net.encoder.kind in ("latency", "passthrough") and net.encoder.features <= _FEW_INPUTS
    # Spike times fade in many layers. With few inputs, they grow weights that 8 bits cannot hold.
    surrogate = deep or (coarse and not net.neuron.diverges and net.reads_voltage)
    surrogate |= isinstance(net.neuron, CustomNeuron)
    rate = _FIRST_SPIKE_RATE if not net.reads_voltage else RELATIVE_RATE if deep else rate
    rate *= 2 if surrogate and coarse and not deep else 1
    frozen = ["delays"] * (not net.learns_delays) + ["v_init", "i_init"]
    batch = int(np.clip(samples // 100, 32, 128))
    return [
        ("epochs", int(np.clip(2000 * batch // samples, 10, 150)), ""),
        ("batch_size", batch, ""),
        ("optimizer", "adam", ""),
        ("learning_rate", rounded(_gentler(net.depth) * rate), _COSINE),
        ("relative_steps", True, "the rate is a share of each layer's first weights"),
        ("clip_norm", 1.0, ""),
        ("frozen", frozen, "what is not learned"),
        ("loss", loss, "that a hidden neuron should fire in a sample"),
        *[("gradient", "surrogate", "a spike's derivative")] * surrogate,
    ]
