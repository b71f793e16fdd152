"""A projection in ONNX: when its source's spikes arrive, and what they add up to."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from snnhw.arrays import Ints
from snnhw.compiler.onnx_graph.builder import Builder
from snnhw.graph.compiled import Projection, SparseWeights

# Up to this size, an 8-bit matrix product beats gathering and scattering a sparse matrix's entries.
_MAX_DENSE_CELLS = 2**25


def stored_arrays(projection: Projection) -> dict[str, Ints]:
    """The arrays of a projection that the graph reads, by their role."""
    weights = projection.weights
    arrays = {"weights": weights.values if isinstance(weights, SparseWeights) else weights}
    if isinstance(weights, SparseWeights):
        arrays |= {"rows": weights.rows, "columns": weights.columns}
    return arrays if projection.delays is None else arrays | {"delays": projection.delays}


def fits_int8(values: Ints) -> bool:
    return bool(-128 <= values.min(initial=0) <= values.max(initial=0) < 128)


@dataclass(frozen=True, eq=False)
class Synapses:
    """`outer` builds what is done once, and `body` what is done in every step."""

    outer: Builder
    body: Builder
    projection: Projection
    tensors: Mapping[str, str]  # the names of `stored_arrays`
    lag: int  # steps from the source's clock to the target's, before any delay

    def _lags(self, extra: int = 0) -> str:
        g = self.outer
        if "delays" not in self.tensors:
            return g.name(self.lag + extra)
        return g("Add", self.tensors["delays"], self.lag + extra)

    def from_steps(self, steps: str, now: str) -> str:
        """The arriving spikes, where each source fires at most once, at `steps`."""
        arrival = self.outer("Add", steps, self._lags())
        return self.body.cast(self.body("Equal", arrival, now), np.uint8)

    def shifted(self, raster: str, steps: int) -> str:
        """A source's whole raster, steps × batch × neurons, on the target's clock."""
        g = self.outer
        if self.lag == 0 and "delays" not in self.tensors:
            return raster
        sent = g("Sub", g("Unsqueeze", g("Range", 0, steps, 1), [1]), self._lags())
        row = g("Min", g("Max", g("Add", sent, 1), 0), steps + 1)  # the first and last are silent
        return self._gathered(g("Pad", raster, [1, 0, 0, 1, 0, 0]), row)

    def continued(self, history: str, depth: int, raster: str) -> str:
        """As `shifted`, for a chunk that follows the `depth` steps of `history`."""
        g = self.outer
        steps = g.cast(g("Squeeze", g("Shape", raster, end=1)), np.int32)
        now = g("Unsqueeze", g("Range", depth, g("Add", steps, depth), 1), [1])
        return self._gathered(g("Concat", history, raster, axis=0), g("Sub", now, self._lags()))

    def _gathered(self, raster: str, row: str) -> str:
        """For each step and source neuron, that row of the raster."""
        g, width = self.outer, self.projection.weights.shape[1]
        index = g(
            "Add",
            g("Mul", g.cast(row, np.int64), np.int64(width)),
            np.arange(width, dtype=np.int64),
        )
        by_cell = g("Flatten", g("Transpose", raster, perm=[0, 2, 1]), axis=2)
        return g("Transpose", g("Gather", by_cell, index), perm=[0, 2, 1])

    def from_history(self, history: str, newest: int) -> str:
        """The arriving spikes, where row `k` of `history` is from `newest + k` steps ago."""
        g = self.body
        if "delays" not in self.tensors:
            return g("Gather", history, self.lag - newest)
        shape = g("Concat", [1], g("Shape", history, start=1), axis=0)
        rows = g("Expand", self._lags(-newest), shape)
        return g("Squeeze", g("GatherElements", history, rows), [0])

    def summed(self, spikes: str, binary: bool) -> str:
        """Batch × targets, from uint8 spikes if they are `binary`, else from int32 counts."""
        weights = self.projection.weights
        narrow = binary and fits_int8(stored_arrays(self.projection)["weights"])
        if not narrow:
            spikes = self.body.cast(spikes, np.int32)
        sparse = isinstance(weights, SparseWeights)
        if sparse and not (narrow and weights.shape[0] * weights.shape[1] <= _MAX_DENSE_CELLS):
            total = self._scattered(self.body.cast(spikes, np.int32))
        else:
            matrix = (
                self._densified() if sparse else self.outer("Transpose", self.tensors["weights"])
            )
            matrix = self.outer.cast(matrix, np.int8 if narrow else np.int32)
            total = self.body("MatMulInteger" if narrow else "MatMul", spikes, matrix)
        exponent = self.projection.exponent
        return self.body("Mul", total, 1 << int(exponent)) if exponent else total

    def _densified(self) -> str:
        g, (height, width) = self.outer, self.projection.weights.shape
        cells = g("Add", g("Mul", self.tensors["columns"], int(height)), self.tensors["rows"])
        zeros = g("Expand", np.int8(0), [height * width])
        filled = g("ScatterElements", zeros, cells, self.tensors["weights"])
        return g("Reshape", filled, [width, height])

    def _scattered(self, counts: str) -> str:
        g, height = self.body, self.projection.weights.shape[0]
        values = self.outer("Unsqueeze", self.outer.cast(self.tensors["weights"], np.int32), [1])
        terms = g("Mul", g("Gather", g("Transpose", counts), self.tensors["columns"]), values)
        rows = g("Expand", self.outer("Unsqueeze", self.tensors["rows"], [1]), g("Shape", terms))
        zeros = g("Expand", 0, g("Concat", [height], g("Shape", counts, end=1), axis=0))
        return g("Transpose", g("ScatterElements", zeros, rows, terms, reduction="add"))
