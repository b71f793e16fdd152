"""One NIR node at a time: its parameters checked, and its shapes worked out.

The `nir` package's own type check is not used. It rejects sound files, such as those whose shapes
differ only by axes of length 1, and it gets grouped and oblong kernels wrong.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import nir
import numpy as np

from snnhw.arrays import Array, Floats
from snnhw.errors import InputError
from snnhw.graph.limits import MAX_NEURONS

Shape = tuple[int, ...]

SPIKING = ("LIF", "CubaLIF", "IF")
NEURONS = (*SPIKING, "LI", "CubaLI", "I")
CONVOLUTIONS = ("Conv1d", "Conv2d")
POOLS = ("SumPool2d", "AvgPool2d")
KINDS = (
    *("Input", "Output", "Linear", "Affine", "Scale", "Flatten", "Delay"),
    *(*CONVOLUTIONS, *POOLS, *NEURONS),
)
INITIAL_STATE = ("v_init", "i_init")  # NIR has none; snnhw's exports keep it in the metadata
_DEFAULTS = {"v_reset": 0.0, "w_in": 1.0}  # older files lack these
# Some tools write these for no leak or no spikes. Whether that holds is for the node's rule.
_MAY_BE_INFINITE = ("tau", "tau_mem", "tau_syn", "r", "w_in", "v_threshold")


@dataclass(frozen=True)
class Window:
    """How a kernel slides over height and width. One dimension is a height of 1."""

    kernel: Shape
    stride: Shape
    dilation: Shape
    before: Shape  # zeros added at the top and the left
    after: Shape
    groups: int


@dataclass(frozen=True, eq=False)
class Node:
    """A node's input is the sum of its sources. Signals are flattened in C order."""

    name: str
    kind: str  # one of KINDS, or "Identity" for the ends of a nested graph
    sources: tuple[str, ...]
    input_shape: Shape
    shape: Shape
    # In float64. All but `weight` and `bias` have one value for each element of `shape`.
    parameters: Mapping[str, Floats] = field(default_factory=dict)
    window: Window | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def decays_exponentially(self, dt: float) -> bool:
        """Whether its `r` shows a decay by exp(-dt / tau) a step, as in Rockpool's exports."""
        tau = self.parameters.get("tau")
        if tau is None or not (tau > 0).all():
            return False
        return bool(np.allclose(self.parameters["r"], tau / dt * np.exp(-dt / tau), 1e-5, 0))


class NodeError(InputError):
    """A fault of one node, before the file and the node are named."""


def squeezed(shape: Shape) -> Shape:
    return tuple(length for length in shape if length != 1)


def build_node(name: str, raw: Mapping[str, Any], sources: tuple[str, ...], shape: Shape) -> Node:
    """Check the node `raw`, which receives a signal of `shape`."""
    kind = raw["type"]
    if kind == "Identity":
        return Node(name, kind, sources, shape, shape)
    known = [spec.name for spec in fields(getattr(nir, kind))]
    if unknown := raw.keys() - {*known, "type", "shape"}:
        raise NodeError(f"has the field {min(unknown)!r}, which snnhw does not know")
    parameters: dict[str, Floats] = {}
    window, result = None, shape
    if kind == "Input":
        shape = result = _whole(raw, "shape", 1)
    elif kind == "Output":
        declared = _whole(raw, "shape", 1)
        # A scalar says nothing, and leading axes may be those of a batch.
        if declared and math.prod(shape) not in (
            math.prod(declared[n:]) for n in range(len(declared))
        ):
            raise NodeError(f"declares the shape {declared} but receives {shape}")
    elif kind == "Flatten":
        result = _flattened(raw, shape)
    elif kind in ("Linear", "Affine"):
        parameters = _matrix(raw, shape)
        result = parameters["bias"].shape
    elif kind in (*CONVOLUTIONS, *POOLS):
        shape = _image_shape(raw, shape)
        parameters, window = _pool(raw, shape) if kind in POOLS else _convolution(raw, shape)
        result = (len(parameters["bias"]), *_slid(window, shape))
        result = (result[0], result[2]) if kind == "Conv1d" else result
    else:
        keys = [key for key in known if key not in ("input_type", "output_type", "metadata")]
        metadata = raw.get("metadata")
        ours = metadata.get("snnhw") if isinstance(metadata, dict) else None
        state = {k: ours[k] for k in INITIAL_STATE if isinstance(ours, dict) and k in ours}
        values = {**_DEFAULTS, **raw, **state}
        parameters = {key: _elementwise(values, key, shape) for key in (*keys, *state)}
    if math.prod(result) > MAX_NEURONS:
        raise NodeError(f"has the shape {result}, past the limit of {MAX_NEURONS:,} elements")
    return Node(name, kind, sources, shape, result, parameters, window)


def _numbers(raw: Mapping[str, Any], key: str) -> Array:
    if raw.get(key) is None:
        raise NodeError(f"has no {key}")
    values = np.asarray(raw[key])
    bad = np.isnan if key in _MAY_BE_INFINITE else lambda array: ~np.isfinite(array)
    if values.dtype.kind not in "biuf" or bad(values).any():
        raise NodeError(f"has NaN, an infinity or text in its {key}; expected finite numbers")
    if key == "delay" and (values < 0).any():
        raise NodeError(f"has a negative {key}")
    return values.astype(np.float64)


def _whole(raw: Mapping[str, Any], key: str, least: int, count: int | None = None) -> Shape:
    """Whole numbers; with a `count`, one number stands for that many."""
    values = _numbers(raw, key).ravel()
    if values.size > 8 or (count and values.size not in (1, count)):
        raise NodeError(f"has {values.size} numbers in its {key}")
    if (values != np.round(values)).any() or (values < least).any() or (values > MAX_NEURONS).any():
        raise NodeError(
            f"has the {key} {values.tolist()}; expected whole numbers from {least} to the limit "
            f"of {MAX_NEURONS:,}"
        )
    return tuple(int(value) for value in np.broadcast_to(values, count or values.size))


def _elementwise(raw: Mapping[str, Any], key: str, shape: Shape) -> Floats:
    values = _numbers(raw, key)
    size = math.prod(shape)
    if values.size == 1 or squeezed(values.shape) in (squeezed(shape), (size,)):
        return np.broadcast_to(values.ravel(), size)
    # Only at equal rank: (C,) against (C, H, W) could mean channels or columns.
    if values.ndim == len(shape) and all(
        a in (1, b) for a, b in zip(values.shape, shape, strict=True)
    ):
        return np.broadcast_to(values, shape).ravel()
    raise NodeError(f"has a {key} of shape {values.shape} but receives {shape}")


def _flattened(raw: Mapping[str, Any], shape: Shape) -> Shape:
    ends = {"start_dim": 1, "end_dim": -1, **raw}
    if raw.get("input_type") is not None:
        declared = _whole(raw, "input_type", 1)
        if squeezed(declared) != squeezed(shape):
            raise NodeError(f"declares the input shape {declared} but receives {shape}")
        shape = declared
    rank = max(1, len(shape))
    first, last = (_whole(ends, key, -rank, 1)[0] for key in ("start_dim", "end_dim"))
    first, last = first + rank * (first < 0), last + rank * (last < 0)
    return (*shape[:first], math.prod(shape[first : last + 1]), *shape[max(first, last + 1) :])


def _matrix(raw: Mapping[str, Any], shape: Shape) -> dict[str, Floats]:
    weight = _numbers(raw, "weight")
    if weight.ndim < 2 or squeezed(weight.shape[:-2]) or weight.size == 0:
        raise NodeError(f"has a weight of shape {weight.shape}; expected outputs × inputs")
    weight = weight.reshape(-1, weight.shape[-1])
    if weight.shape[1] != math.prod(shape):
        hint = "; it looks transposed, as NIR has outputs × inputs" * (
            len(weight) == math.prod(shape)
        )
        raise NodeError(f"has a weight of shape {weight.shape} but receives {shape}{hint}")
    values = raw if raw["type"] == "Affine" else {"bias": 0.0}
    return {"weight": weight, "bias": _elementwise(values, "bias", weight.shape[:1])}


def _image_shape(raw: Mapping[str, Any], shape: Shape) -> Shape:
    """The channels, height and width of the image that a convolution or pooling receives."""
    axes = 1 if raw["type"] == "Conv1d" else 2
    if raw.get("input_shape") is not None:
        declared = _whole(raw, "input_shape", 1, axes)
        image = (max(1, math.prod(shape) // math.prod(declared)), *declared)
    else:
        image = (1,) * (axes + 1 - len(shape)) + shape[-axes - 1 :]
    if squeezed(shape) not in (squeezed(image), (math.prod(image),)):
        raise NodeError(f"expects channels and then {image[1:]}, but receives {shape}")
    return image if axes == 2 else (image[0], 1, image[1])


def _pool(raw: Mapping[str, Any], shape: Shape) -> tuple[dict[str, Floats], Window]:
    kernel, padding = _whole(raw, "kernel_size", 1, 2), _whole(raw, "padding", 0, 2)
    window = Window(kernel, _whole(raw, "stride", 1, 2), (1, 1), padding, padding, shape[0])
    return {"bias": np.zeros(shape[0])}, window


def _convolution(raw: Mapping[str, Any], shape: Shape) -> tuple[dict[str, Floats], Window]:
    axes = 1 if raw["type"] == "Conv1d" else 2
    weight, (groups,) = _numbers(raw, "weight"), _whole(raw, "groups", 1, 1)
    if (
        weight.ndim != axes + 2
        or weight.size == 0
        or weight.shape[1] * groups != shape[0]
        or len(weight) % groups
    ):
        raise NodeError(
            f"has a weight of shape {weight.shape} in {groups} group(s) but receives {shape[0]} "
            "channel(s)"
        )
    weight = weight if axes == 2 else weight[:, :, None, :]
    kernel = weight.shape[2:]
    stride, dilation = ((1, *_whole(raw, key, 1, axes))[-2:] for key in ("stride", "dilation"))
    padding = raw.get("padding")
    if not isinstance(padding, str):
        before = after = (0, *_whole(raw, "padding", 0, axes))[-2:]
    elif padding == "valid":
        before = after = (0, 0)
    elif padding == "same" and stride == (1, 1):
        total = [step * (length - 1) for step, length in zip(dilation, kernel, strict=True)]
        before, after = tuple(n // 2 for n in total), tuple(n - n // 2 for n in total)
    else:
        raise NodeError(f"has the padding {padding!r} at the stride {stride}; give it as numbers")
    bias = _elementwise({"bias": 0.0, **raw}, "bias", weight.shape[:1])
    return {"weight": weight, "bias": bias}, Window(kernel, stride, dilation, before, after, groups)


def _slid(window: Window, shape: Shape) -> Shape:
    padded = np.add(shape[1:], window.before) + window.after
    reach = np.multiply(window.dilation, np.subtract(window.kernel, 1)) + 1
    if (reach > padded).any():
        raise NodeError(f"has a kernel of {window.kernel}, larger than its input {shape[1:]}")
    if shape[0] * math.prod(padded.tolist()) > 4 * MAX_NEURONS:
        raise NodeError(f"pads its input past the limit of {4 * MAX_NEURONS:,} elements")
    return tuple(((padded - reach) // window.stride + 1).tolist())
