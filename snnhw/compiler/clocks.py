"""Clocks of stock neurons: they set initial states, and keep one sample from the next."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from snnhw.arrays import Floats, Ints
from snnhw.compiler.overflow import drive
from snnhw.compiler.processes import Group, Synapses, narrowed
from snnhw.compiler.schedule import overheard_steps
from snnhw.graph.compiled import CLOCK, Compiled, Population
from snnhw.integer.arithmetic import Widths
from snnhw.neurons.lif.step import ALIGN, HALF_RANGE, UNITY, bias_of, most_current

_DEEPEST_HOLD = HALF_RANGE // 2 >> ALIGN  # as far from firing as from wrapping round
_HOLD_BITS = 4


def reset_at(step: int, period: int) -> dict[str, int]:
    return {"reset_interval": period, "reset_offset": (step + 1) % period}  # Lava counts from 1


@dataclass
class Clocks:
    """Builds the clocks. Their current hardly decays, so a spike switches one until its reset."""

    compiled: Compiled
    period: int
    groups: list[Group] = field(default_factory=list)
    synapses: list[Synapses] = field(default_factory=list)

    def _add(self, ticks: list[Any], reset: int, **stock: Any) -> Group:
        first = sum(group.size for group in self.groups)
        stock = {"du": 0, "dv": 0, "vth": 0, **reset_at(reset, self.period), **stock}
        steps = {first + n: np.ravel(fired) % self.period for n, fired in enumerate(ticks)}
        self.groups.append(Group(CLOCK, np.array(list(steps)), stock, steps))
        return self.groups[-1]

    def _join(self, source: Group, target: Group, values: Floats, primed: bool = False) -> None:
        """Connect two groups by these weights, which are rounded toward zero."""
        bits = min(_HOLD_BITS, self.compiled.target.weight_bits)
        exponent = max(0, int(np.abs(values).max()).bit_length() - bits + 1)
        weights = np.trunc(values / 2**exponent).astype(np.int32)
        self.synapses += narrowed(Synapses(source, target, weights, bits, exponent, None, primed))

    @property
    def _strongest(self) -> int:
        """The most that one spike adds. It leaves other inhibition 1/8 of the accumulator."""
        return int(min((Widths.of(self.compiled.target).accumulator + 1) * 7 // 8, _DEEPEST_HOLD))

    def chain(self, count: int) -> Group:
        """Neuron `k` fires in step `k`: it turns the next one on, and itself off."""
        steps = np.arange(count)
        clock = self._add(list(steps), 0, bias_mant=(steps == 0) * 1)
        off = np.diag(steps < self.period - 1)  # the last step's spike would outlive the reset
        weights = (np.eye(count, k=-1) - 2 * off).astype(np.int32)
        self.synapses.append(Synapses(clock, clock, weights, 2, 5))
        return clock

    def _tick(self, step: int) -> Group:
        """A neuron that counts to its threshold, and fires once a period, at first in `step`."""
        count = min(step + 1, self.period)
        clock = self._add([step], step + 1 - count, bias_mant=1 << ALIGN, vth=count - 1)
        if 2 * count <= self.period:
            self._join(clock, clock, np.full((1, 1), -self._strongest))
        return clock

    def hold(self, population: Population, groups: list[Group], restless: bool) -> None:
        """Keep a stock layer from firing where the next trial would hear it.

        A stock LIF never stops, so a bias or the last sample's activity could. One spike pushes its
        current far below zero and, for a longer hold, a second neuron keeps it there. A `restless`
        network may fire before its first trial, so its holds begin already under way.
        """
        steps, period, start = self.compiled.steps, self.period, population.start
        overheard = overheard_steps(self.compiled, population.name) % period
        if not len(overheard):
            return
        first, last, p = int(overheard.min()), int(overheard.max()), population.parameters
        excitation = most_current(p, drive(self.compiled, population, 1), steps) + bias_of(p)
        if excitation.max() > self._strongest << ALIGN:  # one spike may not do; begin a step early
            first = max(steps, first - 1)
        if primed := restless and start + last >= period:
            first = min(first, period - start)
        push = self._tick(start + first - 1)
        for group in groups:
            self._join(push, group, np.full((group.size, 1), -self._strongest), primed)
        if last == first:
            return
        on: Ints = np.arange(start + first, start + last)
        keep = self._add([on], start + last, **({"u": _DEEPEST_HOLD << ALIGN} if primed else {}))
        self._join(push, keep, np.full((1, 1), self._strongest))
        kept = (UNITY - 1 - p["du"][:, None]) / UNITY
        room = _DEEPEST_HOLD - self._strongest * kept ** len(on)
        upkeep = np.minimum(self._strongest, room * (1 - kept) / (1 - kept ** len(on)))
        for group in groups:
            self._join(keep, group, -upkeep[group.neurons])
