"""Trying a neuron out: how much input it needs, how long it remembers, and whether it is stable."""

from functools import lru_cache
from typing import Any

import numpy as np

from snnhw.arrays import Array, Floats
from snnhw.errors import InputError
from snnhw.graph.neuron import Response
from snnhw.neurons.custom.float_step import CustomFloatStep
from snnhw.trace.reals import NUMPY_REALS

_KICKS = 2.0 ** np.arange(-50, 50, 0.125)
_WAIT, _LONGEST_MEMORY = 50, 100  # steps
_FED, _UNFED = 100, 1000  # steps
_GROWTH, _HUGE = 1000, 1e25  # from the first quarter of that time on; and at any time


def _run(neuron: Any, dt: float, totals: Floats) -> tuple[dict[str, Floats], Array]:
    """The states and the spikes, each as steps × trials like the input."""
    model, op = CustomFloatStep(neuron, dt), NUMPY_REALS
    states = {name: np.empty_like(totals) for name in neuron.state}
    spikes = np.empty(totals.shape, bool)
    with np.errstate(all="ignore"):
        c, s = model.coefficients(op), {k: x + 0 * totals[0] for k, x in neuron.state.items()}
        for key, node in neuron.equations.coefficients.items():
            if not np.isfinite(c[key]):
                place = neuron.equations.places.get(node, node.name)
                raise InputError(
                    f"the neuron {neuron.name}: {place}: is no finite number with dt = {dt:.3g}; "
                    "change its parameters"
                )
        for now, total in enumerate(totals):
            charged = model.step(op, s, c, total)
            spikes[now] = model.crossing(op, s, charged, c).spikes
            s = {**charged}
            s |= {k: np.where(spikes[now], x, s[k]) for k, x in model.reset(op, s, c).items()}
            for name, values in states.items():
                values[now] = s[name]
    return states, spikes


@lru_cache(maxsize=64)
def response_of(neuron: Any, dt: float) -> Response:
    """From the least single input that changes how often it fires."""
    totals = np.zeros((_WAIT, 1 + 2 * len(_KICKS)))
    totals[0, 1:] = np.stack([_KICKS, -_KICKS], axis=1).ravel()
    counts = _run(neuron, dt, totals)[1].sum(axis=0)
    changed = np.flatnonzero(counts != counts[0])
    kick = float(totals[0, changed[0]]) if len(changed) else 1.0
    totals = np.zeros((_LONGEST_MEMORY, 2))
    totals[0, 1] = kick / 4
    moved = np.nan_to_num(np.abs(np.diff(_run(neuron, dt, totals)[0][neuron.voltage])[:, 0]))
    lasts = np.flatnonzero(moved >= moved.max() / np.e)[-1] + 1
    return Response(1 / abs(kick), float(lasts * dt))


@lru_cache(maxsize=64)
def check_growth(neuron: Any, dt: float) -> None:
    """Refuse a neuron whose state goes on growing, or becomes no number, after some input."""
    sizes = np.repeat([0, 0.03, 0.1, 0.3], 4) / response_of(neuron, dt).peak
    totals = np.zeros((_FED + _UNFED, len(sizes)))
    totals[:_FED] = sizes * np.random.default_rng(0).uniform(-1, 1, (_FED, len(sizes)))
    faults = []
    for name, values in _run(neuron, dt, totals)[0].items():
        size = np.abs(values).max(axis=1)
        early = np.nan_to_num(size[: len(size) // 4]).max()
        if (wild := ~(size <= (_GROWTH * early if 0 < early < _HUGE else _HUGE))).any():
            faults.append((int(wild.argmax()), not np.isnan(size[wild.argmax()]), name))
    if faults:
        _, grows, name = min(faults)
        what = "grows without bound" if grows else "becomes NaN"
        fix = (
            "check its signs, and that its time constants are longer than dt and in the same unit"
            if grows
            else "keep what sqrt takes above zero, and what divides away from it, with max"
        )
        raise InputError(
            f"the neuron {neuron.name}: {neuron.equations.assignments[name]}: {name} {what} "
            f"with dt = {dt:.3g}; {fix}"
        )
