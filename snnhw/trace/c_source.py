"""An integer graph as statements of C, none of which can have undefined behaviour."""

from collections.abc import Iterator, Mapping, Sequence

from snnhw.trace.graph import Node, Operand, needed
from snnhw.trace.ranges import PRODUCT_SHIFT, WORD_BITS, span_of

# C lets only unsigned integers wrap round.
_OPERATIONS = {
    "add": "(int32_t)((uint32_t){0} + (uint32_t){1})",
    "sub": "(int32_t)((uint32_t){0} - (uint32_t){1})",
    "mul": "(int32_t)((uint32_t){0} * (uint32_t){1})",
    "lshift": "(int32_t)((uint32_t){0} << {1})",
    "rshift": "{0} >> {1}",
    "product": f"(int32_t)((int64_t){{0}} * {{1}} >> {PRODUCT_SHIFT})",
    "rounded_high": "(int32_t)(((int64_t){0} * {1} + 0x80000000) >> 32)",
    "and_": "{0} & {1}",
    "or_": "{0} | {1}",
    "xor": "{0} ^ {1}",
    "lt": "{0} < {1}",
    "min": "{0} < {1} ? {0} : {1}",
    "max": "{0} < {1} ? {1} : {0}",
    "where": "{0} ? {1} : {2}",
}


def name_of(value: Operand) -> str:
    if not isinstance(value, Node):
        return "INT32_MIN" if value == -(2**31) else str(int(value))
    return f"in_{value.name}" if value.kind == "input" else value.name  # no keyword of C


def statements(outputs: Sequence[Operand], given: Mapping[Node, str]) -> Iterator[str]:
    """Each defines the `name_of` a node. `given` has expressions for the inputs, or later nodes."""
    for node in needed(outputs, given.__contains__):
        yield f"const int32_t {name_of(node)} = {given.get(node) or _expression(node)};"


def unsaturated(
    outputs: Sequence[Operand], given: Mapping[Node, str], escape: str
) -> Iterator[str]:
    """As `statements`, but shorter: where a value would be clipped, it takes the `escape`."""
    shortcuts, guards, checked = dict(given), {}, set()
    nodes = needed(outputs, given.__contains__)
    by_operands = {(node.kind, *node.operands): node for node in nodes}
    for over in (node for node in nodes if node.kind == "lt" and node not in given):
        # `saturate` gives `max(min(value, limit), -limit)` and `limit < max(value, 0 - value)`.
        limit, size = over.operands
        if not (isinstance(size, Node) and size.kind == "max"):
            continue
        value, negated = size.operands
        below = by_operands.get(("min", value, limit))
        lowest = by_operands.get(("sub", 0, limit)) if isinstance(limit, Node) else -limit
        clipped = by_operands.get(("max", below, lowest))
        if clipped is not None and negated is by_operands.get(("sub", 0, value)):
            shortcuts |= {clipped: name_of(value), over: "0"}
            guards[over] = guards[clipped] = value, limit
    wanted = [*outputs, *(x for guard in guards.values() for x in guard)]
    for node in needed(wanted, shortcuts.__contains__):
        if node in guards:
            value, limit = (f"(uint32_t){name_of(x)}" for x in guards[node])
            if (check := f"if ({value} + {limit} > 2 * {limit}) {escape}") not in checked:
                checked.add(check)
                yield check
        yield f"const int32_t {name_of(node)} = {shortcuts.get(node) or _expression(node)};"


def _expression(node: Node) -> str:
    operands = [name_of(x) for x in node.operands]
    if node.kind in ("lshift", "rshift"):
        low, high = span_of(node.operands[1])
        if low < 0 or high >= WORD_BITS:  # by its range, though a step keeps it within a word
            operands[1] = f"({operands[1]} & {WORD_BITS - 1})"
    return _OPERATIONS[node.kind].format(*operands)
