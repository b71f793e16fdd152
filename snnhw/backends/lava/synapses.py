"""Synapses as Lava's stock processes."""

from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from snnhw.backends.lava.api import DelayDense, DelaySparse, Dense, SignMode, Sparse
from snnhw.compiler.processes import Synapses, values_of
from snnhw.graph.compiled import SparseWeights


def stock_synapses(synapses: Synapses, message_bits: int = 0) -> Any:
    """The Lava process of some synapses. Repeated spikes add up only with `message_bits`."""
    weights, delays = synapses.weights, synapses.delays
    values = values_of(weights).astype(np.int32) << synapses.lava_shift
    options: dict[str, Any] = {
        "weight_exp": synapses.lava_exponent,
        "num_weight_bits": synapses.bits,
        "sign_mode": SignMode.MIXED,  # or Lava guesses it, and with it which bits it keeps
        "num_message_bits": message_bits,
    }
    if isinstance(weights, SparseWeights):
        places = weights.rows[values != 0], weights.columns[values != 0]
        options["weights"] = csr_matrix((values[values != 0], places), weights.shape)
        if delays is None or not delays[places[1]].any():
            return Sparse(**options)
        each = csr_matrix((delays[places[1]].astype(int), places), weights.shape)
        each.eliminate_zeros()
        return DelaySparse(delays=each, **options)
    if delays is not None and delays.any():
        each = np.broadcast_to(delays, values.shape).astype(int)
        return DelayDense(weights=values, delays=each, **options)
    process = Dense(weights=values, **options)
    if synapses.primed:
        process.a_buff.init = weights.sum(axis=1) << synapses.exponent
    return process
