"""An experiment with the settings that it leaves open chosen from its data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from snnhw.compiler.targets import load_target
from snnhw.data.dataset import Dataset
from snnhw.graph.limits import DEEP
from snnhw.pipeline.experiment import Experiment
from snnhw.pipeline.plan import asked_steps
from snnhw.settings import validate
from snnhw.signals.config import EncoderConfig
from snnhw.training.architecture import layer_count
from snnhw.training.settings import NetworkSettings, TrainSettings
from snnhw.training.suggestions.defaults import merged, named_in, suggested_network
from snnhw.training.suggestions.descent import LOOP_EPOCHS, for_the_loop
from snnhw.training.suggestions.open_keys import filled
from snnhw.training.suggestions.stills import COMPILED_STEPS

Keys = Mapping[str, Any]


def with_network(experiment: Experiment, dataset: Dataset, stored: Keys) -> Experiment:
    """Fill in the encoder and the network: as `stored` in a checkpoint, or else from the data."""
    encoder, network, train = experiment.encoder, experiment.network, experiment.train
    if stored:
        keys = stored.get("encoder", {}) | encoder.model_dump(exclude_unset=True)
        encoder = validate(EncoderConfig, keys, "encoder")
        network = validate(
            NetworkSettings, _as_begun(stored.get("network", {}), network), "network"
        )
    else:
        named = named_in(encoder, network)
        named = replace(named, steps=named.steps or asked_steps(experiment.compile))
        layered = named.layered or _needs_spike_times(train)
        named = replace(named, layered=layered, target=load_target(experiment.compile.target))
        encoder, network = suggested_network(dataset, encoder, network, named)
        if not dataset.train.task:
            network = _suiting(network, experiment.network.model_fields_set, train)
    experiment = experiment.model_copy(update={"encoder": encoder, "network": network})
    return with_steps_to_deploy(experiment, network.steps, layer_count(network.hidden))


def _as_begun(stored: Keys, network: NetworkSettings) -> Keys:
    given = network.given()
    if given.get("neuron", {}).get("model") != stored.get("neuron", {}).get("model"):
        stored = {key: x for key, x in stored.items() if key not in {"neuron"} & given.keys()}
    return merged(stored, given)


def _needs_spike_times(train: TrainSettings) -> bool:
    exact = train.engine in ("jax", "kernel") or train.optimizer == "bounded"
    return exact or train.loss.kind == "first_spike" or train.pretrain_epochs > 0


def _suiting(network: NetworkSettings, given: set[str], train: TrainSettings) -> NetworkSettings:
    """Change the suggested keys that would defeat those of `train`."""
    changes: dict[str, Any] = {}
    if train.loss.kind == "first_spike" or train.pretrain_epochs:
        changes["readout"] = "first_spike"
    if network.steps and (train.engine in ("jax", "kernel") or train.optimizer == "bounded"):
        changes["steps"] = None
        if network.init.guessed:
            changes["init"] = network.init.model_copy(update={"spikes": 1})
    return network.model_copy(update={key: x for key, x in changes.items() if key not in given})


def with_steps_to_deploy(experiment: Experiment, grid: int | None, depth: int) -> Experiment:
    """A network with no `grid` of its own gets finer steps than the default recipe gives it."""
    deployment = experiment.compile
    if grid or depth >= DEEP or deployment.model_fields_set & {"steps", "recipe"}:
        return experiment
    finer = deployment.model_copy(update={"steps": COMPILED_STEPS})
    return experiment.model_copy(update={"compile": finer})


def with_training(
    experiment: Experiment, usual: Keys, stored: Mapping[str, Keys], stream: bool
) -> Experiment:
    """Fill in `train` and the loops' keys: as `stored` in the checkpoints, or else as `usual`."""
    begun = stored["train"].get("train") or stored["finetune"].get("train")
    train = filled(experiment.train, usual, begun, experiment.train.optimizer == "bounded")
    loop, aware, tuning = for_the_loop(train.model_dump(), stream), experiment.compile.aware, None
    compiled = stored["finetune"].get("compile") or stored["aware"].get("compile") or {}
    aware = filled(aware, loop if aware.epochs else {}, compiled.get("aware"))
    if experiment.finetune:
        epochs = {"epochs": LOOP_EPOCHS} if "relative_steps" in loop else {}
        tuning = filled(experiment.finetune, loop | epochs, stored["finetune"].get("finetune"))
    deployment = experiment.compile.model_copy(update={"aware": aware})
    return experiment.model_copy(update={"train": train, "compile": deployment, "finetune": tuning})
