"""The parts of `report.json` that the page shows. It may hold more."""

from collections.abc import Mapping
from typing import Any, Literal

import pydantic

from snnhw.backends.identity import EMULATED
from snnhw.errors import InputError
from snnhw.graph.limits import LITTLE
from snnhw.scoring.chips import spread_text
from snnhw.scoring.scores import score_text


class Part(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(frozen=True, allow_inf_nan=False)


class Epoch(Part):
    epoch: int
    samples: int
    loss: float | None = None
    validation_accuracy: float | None = None
    validation_r2: float | None = None
    validation_loss: float | None = None
    validation_detected: float | None = None


class Learning(Part):
    epoch: int  # the one that was kept
    history: list[Epoch]
    engine: str | None = None
    gradient: str | None = None
    grid_steps: int | None = None

    @property
    def method(self) -> str:
        return engine_text(self.engine or "", self.gradient, self.grid_steps)

    @property
    def entries(self) -> list[dict[str, Any]]:
        return [epoch.model_dump(exclude_none=True) for epoch in self.history]


def engine_text(engine: str, gradient: str | None, steps: int | None = None) -> str:
    kind = "spike-time" if engine.startswith("grid") else "exact"
    kind = "surrogate" if "surrogate" in (engine, gradient) else kind
    return f"{engine}, with {kind} gradients" + f" on {steps} steps" * bool(steps)


def deviation_text(deviation: list[float]) -> str:
    sizes = ", ".join(f"{size:.3g}" for size in deviation)
    return f"predictions differ from the host's by {sizes} (root mean square, in the data's units)"


def losses_text(baseline: Mapping[str, Any], lost: Mapping[str, float]) -> str:
    """From the linear model on the raw input, what each stage adds or takes."""
    in_r2 = baseline["measure"] == "r2"
    changes = [
        f"the {stage} "
        + (f"{0.0 - lost[stage]:+.3f}" if in_r2 else f"{0.0 - 100 * lost[stage]:+.1f}")
        for stage in ("encoder", "network", "rounding", "chip")
        if stage in lost
    ]
    start = score_text("r2" if in_r2 else "accuracy", baseline["raw"])
    start += " balanced" * (baseline["measure"] == "balanced_accuracy")
    return (
        f"from a linear model's {start} on the raw test input: {', '.join(changes)}"
        + " points" * (not in_r2)
    )


class Baseline(Part):
    measure: str
    raw: float


class Judgement(Part):
    state: str
    verdict: str
    remedy: str | None = None


class Chip(Part):
    target: str
    weight_bits: int
    steps: int

    def __str__(self) -> str:
        return f"{self.target}, {self.weight_bits}-bit weights, {self.steps} steps"


class Verification(Part):
    passed: bool
    verdict: str


class ChipScore(Part):
    chip_seed: int
    accuracy: float | None = None
    r2: float | None = None
    loss: float | None = None
    detected: float | None = None


class OperatingPoint(Part):
    threshold: float
    missed: float
    false_alarms_per_hour: float


class Detection(OperatingPoint):
    events: int
    hours: float
    false_alarms: int
    median_delay: float | None
    curve: list[OperatingPoint]


class ModelledLayer(Part):
    of: str  # its spikes or its voltages
    explained: float | None
    nominal: float | None
    found: list[str]

    @property
    def fit_text(self) -> str:
        if self.explained is None:
            return f"had no {self.of} to predict"
        model, design = (max(x or 0, 0) for x in (self.explained, self.nominal))
        what = "new spikes to the step" if self.of == "spikes" else "the variance of new voltages"
        little = "; a flaw that it lacks may show here as another" * (model < 0.8)
        little = "; that is little, so it misses a flaw" if model < LITTLE else little
        return f"predicts {model:.0%} of {what}, and the design {design:.0%}{little}"


class OnModel(Part):
    probes: int
    dead: dict[str, int]
    layers: dict[str, ModelledLayer] = {}


class Tuning(Learning, Chip):
    chip_seed: int
    backend: str
    chip_samples: int
    on_model: OnModel | None = None
    converted: list[str] = []
    verify: Verification | None = None


class Scores(Part):
    host: float | None = None
    deployed: float | None = None
    before_finetune: float | None = None
    after_finetune: float | None = None


class Intervals(Part):
    recall: dict[str, dict[str, tuple[float, float]]] = {}


class Record(Part):
    settings: dict[str, Any]
    versions: dict[str, str | None] = {}
    samples: dict[str, int] = {}
    model: str | None = None  # where a run only fine-tunes: the file that it started from
    accuracy: Scores | None = None
    r2: Scores | None = None  # for regression, in place of `accuracy`
    loss: Scores = Scores()  # for target spike trains, in place of `accuracy`
    detected: Scores | None = None  # for a detector, likewise
    detection: dict[
        Literal["host", "deployed", "before_finetune", "after_finetune"], Detection
    ] = {}
    balanced_accuracy: Scores = Scores()
    neurobench: dict[str, float] = {}
    readout: str = "first_spike"
    chips: dict[str, list[ChipScore]] = {}  # for the keys of `Scores` that depend on a chip
    agreement: float | None = None
    deviation: list[float] | None = None
    learning: Judgement | None = None
    baseline: Baseline | None = None
    lost: dict[str, float] = {}
    recall: dict[str, dict[str, float]] = {}
    intervals: Intervals = Intervals()
    saturations: dict[str, int] = {}
    training: Learning | None = None
    aware: Learning | None = None
    compiled: Chip | None = None
    verify: dict[str, Verification] = {}
    skipped: dict[str, str] = {}
    finetune: Tuning | None = None

    @classmethod
    def of(cls, report: dict[str, Any], source: object) -> "Record":
        try:
            return cls.model_validate(report)
        except pydantic.ValidationError as error:
            first = error.errors()[0]
            field = ".".join(map(str, first["loc"]))
            raise InputError(
                f"{source}: {field!r}: {first['msg']}; run the experiment again"
            ) from None

    @property
    def scores(self) -> Scores:
        return self.accuracy or self.r2 or self.detected or self.loss

    @property
    def measure(self) -> str:
        return next(
            (name for name in ("accuracy", "r2", "detected") if getattr(self, name)), "loss"
        )

    @property
    def backends(self) -> dict[str, Verification]:
        return {name: check for name, check in self.verify.items() if name != "model"}

    def spread(self, name: str) -> str | None:
        chips = [chip.model_dump(exclude_none=True) for chip in self.chips.get(name, ())]
        return spread_text(chips) if chips else None

    def tuning_setting(self, key: str) -> Any:
        section = self.settings.get("finetune")
        return section.get(key) if isinstance(section, dict) else None

    @property
    def outside_backends(self) -> list[str]:
        """Those that took part, of which snnhw cannot say that they are emulated."""
        names = list(self.backends)
        if self.finetune:
            names.append("a recording" if self.tuning_setting("replay") else self.finetune.backend)
        return [name for name in dict.fromkeys(names) if name not in EMULATED]
