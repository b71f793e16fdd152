"""LIF populations from Lava's stock processes alone."""

import warnings
from typing import Any

import numpy as np

from snnhw.arrays import Ints
from snnhw.backends.lava.api import LIF, Dense, LIFReset, SignMode
from snnhw.errors import SnnhwWarning
from snnhw.graph.compiled import Population
from snnhw.neurons.lif.step import ALIGN, HALF_RANGE, UNITY

MAX_PARTS = 6  # synapses need a process for each pair of parts
_SHARED = ("du", "dv", "vth")  # a stock process has one of each
_HELD_CURRENT = -HALF_RANGE // 2  # as far from firing as from wrapping round
_HOLD_EXPONENT = 8


def split(population: Population) -> list[Ints]:
    """The neurons of each stock process."""
    kinds = np.stack([population.parameters[name] for name in _SHARED], axis=1)
    distinct, kind = np.unique(kinds, axis=0, return_inverse=True)
    if len(distinct) <= MAX_PARTS:
        return [np.flatnonzero(kind.ravel() == index) for index in range(len(distinct))]
    warnings.warn(
        f"{population.name} has {len(distinct)} kinds of neuron, too many for a LIF process each; "
        "one process gets du, dv and vth per neuron, which Lava's CPU model runs exactly but "
        "Lava does not promise for a chip",
        SnnhwWarning,
        stacklevel=2,
    )
    return [np.arange(population.size)]


def stock_lif(population: Population, neurons: Ints, interval: int) -> Any:
    """Those neurons, reset at their step 0 and every `interval` steps before and after it."""
    own = {name: values[neurons] for name, values in population.parameters.items()}
    shared = {name: own[name] if np.ptp(own[name]) else int(own[name][0]) for name in _SHARED}
    return LIFReset(
        shape=(len(neurons),),
        bias_mant=own["bias_mant"],
        bias_exp=own["bias_exp"],
        reset_interval=interval,
        reset_offset=(population.start + 1) % interval,  # Lava counts steps from 1
        name=population.name,
        **shared,
    )


def clock(phases: Ints, period: int) -> Any:
    """Neuron `n` fires at the step `phases[n]` of every period: it counts up to its threshold."""
    return LIF(
        shape=(len(phases),),
        v=(period - 1 - phases) << ALIGN,
        bias_mant=1 << ALIGN,
        du=0,
        dv=0,
        vth=period - 1,
        name="clock",
    )


def hold(process: Any, start: int, steps: int, period: int) -> tuple[Any, Any]:
    """A clock and its synapses that keep `process` from firing outside its trial.

    A stock LIF never stops: a bias, or the last sample's activity, would fire into the next
    sample. So it is reset every `steps` steps, and after each reset but that of its trial the
    clock holds its current far below zero.
    """
    size = process.u.shape[0]
    kept = (UNITY - 1 - np.broadcast_to(process.du.init, size)) / UNITY
    quantum = 1 << (_HOLD_EXPONENT + ALIGN)
    idle = np.arange(steps, period)
    weights, current = np.zeros((size, len(idle)), np.int32), np.zeros(size)
    for column, step in enumerate(idle):
        current = current * kept * (step % steps != 0)
        weights[:, column] = np.clip(np.rint((_HELD_CURRENT - current) / quantum), -255, 0)
        current += weights[:, column] * quantum
    phases = (start + idle - 1) % period
    synapses = Dense(weights=weights, weight_exp=_HOLD_EXPONENT, sign_mode=SignMode.INHIBITORY)
    if start:  # before the first sample, it is as if the clock had always run
        process.u.init = _HELD_CURRENT
        synapses.a_buff.init = weights[:, phases == period - 1].sum(axis=1) << _HOLD_EXPONENT
    ticks = clock(phases, period)
    ticks.s_out.connect(synapses.s_in)
    synapses.a_out.connect(process.a_in)
    return ticks, synapses
