"""A run's scores on the test split, and the verdict on them, as they go into its report."""

from dataclasses import dataclass, replace

from snnhw.backends.registry import open_backend
from snnhw.data.dataset import Dataset
from snnhw.engines.pytree import Network
from snnhw.graph.compiled import Compiled
from snnhw.pipeline.folder import Report
from snnhw.scoring.answers import Answers
from snnhw.scoring.chips import chip_accuracies, listed, other_chips
from snnhw.scoring.scores import Measure, measure_of, score_of, stream_figures
from snnhw.training.host import Host
from snnhw.training.judgement import (
    Judgement,
    against,
    at_its_threshold,
    beside_the_host,
    judge,
    judge_training,
)
from snnhw.training.loop import Trained
from snnhw.training.objective import make_objective
from snnhw.training.remedies import for_a_chip
from snnhw.training.settings import LoopSettings, TrainSettings
from snnhw.tuning.in_the_loop import InTheLoop


@dataclass(frozen=True, eq=False)
class Scorecard:
    report: Report
    dataset: Dataset
    settings: TrainSettings

    @property
    def _measure(self) -> Measure:
        return measure_of(self.dataset.test)

    @property
    def predicts(self) -> bool:
        return self._measure != "loss"

    def note(self, name: str, score: float) -> None:
        """A score on the test split: an accuracy, R² or, for spike trains, minus the loss."""
        self.report.setdefault(self._measure, {})[name] = score if self.predicts else -score

    def note_answers(self, name: str, answers: Answers) -> None:
        test = self.dataset.test
        self.note(name, score_of(test, answers))
        for key, figure in stream_figures(test, answers).items():
            self.report.setdefault(key, {})[name] = figure

    def test(self, name: str, forward: Host | InTheLoop, net: Network, trial: int = 0) -> None:
        if self.dataset.test.task:
            self.note_answers(name, forward.listen(net, self.dataset.test, trial))
        else:
            self.note(name, self._score(forward, net, trial))

    def _with_threshold(self, found: Judgement, name: str) -> Judgement:
        figures = self.report.get("detection", {}).get(name)
        return at_its_threshold(found, figures) if figures else found

    def judge(self, trained: Trained) -> None:
        test, score = self.dataset.test, self.report[self._measure]["host"]
        score = score if self.predicts else -score
        found = judge_training(trained, self.dataset, self.settings, test, score)
        self._pronounce(self._with_threshold(found, "host"))

    def judge_chip(
        self,
        name: str,
        whose: str,
        net: Network,
        compiled: Compiled,
        loop: LoopSettings | None = None,
    ) -> None:
        """A fault of the training stays the verdict, unless this stage has mended it."""
        before, test = self.report.get("learning", {}), self.dataset.test
        if not self.predicts:
            return
        score = self.report[self._measure][name]
        if "baseline" in before:
            found = against(test, score, before["baseline"], whose)
        else:
            found = judge(net, self.dataset, test, score, whose)
        found = beside_the_host(
            found, test, score, self.report[self._measure].get("host", score), whose
        )
        if not found.passed:
            found = replace(found, remedy=for_a_chip(net, compiled, loop))
        found = self._with_threshold(found, name)
        if found.passed != before.get("passed") or before.get("state") == "lost":
            self._pronounce(found)

    def _pronounce(self, found: Judgement) -> None:
        self.report["learning"] = found.as_dict()
        found.warn()

    def _score(self, forward: Host | InTheLoop, net: Network, trial: int = 0) -> float:
        objective = make_objective(self.settings.loss, self.dataset.train, net)
        return forward.score(net, self.dataset.test, objective, trial)

    def note_spread(self, name: str, compiled: Compiled, net: Network, chip_seed: int) -> None:
        """Other emulated chips of an imperfect target, beside the one whose score is noted."""
        if not (seeds := other_chips(compiled, chip_seed)):
            return
        if self.predicts:
            scores = chip_accuracies(compiled, self.dataset.test, seeds)
        else:
            loops = {n: InTheLoop(compiled, open_backend(compiled, chip_seed=n)) for n in seeds}
            scores = {n: -self._score(loop, net) for n, loop in loops.items()}
        chips = listed({chip_seed: self.report[self._measure][name]} | scores, self._measure)
        self.report.setdefault("chips", {})[name] = chips
