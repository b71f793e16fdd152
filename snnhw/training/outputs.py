"""New outputs on a trained network."""

from dataclasses import replace
from typing import Any

import numpy as np

from snnhw.data.dataset import Dataset
from snnhw.engines.pytree import Network, on_device
from snnhw.errors import InputError
from snnhw.graph.connectivity.dense import DENSE
from snnhw.graph.ends import readout_of
from snnhw.graph.network import in_numpy
from snnhw.training.data_checks import check_data, output_count
from snnhw.training.objective import quantities_of

_SPREAD = 0.5  # of the old weights', which have grown in training


def new_outputs(net: Network, dataset: Dataset, *, seed: int = 0) -> Network:
    """Give a trained network an untrained output layer, for the classes or quantities of new data.

    Args:
        net: The network. Its encoder and its hidden layers stay as they are.
        dataset: The new data, with samples of the same form as the old.
        seed: The seed of the new weights.

    Returns:
        The network, ready for `train`. To train only the outputs, freeze the other layers.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> net = snnhw.new_network(snnhw.load_data("yinyang"))
        >>> points = np.random.default_rng(0).uniform(0.2, 0.8, (100, 4))
        >>> halves = snnhw.make_dataset(points, np.where(points[:, 0] < 0.5, "left", "right"))
        >>> snnhw.new_outputs(net, halves).readout.classes
        ('left', 'right')
    """
    net, size, rng = in_numpy(net), output_count(dataset), np.random.default_rng(seed)
    old, output, readout = net.layers[-1], net.populations[-1], readout_of(net)
    feeds = any(p.source == output.name for x in net.populations for p in x.incoming)
    if feeds or any(
        getattr(p.connectivity, "inner", p.connectivity) != DENSE for p in output.incoming
    ):
        raise InputError(
            f"net: its outputs, {output.name}, feed a layer or are not dense; build the new "
            "snnhw.Layer yourself"
        )
    if dataset.quantities and not readout.reads_voltage:
        raise InputError(
            "dataset: holds quantities, which need a network that is read by voltage; if its "
            "labels are classes, load it with task='classification'"
        )

    def drawn(weights: Any) -> Any:
        noise = rng.uniform(-1, 1, (size, weights.shape[1]))
        return weights.mean() + _SPREAD * weights.std() * noise

    def usual(values: Any) -> Any:
        return None if values is None else np.full(size, np.mean(values))

    layer = replace(
        old,
        weights=None if old.weights is None else drawn(old.weights),
        v_init=usual(old.v_init),
        i_init=usual(old.i_init),
        projections=tuple(replace(p, weights=drawn(p.weights)) for p in old.projections),
        parameters=old.parameters and {name: usual(x) for name, x in old.parameters.items()},
    )
    names = {"classes": dataset.classes, "quantities": quantities_of(dataset)}
    net = replace(net, layers=(*net.layers[:-1], layer), readout=readout.model_copy(update=names))
    check_data(net, dataset)
    return on_device(net)
