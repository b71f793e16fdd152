"""Any neuron model as an imperfect chip runs it, and how well that explains the chip's spikes."""

import math
from dataclasses import dataclass, field
from typing import Any

from snnhw.graph.neuron import Neuron
from snnhw.neurons.float_step import Crossing, FloatStep, Values
from snnhw.trace.reals import RealOps, Value

MOST_LATENCY = 3  # steps
DEPRESSIONS = {"brief_depression": 4.0, "long_depression": 24.0}  # with the steps that each lasts
# Sums over a trial with given spikes. The first has only a derivative: that of -log likelihood.
SURPRISE, PREDICTED, HITS = "#surprise", "#predicted", "#hits"
_AHEAD, _WAITED, _OVERDUE = "#ahead", "#waited", "#overdue"
_PATIENCE = 0.75  # the angle within which a spike of the model stands for one of the chip
_WAITING = tuple(f"#waiting{n}" for n in range(MOST_LATENCY))
_TAIL, _ADAPTATION, _SINCE = "#tail_input", "#adapted", "#since"
_LONG_AGO, _SUREST = 1e4, 20.0


@dataclass(frozen=True)
class Flaws:
    """A layer's, as `FlawedStep` reads them."""

    values: Value  # names × neurons
    names: tuple[str, ...] = field(metadata={"static": True})


def is_flawed(coefficients: tuple[str, ...]) -> bool:
    return "#gain" in coefficients


@dataclass(frozen=True)
class FlawedStep:
    """A `FloatStep` with flaws around it. Voltages count in swings, and times in steps.

    The input is scaled by `gain`, comes after a `latency`, and leaves a `tail`. The voltage gets a
    `bias`, and an `adaptation` from each spike. Unless the voltage passes through infinity, its
    change has a `saturation`, it is pulled back from beyond a `floor` or a `ceiling`, and a spike
    leaves it at `reset` for a `refractory` time. Each spike weakens those that follow it.
    """

    design: FloatStep
    flaws: Flaws | None = None  # a trace needs only the coefficients' names

    def __getattr__(self, name: str) -> Any:
        return getattr(self.design, name)

    def all_coefficients(self, op: RealOps) -> Values:
        assert self.flaws
        c, rows = (
            self.design.all_coefficients(op),
            op.split(self.flaws.values, len(self.flaws.names)),
        )
        flaws = dict(zip(self.flaws.names, rows, strict=True))
        if self.neuron.can_fire:
            flaws["swing"] = self.design.swing(c)
        latency = flaws.pop("latency")
        for n in range(MOST_LATENCY + 1):
            share = op.where(latency < n, 1 + latency - n, 1 + n - latency)
            flaws[f"share{n}"] = op.where((latency < n - 1) | (latency >= n + 1), 0.0, share)
        flaws |= {"per_swing": 1 / flaws["swing"], "rest": self.neuron.start_voltage}
        return {**c, **{f"#{name}": x for name, x in flaws.items()}}

    def start(self, op: RealOps, voltage: Value, current: Value) -> Values:
        after_spikes = {_ADAPTATION: 0.0, _SINCE: _LONG_AGO} if self.neuron.can_fire else {}
        after_spikes |= {f"#{name}_count": 0.0 for name in DEPRESSIONS if self.neuron.can_fire}
        of_input = dict.fromkeys((*_WAITING, _TAIL), 0.0)
        return {**self.design.start(op, voltage, current), **of_input, **after_spikes}

    def shifted_step(self, op: RealOps, s: Values, c: Values, total: Value, lag: Value) -> Values:
        total, lag = c["#gain"] * total, c["#gain"] * lag
        arriving = self._arriving(s, c, total)
        after = self.design.shifted_step(op, self._pushed(s, c), c, arriving, c["#share0"] * lag)
        waiting = total - lag, s[_WAITING[0]] + lag, *(s[name] for name in _WAITING[1:-1])
        kept = {
            _TAIL: c["#tail_kept"] * s[_TAIL] + total,
            **dict(zip(_WAITING, waiting, strict=True)),
        }
        rests = 0.0
        if self.neuron.can_fire:
            since = op.stop(s[_SINCE])
            kept |= {_ADAPTATION: c["#adaptation_kept"] * s[_ADAPTATION], _SINCE: since + 1}
            for name, steps in DEPRESSIONS.items():
                kept[f"#{name}_count"] = math.exp(-1 / steps) * op.stop(s[f"#{name}_count"])
            if not self.neuron.diverges:
                left = c["#refractory"] - since
                rests = op.where(left < 0, 0.0, op.where(left < 1, left, 1.0))
        return {**self._limited(op, s, c, after, rests), **kept}

    def step(self, op: RealOps, s: Values, c: Values, total: Value) -> Values:
        """With no refractory time, so that a later spike is a later end of it."""
        arriving = self._arriving(s, c, c["#gain"] * total)
        return self._limited(op, s, c, self.design.step(op, self._pushed(s, c), c, arriving), 0.0)

    def fire(self, op: RealOps, s: Values, c: Values, spikes: Value) -> Values:
        after, count = dict(self.design.fire(op, s, c, spikes)), op.stop(spikes)
        if not self.neuron.diverges:
            after[self.voltage] += op.where(count > 0, c["#reset"] * c["#swing"], 0.0)
        since = op.where(count > 0, 0.0, s[_SINCE])
        counts = {f"#{name}_count": s[f"#{name}_count"] + count for name in DEPRESSIONS}
        return after | counts | {_ADAPTATION: s[_ADAPTATION] + count, _SINCE: since}

    def strength(self, op: RealOps, s: Values, c: Values) -> Value:
        return 1 / (1 + sum(c[f"#{name}"] * op.stop(s[f"#{name}_count"]) for name in DEPRESSIONS))

    def _arriving(self, s: Values, c: Values, total: Value) -> Value:
        inputs = total, *(s[name] for name in _WAITING)
        return sum(c[f"#share{n}"] * x for n, x in enumerate(inputs)) + c["#tail"] * s[_TAIL]

    def _pushed(self, s: Values, c: Values) -> Values:
        push = c["#bias"] - (c["#adaptation"] * s[_ADAPTATION] if self.neuron.can_fire else 0.0)
        return self.design.jolted(s, c, push * c["#swing"])

    def _limited(self, op: RealOps, s: Values, c: Values, after: Values, rests: Value) -> Values:
        if self.neuron.diverges:
            return after
        change = after[self.voltage] - s[self.voltage]
        swings = change * c["#per_swing"]
        change *= (1 - rests) / op.sqrt(1 + c["#saturation"] * swings * swings)
        voltage = s[self.voltage] + change
        level = (voltage - c["#rest"]) * c["#per_swing"]
        pull = c["#floor_pull"] * op.maximum(-c["#floor"] - level, 0.0)
        if not self.neuron.can_fire:
            pull -= c["#ceiling_pull"] * op.maximum(level - c["#ceiling"], 0.0)
        return {**after, self.voltage: voltage + pull * c["#swing"]}


def tallies(neuron: Neuron) -> Values:
    """The variables that `observe` adds to a model's."""
    of_turns = (_AHEAD, _WAITED, _OVERDUE) if neuron.diverges else ()
    return dict.fromkeys((SURPRISE, PREDICTED, HITS, *of_turns), 0.0)


def observe(
    op: RealOps, model: FloatStep, s: Values, c: Values, total: Value, given: Value
) -> tuple[Values, Value, Value]:
    """A step with the chip's spikes in place of the model's, and how surprising they are.

    It gives the variables, the spikes that are sent on, and their shift. The spikes' times are
    given, so a shift and a lag stand here for a relative change in a spike's strength.
    """
    charged: Values = {**s, **model.shifted_step(op, s, c, total, 0.0)}
    if not model.neuron.can_fire:
        return charged, 0.0, 0.0
    crossing = model.crossing(op, s, charged, c)
    fired, predicted = given > 0, crossing.spikes > 0
    weigh = _by_timing if model.neuron.diverges else _by_chance
    strength = model.strength(op, charged, c)
    after = {
        **model.fire(op, model.held(op, s, charged, predicted & ~fired), c, given),
        **weigh(op, charged, c, crossing, given),
        PREDICTED: s[PREDICTED] + op.where(predicted, 1.0, 0.0),
        HITS: s[HITS] + op.where(predicted & fired, 1.0, 0.0),
    }
    return after, op.stop(given * strength), _log(op, strength)


def _log(op: RealOps, x: Value) -> Value:
    """Only its derivative, which is all that the fit needs."""
    return op.tangent(x) / op.stop(x)


def _by_chance(op: RealOps, s: Values, c: Values, crossing: Crossing, given: Value) -> Values:
    """In each step, the chance of a spike rises with the margin."""
    chance = c["#alive"] * c["#delivered"] * _sigmoid(op, crossing.margin * c["#sharpness"])
    chance += c["#spontaneous"] * (1 - chance)
    return {SURPRISE: s[SURPRISE] - _log(op, op.where(given > 0, chance, 1 - chance))}


def _by_timing(op: RealOps, s: Values, c: Values, crossing: Crossing, given: Value) -> Values:
    """No spike resets a quadratic neuron, so each of the chip's is matched with one of its turns.

    The angle by which it missed counts. A turn that the chip does not answer is soon given up.
    """
    ahead = op.stop(s[_AHEAD] + crossing.spikes)
    beyond = s["turned"] + op.stop(_angle(s) + math.pi * (ahead - 0.5))
    rise, ahead = op.stop(crossing.rise), ahead - given
    sharpness = c["#sharpness"] / (1 + 0.3 * rise * c["#sharpness"])
    miss = (beyond - 0.5 * rise) * sharpness
    at_spike = op.sqrt(1 + miss * miss) - _log(op, sharpness * c["#delivered"])
    overdue = op.where(ahead > 0, c["#alive"] * beyond * op.stop(sharpness), 0.0)
    waited = op.where(ahead * ahead > 0, op.stop(s[_WAITED]) + rise, 0.0)
    given_up = waited > _PATIENCE
    lost = op.where(given_up & (ahead > 0), _log(op, 1 - c["#delivered"]), 0.0)
    return {
        SURPRISE: s[SURPRISE] + given * at_spike + overdue - s[_OVERDUE] - lost,
        _OVERDUE: op.where(given_up, 0.0, overdue),
        _AHEAD: op.where(given_up, 0.0, ahead),
        _WAITED: waited,
    }


def _angle(pair: Values) -> Value:
    """Nearly arctan(x / y), which the kernel lacks."""
    half = pair["x"] / (1 + pair["y"])
    return 2 * half / (1 + (4 / math.pi - 1) * half * half)


def _sigmoid(op: RealOps, x: Value) -> Value:
    """Nearly the logistic function. The kernel would take `exp` one number at a time."""
    x = op.minimum(op.maximum(x, -_SUREST), _SUREST)
    odds = (32 - x) / (32 + x)
    for _ in range(4):
        odds *= odds
    return 1 / (1 + odds)
