"""The synapses of a layer in a `.net` file, as projections."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from snnhw.arrays import Floats, Ints
from snnhw.errors import naming
from snnhw.graph.connectivity.base import Shape
from snnhw.graph.connectivity.convolution import Convolution
from snnhw.graph.connectivity.sparse import Sparse
from snnhw.graph.limits import MAX_SYNAPSES
from snnhw.graph.network import Projection
from snnhw.netx.fields import Fields
from snnhw.nir.projections import as_projection
from snnhw.nir.synapses import Matrix

_INPUT_WEIGHT = 64  # what an input of 1 is worth, at SLAYER's usual scale


def weights_of(layer: Fields, key: str = "weight", default: int | None = None) -> Floats:
    if isinstance(layer.tree.get(key), dict):
        raise layer.refusal(key, "snnhw cannot run complex weights", "train with slayer.block.cuba")
    return layer.whole(key, default=default).astype(np.float64)


def one_to_one(layer: Fields, source: str, shape: Shape) -> Projection:
    """Of an input layer with neurons."""
    size = math.prod(shape)
    weight = layer.number("weight", -(2**15), 2**15, default=_INPUT_WEIGHT)
    pattern = Sparse(shape=(size, size), rows=np.arange(size), columns=np.arange(size))
    return Projection(source, np.full(size, float(weight)), connectivity=pattern)


def dense(layer: Fields, key: str, source: str, shape: Shape, before: Shape | None) -> Projection:
    weights, size = weights_of(layer, key), math.prod(shape)
    if weights.ndim == 1 and not weights.size % size:
        weights = weights.reshape(size, -1)
    inputs = math.prod(before or weights.shape[1:2])
    if weights.shape != (size, inputs):
        raise layer.refusal(key, f"has the shape {weights.shape}, where {(size, inputs)} belongs")
    return Projection(source, weights)


def windowed(
    layer: Fields, source: str, shape: Shape, before: Shape | None, pools: bool
) -> Projection:
    """A convolution, or a pooling. Without the shape `before` it, a fitting one is chosen."""
    weights = weights_of(layer)
    if len(shape) != 3 or weights.ndim < 4 or weights.size != math.prod(weights.shape[:4]):
        raise layer.refusal("weight", f"of the shape {weights.shape} cannot give the maps {shape}")
    weights = weights.reshape(weights.shape[:4])
    stride, dilation = layer.pair("stride", 1), layer.pair("dilation", 1)
    kernel: Shape = weights.shape
    padding = layer.pair("padding", 0)
    window = kernel[2], kernel[3]
    groups = shape[0] if pools else layer.number("groups", 1, shape[0])
    if pools:
        if (stride, dilation, padding, kernel[:2]) != (window, (1, 1), (0, 0), (1, 1)):
            text = "SLAYER mixes the channels in a pooling whose windows do not tile the image"
            raise layer.refusal("stride", text, "give Pool only its kernel_size, or use a Conv")
        if groups * weights.size > MAX_SYNAPSES:
            raise layer.refusal("weight", f"takes the layer past {MAX_SYNAPSES:,} synapses")
        weights = np.tile(weights, (groups, 1, 1, 1))
    if before is None:
        reach = np.multiply(dilation, np.subtract(window, 1)) + 1
        least = np.subtract(shape[1:], 1) * stride + reach - np.multiply(padding, 2)
        sides = np.clip(np.multiply(shape[1:], stride), least, least + stride - 1)
        before = kernel[1] * groups, *np.maximum(sides, 1).tolist()
    if len(before) != 3:
        raise layer.refusal("type", f"needs an image, and follows a layer of the shape {before}")
    # SLAYER pads an image that its windows do not tile, by as much as is left over.
    after = (before[1] % window[0], before[2] % window[1]) if pools else padding
    pattern = Convolution(
        image=(before[0], before[1], before[2]),
        stride=stride,
        dilation=dilation,
        padding=padding,
        padding_after=None if after == padding else after,
        groups=groups,
    )
    with naming(f"{layer.place}/weight"):
        result = pattern.result(weights.shape)
    if result != shape:
        raise layer.refusal("shape", f"is {shape}, and the weights give {result}")
    if pools and (before[1] + after[0]) % window[0] and shape[0] > 1:
        text = f"SLAYER mixes the channels where a window of {window[0]} pools {before[1]} rows"
        raise layer.refusal("weight", text, "choose a window that divides the image's height")
    if pattern.unrolled(weights.shape) > MAX_SYNAPSES:
        raise layer.refusal("weight", f"takes the layer past {MAX_SYNAPSES:,} synapses")
    return Projection(source, weights, connectivity=pattern)


def delayed(projection: Projection, steps: Ints, dt: float) -> Iterator[Projection]:
    """With `steps` of delay, which spread to neurons × inputs. A source has one in a projection."""
    if len(steps) == 1:
        waits = np.broadcast_to(steps[0], projection.shape[1])
        yield replace(projection, delays=waits * dt if waits.any() else None)
        return
    entries = Matrix(projection.connectivity.matrix(projection.weights)).tocoo()
    left = np.broadcast_to(steps, projection.shape)[entries.row, entries.col]
    rows, columns, values = entries.row, entries.col, entries.data
    while True:
        longest = np.zeros(projection.shape[1], np.int64)
        np.maximum.at(longest, columns, left)
        taken = left == longest[columns]
        part = Matrix((values[taken], (rows[taken], columns[taken])), shape=projection.shape)
        yield as_projection(projection.source, part, longest * dt)
        rows, columns, values, left = (x[~taken] for x in (rows, columns, values, left))
        if not len(left):
            return
