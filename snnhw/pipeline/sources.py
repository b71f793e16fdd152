"""From what `compile` and `inspect` are given to the network that they lower."""

import os
import warnings

from snnhw.errors import InputError, SnnhwWarning
from snnhw.files import PathLike
from snnhw.formats.model_file import read_model, suffix_kind
from snnhw.graph.ends import with_readout
from snnhw.graph.network import Network, in_numpy, with_steps
from snnhw.graph.target import Recipe


def network_to_compile(
    given: Network | PathLike,
    recipe: Recipe,
    steps: int | None,
    dt: float | None,
    readout: str | None,
) -> Network:
    """A NIR graph has no length, so it takes the recipe's. A stepped network keeps its own."""
    if isinstance(given, str | os.PathLike):
        net = read_model(given, dt, recipe.steps if suffix_kind(given) == "nir" else None)
    elif dt is None:
        net = in_numpy(given)
    else:
        raise InputError("dt: applies only to NIR; a network's step follows from `steps`")
    net = with_steps(net, steps)
    own = recipe.steps if net.dt is None else round(net.duration / net.dt)
    if own != recipe.steps and recipe.name != "default":
        message = (
            f"the network's own {own} steps are kept in place of the {recipe.steps} of the recipe "
            f"{recipe.name}, as they are the length of its trial; --steps changes that"
        )
        warnings.warn(message, SnnhwWarning, stacklevel=3)
    return with_readout(net, readout)
