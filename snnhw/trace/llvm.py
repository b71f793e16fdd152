"""LLVM code from Python that is run once: each operation on a `Value` emits its instruction."""

import operator
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partialmethod
from typing import Any

import numpy as np
from llvmlite import binding, ir

LANES = 16
_INT, _LANE = ir.IntType(64), ir.IntType(32)
# For integers, and for reals. Nothing is reordered or fused, so every CPU rounds alike.
_INSTRUCTIONS = {
    "add": ("add", "fadd"), "sub": ("sub", "fsub"), "mul": ("mul", "fmul"),
    "truediv": ("sdiv", "fdiv"), "and_": ("and_",), "or_": ("or_",), "xor": ("xor",),
    "lshift": ("shl",), "rshift": ("ashr",),
}  # fmt: skip
_lock, _builders = threading.RLock(), list[Any]()


def _emit(instruction: str, *arguments: Any, **options: Any) -> Any:
    return getattr(_builders[-1], instruction)(*arguments, **options)


def _element(kind: Any) -> Any:
    return getattr(kind, "element", kind)


def _is_real(kind: Any) -> bool:
    return not isinstance(_element(kind), ir.IntType)


def _type_of(dtype: Any) -> Any:
    dtype = np.dtype(dtype)
    if dtype.kind == "f":
        return ir.FloatType() if dtype.itemsize == 4 else ir.DoubleType()
    return ir.IntType(8 * dtype.itemsize)


class Value:
    """A scalar, or a vector of `LANES`. A scalar or a number that meets a vector fills it."""

    def __init__(self, emitted: Any) -> None:
        self.emitted, self.type = emitted, emitted.type

    def _with(self, kind: str, other: Any) -> "Value":
        return _binary(kind, self, other)

    def _after(self, kind: str, other: Any) -> "Value":
        return _binary(kind, other, self)

    __add__ = __radd__ = partialmethod(_with, "add")
    __mul__ = __rmul__ = partialmethod(_with, "mul")
    __sub__, __rsub__ = partialmethod(_with, "sub"), partialmethod(_after, "sub")
    __lt__, __gt__ = partialmethod(_with, "lt"), partialmethod(_after, "lt")
    __truediv__, __and__ = partialmethod(_with, "truediv"), partialmethod(_with, "and_")
    __or__, __xor__ = partialmethod(_with, "or_"), partialmethod(_with, "xor")
    __rshift__ = partialmethod(_with, "rshift")

    def to(self, dtype: Any) -> "Value":
        """A scalar integer as a real, or the other way round, towards zero."""
        return Value(
            _emit("fptosi" if _is_real(self.type) else "sitofp", self.emitted, _type_of(dtype))
        )

    def bits(self) -> "Value":
        """An integer with a bit for each lane of a truth value."""
        return Value(_emit("zext", _emit("bitcast", self.emitted, ir.IntType(LANES)), _INT))

    def total(self) -> "Value":
        """The sum of its lanes, by halves."""
        value = self
        while isinstance(value.type, ir.VectorType) and (half := value.type.count // 2):
            picks = (ir.VectorType(_LANE, half)(list(range(n, n + half))) for n in (0, half))
            a, b = (Value(_emit("shuffle_vector", value.emitted, value.emitted, x)) for x in picks)
            value = a + b
        return value if value is self else Value(_emit("extract_element", value.emitted, _LANE(0)))


def _as(kind: Any, value: Any) -> Any:
    if not isinstance(value, Value):
        scalar = _element(kind)(float(value) if _is_real(kind) else int(value))
        return kind([scalar] * kind.count) if isinstance(kind, ir.VectorType) else scalar
    emitted = value.emitted
    if value.type == _INT and _element(kind) != _INT:
        emitted = _emit("trunc", emitted, _element(kind))
    if emitted.type == kind:
        return emitted
    first = _emit("insert_element", kind(None), emitted, _LANE(0))
    return _emit("shuffle_vector", first, first, ir.VectorType(_LANE, LANES)(None))


def _alike(*values: Any) -> list[Any]:
    kinds = [x.type for x in values if isinstance(x, Value)] or [_INT]
    kind = max(kinds, key=lambda kind: isinstance(kind, ir.VectorType))
    return [_as(kind, value) for value in values]


def _binary(kind: str, *operands: Any) -> Value:
    a, b = _alike(*operands)
    if kind == "lt":
        return Value(_emit("fcmp_ordered" if _is_real(a.type) else "icmp_signed", "<", a, b))
    return Value(_emit(_INSTRUCTIONS[kind][_is_real(a.type)], a, b))


def fusable(kind: str, a: Value, b: Value) -> Value:
    """Arithmetic on reals that LLVM may fuse, which is faster but rounds differently by CPU."""
    return Value(_emit(_INSTRUCTIONS[kind][1], *_alike(a, b), flags=("contract", "nsz")))


def _call(name: str, returns: Any, *arguments: Any) -> Any:
    module, signature = _builders[-1].module, ir.FunctionType(returns, [x.type for x in arguments])
    return _emit(
        "call", module.globals.get(name) or ir.Function(module, signature, name), arguments
    )


def intrinsic(name: str, *operands: Any) -> Value:
    """One of LLVM's, such as `sqrt`, `smin` or `fmuladd`, whose result has its operands' type."""
    arguments = _alike(*operands)
    kind = arguments[0].type
    lanes = f"v{LANES}" * isinstance(kind, ir.VectorType)
    return Value(_call(f"llvm.{name}.{lanes}{_element(kind).intrinsic_name}", kind, *arguments))


def filled(dtype: Any, value: Any = 0) -> Value:
    return Value(_as(ir.VectorType(_type_of(dtype), LANES), value))


def vector_operation(dtype: Any, kind: str, *operands: Any) -> Value:
    """For `render`: a graph's operation on vectors of `dtype`."""
    if kind == "where":
        choices = (x if isinstance(x, Value) else filled(dtype, x) for x in operands[1:])
        return Value(_emit("select", operands[0].emitted, *_alike(*choices)))
    if hasattr(operator, kind):
        return _binary(kind, *operands)
    return intrinsic({"min": "smin", "max": "smax"}.get(kind, kind), *operands)


class Pointer:
    """An array in memory. Its integers are read with 64 bits, and its `vectors` as they are."""

    def __init__(self, address: Any, dtype: Any, lanes: bool = False) -> None:
        self.address, self.dtype = address, np.dtype(dtype)
        self._type = ir.VectorType(_type_of(dtype), LANES) if lanes else _type_of(dtype)

    @property
    def vectors(self) -> "Pointer":
        """Each index gives the `LANES` entries from there on."""
        return Pointer(self.address, self.dtype, lanes=True)

    def __add__(self, entries: Any) -> "Pointer":
        address = self.address + entries * self.dtype.itemsize
        return Pointer(address, self.dtype, isinstance(self._type, ir.VectorType))

    def _at(self, index: Any) -> Any:
        first = _emit("inttoptr", _as(_INT, self.address), _type_of(self.dtype).as_pointer())
        return _emit("bitcast", _emit("gep", first, [_as(_INT, index)]), self._type.as_pointer())

    def __getitem__(self, index: Any) -> Value:
        value = _emit("load", self._at(index), align=self.dtype.itemsize)
        return Value(_emit("sext", value, _INT) if isinstance(self._type, ir.IntType) else value)

    def __setitem__(self, index: Any, value: Any) -> None:
        _emit("store", _as(self._type, value), self._at(index), align=self.dtype.itemsize)


class Variable:
    """A `value` that loops and branches may change."""

    def __init__(self, first: Any) -> None:
        (first,) = _alike(first)
        with _emit("goto_entry_block"):
            self._slot = _emit("alloca", first.type)
        self._type, self.value = first.type, Value(first)

    @property
    def value(self) -> Any:
        return Value(_emit("load", self._slot))

    @value.setter
    def value(self, value: Any) -> None:
        _emit("store", _as(self._type, value), self._slot)


def when(condition: Value) -> Any:
    """Use it as `with when(x < y):`."""
    return _emit("if_then", condition.emitted)


@contextmanager
def _while(condition: Callable[[], Value]) -> Iterator[None]:
    head, body, end = (_emit("append_basic_block") for _ in range(3))
    _emit("branch", head)
    _emit("position_at_end", head)
    _emit("cbranch", condition().emitted, body, end)
    _emit("position_at_end", body)
    yield
    _emit("branch", head)
    _emit("position_at_end", end)


def loop(first: Any, last: Any, stride: Any = 1) -> Iterator[Value]:
    """`range` at run time. Python goes through the body once."""
    index = Variable(first)
    with _while(lambda: index.value < last):
        yield index.value
        index.value += stride


def set_bits(word: Value) -> Iterator[Value]:
    """A loop over the places of a word's set bits, from the lowest."""
    left = Variable(word)
    with _while(lambda: left.value > 0):
        yield Value(_emit("cttz", left.value.emitted, ir.IntType(1)(1)))
        left.value &= left.value - 1


def call(address: Value, *arguments: Any) -> None:
    """Of a function that `compile_function` made."""
    signature = ir.FunctionType(ir.VoidType(), [_INT] * len(arguments))
    function = _emit("inttoptr", address.emitted, signature.as_pointer())
    _emit("call", function, [_as(_INT, x) for x in arguments])


@contextmanager
def without_subnormals() -> Iterator[None]:
    """Numbers that decay below the normal range count as zero, as x86 is slow with them."""
    if not binding.get_process_triple().startswith("x86"):
        yield
        return
    before, during = (_emit("alloca", _LANE) for _ in range(2))

    def control(name: str, word: Any) -> None:
        _call(
            f"llvm.x86.sse.{name}",
            ir.VoidType(),
            _emit("bitcast", word, ir.IntType(8).as_pointer()),
        )

    control("stmxcsr", before)
    _emit("store", _emit("or_", _emit("load", before), _LANE(0x8040)), during)
    control("ldmxcsr", during)
    yield
    control("ldmxcsr", before)


@contextmanager
def emitting(builder: Any) -> Iterator[None]:
    """Instructions go to this builder, which may be Numba's."""
    with _lock:
        _builders.append(builder)
        try:
            yield
        finally:
            _builders.pop()
