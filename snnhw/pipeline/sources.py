"""From a network or its file, and a command's options, to the network that is meant."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from snnhw.data.config import ReadOptions
from snnhw.data.dataset import Dataset
from snnhw.data.load import raster_steps
from snnhw.data.memory import unchecked_split
from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.formats.model_file import read_model, suffix_kind
from snnhw.graph.ends import input_encoder, with_readout
from snnhw.graph.limits import MAX_STEPS
from snnhw.graph.network import Network, in_numpy, with_steps
from snnhw.graph.origin import origin_of
from snnhw.graph.target import Recipe
from snnhw.messages import warn
from snnhw.netx.layout import is_net
from snnhw.signals.rasters import raster_length
from snnhw.signals.samples import Split


@dataclass(frozen=True)
class ModelOptions:
    """What a user may say of a model beside its file."""

    dt: float | None = None
    steps: int | None = None
    readout: str | None = None
    tool: str | None = None
    reset: str | None = None
    floor: float | None = None

    def read(
        self,
        path: PathLike,
        data: Any = None,
        keys: ReadOptions | None = None,
        recipe: Recipe | None = None,
    ) -> Network:
        """A NIR graph that is given no steps takes the recipe's, or those of a raster in `data`."""
        if is_net(path):
            return with_readout(self._read_net(path, data, keys, recipe), self.readout)
        origin, steps = origin_of(self.tool, self.reset, self.floor), self.steps
        if suffix_kind(path) != "nir":
            return with_readout(read_model(path, self.dt, steps, origin), self.readout)
        from snnhw.nir.importer import NirFile  # the nir package is slow to import

        file = NirFile.read(path)
        if recipe and ("steps" in recipe.model_fields_set or file.is_continuous):
            steps = steps or recipe.steps
        net = file.network(self.dt, steps, origin)
        if steps is None and file.is_foreign:
            net = with_steps(net, _steps_of(data, net, keys))
        return with_readout(net, self.readout)

    def _read_net(
        self, path: PathLike, data: Any, keys: ReadOptions | None, recipe: Recipe | None
    ) -> Network:
        from snnhw.netx.importer import read_net  # h5py is slow to import

        if (self.reset, self.floor) != (None, None):
            raise InputError(
                f"--reset and --floor: apply only to NIR, which {path} is not; remove them"
            )
        stated = recipe.steps if recipe and "steps" in recipe.model_fields_set else None
        steps = stated if self.steps is None else self.steps
        net = read_net(path, self.dt, steps, self.tool)
        return net if steps else with_steps(net, _steps_of(data, net, keys))


def _steps_of(data: Any, net: Network, keys: ReadOptions | None) -> int | None:
    data, length = data.train if isinstance(data, Dataset) else data, None
    if isinstance(data, str | os.PathLike):
        length = raster_steps(data, net.inputs, keys)
    elif isinstance(data, Split | list) or np.ndim(data) > 1:
        split = unchecked_split(data, input_encoder(net), "data")
        length = raster_length(split, net.inputs, "data")
    if length == 1:
        message = (
            f"each row of the data is the input of all {Recipe().steps} steps; give --steps, "
            "as many as the network was trained with"
        )
        warn(message, stacklevel=3)
    return length if length and 1 < length <= MAX_STEPS else None


def network_to_compile(
    given: Network | PathLike, recipe: Recipe, options: ModelOptions, data: Any = None
) -> Network:
    """A NIR graph has no length: it takes the recipe's or the data's. Other steps are kept."""
    if not isinstance(given, str | os.PathLike):
        if (options.dt, options.tool, options.reset, options.floor) != (None,) * 4:
            raise InputError(
                "floor, dt, tool and reset: apply only to NIR files; a network's step follows "
                "from `steps`"
            )
        net = with_readout(in_numpy(given), options.readout)
    else:
        net = replace(options, steps=None).read(given, data, recipe=recipe)
    net = with_steps(net, options.steps)
    steps = recipe.steps if net.dt is None else round(net.duration / net.dt)
    if steps != recipe.steps and recipe.name != "default" and "steps" in recipe.model_fields_set:
        message = (
            f"the network's own {steps} steps are kept in place of the {recipe.steps} of the "
            f"recipe {recipe.name}, as they are the length of its trial; --steps changes that"
        )
        warn(message, stacklevel=3)
    return net
