"""Pruning by magnitude, at once or along the cubic schedule of Zhu and Gupta (arXiv 1710.01878)."""

import math
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from snnhw.engines.pytree import Network, by_layer
from snnhw.graph.network import require_network
from snnhw.graph.training_record import TrainingRecord
from snnhw.settings import validate
from snnhw.training.settings import TrainSettings

_WEIGHTS = ("weights", "recurrent")


def prune(net: Network, sparsity: float) -> Network:
    """Set the smallest weights of each layer to zero, where training and compiling leave them.

    Train on afterwards, to recover. `train(..., sparsity=)` prunes gradually, and loses less.

    Args:
        net: A trained network.
        sparsity: The share of each layer's weights that is to be zero, from 0 to below 1.

    Returns:
        The pruned network.

    Examples:
        >>> import snnhw
        >>> net = snnhw.prune(snnhw.new_network(snnhw.load_data("yinyang")), 0.8)
        >>> round(float((net.layers[0].weights == 0).mean()), 2)
        0.8
    """
    require_network(net)
    share = validate(TrainSettings, {"sparsity": sparsity}, "prune").sparsity
    record = TrainingRecord({**net.training.settings, "sparsity": share})
    return replace(pruned(net, share), training=record)


def pruned(net: Network, share: float) -> Network:
    kept: dict[tuple[int, int], Any] = {}
    for index, population in enumerate(net.populations):
        arrays = [np.asarray(p.weights) for p in population.incoming]
        sizes = np.abs(np.concatenate([x.ravel() for x in arrays]))
        stays = np.ones(len(sizes), bool)
        stays[np.argsort(sizes, kind="stable")[: math.ceil(share * len(sizes))]] = False
        parts = np.split(stays, np.cumsum([x.size for x in arrays])[:-1])
        kept |= {(index, id(p.weights)): x for p, x in zip(population.incoming, parts, strict=True)}

    def cut(index: int, name: str, leaf: Any) -> Any:
        return leaf * kept[index, id(leaf)].reshape(leaf.shape) if name in _WEIGHTS else leaf

    return by_layer(net, cut)


def is_pruned(net: Network, share: float) -> bool:
    def suffices(arrays: list[Any]) -> bool:
        count = sum(x.size for x in arrays)
        return bool(count - sum(map(np.count_nonzero, arrays)) >= math.ceil(share * count))

    return not share or all(suffices([p.weights for p in x.incoming]) for x in net.populations)


def share_before(epoch: int, settings: TrainSettings) -> float:
    """What is pruned before an epoch, counted from 0. The second half of training recovers."""
    ramp = settings.epochs // 2
    return settings.sparsity * (1 - (1 - epoch / ramp) ** 3 if epoch < ramp else 1)


def keeping_zeros(before: Network, after: Network) -> Network:
    """A matrix that is all zero is new, as recurrent ones are, and may grow."""
    zeros = by_layer(before, lambda _, name, x: (x == 0) & jnp.any(x != 0) & (name in _WEIGHTS))
    kept: Network = jax.tree.map(lambda x, zero: jnp.where(zero, 0, x), after, zeros)
    return kept
