"""What a run will need, resolved before it starts, so that a mistake does not cost a training."""

from typing import NamedTuple

from snnhw.backends.registry import backend_status
from snnhw.compiler.compile import on_own_grid, translate
from snnhw.compiler.rules import OF_THE_SHAPE, Design, DesignRuleError
from snnhw.compiler.targets import load_recipe, load_target
from snnhw.compiler.timing import time_grid
from snnhw.data.dataset import Dataset
from snnhw.errors import BackendError, InputError, quietly
from snnhw.graph.network import Network, in_numpy
from snnhw.graph.neuron import Neuron
from snnhw.graph.target import Recipe, Target
from snnhw.neurons.registry import step_of
from snnhw.pipeline.experiment import CompileSettings, Experiment, FinetuneSettings, VerifySettings
from snnhw.signals.encoders import Encoder
from snnhw.training.pruning import pruned
from snnhw.training.size import count_weights, links_of, require_room


class Destination(NamedTuple):
    target: Target
    recipe: Recipe


def _recipe(settings: CompileSettings) -> Recipe:
    return load_recipe(settings.recipe, steps=settings.steps, weight_bits=settings.weight_bits)


def deployment_chip(settings: CompileSettings) -> Destination:
    return Destination(load_target(settings.target), _recipe(settings))


def finetuning_chip(settings: CompileSettings, finetune: FinetuneSettings) -> Destination:
    """The fine-tuning's target, and the deployment's recipe with no more bits than that has."""
    target, recipe = load_target(finetune.target), _recipe(settings)
    bits = finetune.weight_bits or min(recipe.weight_bits or 8, target.weight_bits)
    if finetune.command is None and finetune.replay is None:
        require_backend(finetune.backend, "finetune.backend")
    return Destination(target, recipe.model_copy(update={"weight_bits": bits}))


def asked_steps(settings: CompileSettings) -> int | None:
    recipe = _recipe(settings)
    return recipe.steps if "steps" in recipe.model_fields_set else None


def longest_delay(experiment: Experiment, net: Network, resumes: bool) -> float:
    """The longest delay that the deployment's target can hold, in the network's time."""
    (target, recipe), network = deployment_chip(experiment.compile), experiment.network
    _, dt = time_grid(in_numpy(net), on_own_grid(net, recipe).steps)
    longest = network.initial_delay + max((*network.taps, *network.hidden_taps), default=0)
    if longest > target.max_delay * dt * (1 + 1e-9) and not resumes:
        key = "taps" if network.taps or network.hidden_taps else "initial_delay"
        raise InputError(
            f"network.{key}: {target.name} holds delays up to {target.max_delay * dt:.3g} "
            "at these steps; lower it, or use fewer steps"
        )
    return target.max_delay * dt


def require_model(chip: Destination, neuron: Neuron, key: str) -> None:
    if step_of(neuron).listed_as not in chip.target.neuron_models:
        raise InputError(
            f"{key}: {chip.target.name} has no {neuron.label} neurons, only "
            f"{', '.join(chip.target.neuron_models)}; choose another neuron model, or a target "
            "such as loihi2"
        )


def require_room_on_chip(experiment: Experiment, encoder: Encoder, dataset: Dataset) -> None:
    (target, recipe), network = deployment_chip(experiment.compile), experiment.network
    weights = count_weights(network, links_of(network, encoder, dataset))
    if (bits := recipe.bits_on(target)) > 2:  # with fewer, most weights round to 0 and take no room
        require_room(weights * (1 - experiment.train.sparsity), bits, target)


def require_fit(net: Network, chip: Destination, sparsity: float) -> None:
    """Refuse an untrained network for the rules that training cannot mend."""
    net = in_numpy(pruned(net, sparsity) if sparsity else net)
    try:
        with quietly():
            compiled = translate(net, chip.target, on_own_grid(net, chip.recipe))
    except InputError:
        return  # it hangs on the weights' sizes, which will change
    design = Design(compiled, chip.target)
    if found := design.check(*OF_THE_SHAPE) + design.check_core():
        raise DesignRuleError(chip.target.name, found)


def require_backend(name: str, key: str) -> None:
    status = backend_status()
    if name not in status:
        raise InputError(f"{key}: there is no backend {name!r}; use one of {', '.join(status)}")
    if problem := status[name]:
        raise BackendError(f"{key}: {problem}")


def backends_to_verify(settings: VerifySettings) -> tuple[list[str], dict[str, str]]:
    """The backends to compare with the emulator, and those that are skipped, with the reason."""
    if settings.backends != "auto":
        for name in settings.backends:
            require_backend(name, "verify.backends")
        return list(settings.backends), {}
    status, wanted = backend_status(), ("onnxruntime", "lava")
    skipped = {name: problem for name in wanted if (problem := status[name])}
    return [name for name in wanted if name not in skipped], skipped
