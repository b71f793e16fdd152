"""All that lies between the neurons of a NIR graph, composed into matrices, lags and a bias."""

import math
import warnings
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

from snnhw.arrays import Floats, Ints
from snnhw.errors import InputError, SnnhwWarning
from snnhw.ir.compiled import INPUT
from snnhw.ir.limits import MAX_SYNAPSES
from snnhw.ir.nir_graph import NirGraph
from snnhw.ir.nir_nodes import NEURONS, POOLS, SPIKING, Node, Window

Matrix: TypeAlias = sparse.csr_array
Route = tuple[str, int]  # a population, and how many steps ago it fired


@dataclass(frozen=True, eq=False)
class Signal:
    """`bias`, plus each route's matrix times that route's spikes."""

    routes: dict[Route, Matrix]
    bias: Floats


def neuron_inputs(graph: NirGraph, dt: float, max_lag: int) -> dict[str, Signal]:
    """What each node of neurons receives."""
    composer = _Composer(graph, dt, max_lag)
    return {node.name: composer.into(node) for node in graph.of_kind(*NEURONS)}


class _Composer:
    def __init__(self, graph: NirGraph, dt: float, max_lag: int) -> None:
        self.graph, self.dt, self.max_lag = graph, dt, max_lag
        self.known: dict[str, Signal] = {}
        self.entries = 0

    def into(self, node: Node) -> Signal:
        routes: dict[Route, Matrix] = {}
        bias = np.zeros(math.prod(node.input_shape))
        for name in node.sources:
            source = self.graph.nodes[name]
            if source.kind in NEURONS and source.kind not in SPIKING:
                raise self.refusal(
                    source,
                    f"feeds its voltage to {node.name!r}, and only spikes travel on a chip; make "
                    "it a LIF, or the last layer",
                )
            if name not in self.known:
                self.known[name] = self.out_of(source)
            bias = bias + self.known[name].bias
            for route, matrix in self.known[name].routes.items():
                self.reserve(node, matrix.nnz if route in routes else 0)
                add_route(routes, route, matrix)
        return Signal(routes, bias)

    def out_of(self, node: Node) -> Signal:
        if node.kind in ("Input", *SPIKING):
            height = self.graph.notes.spike_area / self.dt if self.graph.notes else 1.0
            name, width, first = node.name, node.size, 0
            if node.kind == "Input":
                name, width, first = INPUT, self.graph.inputs, self.graph.input_slices()[name].start
            spikes = sparse.eye_array(node.size, width, k=first, format="csr") * height
            return Signal({(name, 0): spikes}, np.zeros(node.size))
        signal = self.into(node)
        if node.kind == "Delay":
            return self.delayed(node, signal)
        if node.window is not None:
            channels = node.input_shape[0] // node.window.groups
            self.reserve(node, node.size * channels * math.prod(node.window.kernel))
            matrix = _window_matrix(node, node.window)
        elif node.kind == "Scale":
            matrix = sparse.diags_array(node.parameters["scale"], format="csr")
        elif "weight" in node.parameters:
            matrix = Matrix(node.parameters["weight"])
        else:
            return signal
        bias = node.parameters.get("bias", np.zeros(1))
        return Signal(
            {route: self.product(node, matrix, inner) for route, inner in signal.routes.items()},
            matrix @ signal.bias + np.repeat(bias, node.size // len(bias)),
        )

    def delayed(self, node: Node, signal: Signal) -> Signal:
        exact = node.parameters["delay"] / self.dt
        lags = np.floor(exact + 0.5)
        longest = lags.max() + max((lag for _, lag in signal.routes), default=0)
        if longest > self.max_lag + 1:  # the one more is for cycles; the exact check comes later
            raise self.refusal(
                node,
                f"delays spikes by {longest:g} steps, and the target allows {self.max_lag}; "
                "use a larger --dt",
            )
        if (error := np.abs(lags - exact).max()) > 0.01:
            text = (
                f"has delays that are rounded by up to {error:.2f} of a step; choose a --dt that "
                "divides them"
            )
            warnings.warn(self.graph.about(node, text), SnnhwWarning, stacklevel=2)
        routes: dict[Route, Matrix] = {}
        for more in np.unique(lags):
            rows = sparse.diags_array((lags == more).astype(np.float64), format="csr")
            rows.eliminate_zeros()
            for (source, lag), matrix in signal.routes.items():
                add_route(routes, (source, lag + int(more)), self.product(node, rows, matrix))
        return Signal(routes, signal.bias)

    def product(self, node: Node, outer: Matrix, inner: Matrix) -> Matrix:
        terms = int(np.diff(inner.indptr)[outer.indices].sum(dtype=np.int64))
        self.reserve(node, min(terms, outer.shape[0] * inner.shape[1]) + outer.shape[0])
        return outer @ inner

    def reserve(self, node: Node, entries: int) -> None:
        """Count what is about to be allocated."""
        self.entries += entries
        if self.entries > MAX_SYNAPSES:
            text = f"takes the network past the limit of {MAX_SYNAPSES:,} synapses"
            raise self.refusal(node, text)

    def refusal(self, node: Node, text: str) -> InputError:
        return InputError(self.graph.about(node, text))


def add_route(routes: dict[Route, Matrix], route: Route, matrix: Matrix) -> None:
    if matrix.nnz:
        routes[route] = routes[route] + matrix if route in routes else matrix


def _window_matrix(node: Node, window: Window) -> Matrix:
    """A convolution or a pooling, with one entry for each tap that falls inside the image."""
    channels, height, width = node.input_shape
    outputs, rows, columns = node.shape[0], *(1, *node.shape[1:])[-2:]
    if node.kind in POOLS:
        share = 1 / math.prod(window.kernel) if node.kind == "AvgPool2d" else 1.0
        weight = np.full((outputs, 1, *window.kernel), share)
    else:
        weight = node.parameters["weight"]

    def taps(axis: int, count: int, length: int) -> tuple[Ints, Ints, Ints]:
        """Along one axis: the output, kernel and input position of each tap."""
        starts = np.arange(count)[:, None] * window.stride[axis] - window.before[axis]
        positions = starts + np.arange(window.kernel[axis]) * window.dilation[axis]
        output, tap = np.nonzero((positions >= 0) & (positions < length))
        return output, tap, positions[output, tap]

    out_y, tap_y, in_y = (index[:, None] for index in taps(0, rows, height))
    out_x, tap_x, in_x = taps(1, columns, width)
    out_c, own_c = (index[:, :, None, None] for index in np.indices(weight.shape[:2]))
    in_c = out_c // (outputs // window.groups) * (channels // window.groups) + own_c
    values = weight[out_c, own_c, tap_y, tap_x]
    targets = (out_c * rows + out_y) * columns + out_x
    sources = (in_c * height + in_y) * width + in_x
    shape = (node.size, channels * height * width)
    return Matrix((values.ravel(), (targets.ravel(), sources.ravel())), shape=shape)
