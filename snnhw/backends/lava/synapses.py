"""Integer weights of any width as stock Lava synapses, whose own weights have 8 bits."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix, issparse

from snnhw.arrays import Ints
from snnhw.backends.lava.api import DelayDense, DelaySparse, Dense, SignMode, Sparse
from snnhw.graph.compiled import SparseWeights

Matrix = Any
"""Target neurons × source neurons, as a NumPy array or a SciPy CSR matrix."""

_GRADED_BITS = 16


def as_matrix(weights: Ints | SparseWeights) -> Matrix:
    if isinstance(weights, SparseWeights):
        places = (weights.rows, weights.columns)
        return csr_matrix((weights.values, places), weights.shape, np.int32)
    return weights.astype(np.int32)


def _bytes(values: Ints) -> Iterator[tuple[Ints, int]]:
    """Signed 8-bit parts and their shifts, such that `sum(part << shift)` is `values`."""
    shift = 0
    while True:
        part = (values + 128 & 255) - 128
        values = values - part >> 8
        if part.any() or not values.any():
            yield part, shift
        if not values.any():
            return
        shift += 8


def _with_values(pattern: Any, values: Ints) -> Any:
    matrix = csr_matrix((values, pattern.indices, pattern.indptr), pattern.shape, copy=True)
    matrix.eliminate_zeros()
    return matrix


def stock_synapses(
    weights: Matrix, exponent: int, delays: Ints | None = None, graded: bool = False
) -> list[Any]:
    """Processes whose outputs add up to `weights << exponent`: one for each 8 bits of `weights`.

    `delays` has one value for each source neuron. Only `graded` synapses count repeated spikes.
    """
    sparse = issparse(weights)
    processes = []
    for part, shift in _bytes(weights.data if sparse else weights):
        # Lava keeps only the even weights from -256 to 254, and guesses the sign mode unless told.
        options: dict[str, Any] = {
            "weights": _with_values(weights, 2 * part) if sparse else 2 * part,
            "weight_exp": exponent + shift - 1,
            "sign_mode": SignMode.MIXED,
            "num_message_bits": _GRADED_BITS if graded else 0,
        }
        if delays is None or not delays.any():
            processes.append((Sparse if sparse else Dense)(**options))
        elif sparse:
            kept = options["weights"]
            each = _with_values(kept, delays[kept.indices].astype(int))
            processes.append(DelaySparse(delays=each, **options) if each.nnz else Sparse(**options))
        else:
            each = np.broadcast_to(delays, weights.shape).astype(int)
            processes.append(DelayDense(delays=each, **options))
    return processes
