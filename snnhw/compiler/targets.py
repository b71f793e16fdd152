"""Targets and recipes by name, or from their files."""

from snnhw.errors import InputError
from snnhw.files import PathLike, find_file
from snnhw.graph.target import Recipe, Target
from snnhw.neurons.registry import STEPS
from snnhw.settings import read_yaml, validate


def load_target(name: PathLike | Target) -> Target:
    """A built-in target by name, or a YAML file."""
    if isinstance(name, Target):
        return name
    path = find_file(name, "targets", "target")
    target = validate(Target, read_yaml(path), path)
    known = (*STEPS, "custom")
    if unknown := [model for model in target.neuron_models if model not in known]:
        raise InputError(
            f"{path}: neuron_models: expected any of {', '.join(known)}, got {unknown[0]!r:.60}"
        )
    return target


def load_recipe(
    name: PathLike | Recipe, *, steps: int | None = None, weight_bits: int | None = None
) -> Recipe:
    """A built-in recipe by name, or a YAML file. `steps` and `weight_bits` replace its own."""
    if not isinstance(name, Recipe):
        path = find_file(name, "compile", "recipe")
        name = validate(Recipe, read_yaml(path), path)
    changes = {"steps": steps, "weight_bits": weight_bits}
    given = {key: value for key, value in changes.items() if value is not None}
    kept = name.model_dump(exclude_unset=True)
    return validate(Recipe, kept | given, "recipe") if given else name
