"""From a node's incoming matrices to integer projections."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from snnhw.arrays import Array, Floats, Ints
from snnhw.compiler.nir_import.scaling import Scale
from snnhw.ir.compiled import Projection, SparseWeights

_DENSE_FROM = 1 / 3  # of the entries not zero


@dataclass(frozen=True, eq=False)
class Bundle:
    """Synapses from one source, in thresholds, that can share a projection: one delay a column."""

    source: str
    shape: tuple[int, int]
    rows: Ints
    columns: Ints
    weights: Floats
    delays: Ints  # one for each synapse


def packed(bundles: list[Bundle]) -> list[Bundle]:
    """Join the bundles of a source wherever no source neuron would need two delays."""
    groups: list[tuple[list[Bundle], Array]] = []
    for bundle in bundles:
        for members, used in groups:
            if members[0].source == bundle.source and not used[bundle.columns].any():
                break
        else:
            members, used = [], np.zeros(bundle.shape[1], bool)
            groups.append((members, used))
        members.append(bundle)
        used[bundle.columns] = True
    return [
        Bundle(
            members[0].source,
            members[0].shape,
            *(
                np.concatenate([getattr(member, field) for member in members])
                for field in ("rows", "columns", "weights", "delays")
            ),
        )
        for members, _ in groups
    ]


def integer_projections(bundle: Bundle, target: str, scale: Scale) -> list[Projection]:
    integers, exponents = scale.quantise(bundle.weights)
    delays = np.zeros(bundle.shape[1], np.int32)
    delays[bundle.columns] = bundle.delays
    projections = []
    for exponent in sorted({scale.fine_exponent, scale.exponent}):
        own = (exponents == exponent) & (integers != 0)
        if own.any():
            weights = _stored(bundle.shape, bundle.rows[own], bundle.columns[own], integers[own])
            lags = delays if delays.any() else None
            projections.append(Projection(bundle.source, target, weights, exponent, lags))
    return projections


def _stored(
    shape: tuple[int, int], rows: Ints, columns: Ints, values: Ints
) -> Ints | SparseWeights:
    if len(values) >= _DENSE_FROM * shape[0] * shape[1]:
        dense = np.zeros(shape, np.int32)
        dense[rows, columns] = values
        return dense
    entries = sparse.csc_array((values, (rows, columns)), shape=shape).tocoo()  # a linear sort
    return SparseWeights(shape, entries.row.astype("i4"), entries.col.astype("i4"), entries.data)
