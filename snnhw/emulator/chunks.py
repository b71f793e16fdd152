"""The emulator's state between two chunks of a stream."""

from typing import NamedTuple

import numpy as np

from snnhw.arrays import Ints, aligned
from snnhw.emulator.layout import START, Layout
from snnhw.graph.chunks import LAST_COUNTED_STEP, State, check_state
from snnhw.trace.llvm import LANES


class Carried(NamedTuple):
    """What the kernel takes from the chunk before, and leaves to the next. A trial has no rows."""

    first_step: int
    arriving: Ints  # steps × lanes: the input that was on its way, on each population's own clock
    leaving: Ints  # likewise, for the steps after the last

    @classmethod
    def none(cls) -> "Carried":
        return cls(0, *np.zeros((2, 0, 0), np.int32))


def state_at_rest(layout: Layout) -> State:
    reach = layout.depth + int(layout.populations[:, START].max())
    arriving = np.zeros((reach, len(layout.initial) * LANES), np.int32)
    return {"step": np.zeros(1, np.int64), "registers": layout.initial, "arriving": arriving}


def resumed(layout: Layout, steps: int, state: State | None) -> tuple[Layout, Carried]:
    """The layout of a chunk of so many steps, which goes on from `state`."""
    rest = state_at_rest(layout)
    check_state(state := rest if state is None else state, rest)
    step, registers = int(state["step"][0]), aligned(layout.initial.shape, np.int32)
    arriving, leaving = aligned((2, *rest["arriving"].shape), np.int32)
    registers[:], arriving[:] = state["registers"], state["arriving"]
    leaving[: len(arriving[steps:])] = arriving[steps:]
    ticks = steps + layout.total_steps - layout.steps + len(arriving)
    clock = layout.clock[: 0 if step else None]
    chunk = layout._replace(steps=steps, total_steps=ticks, initial=registers, clock=clock)
    return chunk, Carried(step, arriving, leaving)


def state_after(chunk: Layout, carried: Carried, registers: Ints) -> State:
    step = np.array([min(carried.first_step + chunk.steps, LAST_COUNTED_STEP)])
    return {"step": step, "registers": registers, "arriving": carried.leaving}
