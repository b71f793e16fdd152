"""The verdict: six questions, each with a short answer and its grounds."""

import re
from typing import Literal, NamedTuple

from snnhw.compiler.rules import Design
from snnhw.report.record import Record, deviation_text, losses_text
from snnhw.scoring.scores import score_text as figure

_TITLES = {
    "accuracy": "Accuracy",
    "r2": "R²",
    "loss": "Loss",
    "detected": "With few false alarms, it detects",
}
_SLIGHT = 0.1  # a greater loss shows that the host had learned something
_FAULTS = {
    "near_chance": "No: near chance",
    "below_baseline": "Less than a linear model",
    "lost": "Yes, but the chip lost much of it",
    "unreliable": "Not well enough to rely on",
    "leaked": "The score cannot be believed",
    "unsure": "Cannot tell",
}


class Answer(NamedTuple):
    question: str
    state: Literal["good", "bad", "partly", "measured", "absent"]
    answer: str
    grounds: list[str]

    @property
    def gist(self) -> str:
        """The first clause of the grounds, as a sentence. A colon after a mere name ends none."""
        return re.split(r"; |(?<=.{24}): ", self.grounds[0])[0].removesuffix(".") + "."


def answers(record: Record, design: Design | None) -> list[Answer]:
    return [
        _learning(record),
        _fit(record, design),
        *(ask(record) for ask in (_deployment, _fidelity, _agreement, _tuning)),
    ]


def score_text(record: Record, score: float) -> str:
    return figure(record.measure, score, named=False)


def _change(record: Record, before: float, after: float) -> str:
    if record.accuracy or record.detected:
        return f"{100 * abs(after - before):.2f} points"
    return f"{abs(after - before):.3g} in {'R²' if record.r2 else 'loss'}"


def _gain(record: Record, before: float, after: float) -> float:
    return before - after if record.measure == "loss" else after - before


def _learning(record: Record) -> Answer:
    question, found = "Did it learn?", record.learning
    if found is None:
        return Answer(question, "absent", "Not judged", ["This report holds no such verdict."])
    grounds = [f"{found.verdict[:1].upper()}{found.verdict[1:]}."]
    grounds += [found.remedy] if found.remedy else []
    if record.baseline and record.lost:
        grounds.append(f"Stage by stage, {losses_text(record.baseline.model_dump(), record.lost)}.")
    if found.state == "learned":
        return Answer(question, "partly" if found.remedy else "good", "Yes", grounds)
    return Answer(question, "bad", _FAULTS.get(found.state, "No"), grounds)


def _fit(record: Record, design: Design | None) -> Answer:
    question, chip = "Does it fit?", record.compiled or record.finetune
    if chip is None:
        return Answer(question, "absent", "Not compiled", ["This run only trained on the host."])
    if design is None:
        return Answer(question, "absent", "Unknown", ["The compiled file could not be read."])
    if broken := design.check():
        return Answer(question, "bad", "No", [f"{violation}." for violation in broken])
    cores = f"It takes {design.cores_used:,} of {design.target.cores:,} cores"
    return Answer(question, "good", "Yes", [f"{cores}, and breaks no design rule.", f"{chip}."])


def _deployment(record: Record) -> Answer:
    question = "What did deployment lose?"
    host, deployed = record.scores.host, record.scores.deployed
    what = _TITLES[record.measure]
    grounds = [] if host is None else [f"{what} {score_text(record, host)} on the host"]
    if host is None or deployed is None:
        return Answer(question, "absent", "Not deployed", [f"{line}." for line in grounds])
    grounds[0] += f", {score_text(record, deployed)} on the emulator."
    if balanced := record.balanced_accuracy.deployed:
        grounds.append(f"Its balanced accuracy is {balanced:.2%}.")
    if spread := record.spread("deployed"):
        grounds.append(f"That is chip 0, as are the figures and plots below; {spread}.")
    if record.agreement is not None:
        same = f"{record.agreement:.2%} of predictions are the host's"
        grounds.append(f"{same}, with the read-out {record.readout} on both.")
    if record.deviation:
        grounds.append(f"Its {deviation_text(record.deviation)}.")
    if saturations := sum(record.saturations.values()):
        grounds.append(
            f"Registers saturated, or second spikes in a step were lost, {saturations:,} times."
        )
    if record.learning and record.learning.state in ("stalled", "near_chance"):
        grounds.append("A network near chance has little to lose.")
        if _gain(record, host, deployed) > -_SLIGHT:
            return Answer(question, "absent", "Cannot tell", grounds)
    lost = _gain(record, host, deployed) < 0
    answer = _change(record, host, deployed) if lost else "Nothing"
    return Answer(question, "partly" if saturations else "measured", answer, grounds)


def _fidelity(record: Record) -> Answer:
    question, tuned = "Is it the trained network?", record.finetune and record.finetune.verify
    found = {"As deployed": record.verify.get("model"), "After fine-tuning": tuned}
    checks = {when: check for when, check in found.items() if check}
    if not checks:
        reason = record.skipped.get("model", "No layer was compared with the trained one")
        return Answer(question, "absent", "Not checked", [f"{reason}."])
    grounds = [f"{when}, {check.verdict}." for when, check in checks.items()]
    if all(check.passed for check in checks.values()):
        return Answer(question, "good", "Yes", grounds)
    return Answer(question, "bad", "No", grounds)


def _agreement(record: Record) -> Answer:
    question, checks = "Do the backends agree?", record.backends.values()
    grounds = [f"{check.verdict}." for check in sorted(checks, key=lambda check: check.passed)]
    grounds += [f"{name} was skipped: {reason}" for name, reason in record.skipped.items()]
    if not checks:
        return Answer(question, "absent", "Not checked", grounds or ["No backend was compared."])
    if not all(check.passed for check in checks):
        return Answer(question, "bad", "No", grounds)
    grounds.append("This shows that they run the same integers, not that those are the right ones.")
    if record.skipped:
        return Answer(question, "partly", "Those that ran", grounds)
    return Answer(question, "good", "Yes", grounds)


def _tuning(record: Record) -> Answer:
    question, tuning, scores = "What did fine-tuning win back?", record.finetune, record.scores
    before, after = scores.before_finetune, scores.after_finetune
    if tuning is None or before is None or after is None:
        return Answer(question, "absent", "Not run", ["This run has no fine-tuning."])
    where = "other chips" if record.tuning_setting("chips") == "many" else "the chip"
    grounds = [
        f"From {score_text(record, before)} to {score_text(record, after)}, in "
        f"{tuning.chip_samples:,} samples on {where}.",
        f"{tuning}; chip {tuning.chip_seed} on {tuning.backend}.",
    ]
    if scores.host is not None and _gain(record, scores.host, before) < 0:
        grounds.insert(1, f"Before, it was {_change(record, scores.host, before)} behind the host.")
    for name, weights in {"before_finetune": "first", "after_finetune": "tuned"}.items():
        if spread := record.spread(name):
            grounds.append(f"With the {weights} weights, {spread}.")
    gain = _gain(record, before, after)
    if gain < 0:
        grounds.insert(0, f"It lost {_change(record, before, after)} on the test split.")
    if gain <= 0:
        return Answer(question, "partly" if gain else "measured", "Nothing", grounds)
    return Answer(question, "measured", _change(record, before, after), grounds)
