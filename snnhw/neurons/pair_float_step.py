"""The step that quadratic neurons share: the voltage is a ratio x / y, which passes infinity.

The pair is kept at length 1 with y ≥ 0, so a spike is a change of sign and needs no reset. Only its
angle means anything, and only the angle has a derivative.
"""

from abc import abstractmethod

from snnhw.neurons.float_step import Crossing, FloatStep, Values
from snnhw.trace.reals import RealOps, Value

# A neuron that lingers at its threshold amplifies changes without bound, and a few such spikes
# would make up the whole gradient. The gain is held to this over `pull`, which is ever more as the
# step shrinks.
MOST_GAIN = 0.8


class PairFloatStep(FloatStep):
    """A model's coefficients include `pull`, half of the angle by which a step turns the pair."""

    bookkeeping = ("gain",)
    reach = 0.5

    @abstractmethod
    def flow_state(self, op: RealOps, s: Values) -> tuple[Value, ...]:
        """The state of the model's `Flow`, from which its pseudospikes follow."""

    def turn(self, op: RealOps, s: Values, c: Values, kick: Value, lag: Value = 0.0) -> Values:
        """y -= pull x; x += kick y; y -= pull x. `lag` is the kick times its shift."""
        pull, middle = c["pull"], s["y"] - c["pull"] * s["x"]
        x = s["x"] + kick * middle
        x -= lag * 2 * pull * (s["x"] + x)
        y = middle - pull * x
        square = op.stop(x * x + y * y)
        # `gain` is the most by which any earlier change of the angle has grown.
        length = op.stop(op.maximum(square, s["gain"] * pull * (1 / MOST_GAIN)))
        turned = op.tangent(op.stop(y) * x - op.stop(x) * y) / length
        scale = op.where(y < 0, -1.0, 1.0) / op.sqrt(square)
        gain = op.stop(op.minimum(s["gain"] * scale * scale * pull, MOST_GAIN) * c["per_pull"])
        return {
            **_pair(op, x * scale, y * scale, turned),
            "gain": op.maximum(gain, 1.0),
            "fired": (middle < 0) | (y < 0),
            "offset": op.stop(middle / (2 * pull * x)),
        }

    def margin(self, op: RealOps, s: Values, c: Values) -> Value:
        """The tangent of half of the angle from the threshold."""
        side = op.where(s["fired"], 1.0, -1.0)
        return op.stop(side * s["y"] / op.maximum(1 - side * s["x"], 1e-6)) + s["turned"]

    def reset(self, op: RealOps, s: Values, c: Values) -> Values:
        return {}

    def crossing(self, op: RealOps, before: Values, s: Values, c: Values) -> Crossing:
        offset = op.minimum(op.maximum(s["offset"], -0.5), 0.5)
        spikes = op.where(s["fired"], 1.0, 0.0)
        return Crossing(spikes, self.margin(op, s, c), 2 * c["pull"], offset)

    def follow(
        self, op: RealOps, s: Values, c: Values, crossing: Crossing, given: Value
    ) -> tuple[Values, Crossing]:
        """What only the model fires is held at the threshold, and what only the chip, reset."""
        differs, pull = s["fired"] ^ (given > 0), c["pull"]
        x = op.where(differs, op.where(s["fired"], 1.0, -op.sqrt(1 - pull * pull)), s["x"])
        y = op.where(differs, op.where(s["fired"], 0.0, pull), s["y"])
        moved = {**s, **_pair(op, x, y, s["turned"]), "fired": given > 0}
        return moved, Crossing(given, self.margin(op, moved, c), crossing.rise, 0.0)

    def jolted(self, s: Values, c: Values, volts: Value) -> Values:
        return {**s, "x": s["x"] + volts * c["per_volt"] * s["y"]}

    def miss(self, op: RealOps, s: Values, voltage: Value) -> Value:
        """The sine of the angle between them, which stays small around a spike."""
        x, y = unit(op, voltage - 0.5, self.read(op, {"x": 1.0, "y": 1.0}) - 0.5)
        return s["x"] * y - s["y"] * x


def _pair(op: RealOps, x: Value, y: Value, turned: Value) -> Values:
    x, y = op.stop(x), op.stop(y)
    return {"x": x + y * turned, "y": y - x * turned, "turned": turned}


def unit(op: RealOps, x: Value, y: Value) -> tuple[Value, Value]:
    length = op.sqrt(op.stop(x * x + y * y))
    return x / length, y / length
