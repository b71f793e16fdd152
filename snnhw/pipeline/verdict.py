"""A report in a few lines of text."""

from typing import Any

from snnhw.graph.readouts.base import Readout
from snnhw.pipeline.folder import Report
from snnhw.report.record import ModelledLayer, deviation_text, engine_text, losses_text
from snnhw.reprs import clipped, counted
from snnhw.scoring.chips import spread_text
from snnhw.scoring.detection import detection_text
from snnhw.scoring.scores import MEASURES, score_text

_FAULTS = {
    "stalled": "FAILED",
    "near_chance": "AT CHANCE",
    "below_baseline": "WEAK",
    "lost": "LOST",
    "unreliable": "WEAK",
    "leaked": "LEAK",
    "unsure": "UNSURE",
}
_KEPT = {
    "original": "the network as it came",
    "model": "the network from the chip's model",
    "loop": "a network from the loop",
}


def measure_in(report: Report) -> str:
    return next(measure for measure in MEASURES if measure in report)


def stalled(report: Report) -> bool:
    return bool(report.get("learning", {}).get("state") == "stalled")


def passed(report: Report) -> bool:
    tuned = report.get("finetune", {}).get("verify", {}).get("passed", True)
    checks = (check["passed"] for check in report.get("verify", {}).values())
    return tuned and all(checks) and not stalled(report)


def _learning(report: Report) -> list[tuple[str, str]]:
    if not (found := report.get("learning")):
        return []
    rows = [(_FAULTS.get(found["state"], "learned"), found["verdict"])]
    return [*rows, ("remedy", found["remedy"])] if "remedy" in found else rows


def _chip_time(tuning: dict[str, Any]) -> list[tuple[str, str]]:
    model, spent = tuning.get("on_model"), f"{tuning['chip_samples']:,} samples"
    if not (model or "budget" in tuning):
        return []
    rows = [("chip time", f"{spent}, all in the loop; the chip has no model")]
    if model:
        rows = [
            ("chip time", f"{spent}, {model['probes']:,} of them probes; the model is in chip.json")
        ]
        for name, keys in model.get("layers", {}).items():
            layer = ModelledLayer(**keys)
            rows.append((clipped(name), f"the chip's model {layer.fit_text}"))
            rows += [("", finding) for finding in layer.found]
    if "budget" in tuning:
        checked = counted(tuning["validation_samples"], "validation sample")
        rows.append(("", f"{_KEPT[tuning['kept']]} did best on {checked}"))
    return rows


def describe(report: Report) -> str:
    measure, chips = measure_in(report), report.get("chips", {})
    scores, classifies = report[measure], measure == "accuracy"

    def score(name: str) -> str:
        text = score_text(measure, scores[name])
        balanced = report.get("balanced_accuracy", {}).get(name)
        if balanced and (readout.streams or abs(balanced - scores[name]) > 0.01):
            text += f" (balanced {balanced:.2%})"
        if figures := report.get("detection", {}).get(name):
            text += f" with at most {figures['allowed_per_hour']:g} false alarms an hour"
        return text

    def detection(name: str) -> list[tuple[str, str]]:
        figures = report.get("detection", {}).get(name)
        return [("", detection_text(figures))] if figures else []

    def chip(stage: str) -> str:
        return "{target}, {weight_bits} bits, {steps} steps".format_map(report[stage])

    readout = Readout.kinds()[report.get("readout", "first_spike")]
    tested = counted(
        report["samples"]["test"], f"test {'recording' if readout.streams else 'sample'}"
    )
    rows = [("host", f"{score('host')} on {tested}"), *detection("host")]
    if engine := (training := report.get("training", {})).get("engine"):
        text = engine_text(engine, training.get("gradient"), training.get("grid_steps"))
        rows.insert(0, ("engine", text))
    if "readout" in report:
        rows.insert(0, ("read-out", readout.title))
    lenient = report.get("statistics", {}).get("accuracy_with_pseudospikes", 0)
    silent = classifies and readout.ends_at_first_spike and lenient > scores["host"] + 0.1
    if silent:
        hint = "; train for longer" * ("remedy" not in report.get("learning", {}))
        rows.append(("note", f"many samples have no output spike, and so count as wrong{hint}"))
    if "deployed" in scores:
        same = f"; {report.get('agreement', 0):.2%} of predictions as on the host"
        same *= "agreement" in report
        if deviation := report.get("deviation"):
            same = f"; {deviation_text(deviation)}"
        where = chip("compiled") + "; chip 0" * ("deployed" in chips)
        rows.append(("deployed", f"{score('deployed')} on the emulator ({where}){same}"))
        rows += detection("deployed")
        rows += [("", spread_text(chips["deployed"]))] if "deployed" in chips else []
    if across := report.get("cross_validation"):
        each = ", ".join(score_text(measure, x) for x in across["scores"])
        rows.append(("folds", f"{score_text(measure, across['score'])} on the host, from {each}"))
    for name, check in report.get("verify", {}).items():
        label = "verified" if name == "model" else "backend"
        rows.append((label if check["passed"] else "FAILED", check["verdict"]))
    if report.get("verify", {}).keys() - {"model"}:
        rows.append(
            ("", "backends that match run the same integers; that says nothing of training")
        )
    for name, reason in report.get("skipped", {}).items():
        rows.append(("skipped", f"the {name.capitalize()} check was skipped: {reason}"))
    if "after_finetune" in scores:
        where = "chip {chip_seed} on the backend {backend}".format_map(report["finetune"])
        change = f"{score('before_finetune')} before, {score('after_finetune')} after"
        if changes := report["finetune"].get("converted"):
            rows.append(("converted", "; ".join(changes)))
        engine, gradient = (report["finetune"].get(key) for key in ("engine", "gradient"))
        if "surrogate" in (engine, gradient):
            rows.append(("engine", engine_text(engine, gradient)))
        rows.append(("fine-tuned", f"{change} ({chip('finetune')}; {where})"))
        rows += detection("after_finetune") + _chip_time(report["finetune"])
        for name, weights in {"before_finetune": "before", "after_finetune": "after"}.items():
            if name in chips:
                rows.append(("", f"with the weights {weights}, {spread_text(chips[name])}"))
        if not (check := report["finetune"].get("verify", {})).get("passed", True):
            rows.append(("FAILED", f"after fine-tuning, {check['verdict']}"))
    if "lost" in report:
        rows.append(("stages", losses_text(report["baseline"], report["lost"])))
    return "\n".join(f"{label:<11} {text}" for label, text in _learning(report) + rows)


class Summarised(dict[str, Any]):
    """A report that prints as its summary, and not as every epoch and setting."""

    def __repr__(self) -> str:
        return describe(self) if self.keys() & set(MEASURES) else super().__repr__()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """IPython lays out any dictionary by itself otherwise."""
        printer.text(repr(self))
