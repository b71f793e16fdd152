"""A compiled network against the output of the tool that trained it, for the same input."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from snnhw.arrays import Array, Floats
from snnhw.data.formats.npz import read_arrays
from snnhw.data.memory import as_split
from snnhw.emulator.program import Program
from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.graph.compiled import Compiled, require_compiled
from snnhw.graph.ends import input_encoder
from snnhw.neurons.registry import STEPS, end_state
from snnhw.reprs import Verdict, verdict
from snnhw.scoring.classify import input_batches
from snnhw.signals.input_checks import check_split
from snnhw.signals.samples import Split

MAX_DISTANCE = 0.08  # a right reading has 0.02 to 0.04 at 8 bits
_LAYOUT = "samples × steps × outputs"
_UNKNOWN_CAUSE = (
    "The cause is rounding, which adds up from layer to layer, or a wrong --reset, --tool or --dt; "
    "`snnhw verify --expected` tells which if it is also given the NIR file as --source"
)


@dataclass(frozen=True)
class ToolComparison(Verdict):
    """A comparison of the outputs' spike counts or, if they never fire, of their voltages."""

    samples: int
    measure: str
    theirs: float  # these two are sums of magnitudes, over samples and neurons
    ours: float
    difference: float  # summed likewise
    same_class: int  # samples in which the same output is largest
    cause: str = _UNKNOWN_CAUSE  # of a failure

    @classmethod
    def of(cls, theirs: Floats, ours: Floats, fires: bool) -> "ToolComparison":
        """Compare two arrays of samples × outputs."""
        sums = (float(np.abs(x).sum()) for x in (theirs, ours, theirs - ours))
        same = int(np.sum(theirs.argmax(axis=1) == ours.argmax(axis=1)))
        measure = "output spike counts" if fires else "output voltages"
        return cls(len(ours), measure, next(sums), next(sums), next(sums), same)

    @property
    def distance(self) -> float:
        return self.difference / self.theirs if self.theirs else float(self.difference > 0)

    @property
    def passed(self) -> bool:
        return self.theirs > 0 and self.distance <= MAX_DISTANCE

    def as_dict(self) -> dict[str, Any]:
        limit = {"distance": self.distance, "limit": MAX_DISTANCE}
        cause = {"cause": None if self.passed else self.cause}
        return {"passed": self.passed, **limit, **asdict(self), **cause}

    def describe(self) -> str:
        if not self.theirs:
            return "the tool's output is all zero, so nothing was checked; save stronger input"
        figures = (
            f"{self.measure} differ from the tool's by {self.distance:.1%} (limit "
            f"{MAX_DISTANCE:.0%}), and sum to {self.ours:,.6g} for its {self.theirs:,.6g}; the "
            f"same output is largest in {self.same_class:,} of {self.samples:,} samples"
        )
        if self.passed:
            return f"the network is the tool's, on a perfect chip: {figures}"
        return f"the network is NOT the tool's: {figures}. {self.cause}"

    def __repr__(self) -> str:
        return verdict(self, self.describe())


def compare_with_tool(
    compiled: Compiled, inputs: ArrayLike, outputs: ArrayLike, *, name: object = "outputs"
) -> ToolComparison:
    """Check an imported network against a forward pass of the tool that trained it.

    It compares the outputs' spike counts or, if they never fire, their voltages. The network
    runs on the emulator, without the target's imperfections.

    Args:
        compiled: The imported network.
        inputs: What the tool was given, as samples × steps × channels.
        outputs: What it gave, as samples × steps × outputs: spikes or, for outputs that never
            fire, voltages. If the network ends in weights with no neurons, what those gave.
        name: What to call the arrays in an error, such as the name of their file.

    Returns:
        A comparison with `passed`, `describe()` and the `distance`: the summed differences as a
            share of the tool's total. It passes up to 0.08, unless that total is zero.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
        >>> compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), duration=4.0))
        >>> inputs, outputs = np.zeros((2, 1, compiled.steps, 2))  # stand-ins for a tool's arrays
        >>> inputs[0, 0, 1] = outputs[0, 3, 1] = 1
        >>> found = snnhw.compare_with_tool(compiled, inputs, outputs)
        >>> found.passed, found.distance
        (True, 0.0)
    """
    return ForwardPass.of(compiled, inputs, outputs, name).compare(compiled)


@dataclass(frozen=True, eq=False)
class ForwardPass:
    """What a tool was given, and what it gave."""

    split: Split
    output: Floats  # samples × outputs: spike counts, or voltages
    fires: bool

    @classmethod
    def of(
        cls, compiled: Compiled, inputs: ArrayLike, outputs: ArrayLike, name: object
    ) -> "ForwardPass":
        require_compiled(compiled)
        split = as_split(inputs, input_encoder(compiled), f"{name}: input")
        check_split(input_encoder(compiled), split, f"{name}: input")
        output = compiled.population(compiled.output)
        fires = STEPS[output.model].can_fire(output.parameters)
        return cls(split, _expected(compiled, np.asarray(outputs), len(split), fires, name), fires)

    @classmethod
    def find(cls, compiled: Compiled, path: PathLike) -> "ForwardPass | None":
        """The one in a file, if that is a .npz with the arrays input and output."""
        arrays = read_arrays(Path(path), ("input", "output"))
        return cls.of(compiled, arrays[0], arrays[1], path) if arrays else None

    @classmethod
    def read(cls, compiled: Compiled, path: PathLike) -> "ForwardPass":
        if found := cls.find(compiled, path):
            return found
        exists = Path(path).exists()
        cause = "is no .npz with the arrays input and output" if exists else "no such file"
        raise InputError(f"{path}: {cause}; save it with np.savez(FILE, input=…, output=…)")

    def compare(self, compiled: Compiled) -> ToolComparison:
        output, program = compiled.population(compiled.output), Program(compiled)
        parts: list[Array] = []
        for _, batch in input_batches(compiled, self.split):
            measured = program.run(batch, read_state=not self.fires)
            if measured.state is None:
                raster = measured.spikes[output.name].raster(compiled.steps, output.size)
                parts.append(raster.sum(axis=1))
            else:
                parts.append(end_state(output, measured.state[output.name])[0])
        return ToolComparison.of(self.output, np.concatenate(parts), self.fires)


def _expected(compiled: Compiled, given: Array, samples: int, fires: bool, name: object) -> Floats:
    """Check the tool's output, and reduce it to samples × outputs."""
    shape = samples, compiled.steps, compiled.sizes[compiled.output]
    if given.dtype.kind not in "biuf" or not np.isfinite(given).all():
        raise InputError(f"{name}: output: expected finite numbers, as {_LAYOUT}")
    if given.shape[:2] != shape[:2] or given.size != np.prod(shape):
        fix = f"compile with --steps {given.shape[1]}" if given.shape[::2] == shape[::2] else ""
        raise InputError(
            f"{name}: output: has the shape {given.shape}, and this network gives {shape}; "
            + (fix if fix and given.ndim == 3 else f"save it as {_LAYOUT}")
        )
    given = given.reshape(shape).astype(np.float64)
    if not fires and given.any() and np.isin(given, (0, 1)).all():
        raise InputError(
            f"{name}: output: holds spikes, and this network is read by its outputs' voltage; "
            "save that, which is snnTorch's mem"
        )
    if fires and ((given < 0) | (given != np.floor(given))).any():
        raise InputError(
            f"{name}: output: holds real values, and this network's outputs fire; save their "
            f"spikes or, if they have no reset, compile with --reset {compiled.output}=none"
        )
    summed = fires or compiled.output.endswith(".sum")
    return np.asarray(given.sum(axis=1) if summed else given[:, -1])
