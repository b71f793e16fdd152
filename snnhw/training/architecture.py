"""The entries of `network.hidden`, and the connectivity that each gives its layer."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, TypeAdapter, WithJsonSchema

from snnhw.data.dataset import Dataset
from snnhw.errors import InputError
from snnhw.graph.connectivity.base import Connectivity, Lengths, Margins, Shape
from snnhw.graph.connectivity.convolution import Convolution
from snnhw.graph.connectivity.dense import DENSE
from snnhw.graph.connectivity.pooled import Pool, Pooled
from snnhw.graph.limits import MAX_NEURONS, MAX_SYNAPSES
from snnhw.settings import Settings
from snnhw.signals.encoders import Encoder

SPIKES_IN_A_MAP = 0.3  # for each neuron and sample: most of a map sees nothing that it answers


class ConvolutionKeys(Settings):
    maps: int = Field(ge=1, le=4096)
    kernel: Lengths
    stride: Lengths = (1, 1)
    padding: Margins = (0, 0)


class PoolKeys(Settings):
    """Sum pooling. It has no neurons, and becomes part of the next layer's synapses."""

    pool: Lengths
    stride: Lengths | None = None  # else the size of its window


_SIZE: TypeAdapter[int] = TypeAdapter(Annotated[int, Field(ge=1, le=100_000)])


def _entry(value: Any) -> Any:
    if isinstance(value, ConvolutionKeys | PoolKeys):
        return value
    if isinstance(value, dict):
        return (PoolKeys if "pool" in value else ConvolutionKeys).model_validate(value)
    return _SIZE.validate_python(value)


Hidden = Annotated[
    int | ConvolutionKeys | PoolKeys,
    PlainValidator(_entry),
    PlainSerializer(lambda keys: keys if isinstance(keys, int) else keys.model_dump(mode="json")),
    WithJsonSchema({"type": ["integer", "object"]}),
]


class Link(NamedTuple):
    """How a layer is fed by the one before it."""

    connectivity: Connectivity
    weights: Shape
    neurons: int
    sources: int


def layer_count(hidden: Sequence[Hidden]) -> int:
    """The number of hidden layers that have neurons."""
    return sum(not isinstance(entry, PoolKeys) for entry in hidden)


def relaying_scales(depth: int) -> list[float]:
    """The `weight_scale` of each layer at which a chain of theta layers passes its input on."""
    return [1.0, *[4.0] * (depth - 1), 2.0]


def takes_images(hidden: Sequence[Hidden]) -> bool:
    return bool(hidden) and not isinstance(hidden[0], int)


def in_planes(encoder: Encoder, dataset: Dataset) -> Encoder:
    """Order the channels as whole images, one for each colour or each neuron of a population."""
    if encoder.front_end or not dataset.image_shape:
        raise InputError(
            "network.hidden: convolutions and pooling need images or a camera's events; if the "
            "data is such, set data.image_shape, and else give only numbers of neurons"
        )
    if encoder.bias_times:
        raise InputError(
            "encoder.bias_times: have no place in an image that is convolved or pooled; remove "
            "them, or better write the experiment anew with snnhw init --neuron lif"
        )
    if encoder.timed:
        return encoder
    if encoder.components:
        raise InputError("encoder.components: are no image, which convolutions need; remove them")
    feature = np.array(encoder.feature)
    each = np.bincount(feature, minlength=encoder.features)
    if np.ptp(each):
        raise InputError("encoder.zoom: gives some pixels more inputs than others; remove it")
    order = np.argsort(feature, kind="stable").reshape(math.prod(dataset.image_shape), -1).T.ravel()
    table = {key: np.array(getattr(encoder, key))[order] for key in ("feature", "center", "gain")}
    return encoder.model_copy(update={key: tuple(x.tolist()) for key, x in table.items()})


def chain(
    hidden: Sequence[Hidden], inputs: int, sides: tuple[int, int] | None, outputs: int
) -> list[Link]:
    """One link for each layer. `sides` are the input's height and width, if it is an image."""
    shape: Any = (inputs,)
    if sides and takes_images(hidden):
        shape = inputs // math.prod(sides), *sides
    links: list[Link] = []
    pool = None
    for index, entry in enumerate((*hidden, outputs)):
        key = f"network.hidden.{index}"
        if not isinstance(entry, int) and len(shape) == 1:
            raise InputError(f"{key}: needs an image, and follows a dense layer; move it forward")
        if isinstance(entry, PoolKeys):
            if pool:
                raise InputError(f"{key}: follows another pooling; give one with a larger window")
            pool = Pool(image=shape, size=entry.pool, stride=entry.stride)
            shape = _result(pool.convolution, pool.kernel, f"{key}.pool")
            continue
        inner: Connectivity = DENSE
        weights: Shape
        if isinstance(entry, int):
            weights, shape = (entry, math.prod(shape)), (entry,)
        else:
            inner = Convolution(image=shape, stride=entry.stride, padding=entry.padding)
            weights = entry.maps, shape[0], *entry.kernel
            shape = _result(inner, weights, f"{key}.kernel")
        whole, pool = Pooled(before=pool, inner=inner) if pool else inner, None
        links.append(Link(whole, weights, *whole.sides(weights)))
        if links[-1].neurons > MAX_NEURONS or whole.unrolled(weights) > MAX_SYNAPSES:
            raise InputError(
                f"{key}: gives {links[-1].neurons:,} neurons and {whole.unrolled(weights):,} "
                f"synapses, and the limits are {MAX_NEURONS:,} and {MAX_SYNAPSES:,}; give fewer "
                "maps or a longer stride"
            )
    return links


def _result(convolution: Convolution, weights: Shape, key: str) -> Shape:
    try:
        return convolution.result(weights)
    except InputError:
        height, width = convolution.image[1:]
        raise InputError(
            f"{key}: is larger than its image of {height} × {width}; make it smaller, or give the "
            "layers before it padding or shorter strides"
        ) from None
