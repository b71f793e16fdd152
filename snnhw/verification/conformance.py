"""What a backend must do, as checks that its author can run. Each returns its finding, or None."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from snnhw.backends.base import Backend
from snnhw.backends.emulator import Emulator
from snnhw.backends.measurements import measurement_fault
from snnhw.backends.registry import create_backend
from snnhw.compiler.compile import compile_model
from snnhw.compiler.requantise import requantise
from snnhw.compiler.targets import load_target
from snnhw.errors import SnnhwError, quietly
from snnhw.files import PathLike
from snnhw.graph.compiled import Compiled
from snnhw.graph.readouts.each_step import EachStep
from snnhw.graph.spike_parts import take_samples
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.graph.target import Recipe, Target
from snnhw.messages import warn
from snnhw.neurons.lif.settings import LIF
from snnhw.reprs import Verdict, listed, verdict
from snnhw.verification.backends import compare, in_chunks
from snnhw.verification.probes import random_inputs, random_model

_SAMPLES = 4
_RECIPE = Recipe(steps=24)


@dataclass(frozen=True)
class Finding:
    check: str
    network: str
    problem: str | None  # None: it passed


@dataclass(frozen=True)
class Conformance(Verdict):
    findings: tuple[Finding, ...]

    @property
    def failures(self) -> tuple[Finding, ...]:
        return tuple(finding for finding in self.findings if finding.problem)

    @property
    def passed(self) -> bool:
        return not self.failures

    def __str__(self) -> str:
        lines = [f"FAILED {f.check} ({f.network}): {f.problem}" for f in self.failures]
        total = len(self.findings)
        return "\n".join([*lines, f"{total - len(self.failures)} of {total} checks passed"])

    def __repr__(self) -> str:
        total, failed = len(self.findings), len(self.failures)
        names = listed(dict.fromkeys(finding.check for finding in self.failures))
        return verdict(self, f"{failed or total} of {total} checks{f': {names}' * bool(failed)}")


@dataclass
class _Bench:
    """A backend with `compiled` loaded, and the emulator to hold it to."""

    backend: Backend
    chip_seed: int
    compiled: Compiled
    retrained: Compiled
    inputs: Spikes

    def run(self, inputs: Spikes, first_trial: int = 0, read_state: bool = False) -> Measurement:
        result = self.backend.run(inputs, first_trial=first_trial, read_state=read_state)
        if fault := measurement_fault(result, self.compiled, len(inputs), read_state):
            raise SnnhwError(fault)
        return result

    def emulate(self, inputs: Spikes, first_trial: int = 0, state: bool = False) -> Measurement:
        with Emulator(chip_seed=self.chip_seed) as emulator:
            emulator.load(self.compiled)
            return emulator.run(inputs, first_trial=first_trial, read_state=state)

    def difference(self, inputs: Spikes, first_trial: int = 0) -> str | None:
        expected = self.emulate(inputs, first_trial)
        found = compare(expected, self.run(inputs, first_trial), self.compiled)
        differs = found.first or found.mismatched_overshoots
        return found.describe("it", "the emulator") if differs else None


def returns_well_formed_spikes(bench: _Bench) -> str | None:
    result = bench.run(bench.inputs)
    return None if len(result.spikes[bench.compiled.output].steps) else "no output neuron fired"


def accepts_empty_batches_and_samples(bench: _Bench) -> str | None:
    nothing = np.zeros(0, np.int32)
    for samples in (0, 1):
        bench.run(Spikes(np.zeros(samples + 1, np.int64), nothing, nothing))
    return None


def leaves_its_inputs_alone(bench: _Bench) -> str | None:
    copy = take_samples(bench.inputs, [0])
    bench.run(copy)
    intact = vars(take_samples(bench.inputs, [0]))
    changed = [name for name in intact if not np.array_equal(intact[name], vars(copy)[name])]
    return f"it changed the {changed[0]} of its inputs" if changed else None


def matches_the_emulator(bench: _Bench) -> str | None:
    return bench.difference(bench.inputs)


def keeps_samples_apart(bench: _Bench) -> str | None:
    """Whatever ran before a sample, in its batch or an earlier one, leaves no trace on it."""
    reordered, alone = take_samples(bench.inputs, [2, 1, 1]), take_samples(bench.inputs, [0])
    return bench.difference(reordered, 7) or bench.difference(alone, 2**33)


def reads_state_as_the_target_says(bench: _Bench) -> str | None:
    inputs = take_samples(bench.inputs, [0, 1])
    if not bench.compiled.target.readable_state:
        try:
            bench.backend.run(inputs, read_state=True)
        except SnnhwError:
            return None
        return "read_state must be an error on a target whose state cannot be read"
    found = bench.run(inputs, read_state=True).state or {}
    for layer, registers in (bench.emulate(inputs, state=True).state or {}).items():
        for name, expected in registers.items():
            if name not in found[layer] or not np.array_equal(found[layer][name], expected):
                return f"the register {name} of {layer} does not end as in the emulator"
    return None


def takes_up_new_weights(bench: _Bench) -> str | None:
    bench.backend.update(bench.retrained)
    bench.compiled = bench.retrained
    return bench.difference(bench.inputs)


def carries_its_state_between_chunks(bench: _Bench) -> str | None:
    inputs, steps = take_samples(bench.inputs, [0, 1]), bench.compiled.steps
    with Emulator(chip_seed=bench.chip_seed) as emulator:
        emulator.load(bench.compiled)
        expected = in_chunks(bench.compiled, emulator, inputs, steps)
    measured = in_chunks(bench.compiled, bench.backend, inputs, steps)
    found = compare(expected, measured, bench.compiled)
    return None if found.passed else found.describe("it", "the emulator")


def _stream(target: Target) -> Compiled:
    """The target's first neuron, on a cycle, before outputs that only integrate."""
    model = random_model(
        target.neuron_models[0], recurrent=True, delays=target.max_delay >= _RECIPE.steps
    )
    hidden, output = (replace(x, v_init=0 * x.v_init, i_init=None) for x in model.layers)
    layers = hidden, replace(output, recurrent=None, neuron=LIF(model.duration / 4, fires=False))
    model = replace(model, layers=layers, steps=_RECIPE.steps, readout=EachStep())
    with quietly():
        return compile_model(model, target, _RECIPE)


_ANY_CHIP = (returns_well_formed_spikes, accepts_empty_batches_and_samples, leaves_its_inputs_alone)
_EXACT_CHIP = (
    matches_the_emulator,
    keeps_samples_apart,
    reads_state_as_the_target_says,
    takes_up_new_weights,
)


def _networks(target: Target) -> Iterator[tuple[str, Compiled, Compiled]]:
    for neuron in target.neuron_models:
        for recurrent in (False, True):
            delays = recurrent and target.max_delay >= _RECIPE.steps // 4
            model = random_model(neuron, recurrent=recurrent, delays=delays)
            with quietly():  # there is no data to give
                compiled = compile_model(model, target, _RECIPE)
            layers = tuple(replace(layer, weights=layer.weights * 0.6) for layer in model.layers)
            name = neuron + ", recurrent" * recurrent + ", with delays" * delays
            yield name, compiled, requantise(compiled, replace(model, layers=layers))


def _outcome(check: Callable[[], str | None]) -> str | None:
    try:
        return check()
    except SnnhwError as error:
        return str(error)
    except Exception as error:  # a backend under test may fail in any way
        return f"it raised {type(error).__name__}: {error}"


def _refusal(chip: Backend, compiled: Compiled) -> str | None:
    def attempt() -> None:
        chip.load(compiled)
        chip.run(random_inputs(compiled, 1))

    return _outcome(attempt)


def check_conformance(
    backend: str | Callable[..., Backend],
    *,
    target: PathLike | Target = "loihi2",
    exact: bool = True,
    chip_seed: int = 0,
    **options: Any,
) -> Conformance:
    """Test a backend on small networks of each neuron model that a target offers.

    Args:
        backend: A backend's name, or its class.
        target: The name or YAML file of the target to compile those networks for.
        exact: `False` leaves out the checks that compare with the emulator. That is for a
            physical chip, whose mismatch the emulator cannot know.
        chip_seed: Which chip of an imperfect target.
        **options: Those of `open_backend` for a name, or of the constructor for a class.

    Returns:
        A result with `passed`, all `findings`, and the `failures` among them. Printing it lists
            each failure.

    Examples:
        >>> import snnhw
        >>> snnhw.check_conformance("emulator", target="loihi1")
        Conformance(passed: 18 of 18 checks)
    """
    networks = list(_networks(described := load_target(target)))
    create = partial(create_backend, backend) if isinstance(backend, str) else backend
    chip = create(chip_seed=chip_seed, **options)
    findings = []
    try:
        for name, compiled, retrained in networks:
            # A backend with steps of its own need not know those that are given as equations.
            if compiled.populations[0].fixed_point and (fault := _refusal(chip, compiled)):
                warn(f"not checked with the network {name!r}, which it cannot run: {fault}")
                continue
            findings.append(Finding("loads", name, _outcome(partial(chip.load, compiled))))
            if findings[-1].problem:
                continue
            bench = _Bench(chip, chip_seed, compiled, retrained, random_inputs(compiled, _SAMPLES))
            for check in _ANY_CHIP + (_EXACT_CHIP if exact else ()):
                findings.append(Finding(check.__name__, name, _outcome(partial(check, bench))))
        if (
            exact
            and chip.runs_chunks
            and LIF.model in described.neuron_models
            and described.readable_state
        ):
            stream, check = _stream(described), carries_its_state_between_chunks
            bench = _Bench(chip, chip_seed, stream, stream, random_inputs(stream, _SAMPLES))
            problem = _outcome(partial(chip.load, stream)) or _outcome(partial(check, bench))
            findings.append(Finding(check.__name__, "a stream", problem))
    finally:
        problem = _outcome(chip.close) or _outcome(chip.close)
    return Conformance((*findings, Finding("closes_twice", "any", problem)))
