"""The encoder as an ONNX function."""

import numpy as np
import onnx

from snnhw.compiler.onnx_graph.builder import Builder
from snnhw.signals.encoders import Encoder

NEVER = -(2**30)  # the step of a channel that does not fire


def encoder_function(encoder: Encoder, steps: int, dt: float) -> onnx.FunctionProto:
    """`encode` and `to_spikes`, operation for operation and in the same precision."""
    g, table = Builder(), encoder.table
    zero, one = np.float32(0), np.float32(1)
    values = "samples"
    if encoder.components:
        mean, weights = encoder.components.arrays
        values = g.cast(
            g("MatMul", g("Sub", g.cast(values, np.float64), mean), weights), np.float32
        )
    if not table.one_to_one:
        values = g("Gather", values, table.feature.astype(np.int64), axis=1)
    distance = g("Mul", g("Sub", values, table.center), table.gain)
    if encoder.kind == "population":
        distance = g("Abs", distance)
    spread = g("Mul", g("Clip", distance, zero, one), np.float32(encoder.span))

    def nearest_step(time: str) -> str:
        exact = g("Add", g("Div", g.cast(time, np.float64), np.float64(dt)), np.float64(0.5))
        return g("Min", g.cast(exact, np.int32), steps - 1)

    step = nearest_step(g("Add", spread, np.float32(encoder.start)))
    if encoder.cutoff is not None:
        step = g("Where", g("Less", distance, np.float32(encoder.cutoff)), step, NEVER)
    if encoder.bias_times:
        shape = g("Concat", g("Shape", "samples", end=1), [1], axis=0)
        step = g("Concat", step, g("Expand", nearest_step(g.name(table.bias_times)), shape), axis=1)
    # A graph has no way to raise an error but an index out of range; the node's name is the cause.
    missing = g("ReduceSum", g.cast(g("IsNaN", distance), np.int32), keepdims=0)
    nothing = g("Gather", np.zeros(1, np.int32), missing, name="samples_must_not_hold_NaN")
    doc = "The step at which each input channel fires, batch × channels; negative for never."
    return g.function("Encoder", doc, ["samples"], {"spike_steps": g("Add", step, nothing)})
