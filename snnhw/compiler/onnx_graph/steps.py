"""A neuron's traced integer step as an ONNX function."""

import numpy as np
import onnx

from snnhw.compiler.onnx_graph.builder import Builder, Operand
from snnhw.integer.arithmetic import PRODUCT_SHIFT, Widths
from snnhw.integer.disturbance import DISTURBANCES
from snnhw.integer.step import OVERSHOOT_BITS
from snnhw.integer.tracing import TOTAL, trace_step
from snnhw.neurons.registry import STEPS
from snnhw.trace.graph import render
from snnhw.trace.ranges import IntegerGraph

_ON_INTEGERS = {
    "add": "Add", "sub": "Sub", "mul": "Mul", "min": "Min", "max": "Max", "lt": "Less",
    "and_": "BitwiseAnd", "or_": "BitwiseOr", "xor": "BitwiseXor",
}  # fmt: skip
_ON_TRUTH_VALUES = {"and_": "And", "or_": "Or", "xor": "Xor"}


def bit_shift(g: Builder, value: Operand, amount: Operand, direction: str = "RIGHT") -> str:
    """ONNX shifts only unsigned integers. Casting to 64 bits first extends the sign."""
    wide = (g.cast(operand, np.uint64) for operand in (value, amount))
    return g.cast(g("BitShift", *wide, direction=direction), np.int32)


def _integer_operation(g: Builder, kind: str, *operands: Operand) -> str:
    match kind, *operands:
        case "where", condition, chosen, other:  # several times as fast in onnxruntime as Where
            return g("Add", other, g("Mul", g.cast(condition, np.int32), g("Sub", chosen, other)))
        case "product", a, b:
            return bit_shift(g, g("Mul", g.cast(a, np.int64), g.cast(b, np.int64)), PRODUCT_SHIFT)
        case "lshift", value, int(amount):
            return g("Mul", value, 1 << amount)
        case "lshift", value, amount:  # only the parameter is widened, and not the whole batch
            power = bit_shift(g, 1, amount, "LEFT")
            return power if value == 1 else g("Mul", value, power)
        case "rshift", value, amount:
            return bit_shift(g, value, amount)
    return g(_ON_INTEGERS[kind], *operands)


def parameter_names(model: str, disturbed: bool, extras: tuple[str, ...]) -> tuple[str, ...]:
    switches = STEPS[model].switches if "saturated" in extras else ()
    return (*STEPS[model].constants, *switches, *(DISTURBANCES if disturbed else ()))


def step_function(
    model: str, disturbed: bool, extras: tuple[str, ...], widths: Widths
) -> onnx.FunctionProto:
    """Outputs: the next registers, `spike`, and the `extras`, of `overshoot` and `saturated`."""
    g, step, truth_values = Builder(), STEPS[model], set[str]()

    def operation(kind: str, *operands: Operand) -> str:
        if logical := kind in _ON_TRUTH_VALUES and not truth_values.isdisjoint(operands):
            name = g(
                _ON_TRUTH_VALUES[kind], *(x if x in truth_values else bool(x) for x in operands)
            )
        else:
            name = _integer_operation(g, kind, *operands)
        if logical or kind == "lt":
            truth_values.add(name)
        return name

    inputs, outcome = trace_step(IntegerGraph(), step, widths, disturbed)
    names = {node: name for name, node in inputs.items()} | {inputs[TOTAL]: "summed_input"}
    nodes = {f"next_{name}": outcome.registers[name] for name in step.registers}
    nodes |= {name: getattr(outcome, name) for name in ("spike", "saturated", "excess", "slope")}
    values = dict(zip(nodes, render(nodes.values(), names, operation), strict=True))
    # As `integer.step.overshoot`, which needs 64 bits and so is not part of the graph.
    excess = g.cast(g("Max", values["excess"], 0), np.int64)
    slope = g.cast(g("Max", values["slope"], 1), np.int64)
    lead = g("Div", g("Mul", excess, np.int64(1 << OVERSHOOT_BITS)), slope)
    values["overshoot"] = g("Expand", lead, g("Shape", values["spike"]))
    moment = ("trial", "now") if disturbed else ()
    outputs = (*(f"next_{name}" for name in step.registers), "spike", *extras)
    return g.function(
        "_".join([step.identifier, "step", *(["disturbed"] if disturbed else []), *extras]),
        f"One integer step of {step.identifier} neurons.",
        ["summed_input", *step.registers, *parameter_names(model, disturbed, extras), *moment],
        {name: values[name] for name in outputs},
    )
