"""A run's scores on the test split, and the verdict on them, as they go into its report."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from snnhw.backends.registry import open_backend
from snnhw.data.dataset import Dataset
from snnhw.engines.pytree import Network
from snnhw.graph.compiled import Compiled
from snnhw.pipeline.folder import Report
from snnhw.scoring.answers import Answers
from snnhw.scoring.chips import chip_accuracies, listed, other_chips
from snnhw.scoring.scored import Scored, share_interval
from snnhw.scoring.scores import Measure, Predictions, measure_of, score_of
from snnhw.scoring.usage import measure_usage
from snnhw.training.host import Host
from snnhw.training.judgement import Judge, Judgement, at_its_threshold, beside_the_host
from snnhw.training.loop import Trained
from snnhw.training.objective import make_objective
from snnhw.training.remedies import for_a_chip
from snnhw.training.settings import LoopSettings, TrainSettings
from snnhw.tuning.in_the_loop import InTheLoop
from snnhw.verification.rounding import without_flaws

Fold = tuple[Judge, Scored | float]


class Scorecard:
    def __init__(
        self, report: Report, net: Network, dataset: Dataset, settings: TrainSettings
    ) -> None:
        self._report, self._net, self._dataset, self._settings = report, net, dataset, settings
        self._judge = Judge(net, dataset, dataset.test)
        self._answers: dict[str, Scored | float] = {}

    @property
    def _measure(self) -> Measure:
        return measure_of(self._dataset.test)

    @property
    def predicts(self) -> bool:
        return self._measure != "loss"

    def _put(self, value: object, *keys: str) -> None:
        section = self._report
        for key in keys[:-1]:
            section = section.setdefault(key, {})
        section[keys[-1]] = value

    def note(self, name: str, predictions: Predictions) -> None:
        """The scores of these predictions on the test split, each with its interval."""
        test, measure = self._dataset.test, self._measure
        if isinstance(predictions, Answers) and test.task == "detection":
            score, figures = score_of(test, predictions), predictions.hearing().figures()
            self._answers[name] = score
            self._put(score, measure, name)
            self._put(figures, "detection", name)
            self._put(list(share_interval(score, figures["events"])), "intervals", measure, name)
            return
        found = self._answers[name] = Scored.of(test, predictions)
        scores: dict[str, Scored] = {measure: found}
        if measure == "accuracy":
            scores["balanced_accuracy"] = found.weighed(True)
            for n, recall in found.recalls.items():
                label = self._dataset.classes[n]
                self._put(recall, "recall", name, label)
                self._put(list(found.recall_interval(n)), "intervals", "recall", name, label)
        for key, scored in scores.items():
            self._put(scored.score, key, name)
            self._put(list(scored.interval), "intervals", key, name)

    def test(self, name: str, forward: Host | InTheLoop, net: Network, trial: int = 0) -> None:
        if self.predicts:
            answer = forward.listen if self._dataset.test.task else forward.predict
            self.note(name, answer(net, self._dataset.test, trial))
        else:
            self._answers[name] = score = self._score(forward, net, trial)
            self._put(-score, "loss", name)

    def _with_threshold(self, found: Judgement, name: str) -> Judgement:
        figures = self._report.get("detection", {}).get(name)
        return at_its_threshold(found, figures) if figures else found

    def judge(self, trained: Trained, folds: Sequence[Fold] = ()) -> None:
        judge, answers = self._judge, self._answers["host"]
        if folds:
            sign = 1 if self.predicts else -1
            scored = [x.weighed(judge.balanced) for _, x in folds if isinstance(x, Scored)]
            scores = [x.score for x in scored] or [
                sign * x for _, x in folds if isinstance(x, float)
            ]
            across = {"measure": judge.measure, "scores": scores, "score": float(np.mean(scores))}
            if scored:
                judge = Judge(self._net, self._dataset, self._dataset.test, [x for x, _ in folds])
                answers = Scored.pooled(scored).weighed(judge.balanced)
                across["scores"] = [x.weighed(judge.balanced).score for x in scored]
                across |= {"measure": judge.measure, "score": answers.score}
                across["interval"] = list(answers.interval)
            self._report["cross_validation"] = across
        self._pronounce(
            self._with_threshold(judge.training(trained, self._settings, answers), "host")
        )
        self._note_losses()

    def judge_chip(
        self,
        name: str,
        whose: str,
        net: Network,
        compiled: Compiled,
        loop: LoopSettings | None = None,
    ) -> None:
        """A fault of the training stays the verdict, unless this stage has mended it."""
        if not self.predicts:
            return
        self._note_losses(compiled if name == "deployed" else None)
        before, judge = self._report.get("learning", {}), self._judge
        found = judge.judge(self._answers[name], whose)
        if "cross_validation" in self._report:  # whose verdict one small split cannot overturn
            found = Judgement("learned", found.verdict)
            if not (before["passed"] or before["state"] == "lost"):
                return
        scores = self._report[judge.measure]
        found = beside_the_host(found, judge.split, scores[name], scores["host"], whose)
        if not found.passed and found.state not in ("leaked", "unsure"):
            found = replace(found, remedy=for_a_chip(net, compiled, loop))
        found = self._with_threshold(found, name)
        if found.passed != before.get("passed") or before.get("state") == "lost":
            self._pronounce(found)

    def _pronounce(self, found: Judgement) -> None:
        self._report["learning"] = found.as_dict()
        found.warn()

    def _note_losses(self, deployed: Compiled | None = None) -> None:
        """What each stage takes from the score of the one before it."""
        if self._measure in ("loss", "detected"):
            return
        (raw, encoded, seconds), measure = self._judge.baselines, self._judge.measure
        self._report["baseline"] = {
            "measure": measure, "raw": raw.score, "encoded": encoded.score,
            "seconds": round(seconds, 2),
        }  # fmt: skip
        scores, lost = self._report[measure], self._report.setdefault("lost", {})
        lost |= {"encoder": raw.score - encoded.score, "network": encoded.score - scores["host"]}
        if deployed is not None:
            rounded = scores["deployed"]
            if not deployed.target.perfect:
                usage = measure_usage(without_flaws(deployed), self._dataset.test)
                rounded = score_of(self._judge.split, usage.predictions)
                lost["chip"] = rounded - scores["deployed"]
            lost["rounding"] = scores["host"] - rounded
        elif "after_finetune" in scores:
            lost["chip"] = scores["host"] - lost.get("rounding", 0) - scores["after_finetune"]

    def _score(self, forward: Host | InTheLoop, net: Network, trial: int = 0) -> float:
        objective = make_objective(self._settings.loss, self._dataset.train, net)
        return forward.score(net, self._dataset.test, objective, trial)

    def note_spread(self, name: str, compiled: Compiled, net: Network, chip_seed: int) -> None:
        """Other emulated chips of an imperfect target, beside the one whose score is noted."""
        if not (seeds := other_chips(compiled, chip_seed)):
            return
        if self.predicts:
            scores = chip_accuracies(compiled, self._dataset.test, seeds)
        else:
            compiled = replace(compiled, tuned_for=None)
            loops = {n: InTheLoop(compiled, open_backend(compiled, chip_seed=n)) for n in seeds}
            scores = {n: -self._score(loop, net) for n, loop in loops.items()}
        chips = listed({chip_seed: self._report[self._measure][name]} | scores, self._measure)
        self._put(chips, "chips", name)
