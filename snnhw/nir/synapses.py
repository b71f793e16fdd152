"""All that lies between the neurons of a NIR graph, composed into matrices, lags and a bias."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

from snnhw.arrays import Floats
from snnhw.graph.connectivity.convolution import Convolution
from snnhw.graph.limits import MAX_DELAY, MAX_SYNAPSES
from snnhw.graph.network import INPUT
from snnhw.nir.graph import NirGraph
from snnhw.nir.nodes import NEURONS, POOLS, SPIKING, Node

Matrix: TypeAlias = sparse.csr_array
Route = tuple[str, int]  # a population, and how many steps ago it fired


@dataclass(frozen=True, eq=False)
class Signal:
    """`bias`, plus each route's matrix times that route's spikes."""

    routes: dict[Route, Matrix]
    bias: Floats


class Composer:
    def __init__(self, graph: NirGraph, dt: float) -> None:
        self.graph, self.dt = graph, dt
        self.known: dict[str, Signal] = {}
        self.entries = 0

    def into(self, node: Node, apart: Collection[str] = ()) -> Signal:
        """What a node receives. Of the sources that are `apart`, only the bias is taken."""
        routes: dict[Route, Matrix] = {}
        bias = np.zeros(math.prod(node.input_shape))
        for name in node.sources:
            source = self.graph.nodes[name]
            if source.kind in NEURONS and source.kind not in SPIKING:
                raise self.graph.refusal(
                    source,
                    f"feeds its voltage to {node.name!r}, and only spikes travel on a chip; make "
                    "it a LIF, or the last layer",
                )
            if name not in self.known:
                self.known[name] = self.out_of(source)
            bias = bias + self.known[name].bias
            for route, matrix in () if name in apart else self.known[name].routes.items():
                self.reserve(node, matrix.nnz if route in routes else 0)
                add_route(routes, route, matrix)
        return Signal(routes, bias)

    def out_of(self, node: Node) -> Signal:
        if node.kind in ("Input", *SPIKING):
            name, width, first = node.name, node.size, 0
            if node.kind == "Input":
                name, width, first = INPUT, self.graph.inputs, self.graph.input_slices()[name].start
            spikes = sparse.eye_array(node.size, width, k=first, format="csr")
            spikes *= self.graph.spike_height(self.dt)
            return Signal({(name, 0): spikes}, np.zeros(node.size))
        signal = self.into(node)
        if node.kind == "Delay":
            return self.delayed(node, signal)
        if node.window is not None:
            synapses = node.size * math.prod(node.window.kernel)  # from one input channel
            self.reserve(node, synapses)  # before the kernel is made
            convolution, kernel = as_convolution(node)
            self.reserve(node, synapses * (kernel.shape[1] - 1))
            matrix = convolution.matrix(kernel)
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
        if longest > MAX_DELAY + 1:  # the one more is for cycles; the exact check comes later
            raise self.graph.refusal(
                node,
                f"delays spikes by {longest:g} steps, and no target allows over {MAX_DELAY}; "
                "use a larger --dt",
            )
        if (error := np.abs(lags - exact).max()) > 0.01:
            text = (
                f"has delays that are rounded by up to {error:.2f} of a step; choose a --dt that "
                "divides them"
            )
            self.graph.warn(node, text)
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
            raise self.graph.refusal(node, text)


def add_route(routes: dict[Route, Matrix], route: Route, matrix: Matrix) -> None:
    if matrix.nnz:
        routes[route] = routes[route] + matrix if route in routes else matrix


def as_convolution(node: Node) -> tuple[Convolution, Floats]:
    """The convolution that a node with a window stands for, and its kernel."""
    window = node.window
    assert window is not None
    if node.kind in POOLS:
        share = 1 / math.prod(window.kernel) if node.kind == "AvgPool2d" else 1.0
        kernel = np.full((node.shape[0], 1, *window.kernel), share)
    else:
        kernel = node.parameters["weight"]
    keys = {
        "image": node.input_shape,
        "stride": window.stride,
        "dilation": window.dilation,
        "padding": window.before,
        "padding_after": None if window.after == window.before else window.after,
        "groups": window.groups,
    }
    return Convolution.model_validate(keys), kernel
