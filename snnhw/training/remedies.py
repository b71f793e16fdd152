"""What to try when a network has learned too little."""

import math
from typing import Any

from snnhw.compiler.finish import coarse_levels
from snnhw.data.dataset import Dataset
from snnhw.engines.stepped.layout import grid_of
from snnhw.errors import InputError
from snnhw.graph.compiled import Compiled
from snnhw.graph.ends import input_encoder, readout_of
from snnhw.graph.network import Network
from snnhw.messages import listing
from snnhw.neurons.custom.settings import CustomNeuron
from snnhw.signals.encoders import Encoder
from snnhw.signals.sampled import Signals
from snnhw.training.settings import LoopSettings, TrainSettings
from snnhw.training.suggestions.defaults import suggest_network
from snnhw.training.suggestions.descent import Outline
from snnhw.training.suggestions.descent import for_training as usual_training
from snnhw.training.suggestions.entries import Named, as_keys

_FEW_SAMPLES = 15  # of a class
_LET_DATA_DECIDE = (
    "Let snnhw choose the settings from the data: remove the sections encoder, network and train "
    "from the experiment, or write a new one with snnhw init; in Python, call "
    "train(new_network(data), data)."
)
_CHECK_LABELS = (
    "A linear model is not clearly above chance either, so check that data.label names the right "
    "column, and that each label belongs to its sample."
)
_OF_A_TABLE = (
    "Spike times carry very many or strongly correlated columns badly. Set encoder.components to "
    "8 or, if each row is a time series, encoder.kind to filters."
)
_OF_AN_ARRAY = (
    "If each sample is a time series, run snnhw init --series, or give the encoder kind filters; "
    "encoder.sensors tells which axis has the sensors."
)
OF_COPIES = (
    "Test on samples that training has not seen: remove copies and overlaps, or name each "
    "sample's source in data.group."
)
OF_A_LACKING_CLASS = "Give the test split samples of every class, or set data.folds to 5."
_OF_AN_IMPORT = (
    "Check that --tool, --dt and --readout say how the network was trained, and that the data is "
    "scaled as it was then; snnhw verify --expected compares it with the tool's own output."
)
_OF_A_PLATEAU = (
    "The validation score had stopped rising, so more epochs will hardly help. Check that each "
    "label or target belongs to its sample, and add samples if you can."
)
_OF_A_STALL = (
    "If a layer fell silent or ran away, lower train.learning_rate and any penalty on spikes; if "
    "it never fired, set network.init.spikes to 1."
)
_FINE_LEVELS = 15  # with fewer levels than these, rounding the weights may be the cause


def for_a_small_test(folded: bool) -> str:
    if folded:
        return "Add samples, recordings or people."
    return "Set data.folds to 5, which tests on every sample."


def for_missed_classes(names: list[str]) -> str:
    return f"It misses {listing(names)}: add such samples, and check their labels."


def for_an_encoder(encoder: Encoder, dataset: Dataset) -> str:
    if encoder.patches:
        return "lower encoder.patch"
    if encoder.kind == "threshold":
        return "set encoder.kind to population or latency"
    if encoder.causal:
        return "set encoder.follow to 0, or try another encoder.kind"
    if encoder.series and not dataset.series and isinstance(dataset.train.first(), Signals):
        return "set encoder.kind to audio"
    if encoder.kind == "filters":
        rows = ", or set encoder.kind to population" * bool(
            encoder.series and encoder.series.points
        )
        return f"raise encoder.filters{rows}"
    if encoder.audio:
        return "for sensors, set encoder.kind to filters; for sound, raise encoder.bands"
    if encoder.series:
        return "set encoder.kind to filters"
    return "leave the section encoder out, or set encoder.components to 8"


def for_a_chip(net: Network, compiled: Compiled, loop: LoopSettings | None) -> str:
    """The remedy for a loss on the chip. `loop` is given if the chip was in the loop."""
    steps = [_OF_AN_IMPORT] * (net.dt is not None)
    if net.steps and coarse_levels(compiled, compiled.output, _FINE_LEVELS):
        steps.append(
            "Over so many steps the outputs' weights have few levels: halve network.steps, or "
            "shorten network.duration and the steps alike."
        )
    elif compiled.weight_bits < min(8, compiled.target.weight_bits):
        steps.append("Raise weight_bits.")
    elif not net.steps and net.dt is None and compiled.target.perfect:
        steps.append("Raise compile.steps.")
    key = "Raise finetune.epochs" if loop else "Set compile.aware.epochs to 20"
    if loop and loop.chip_samples:
        key = "Raise finetune.chip_samples, and finetune.epochs if some are left over"
    return " ".join([*steps, f"{key}, so that it learns with the chip in the loop."])


def for_training(
    net: Network,
    dataset: Dataset,
    settings: TrainSettings,
    stalled: bool,
    nothing_to_find: bool,
    still_rising: bool = True,
) -> str:
    """The remedy for a poor training. With `nothing_to_find`, a linear model is near chance too."""
    if net.dt is not None:
        return _OF_AN_IMPORT
    if dataset.train.task:
        of_words = dataset.train.task == "detection" and not dataset.series
        more = "clips, speech and noise" if of_words else "recordings"
        again = _train_for(2 * max(settings.epochs, 10)) * (still_rising and not stalled)
        wider = f"Check that the labels are in time with the signal; then add {more}, or neurons."
        return " ".join(filter(None, (again, wider)))
    usual = as_keys(usual_training(dataset, Outline.of(net)))
    updates = usual["epochs"] * math.ceil(len(dataset.train) / usual["batch_size"])
    epochs = math.ceil(updates / math.ceil(len(dataset.train) / settings.batch_size))
    steps, timed = [_CHECK_LABELS] * nothing_to_find, input_encoder(net).timed
    if dataset.train.width and not (timed or stalled) and nothing_to_find:
        steps.insert(0, _OF_AN_ARRAY)
    if Outline.of(net).counts and settings.ridge:
        more = "Add samples, or raise encoder.filters; with thousands, set network.hidden to [128]."
        return " ".join([*steps, more])
    if not stalled and 2 * settings.epochs <= epochs:
        steps.append(_train_for(epochs))
    if not stalled and len(dataset.train) < _FEW_SAMPLES * len(dataset.classes):
        steps.append(f"Only {len(dataset.train)} samples train it, so add more.")
    may_forget = timed and dataset.classes and not stalled
    if timed and len(net.layers) > 2 and net.neuron.oscillates:
        steps.append("Theta neurons blur a stream more with each layer; set network.neuron to lif.")
    elif type(net.neuron) is CustomNeuron:
        steps.append(
            f"A step lasts {grid_of(net).dt:.3g}; if the neuron's equations count time in another "
            "unit, give network.duration in theirs, or scale dt in them."
        )
    elif not _as_suggested(net, dataset, settings, usual):
        steps.append(_LET_DATA_DECIDE)
    elif may_forget and (tau := net.duration / 4) > 1.5 * net.neuron.time_scale:
        distant = "If the classes depend on events that lie far apart"
        steps.append(f"{distant}, set network.neuron.tau to {tau:.3g}.")
    if stalled:
        steps.append(_OF_A_STALL)
    if steps:
        return " ".join(steps)
    table = not (timed or dataset.image_shape)
    if table and dataset.train.target_times is None and not input_encoder(net).components:
        return _OF_A_TABLE
    longer = still_rising and settings.epochs < 2 * epochs
    return _train_for(4 * settings.epochs) if longer else _OF_A_PLATEAU


def _train_for(epochs: int) -> str:
    return f"Train for longer: set train.epochs to {epochs}."


def _as_suggested(
    net: Network, dataset: Dataset, settings: TrainSettings, usual: dict[str, Any]
) -> bool:
    """Whether leaving the settings to the data would change nothing of weight."""
    same_steps = settings.learning_rate == usual["learning_rate"]
    return same_steps and net.pseudo.kind != "off" and _has_usual_scales(net, dataset)


def _has_usual_scales(net: Network, dataset: Dataset) -> bool:
    encoder = input_encoder(net)
    front_end = {"kind": encoder.kind} if encoder.front_end else {}
    neuron, depth = {"model": net.neuron.model}, len(net.layers) - 1
    named = Named(front_end, neuron, readout_of(net).kind, depth=depth)
    try:
        encoding, keys = map(as_keys, suggest_network(dataset, named))
    except InputError:
        return False
    usual = encoding["kind"], keys.get("duration"), keys.get("neuron", {}).get("tau")
    return (encoder.kind, net.duration, net.neuron.time_scale) == usual
