"""A list of compiled operations that runs for each sample, with no return to Python.

An operation is compiled once for all networks, since sizes and places are its arguments.
"""

import ctypes
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from itertools import count
from typing import Any

import numpy as np

from snnhw.arrays import Array
from snnhw.trace.llvm import LANES, Pointer, call, loop, without_subnormals
from snnhw.trace.machine_code import compile_function


@dataclass(frozen=True)
class Region:
    """A place in one of the arrays that a run is given. An operation gets it as a `Pointer`."""

    array: str
    dtype: Any
    start: int = 0
    stride: int = 0  # from one sample to the next

    def __add__(self, entries: int) -> "Region":
        return replace(self, start=self.start + entries)


class Program:
    def __init__(self, steps: int) -> None:
        self._steps, self._arrays, self._alive = steps, {"": 0}, list[Any]()
        # Each has its calls, and the rounds, first step, stride and span with which it makes them.
        self._blocks: list[tuple[list[int], tuple[int, ...]]] = [([], (1, 0, 0, steps))]

    def add(self, operation: Callable[..., None], static: Any, *arguments: Any) -> None:
        """It is emitted as `operation(static, steps, *arguments)`, with the first and last step.

        An argument is a `Region`, a constant array, an integer or a named tuple of these.
        """
        words: list[int] = []
        signature = tuple(self._note(argument, words) for argument in arguments)
        self._blocks[-1][0].extend([_compiled(operation, static, signature), self._kept(words)])

    def _note(self, argument: Any, words: list[int]) -> Any:
        if isinstance(argument, tuple):
            return type(argument), *(self._note(part, words) for part in argument)
        if isinstance(argument, Region):
            size, index = np.dtype(argument.dtype).itemsize, len(self._arrays)
            index = self._arrays.setdefault(argument.array, index)
            words += index, argument.start * size, argument.stride * size
        elif isinstance(argument, np.ndarray):
            words += 0, self._kept(argument, argument.dtype), 0
        else:
            return words.append(argument)
        return np.dtype(argument.dtype)

    def _kept(self, values: Any, dtype: Any = np.int64) -> int:
        self._alive.append(np.ascontiguousarray(values, dtype))
        return int(self._alive[-1].ctypes.data)

    @contextmanager
    def stepwise(self, needed: bool, backwards: bool = False) -> Iterator[None]:
        """Operations take all steps at once. Those added here take turns, if that is `needed`."""
        whole, order = (1, 0, 0, self._steps), (self._steps - 1, -1) if backwards else (0, 1)
        self._blocks.append(([], (self._steps, *order, 1) if needed else whole))
        yield
        self._blocks.append(([], whole))

    def finished(self) -> Callable[[Mapping[str, Array], int, int], None]:
        """A function of the arrays, the first sample and the last."""
        rows = [(self._kept(calls), len(calls), *rounds) for calls, rounds in self._blocks if calls]
        blocks = self._kept(rows)

        def run(arrays: Mapping[str, Array], first: int, last: int) -> None:
            starts = np.array([arrays[name].ctypes.data if name else 0 for name in self._arrays])
            _driver()(blocks, len(rows), starts.ctypes.data, first, last)

        return run


@cache
def _compiled(operation: Callable[..., None], static: Any, signature: tuple[Any, ...]) -> int:
    def emit(table: Any, arrays: Any, sample: Any, *steps: Any) -> None:
        words, starts = (Pointer(table, np.int64)[n] for n in count()), Pointer(arrays, np.int64)

        def loaded(kind: Any) -> Any:
            if isinstance(kind, tuple):
                return kind[0](*map(loaded, kind[1:]))
            if kind is None:
                return next(words)
            return Pointer(starts[next(words)] + next(words) + next(words) * sample, kind)

        operation(static, steps, *map(loaded, signature))

    return compile_function(emit, 5)


@cache
def _driver() -> Any:
    def emit(blocks: Any, length: Any, arrays: Any, first: Any, last: Any) -> None:
        with without_subnormals():
            for sample in loop(first, last):
                for row in loop(0, length):
                    block = Pointer(blocks, np.int64) + 6 * row
                    calls = Pointer(block[0], np.int64)
                    for turn in loop(0, block[2]):
                        step = block[3] + turn * block[4]
                        for n in loop(0, block[1], 2):
                            call(calls[n], calls[n + 1], arrays, sample, step, step + block[5])

    return ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 5)(compile_function(emit, 5))


def fill(value: float, _: Any, into: Pointer, length: Any) -> None:
    for lane in loop(0, length, LANES):
        into.vectors[lane] = value


def move(adds: bool, _: Any, into: Pointer, source: Pointer, length: Any) -> None:
    for lane in loop(0, length, LANES):
        moved = source.vectors[lane]
        into.vectors[lane] = moved + into.vectors[lane] if adds else moved


def fold(backwards: bool, _: Any, total: Pointer, rows: Pointer, width: Any, length: Any) -> None:
    """Add the rows to `total` or, backwards, set each to it."""
    for row in loop(0, length, width):
        move(not backwards, _, *((rows + row, total) if backwards else (total, rows + row)), width)
