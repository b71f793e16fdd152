"""A compiled network's predictions, for a measurement or over a whole split."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from snnhw.arrays import Array, Floats
from snnhw.backends.base import Backend
from snnhw.backends.chunks import Runner
from snnhw.backends.emulator import Emulator
from snnhw.backends.measurements import broken, state_fault
from snnhw.errors import InputError
from snnhw.graph.compiled import Compiled
from snnhw.graph.ends import front_end_of, input_encoder, readout_of
from snnhw.graph.inputs import check_readable, gives_state, to_spikes
from snnhw.graph.readouts.base import ListedOutput
from snnhw.graph.saturations import Saturations
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.neurons.registry import STEPS, end_state
from snnhw.scoring.answers import Answers
from snnhw.scoring.scores import Predictions
from snnhw.signals.encoders import as_trials, data_events, encode
from snnhw.signals.samples import Samples, Split


@dataclass(frozen=True, eq=False)
class Classified:
    predictions: Any  # classes, with -1 where no output fired; samples × quantities; or `Answers`
    counts: Saturations

    @property
    def saturations(self) -> dict[str, int]:
        return self.counts.totals


def output_voltage(compiled: Compiled, measurement: Measurement) -> Floats | None:
    """Samples × outputs at the trial's end, if the read-out takes it and the backend gave it."""
    output, state = compiled.population(compiled.output), measurement.state or {}
    if readout_of(compiled).reads_voltage and (
        fault := state_fault(output, state.get(output.name, {}))
    ):
        raise broken(fault)
    given = state.get(output.name, {}).keys() >= set(STEPS[output.model].registers)
    if not (given and readout_of(compiled).reads_voltage):
        return None
    return np.asarray(end_state(output, state[output.name])[0])


def listed_output(compiled: Compiled, measurement: Measurement) -> ListedOutput:
    """What the network's read-out sees."""
    readout, voltage = readout_of(compiled), output_voltage(compiled, measurement)
    if readout.reads_voltage and voltage is None:
        fix = "run with read_state=True, on a target whose readable_state is true"
        raise InputError(f"readout: {readout.kind} needs the outputs' end state; {fix}")
    spikes, size = measurement.spikes[compiled.output], compiled.sizes[compiled.output]
    return ListedOutput.of_steps(spikes, size, compiled.steps, voltage, measurement.overshoot)


def predict(compiled: Compiled, measurement: Measurement) -> Array:
    """Each sample's class, or -1 if it has none; or its quantities, or its spike times."""
    readout = readout_of(compiled)
    said = readout.predict(listed_output(compiled, measurement))
    return said * compiled.dt if readout.gives_times else said


def for_users(predictions: Predictions) -> Any:
    """The predictions without an axis for a single quantity, like the labels they came from."""
    if isinstance(predictions, Answers):
        return predictions.at_points()
    return predictions[:, 0] if predictions.shape[1:] == (1,) else predictions


def input_spikes(compiled: Compiled, samples: Samples) -> Spikes:
    """A batch, encoded as in training and put on the step grid."""
    if compiled.encoder is not None:
        return to_spikes(compiled, encode(compiled.encoder, samples))
    return to_spikes(compiled, data_events(input_encoder(compiled), samples))


def input_batches(compiled: Compiled, split: Split) -> Iterator[tuple[int, Spikes]]:
    """All input spikes in parts, each with the number of its first sample."""
    for indices, samples in as_trials(input_encoder(compiled), split).batches(
        _batch_size(compiled)
    ):
        yield int(indices[0]), input_spikes(compiled, samples)


def _batch_size(compiled: Compiled) -> int:
    return 100 if readout_of(compiled).streams else 1000


def first_inputs(compiled: Compiled, split: Split, count: int) -> Spikes:
    """The input spikes of the first so many samples or, of streams, trials."""
    return input_spikes(
        compiled, as_trials(input_encoder(compiled), split.limited(count)).first(count)
    )


def listen(compiled: Compiled, backend: Backend, split: Split, trial: int = 0) -> Classified:
    """Run each recording from rest, on a backend that holds `compiled`."""
    check_readable(compiled)
    front_end, runner, voltages = front_end_of(compiled), Runner(compiled, backend), []
    for n, recording in enumerate(split.recordings or ()):
        runner.restart(trial + n)
        voltages.append(runner.voltage(recording.raster(front_end)))
    runner.finish()
    answers = Answers(readout_of(compiled), front_end, split.recordings or (), voltages)
    return Classified(answers, runner.saturations)


def classify(compiled: Compiled, backend: Backend, split: Split) -> Classified:
    """Run `split` on a backend that holds `compiled`."""
    if readout_of(compiled).streams:
        return listen(compiled, backend, split)
    parts: list[Array] = []
    saturations = Saturations()
    for first, inputs in input_batches(compiled, split):
        measured = backend.run(inputs, first_trial=first, read_state=gives_state(compiled))
        parts.append(predict(compiled, measured))
        saturations.add(measured)
    return Classified(readout_of(compiled).joined(parts), saturations)


def emulated_predictions(
    compiled: Compiled, batches: Iterable[tuple[int, Spikes]], chip_seed: int
) -> Array:
    """Predict `input_batches` on the emulator, with no step that the read-out does not need."""
    emulator = Emulator(chip_seed)
    emulator.load(compiled)
    run = emulator.run_until_output if readout_of(compiled).ends_at_first_spike else emulator.run
    return np.concatenate([predict(compiled, run(x, first_trial=first)) for first, x in batches])
