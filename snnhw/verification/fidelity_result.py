"""What holding a compiled network against the trained one found, in figures and in words."""

from dataclasses import asdict, dataclass
from typing import Any

from snnhw.nir.comparison import Place
from snnhw.reprs import Verdict, verdict

MAX_SATURATED = 0.1  # of a layer's trials; saturation is counted and reported below that too


@dataclass
class LayerFidelity:
    """How one compiled layer compares with the trained one. A trial is one neuron in one sample."""

    name: str
    trials: int
    compiled_spikes: int = 0
    source_spikes: int = 0  # of the trained layer, with its own weights
    steps_moved: int = 0  # the least that turns those into the compiled ones, summed over spikes
    unexplained: int = 0  # trials that leave the bounds
    saturated: int = 0  # trials that leave them after an overflow, or need two spikes a step
    overloaded: int = 0  # trials that need two spikes a step
    first_unexplained: Place | None = None
    fault: str | None = None  # of its synapses
    may_saturate: bool = False

    @property
    def sound(self) -> bool:
        return not (self.fault or self.unexplained)

    @property
    def passed(self) -> bool:
        return self.sound and (self.may_saturate or self.saturated <= MAX_SATURATED * self.trials)

    @property
    def shift(self) -> float:
        """The mean shift in steps. A spike that one side lacks counts as at the trial's end."""
        return self.steps_moved / max(self.compiled_spikes, self.source_spikes, 1)

    def cause(self) -> str:
        if self.fault:
            return f"rounding does not explain it: {self.fault}"
        if self.unexplained:
            return (
                f"rounding does not explain it: {self.unexplained:,} of {self.trials:,} trials are "
                f"further off than the step and the bits allow, first at {self.first_unexplained}"
            )
        what = "need two spikes in a step; use more steps, or smaller weights"
        if 2 * self.overloaded < self.saturated:
            what = "overflow a register; use smaller weights or, if a LIF is inhibited, fewer steps"
        return (
            f"rounding does not explain it, but saturation does: {self.saturated:,} of "
            f"{self.trials:,} trials {what}"
        )

    def figures(self) -> str:
        return (
            f"{self.compiled_spikes:,} spikes for the trained layer's {self.source_spikes:,}, "
            f"{self.shift:.2f} steps apart on average"
        )

    def describe(self) -> str:
        full = f"; saturation changes {self.saturated:,} of {self.trials:,} trials"
        verdict = "ok" if self.passed else "DIVERGES"
        return f"layer {self.name!r}: {verdict}; {self.figures()}{full * bool(self.saturated)}"


@dataclass(frozen=True)
class Fidelity(Verdict):
    samples: int
    layers: list[LayerFidelity]
    active: bool  # silence on both sides shows nothing, unless input moved voltages that were read
    fault: str | None  # of the trial's length, the encoder or the classes
    where: str
    notes: tuple[str, ...]

    @property
    def first_failure(self) -> LayerFidelity | None:
        return next((layer for layer in self.layers if not layer.passed), None)

    @property
    def passed(self) -> bool:
        return self.active and not self.fault and self.first_failure is None

    def verdict(self) -> str:
        return "; ".join([self._finding(), *self.notes])

    def _finding(self) -> str:
        if layer := self.first_failure:
            return f"layer {layer.name!r} is not the trained one, and {layer.cause()}"
        if self.fault:
            return f"the compiled network is not the trained one: {self.fault}"
        if not self.active:
            return "nothing fired, compiled or trained, so nothing was checked; give stronger input"
        parts = [
            f"each layer is the trained one up to rounding, {self.where} over "
            f"{self.samples:,} samples"
        ]
        if active := [x for x in self.layers if x.compiled_spikes or x.source_spikes]:
            worst = max(active, key=lambda layer: layer.shift)
            parts.append(f"furthest off is {worst.name}, with {worst.figures()}")
        if silent := ", ".join(layer.name for layer in self.layers if layer not in active):
            parts.append(f"for {silent}, with no spikes, that rests on weights and end voltages")
        if full := sum(layer.saturated for layer in self.layers):
            parts.append(f"saturation changes {full:,} trials")
        return "; ".join(parts)

    def describe(self) -> str:
        return "\n".join([*(layer.describe() for layer in self.layers), self.verdict()])

    def as_dict(self) -> dict[str, Any]:
        first = None
        if layer := self.first_failure:
            place = asdict(layer.first_unexplained) if layer.first_unexplained else {}
            first = {"layer": layer.name, **place, "by_saturation": layer.sound}
        return {
            "passed": self.passed,
            "samples": self.samples,
            "spikes": sum(layer.compiled_spikes for layer in self.layers),
            "mismatched_spikes": sum(layer.unexplained for layer in self.layers),  # one a trial
            "first": first,
            "layers": [asdict(x) | {"shift": x.shift, "passed": x.passed} for x in self.layers],
            "verdict": self.verdict(),
        }

    def __repr__(self) -> str:
        return verdict(self, self.verdict())
