"""A network as a pytree whose leaves are its learnable parameters."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from snnhw.engines.forks import require_unforked
from snnhw.graph.network import Layer, Network, Projection, map_arrays
from snnhw.graph.traces import Trace

__all__ = ["Layer", "Network", "Projection", "by_layer", "on_device"]

for _part in (Network, Layer, Projection, Trace):
    jax.tree_util.register_dataclass(_part)


def on_device(net: Network) -> Network:
    """In float32, or in float64 if JAX's x64 is on."""
    require_unforked()
    real = jnp.result_type(float)
    moved: Network = map_arrays(lambda values: jax.device_put(np.array(values, real)), net)
    return moved


def by_layer(net: Network, value: Callable[[int, str, Any], Any]) -> Network:
    """A network like `net` of `value(the layer's index, the field's name, leaf)`."""

    def at(path: Any, leaf: Any) -> Any:
        # Those under `parameters` go by their own names, such as `tau`.
        return value(path[1].idx, getattr(path[-1], "name", None) or path[-1].key, leaf)

    mapped: Network = jax.tree.map_with_path(at, net)
    return mapped
