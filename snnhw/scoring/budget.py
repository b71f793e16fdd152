"""The fewest steps and bits that keep accuracy, or R², within a budget."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

from snnhw.compiler.compile import compile_model
from snnhw.compiler.targets import load_recipe, load_target
from snnhw.errors import InputError, quietly
from snnhw.files import PathLike
from snnhw.graph.compiled import Compiled
from snnhw.graph.network import Network
from snnhw.graph.target import Recipe, Target
from snnhw.messages import warn
from snnhw.scoring.chips import accuracy_spread
from snnhw.scoring.classify import emulated_predictions, input_batches
from snnhw.scoring.host import predict_on_host
from snnhw.scoring.scores import GUESSES, chance_of, measure_of, score_of, score_text
from snnhw.signals.events import Events
from snnhw.signals.samples import Split

_STEPS = (4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)


@dataclass(frozen=True)
class Point:
    steps: int
    weight_bits: int
    accuracy: float


@dataclass(frozen=True, eq=False)
class Tradeoff:
    """A search's result. `chosen` is the cheapest that reaches `required`, or else the best."""

    reference: float  # the accuracy that the budget counts from
    required: float
    samples: int
    points: tuple[Point, ...]  # all that was tried and compiled
    chosen: Point
    compiled: Compiled
    chips: list[Any] = field(default_factory=list)  # of an imperfect target; the first chose
    measure: str = "accuracy"  # or r2, which then stands in every figure of accuracy

    @property
    def met(self) -> bool:
        return self.chosen.accuracy >= self.required

    def as_dict(self) -> dict[str, Any]:
        return {
            "met": self.met,
            "measure": self.measure,
            "reference": self.reference,
            "required": self.required,
            "samples": self.samples,
            "chosen": asdict(self.chosen),
            "points": [asdict(point) for point in self.points],
            **({"chips": self.chips} if self.chips else {}),
        }


def search_budget(
    model: Network,
    validation: Split,
    points: float,
    target: PathLike | Target = "loihi2",
    recipe: PathLike | Recipe = "default",
    *,
    profile: Events | None = None,
    host_accuracy: float | None = None,
    chip_seed: int = 0,
) -> Tradeoff:
    """Find the least steps × bits that lose at most `points` percentage points on `validation`.

    The loss counts from the score on the host, or from `host_accuracy` if that is given.
    Settings that break a design rule are passed over.
    A stepped network would be another one at other steps, so only its bits are searched.
    """
    if not (0 <= points <= 100 and 0 <= (host_accuracy or 0) <= 1):
        raise InputError("the budget must be 0 to 100 points, and the host's accuracy 0 to 1")
    if validation.recordings is not None:
        raise InputError("a budget is not searched for streams; give --weight-bits, and evaluate")
    if (validation.labels is None and validation.values is None) or not len(validation):
        raise InputError("an accuracy budget needs labelled samples; give data with labels")
    chip, base = load_target(target), load_recipe(recipe)
    native_steps = base.steps if model.dt is None else round(model.duration / model.dt)
    tried: dict[tuple[int, int], Point | InputError] = {}

    def build(steps: int, bits: int) -> Compiled:
        settings = base.model_copy(update={"name": "budget", "steps": steps, "weight_bits": bits})
        return compile_model(model, chip, settings, profile=profile)

    def accuracy(steps: int, bits: int) -> float:
        if (steps, bits) not in tried:
            try:
                with quietly():  # the warnings of the chosen setting come at the end
                    compiled = build(steps, bits)
                said = emulated_predictions(
                    compiled, input_batches(compiled, validation), chip_seed
                )
                tried[steps, bits] = Point(steps, bits, score_of(validation, said))
            except InputError as error:
                tried[steps, bits] = error
        point = tried[steps, bits]
        return point.accuracy if isinstance(point, Point) else -math.inf

    usual = {*_STEPS, base.steps, model.steps or base.steps}
    all_steps = sorted(usual) if model.dt is None else [native_steps]
    all_bits = range(base.bits_on(chip), 1, -1)
    if all(accuracy(steps, bits) == -math.inf for bits in all_bits for steps in all_steps):
        raise InputError(str(tried[native_steps, all_bits[0]]))
    reference = host_accuracy
    if reference is None:
        reference = score_of(validation, predict_on_host(model, validation))
    required = max(0.0, round(reference - points / 100, 12))
    measure = measure_of(validation)
    if required <= (guess := chance_of(validation)):
        warn(
            f"the budget asks for {score_text(measure, required)}, and always giving "
            f"{GUESSES[measure]} scores {score_text(measure, guess)}, so it shows nothing; check "
            "the read-out, the data and the budget"
        )
    for bits in all_bits:
        kept = any(accuracy(steps, bits) >= required for steps in all_steps)
        if not kept and any(accuracy(steps, bits) > -math.inf for steps in all_steps):
            break  # these bits fit but lose too much at every step, so fewer will too

    done = sorted((p for p in tried.values() if isinstance(p, Point)), key=_price)
    chosen = next((p for p in done if p.accuracy >= required), max(done, key=lambda p: p.accuracy))
    compiled = build(chosen.steps, chosen.weight_bits)
    chips = accuracy_spread(compiled, validation, chip_seed, chosen.accuracy)
    found = tuple(done), chosen, compiled, chips, measure
    return Tradeoff(reference, required, len(validation), *found)


def _price(point: Point) -> tuple[int, int]:
    return point.steps * point.weight_bits, point.steps
