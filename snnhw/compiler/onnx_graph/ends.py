"""The encoder and the read-out as ONNX functions."""

import numpy as np
import onnx

from snnhw.compiler.onnx_graph.builder import Builder
from snnhw.data.encoders import Encoder

NEVER = -(2**30)  # the step of a channel that does not fire


def encoder_function(encoder: Encoder, steps: int, dt: float) -> onnx.FunctionProto:
    """`encode` and `to_spikes`, operation for operation and in the same precision."""
    g, table = Builder(), encoder.table
    zero, one = np.float32(0), np.float32(1)
    values = "samples"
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


def readout_function() -> onnx.FunctionProto:
    """`predict`. It compares in 32 bits, for which every release of onnxruntime has kernels."""
    g = Builder()
    spikes = g.cast("spikes", np.int32)
    first = g("ArgMax", g("ReduceMax", spikes, [2]), axis=0)
    index = g("Expand", first, g("Shape", spikes, start=1))
    leading = g("GatherElements", spikes, index, axis=0)
    lead = g("GatherElements", "overshoot", index, axis=0)
    base = np.int64(2**30)
    for digit in (g("Div", lead, base), g("Mod", lead, base)):
        score = g("Mul", leading, g.cast(digit, np.int32))
        leading = g("Mul", leading, g.cast(g("Equal", score, g("ReduceMax", score, [2])), np.int32))
    fired = g.cast(g("ReduceMax", leading, [2], keepdims=0), bool)
    winner = g("Where", fired, g("ArgMax", leading, axis=2, keepdims=0), np.int64(-1))
    doc = "The neuron that fires first, or -1. In one step: the larger overshoot, the lower index."
    return g.function(
        "FirstSpike", doc, ["spikes", "overshoot"], {"prediction": g("Squeeze", winner, [0])}
    )
