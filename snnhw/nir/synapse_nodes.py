"""A projection as a row of NIR nodes. A shared kernel stays shared."""

import math
from dataclasses import dataclass
from typing import Any

import nir
import numpy as np

from snnhw.arrays import Floats
from snnhw.errors import InputError
from snnhw.graph.connectivity.convolution import Convolution
from snnhw.graph.connectivity.pooled import Pool, Pooled
from snnhw.graph.limits import MAX_SYNAPSES
from snnhw.graph.network import INPUT, Network, Projection
from snnhw.nir.nodes import Shape
from snnhw.nir.tools.base import Importer


def _parts(p: Projection) -> Pooled:
    return p.connectivity if isinstance(p.connectivity, Pooled) else Pooled(inner=p.connectivity)


def _pooled(pool: Pool) -> Shape:
    return pool.convolution.result(pool.kernel)


def shapes_of(net: Network) -> dict[str, Shape]:
    """The shape of the input and of each layer: an image's, where a kernel or pool meets it."""
    shapes: dict[str, Shape] = {
        population.name: (population.size,) for population in net.populations
    }
    shapes[INPUT] = (net.inputs,)
    for population in net.populations:
        for p in population.incoming:
            parts = _parts(p)
            kernel = parts.inner if isinstance(parts.inner, Convolution) else None
            if p.source == INPUT and (first := parts.before or kernel):
                shapes[INPUT] = first.image
            if parts.after or kernel:
                result = kernel.result(p.weights.shape) if kernel else ()
                shapes[population.name] = _pooled(parts.after) if parts.after else result
    return shapes


@dataclass
class Row:
    source: Shape
    target: Shape
    importer: Importer | None
    holds_bias: bool = False  # whether `nodes` found a place for it

    def nodes(self, p: Projection, factor: Floats, bias: Floats | None) -> dict[str, Any]:
        """The nodes by role, in order. Each neuron's input is multiplied by `factor`."""
        parts, row = _parts(p), {}
        if p.delays is not None and np.any(p.delays):
            row["delays"] = nir.Delay(np.asarray(p.delays, np.float64).reshape(self.source))
        image = parts.before is None or parts.before.image == self.source
        if isinstance(parts.inner, Convolution) and image and self._shares(parts, p, factor):
            return row | self._convolution(parts, parts.inner, p.weights, factor, bias)
        weights, shape = p.weights, self.source
        if parts.before and image and not parts.after and self._pools(parts.before):
            row["pool"], gain = self._pool(parts.before)
            weights, shape = _dense(parts.inner, weights) * gain, _pooled(parts.before)
        else:
            weights = _dense(p.connectivity, weights)
        if len(self.target) > 1:
            raise InputError("is an image with synapses that no kernel holds; export it to ONNX")
        if len(shape) > 1:  # counted from the end, as importers keep the axis of the batch
            row["flatten"] = nir.Flatten({"input": np.array(shape)}, -len(shape), -1)
        weights, self.holds_bias = weights * factor[:, None], True
        plain = bias is None or not bias.any()
        return row | {"weights": nir.Linear(weights) if plain else nir.Affine(weights, bias)}

    def _pools(self, pool: Pool) -> bool:
        return not self.importer or bool(self.importer.pooling and not any(pool.padding))

    def _pool(self, pool: Pool) -> tuple[Any, float]:
        """A pooling node, and the factor that makes its result a sum."""
        kind = (self.importer and self.importer.pooling) or "SumPool2d"
        node = getattr(nir, kind)(
            *map(np.array, (pool.size, pool.stride or pool.size, pool.padding))
        )
        return node, math.prod(pool.size) if kind == "AvgPool2d" else 1.0

    def _shares(self, parts: Pooled, p: Projection, factor: Floats) -> bool:
        if self.importer and not self.importer.pooling:
            raise InputError("has a convolution, which this tool does not import; leave out --tool")
        pools = all(self._pools(pool) for pool in (parts.before, parts.after) if pool)
        return pools and len(self.target) == 3 and _by_map(factor, len(p.weights)) is not None

    def _convolution(
        self, parts: Pooled, inner: Convolution, kernel: Floats, factor: Floats, bias: Floats | None
    ) -> dict[str, Any]:
        pools = {"pool": parts.before, "pool_after": parts.after}
        made = {role: self._pool(pool) for role, pool in pools.items() if pool}
        kernel = kernel * math.prod(gain for _, gain in made.values())
        kernel = kernel * factor.reshape(len(kernel), -1)[:, :1, None, None]
        biases = None if bias is None else _by_map(bias, len(kernel))
        if parts.after and biases is not None:
            sums = math.prod(parts.after.size) / made["pool_after"][1]
            biases = None if any(parts.after.padding) else biases / sums
        self.holds_bias = biases is not None
        node = nir.Conv2d(
            input_shape=inner.image[1:],
            weight=kernel,
            stride=inner.stride,
            padding="same" if inner.padding_after else inner.padding,
            dilation=inner.dilation,
            groups=inner.groups,
            bias=np.zeros(len(kernel)) if biases is None else biases,
        )
        if inner.padding_after and not _pads_to_same(inner, kernel.shape):
            raise InputError("has a padding that differs from side to side; export it to ONNX")
        row = {role: pooling for role, (pooling, _) in made.items()} | {"weights": node}
        return {role: row[role] for role in ("pool", "weights", "pool_after") if role in row}


def _pads_to_same(convolution: Convolution, kernel: Shape) -> bool:
    total = np.multiply(convolution.dilation, np.subtract(kernel[2:], 1))
    sides = tuple(total // 2), tuple(total - total // 2)
    padding = convolution.padding, convolution.padding_after
    return convolution.stride == (1, 1) and sides == padding


def _by_map(values: Floats, maps: int) -> Floats | None:
    rows = values.reshape(maps, -1)
    return rows[:, 0] if np.allclose(rows, rows[:, :1], 1e-6, 0) else None


def _dense(connectivity: Any, weights: Floats) -> Floats:
    if math.prod(connectivity.sides(weights.shape)) > MAX_SYNAPSES:
        raise InputError("has synapses that NIR holds only in too large a matrix; export to ONNX")
    matrix = connectivity.matrix(weights)
    return np.asarray(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())
