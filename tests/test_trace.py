"""The tracer's derivatives against finite differences, and its machine code against NumPy."""

import ctypes
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from snnhw.trace.graph import render
from snnhw.trace.llvm import LANES, Pointer, vector_operation
from snnhw.trace.machine_code import compile_function
from snnhw.trace.reals import NUMPY_REALS, RealGraph, adjoint, values_only

OPERATIONS = [
    lambda op, a, b: a + b,
    lambda op, a, b: 0.5 - a * b,
    lambda op, a, b: a / (1 + b * b),
    lambda op, a, b: op.where((a < b - 0.123) ^ ~(a > -9), -a, b),
    lambda op, a, b: op.minimum(a, 0.77 * b) + op.maximum(b, 0.321),
    lambda op, a, b: op.sqrt(1 + a * a) - b,
    lambda op, a, b: op.exp(-a * a) * b,
    lambda op, a, b: op.sin(a) * op.cos(b),
    lambda op, a, b: op.floor(a + 0.123) + b,
]


def executed(outputs, inputs, table):
    """The outputs' rows, from machine code that reads a row of `table` for each input."""
    results = np.zeros((len(outputs), LANES))

    def emit(source, into):
        rows = Pointer(source, np.float64).vectors
        values = {node: rows[n * LANES] for n, node in enumerate(inputs)}
        for n, value in enumerate(render(outputs, values, partial(vector_operation, np.float64))):
            Pointer(into, np.float64).vectors[n * LANES] = value

    function = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)(compile_function(emit, 2))
    function(table.ctypes.data, results.ctypes.data)
    return results


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    return tmp_path / "kernels"


@settings(max_examples=30)
@given(st.lists(st.tuples(*[st.integers(0, 99)] * 3), min_size=1, max_size=12))
def test_any_expression_gives_numpys_value_and_the_derivative_of_finite_differences(program):
    def expression(op, x, y):
        values = [x, y]
        for kind, *places in program:
            operands = (values[n % len(values)] for n in places)
            values.append(OPERATIONS[kind % len(OPERATIONS)](op, *operands))
        return sum(values)

    graph, plain = RealGraph(), RealGraph()
    result = expression(graph, *(inputs := [graph.input(name) for name in "xy"]))
    cotangents = adjoint(graph, [(result, 1.0)])
    outputs = values_only([result, *map(cotangents.get, inputs)], (), plain)
    point = np.random.default_rng(0).uniform(-1, 1, (2, LANES))
    value, *slopes = executed(outputs, [plain.input(name) for name in "xy"], point)
    np.testing.assert_allclose(value, expression(NUMPY_REALS, *point), 1e-12, 1e-12)
    for slope, step in zip(slopes, 1e-6 * np.eye(2)[..., None], strict=True):
        late, early = (expression(NUMPY_REALS, *(point + x)) for x in (step, -step))
        np.testing.assert_allclose(slope, (late - early) / 2e-6, 1e-5, 1e-7)


def test_a_step_that_branches_is_told_what_to_use():
    with pytest.raises(TypeError, match=r"op\.where"):
        max(RealGraph().input("v"), 0)


def tripled():
    x = RealGraph().input("x")
    return executed([3 * x], [x], np.ones(LANES))[0, 0]


@pytest.mark.parametrize("kept", [0, 40, -8])
def test_damaged_machine_code_is_made_again(cache, kept):
    assert tripled() == 3
    (path,) = cache.iterdir()
    whole, written = path.read_bytes(), path.stat().st_ino
    assert (tripled(), path.stat().st_ino) == (3, written)  # it was loaded
    path.write_bytes(whole[:kept] + b"damage" * bool(kept))
    assert (tripled(), path.read_bytes()) == (3, whole)


def test_machine_code_runs_where_its_folder_cannot_be_made(cache):
    cache.write_text("a file is in the way")
    assert tripled() == 3
