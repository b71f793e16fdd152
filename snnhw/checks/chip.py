"""An emulated chip and its checks, behind both the pytest fixture and `snnhw check`."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

import numpy as np
from numpy.typing import ArrayLike

from snnhw.checks import accuracy, agreement, resources, snapshot
from snnhw.checks.bench import Bench, read_split, require_count
from snnhw.checks.result import CheckFailed, CheckResult
from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.formats.compiled_file import read_compiled
from snnhw.graph.compiled import Compiled
from snnhw.graph.ends import class_names
from snnhw.graph.network import Network
from snnhw.graph.spikes import Measurement
from snnhw.graph.target import Target

P = ParamSpec("P")


def _assertion(check: Callable[P, CheckResult]) -> Callable[P, CheckResult]:
    @wraps(check)
    def assertion(*arguments: P.args, **options: P.kwargs) -> CheckResult:
        __tracebackhide__ = True  # pytest then shows the user's line
        result = check(*arguments, **options)
        if not result.passed:
            raise CheckFailed(result)
        return result

    return assertion


class EmulatedChip:
    """A compiled network on the emulator, with the data on which to check it.

    `data` is a built-in set's name or an experiment (for the test split), a data file, an array
    of samples, or `Events`. `labels` are class names, for data that has none of its own. `samples`
    keeps only the first so many. Each `check_` method returns a result; its `assert_` twin raises
    `CheckFailed` if that is a failure.
    """

    def __init__(
        self,
        compiled: PathLike | Compiled,
        data: Any = None,
        labels: ArrayLike | None = None,
        *,
        samples: int | None = None,
        chip_seed: int = 0,
        update_snapshots: bool = False,
    ) -> None:
        require_count("chip_seed", chip_seed, 0)
        if data is None and (labels is not None or samples is not None):
            raise InputError("labels and samples refer to data; give data too")
        self.compiled = compiled if isinstance(compiled, Compiled) else read_compiled(compiled)
        split = None if data is None else read_split(self.compiled, data, labels)
        if split is not None and samples is not None:
            require_count("samples", samples)
            split = split.subset(np.arange(min(samples, len(split))))
        self._bench = Bench(self.compiled, split, int(chip_seed))
        self._update_snapshots = update_snapshots
        self.updated_snapshots: list[CheckResult] = []

    def predict(self) -> list[str | None]:
        """Each sample's class, or None where no output fires."""
        names = [*class_names(self.compiled), None]
        return [names[index] for index in accuracy.classified(self._bench).predictions]

    def run(self, samples: int = 20) -> Measurement:
        """Every layer's spikes for the first so many samples, for checks of your own."""
        return self._bench.emulator.run(self._bench.inputs(samples))

    def check_fits(self, target: PathLike | Target | None = None) -> CheckResult:
        """It breaks no design rule of `target`, by default the one that it was compiled for."""
        return resources.fits(self._bench, target)

    def check_accuracy(self, at_least: float) -> CheckResult:
        """At least this fraction is right. A sample with no output spike is wrong."""
        return accuracy.accuracy(self._bench, at_least)

    def check_backends_agree(self, *backends: str, samples: int = 100) -> CheckResult:
        """Each backend, by default onnxruntime, fires every spike as the emulator does."""
        return agreement.backends_agree(self._bench, backends or ("onnxruntime",), samples)

    def check_follows_source(
        self, source: PathLike | Network, *, samples: int = 100
    ) -> CheckResult:
        """On a perfect chip, each layer is that of this model or NIR file, up to rounding."""
        return agreement.follows_source(self._bench, source, samples)

    def check_snapshot(self, path: PathLike, *, samples: int = 20) -> CheckResult:
        """Every spike and prediction is as in the file. A missing file fails, unless updating."""
        result = snapshot.matches_snapshot(self._bench, path, samples, self._update_snapshots)
        if result.figures["updated"]:
            self.updated_snapshots.append(result)
        return result

    def check_accuracy_over_chips(
        self, at_least: float, *, chips: int = 10, mismatch: PathLike | Target | None = None
    ) -> CheckResult:
        """Each of so many chips, with seeds from `chip_seed` on, reaches this accuracy.

        They have the imperfections of the target `mismatch`, by default the network's own.
        """
        return accuracy.accuracy_over_chips(self._bench, at_least, chips, mismatch)

    def check_operations(self, at_most: float) -> CheckResult:
        """A sample's whole trial takes at most so many synaptic operations, on average."""
        return resources.operations(self._bench, at_most)

    assert_fits = _assertion(check_fits)
    assert_accuracy = _assertion(check_accuracy)
    assert_backends_agree = _assertion(check_backends_agree)
    assert_follows_source = _assertion(check_follows_source)
    assert_snapshot = _assertion(check_snapshot)
    assert_accuracy_over_chips = _assertion(check_accuracy_over_chips)
    assert_operations = _assertion(check_operations)
