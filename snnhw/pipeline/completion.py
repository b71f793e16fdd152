"""An experiment with the settings that it leaves open chosen from its data."""

from collections.abc import Mapping
from typing import Any

from snnhw.data.dataset import Dataset
from snnhw.pipeline.experiment import Experiment
from snnhw.pipeline.plan import asked_steps
from snnhw.training.suggestions.defaults import filled, suggested_network, training_entries
from snnhw.training.suggestions.descent import LOOP_EPOCHS, for_the_loop
from snnhw.training.suggestions.entries import as_keys
from snnhw.training.suggestions.stills import COMPILED_STEPS


def completed(experiment: Experiment, dataset: Dataset) -> Experiment:
    """Fill in, from its data, an experiment for which `leaves_scales_open` holds."""
    encoder, network = suggested_network(dataset, experiment.encoder, experiment.network)
    steps = asked_steps(experiment.compile)
    if network.steps and steps and not experiment.network.steps:  # it trains as it is deployed
        network = network.model_copy(update={"steps": steps})
    experiment = experiment.model_copy(update={"encoder": encoder, "network": network})
    keys = as_keys(training_entries(dataset, encoder.kind, network))
    return with_training(with_steps_to_deploy(experiment, network.steps), keys)


def with_steps_to_deploy(experiment: Experiment, grid: int | None) -> Experiment:
    """A network with no `grid` of its own gets finer steps than the default recipe has."""
    deployment = experiment.compile
    if grid or deployment.model_fields_set & {"steps", "recipe"}:
        return experiment
    finer = deployment.model_copy(update={"steps": COMPILED_STEPS})
    return experiment.model_copy(update={"compile": finer})


def with_training(experiment: Experiment, keys: Mapping[str, Any]) -> Experiment:
    """Fill in these keys of `train`, and their like for the loop, where they are not given."""
    train, deployment = filled(experiment.train, keys), experiment.compile
    loop = for_the_loop(dict(keys))
    deployment = deployment.model_copy(update={"aware": filled(deployment.aware, loop)})
    epochs = {"epochs": LOOP_EPOCHS} if loop else {}
    tuning = experiment.finetune and filled(experiment.finetune, loop | epochs)
    return experiment.model_copy(update={"train": train, "compile": deployment, "finetune": tuning})
