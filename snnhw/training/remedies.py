"""What to try when a network has learned too little."""

import math
from dataclasses import replace
from typing import Any

from snnhw.data.dataset import Dataset
from snnhw.errors import InputError
from snnhw.graph.ends import input_encoder
from snnhw.graph.network import Network
from snnhw.training.settings import TrainSettings
from snnhw.training.suggestions.defaults import suggest_network, training_keys
from snnhw.training.suggestions.entries import as_keys

_FEW_SAMPLES = 15  # of a class
_LET_DATA_DECIDE = (
    "Let snnhw choose the settings from the data: remove the sections encoder, network and train "
    "from the experiment, or write a new one with snnhw init; in Python, call "
    "train(new_network(data), data)."
)
_CHECK_LABELS = (
    "A linear model finds nothing in this data either, so check that data.label names the right "
    "column, and that each label belongs to its sample."
)
_OF_A_TABLE = (
    "Spike times carry very many or strongly correlated columns badly. Replace them with at most "
    "20 uncorrelated ones, for instance by scikit-learn's StandardScaler and PCA(whiten=True)."
)
_OF_AN_IMPORT = (
    "Check that --tool, --dt and --readout say how the network was trained, and that the data is "
    "scaled as it was then; snnhw verify --expected compares it with the tool's own output."
)
_OF_A_CHIP = (
    "If the network does well on the host, give the chip more weight_bits or steps, or train for "
    "more epochs with it in the loop: compile.aware.epochs, or finetune.epochs."
)


def for_a_chip(net: Network) -> str:
    return f"{_OF_AN_IMPORT} " * (net.dt is not None) + _OF_A_CHIP


def for_training(
    net: Network, dataset: Dataset, settings: TrainSettings, stalled: bool, nothing_to_find: bool
) -> str:
    """`nothing_to_find` says that a linear model is near chance too."""
    if net.dt is not None:
        return _OF_AN_IMPORT
    usual = training_keys(replace(net, suggested=True), dataset)
    updates = usual["epochs"] * math.ceil(len(dataset.train) / usual["batch_size"])
    epochs = math.ceil(updates / math.ceil(len(dataset.train) / settings.batch_size))
    steps, timed = [_CHECK_LABELS] * nothing_to_find, input_encoder(net).timed
    if not stalled and 2 * settings.epochs <= epochs:
        steps.append(_train_for(epochs))
    if not stalled and len(dataset.train) < _FEW_SAMPLES * len(dataset.classes):
        steps.append(f"Only {len(dataset.train)} samples train it, so add more.")
    if not _as_suggested(net, dataset, settings, usual):
        steps.append(_LET_DATA_DECIDE)
    elif timed and dataset.classes and (tau := net.duration / 4) > 1.5 * net.neuron.time_scale:
        distant = "If the classes depend on events that lie far apart"
        steps.append(f"{distant}, set network.neuron.tau to {tau:.3g}.")
    if steps:
        return " ".join(steps)
    table = not (timed or dataset.image_shape)
    if table and dataset.train.target_times is None:
        return _OF_A_TABLE
    return _train_for(4 * settings.epochs)


def _train_for(epochs: int) -> str:
    return f"Train for longer: set train.epochs to {epochs}."


def _as_suggested(
    net: Network, dataset: Dataset, settings: TrainSettings, usual: dict[str, Any]
) -> bool:
    """Whether leaving the settings to the data would change nothing of weight."""
    same_steps = settings.learning_rate == usual["learning_rate"]
    return same_steps and net.pseudo.kind != "off" and (net.suggested or _from_init(net, dataset))


def _from_init(net: Network, dataset: Dataset) -> bool:
    encoder = input_encoder(net)
    front_end = {"kind": encoder.kind} if encoder.front_end else {}
    try:
        encoding, keys = map(as_keys, suggest_network(dataset, net.neuron.model, front_end))
    except InputError:
        return False
    usual = encoding["kind"], keys["duration"], keys["neuron"]["tau"]
    return (encoder.kind, net.duration, net.neuron.time_scale) == usual
