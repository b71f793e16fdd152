"""An emulated chip and its checks, behind both the pytest fixture and `snnhw check`."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, ParamSpec

from numpy.typing import ArrayLike

from snnhw.backends.identity import chosen_chip
from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.formats.compiled_file import read_compiled
from snnhw.graph.compiled import Compiled
from snnhw.graph.ends import class_names, readout_of
from snnhw.graph.network import Network
from snnhw.graph.spikes import Measurement
from snnhw.graph.target import Target
from snnhw.reprs import clipped, counted
from snnhw.scoring.classify import for_users
from snnhw.scoring.labelled import labelled_split
from snnhw.verification.checks import accuracy, agreement, resources, snapshot
from snnhw.verification.checks.bench import Bench, require_count
from snnhw.verification.checks.result import CheckFailed, CheckResult

P = ParamSpec("P")


def _assertion(check: Callable[P, CheckResult]) -> Callable[P, CheckResult]:
    @wraps(check)
    def assertion(*arguments: P.args, **options: P.kwargs) -> CheckResult:
        __tracebackhide__ = True  # pytest then shows the user's line
        result = check(*arguments, **options)
        if not result.passed:
            raise CheckFailed(result)
        return result

    raises = f"As `{check.__name__}`, but a failure raises `CheckFailed`."
    assertion.__doc__ = f"{raises}\n\n{inspect.getdoc(check)}"
    return assertion


class EmulatedChip:
    """A compiled network on the emulator, with the data on which to check it, as in CI.

    Each `check_` method returns a result with `passed`, a `summary`, `details` in words and
    `figures` for programs. Its `assert_` twin raises `CheckFailed` if that is a failure.

    Args:
        compiled: A compiled network, or its file.
        data: A data file, an array of samples or `Events`; or, for its test split, the name of a
            built-in set or an experiment. Without data, only the fit, the backends and the source
            can be checked, the last two on seeded random spikes.
        labels: Each sample's class by name, or its value, for data that has none of its own.
        samples: Use only the first so many.
        chip_seed: Which chip of an imperfect target; by default the one tuned for, or 0.
        update_snapshots: Let `check_snapshot` write its file.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
        >>> compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), duration=4.0))
        >>> events = snnhw.Events.from_padded([[0.5], [0.5]], [[0], [1]])
        >>> snnhw.EmulatedChip(compiled, events, labels=[0, 1])
        EmulatedChip(loihi2, chip_seed=0; 2 labelled samples)
    """

    def __init__(
        self,
        compiled: PathLike | Compiled,
        data: Any = None,
        labels: ArrayLike | None = None,
        *,
        samples: int | None = None,
        chip_seed: int | None = None,
        update_snapshots: bool = False,
    ) -> None:
        if chip_seed is not None:
            require_count("chip_seed", chip_seed, 0)
        if data is None and (labels is not None or samples is not None):
            raise InputError("labels and samples refer to data; give data too")
        self.compiled = compiled if isinstance(compiled, Compiled) else read_compiled(compiled)
        split = None if data is None else labelled_split(self.compiled, data, labels)
        if split is not None and samples is not None:
            require_count("samples", samples)
            split = split.limited(samples)
        seed = chosen_chip(self.compiled, chip_seed and int(chip_seed))
        self._bench = Bench(replace(self.compiled, tuned_for=None), split, seed)  # told once
        self._update_snapshots = update_snapshots
        self.updated_snapshots: list[CheckResult] = []

    def __repr__(self) -> str:
        split, data = self._bench.given, "no data"
        if split is not None:
            data = counted(len(split), "labelled sample" if split.labelled else "sample")
        target = clipped(self.compiled.target.name)
        return f"EmulatedChip({target}, chip_seed={self._bench.chip_seed}; {data})"

    def predict(self) -> list[Any]:
        """Read the answer to every sample.

        Returns:
            The name of each sample's class, or `None` where no output fires. For regression,
                spike trains and streams, what `snnhw.predict` gives, as a list.

        Examples:
            >>> import numpy as np
            >>> import snnhw
            >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
            >>> compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), duration=4.0))
            >>> events = snnhw.Events.from_padded([[0.5], [0.5]], [[0], [1]])
            >>> snnhw.EmulatedChip(compiled, events).predict()
            ['0', '1']
        """
        predictions = accuracy.classified(self._bench).predictions
        if readout_of(self.compiled).streams:
            return [recording.tolist() for recording in for_users(predictions)]
        if not readout_of(self.compiled).names_classes:
            return list(for_users(predictions).tolist())
        names = [*class_names(self.compiled), None]
        return [names[index] for index in predictions]

    def run(self, samples: int = 20) -> Measurement:
        """Run some samples, for checks of your own.

        Args:
            samples: Run the first so many.

        Returns:
            The spikes of every layer.

        Examples:
            >>> import numpy as np
            >>> import snnhw
            >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
            >>> compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), duration=4.0))
            >>> events = snnhw.Events.from_padded([[0.5], [0.5]], [[0], [1]])
            >>> snnhw.EmulatedChip(compiled, events).run(samples=1)
            Measurement(1 sample; layer0: 1 spike; 0 saturations)
        """
        return self._bench.emulator.run(self._bench.inputs(samples))

    def check_fits(self, target: PathLike | Target | None = None) -> CheckResult:
        """Check that the network breaks no design rule of a chip.

        Args:
            target: A target's name or YAML file; by default the one that it was compiled for.

        Returns:
            The result, whose details name each broken rule and a remedy.

        Examples:
            >>> import numpy as np
            >>> import snnhw
            >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
            >>> compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), duration=4.0))
            >>> print(snnhw.EmulatedChip(compiled).check_fits("loihi1"))
            fits: takes 1 of the 128 cores of loihi1, and breaks no rule
        """
        return resources.fits(self._bench, target)

    def check_accuracy(self, at_least: float) -> CheckResult:
        """Check the accuracy. A sample that gives no answer counts as wrong.

        Args:
            at_least: The fraction that must be right, as in 0.95.

        Returns:
            The result. The details of a failure name the worst classes and some wrong samples.

        Examples:
            >>> import numpy as np
            >>> import snnhw
            >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
            >>> compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), duration=4.0))
            >>> events = snnhw.Events.from_padded([[0.5], [0.5]], [[0], [1]])
            >>> result = snnhw.EmulatedChip(compiled, events, labels=[0, 0]).check_accuracy(0.9)
            >>> result.passed, result.figures["accuracy"]
            (False, 0.5)
        """
        return accuracy.accuracy(self._bench, at_least)

    def check_r2(self, at_least: float) -> CheckResult:
        """Check a regression's R², the share of the labels' variance that it explains.

        Args:
            at_least: The least R², as in 0.8.

        Returns:
            The result.

        Examples:
            >>> import numpy as np
            >>> import snnhw
            >>> x = np.random.default_rng(0).uniform(size=(320, 2))
            >>> data = snnhw.make_dataset(x, 100 * x[:, 0], task="regression")
            >>> net = snnhw.train(snnhw.new_network(data), data, epochs=15, progress=False).net
            >>> snnhw.EmulatedChip(snnhw.compile(net), data).check_r2(0.8).passed
            True
        """
        return accuracy.r2(self._bench, at_least)

    def check_detection(self, missed: float, false_alarms: float) -> CheckResult:
        """Check a detector at its stored threshold.

        Args:
            missed: The largest share of the events that it may miss, as in 0.1.
            false_alarms: The most an hour.

        Returns:
            The result, whose figures have the delay and the curve over all thresholds too.

        Examples:
            >>> import numpy as np
            >>> import snnhw
            >>> layer, neuron = snnhw.Layer(6 * np.eye(1), np.zeros(1)), snnhw.LIF(fires=False)
            >>> readout = {"kind": "detector", "threshold": 0.7}
            >>> net = snnhw.Network((layer,), neuron, 9, steps=9, readout=readout)
            >>> spikes, events = np.eye(100)[None, 40, :, None], [[(40, 42, "0")]]
            >>> snnhw.EmulatedChip(snnhw.compile(net), spikes, events).check_detection(0, 0).passed
            True
        """
        return accuracy.detection(self._bench, missed, false_alarms)

    def check_drop(self, source: PathLike | Network, at_most: float) -> CheckResult:
        """Check that the accuracy, or R², is not far below that of the source on the host.

        Args:
            source: What it was compiled from: a network, a file of one, or a NIR file.
            at_most: The largest drop, as in 0.01 for one point.

        Returns:
            The result, whose figures have both scores.

        Examples:
            >>> import numpy as np
            >>> import snnhw
            >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
            >>> net = snnhw.Network((layer,), snnhw.LIF(), duration=4.0)
            >>> events = snnhw.Events.from_padded([[0.5], [0.5]], [[0], [1]])
            >>> chip = snnhw.EmulatedChip(snnhw.compile(net), events, labels=[0, 1])
            >>> chip.check_drop(net, 0.01).figures["drop"]
            0.0
        """
        return accuracy.drop(self._bench, source, at_most)

    def check_backends_agree(self, *backends: str, samples: int = 100) -> CheckResult:
        """Check that other backends fire every spike as the emulator does.

        Args:
            *backends: Their names; by default `onnxruntime`.
            samples: Compare the first so many.

        Returns:
            The result, which names the first spike that differs. Silence does not pass.

        Examples:
            >>> import numpy as np
            >>> import snnhw
            >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
            >>> compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), duration=4.0))
            >>> events = snnhw.Events.from_padded([[0.5], [0.5]], [[0], [1]])
            >>> print(snnhw.EmulatedChip(compiled, events).check_backends_agree())
            backends: onnxruntime matches the emulator in all 2 spikes over 2 samples
        """
        return agreement.backends_agree(self._bench, backends or ("onnxruntime",), samples)

    def check_follows_source(
        self, source: PathLike | Network, *, samples: int = 100
    ) -> CheckResult:
        """Check that each layer is the trained one up to rounding, on a chip without flaws.

        Args:
            source: What it was compiled from: a network, a file of one, or a NIR file.
            samples: Compare the first so many.

        Returns:
            The result, which names the first layer that departs from its source.

        Examples:
            >>> import numpy as np
            >>> import snnhw
            >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
            >>> net = snnhw.Network((layer,), snnhw.LIF(), duration=4.0)
            >>> snnhw.EmulatedChip(snnhw.compile(net)).check_follows_source(net).passed
            True
        """
        return agreement.follows_source(self._bench, source, samples)

    def check_follows_tool(
        self, expected: PathLike, *, source: PathLike | Network | None = None
    ) -> CheckResult:
        """Check an import against a forward pass of its tool, as `compare_with_tool` does.

        Args:
            expected: A `.npz` file with the arrays `input` and `output`.
            source: The NIR file, with which a failure names its cause.

        Returns:
            The result, with the `distance` among its figures.

        Examples:
            >>> import numpy as np
            >>> import snnhw
            >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
            >>> compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), duration=4.0))
            >>> x, y = np.zeros((2, 1, compiled.steps, 2))  # stand-ins for a tool's arrays
            >>> x[0, 0, 1] = y[0, 3, 1] = 1
            >>> np.savez("pass.npz", input=x, output=y)
            >>> snnhw.EmulatedChip(compiled).check_follows_tool("pass.npz").passed
            True
        """
        return agreement.follows_tool(self._bench, expected, source)

    def check_snapshot(self, path: PathLike, *, samples: int = 20) -> CheckResult:
        """Check that every spike and prediction is as stored in a file.

        Args:
            path: The JSON file. If it is missing the check fails, unless `update_snapshots` is set.
            samples: Compare the first so many.

        Returns:
            The result, which names the first spike that moved.

        Examples:
            >>> import numpy as np
            >>> import snnhw
            >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
            >>> compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), duration=4.0))
            >>> events = snnhw.Events.from_padded([[0.5], [0.5]], [[0], [1]])
            >>> chip = snnhw.EmulatedChip(compiled, events, update_snapshots=True)
            >>> written = chip.check_snapshot("spikes.json")
            >>> print(snnhw.EmulatedChip(compiled, events).check_snapshot("spikes.json"))
            snapshot: spikes.json matches in all 2 spikes over 2 samples
        """
        result = snapshot.matches_snapshot(self._bench, path, samples, self._update_snapshots)
        if result.figures["updated"]:
            self.updated_snapshots.append(result)
        return result

    def check_accuracy_over_chips(
        self, at_least: float, *, chips: int = 10, mismatch: PathLike | Target | None = None
    ) -> CheckResult:
        """Check the accuracy on each of several emulated chips with flaws.

        Args:
            at_least: The fraction that must be right on every chip.
            chips: How many. Their seeds count up from `chip_seed`.
            mismatch: The target whose imperfections they have; by default the network's own.

        Returns:
            The result, with the worst and the mean accuracy.

        Examples:
            >>> import numpy as np
            >>> import snnhw
            >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
            >>> compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), duration=4.0))
            >>> events = snnhw.Events.from_padded([[0.5], [0.5]], [[0], [1]])
            >>> chip = snnhw.EmulatedChip(compiled, events, labels=[0, 1])
            >>> result = chip.check_accuracy_over_chips(0.9, chips=3, mismatch="mismatch20")
            >>> result.passed, result.figures["worst"]
            (False, 0.5)
        """
        return accuracy.accuracy_over_chips(self._bench, at_least, chips, mismatch)

    def check_operations(self, at_most: float) -> CheckResult:
        """Check the synaptic operations that a sample's whole trial takes, on average.

        Args:
            at_most: The budget.

        Returns:
            The result. The details of a failure give each projection's share.

        Examples:
            >>> import numpy as np
            >>> import snnhw
            >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
            >>> compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), duration=4.0))
            >>> events = snnhw.Events.from_padded([[0.5], [0.5]], [[0], [1]])
            >>> snnhw.EmulatedChip(compiled, events).check_operations(10).figures["operations"]
            1.0
        """
        return resources.operations(self._bench, at_most)

    assert_fits = _assertion(check_fits)
    """As `check_fits`, but a failure raises `CheckFailed`."""
    assert_accuracy = _assertion(check_accuracy)
    """As `check_accuracy`, but a failure raises `CheckFailed`."""
    assert_r2 = _assertion(check_r2)
    """As `check_r2`, but a failure raises `CheckFailed`."""
    assert_detection = _assertion(check_detection)
    """As `check_detection`, but a failure raises `CheckFailed`."""
    assert_drop = _assertion(check_drop)
    """As `check_drop`, but a failure raises `CheckFailed`."""
    assert_backends_agree = _assertion(check_backends_agree)
    """As `check_backends_agree`, but a failure raises `CheckFailed`."""
    assert_follows_tool = _assertion(check_follows_tool)
    """As `check_follows_tool`, but a failure raises `CheckFailed`."""
    assert_follows_source = _assertion(check_follows_source)
    """As `check_follows_source`, but a failure raises `CheckFailed`."""
    assert_snapshot = _assertion(check_snapshot)
    """As `check_snapshot`, but a failure raises `CheckFailed`."""
    assert_accuracy_over_chips = _assertion(check_accuracy_over_chips)
    """As `check_accuracy_over_chips`, but a failure raises `CheckFailed`."""
    assert_operations = _assertion(check_operations)
    """As `check_operations`, but a failure raises `CheckFailed`."""
