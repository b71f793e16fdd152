"""A neuron that adapts, in one file. It has a float step and nothing else."""

from dataclasses import dataclass

from snnhw.graph.neuron import Neuron, parameter
from snnhw.neurons.float_step import FloatStep


@dataclass(frozen=True)
class Adaptive(Neuron):
    model, title, has_current = "adaptive", "adaptive", False

    tau: float = parameter(4.0, above=0)
    tau_w: float = parameter(20.0, above=0)
    jump: float = parameter(0.05, least=0)


class AdaptiveStep(FloatStep):
    def coefficients(self, op):
        kept = {"a": self.neuron.tau, "b": self.neuron.tau_w}
        return {"jump": self.neuron.jump} | {k: op.exp(-self.dt / x) for k, x in kept.items()}

    def start(self, op, voltage, current):
        return {"v": voltage, "w": 0.0}

    def step(self, op, s, c, total):
        return {"v": c["a"] * s["v"] + total - s["w"], "w": c["b"] * s["w"]}

    def margin(self, op, s, c):
        return s["v"] - 1

    def reset(self, op, s, c):
        return {"v": 0.0, "w": s["w"] + c["jump"]}


SETTINGS, FLOAT_STEP = Adaptive, AdaptiveStep
