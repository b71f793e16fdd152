"""Checks on a measurement that came from outside, before anything indexes with it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from snnhw.arrays import Array
from snnhw.backends.base import Backend
from snnhw.errors import BackendError
from snnhw.graph.compiled import Compiled, Population
from snnhw.graph.inputs import spike_gaps
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.neurons.registry import STEPS
from snnhw.reprs import clipped, listed


def _spikes_fault(spikes: Spikes, samples: int, steps: int, neurons: int) -> str | None:
    arrays = (spikes.offsets, spikes.steps, spikes.neurons)
    if [getattr(array, "dtype", None) for array in arrays] != [np.int64, np.int32, np.int32]:
        return "must have offsets of int64, and steps and neurons of int32"
    if spikes.offsets.shape != (samples + 1,):
        return f"are not those of {samples} samples"
    count = int(spikes.offsets[-1])
    in_order = spikes.offsets[0] == 0 and np.all(spikes.offsets[1:] >= spikes.offsets[:-1])
    if not in_order or spikes.steps.shape != (count,) or spikes.neurons.shape != (count,):
        return "have offsets that do not rise from 0 to the number of spikes"
    if count and not 0 <= spikes.steps.min() <= spikes.steps.max() < steps:
        return f"have a step outside 0 to {steps - 1}; steps count on the layer's own clock"
    if count and not 0 <= spikes.neurons.min() <= spikes.neurons.max() < neurons:
        return f"have a neuron outside 0 to {neurons - 1}"
    if spike_gaps(spikes, steps, neurons).min() <= 0:
        return "repeat, or are not sorted by step and then by neuron"
    return None


def state_fault(population: Population, registers: Mapping[str, Array]) -> str | None:
    names, whose = STEPS[population.model].registers, f"the state of {population.name}"
    if registers.keys() - set(names) and set(names) - registers.keys():
        return f"{whose} has the registers {listed(map(clipped, registers))}, not {listed(names)}"
    for name, values in registers.items():
        if np.asarray(values).dtype.kind == "f" and not np.isfinite(values).all():
            return f"{whose} has NaN or infinity in its register {clipped(name)}"
    return None


def broken(fault: str) -> BackendError:
    return BackendError(f"the backend broke its interface: {fault}; run snnhw conformance")


def measurement_fault(
    measurement: Measurement, compiled: Compiled, samples: int, read_state: bool
) -> str | None:
    """How `measurement` breaks the backend interface, or None if it does not."""
    names = [population.name for population in compiled.populations]
    if set(measurement.spikes) != set(names):
        return f"the layers are {list(measurement.spikes)}, not {names}"
    for population in compiled.populations:
        spikes = measurement.spikes[population.name]
        if fault := _spikes_fault(spikes, samples, compiled.steps, population.size):
            return f"the spikes of {population.name} {fault}"
        if read_state:
            registers = (measurement.state or {}).get(population.name)
            shape = (samples, population.size)
            if not registers or any(values.shape != shape for values in registers.values()):
                return f"the state of {population.name} is missing, or is not samples × neurons"
            if fault := state_fault(population, registers):
                return fault
    outputs = measurement.spikes[compiled.output].steps
    if measurement.overshoot is not None and measurement.overshoot.shape != outputs.shape:
        return "the overshoot does not have one value for each output spike"
    return None


def chunk_fault(measurement: Measurement, compiled: Compiled, steps: int) -> str | None:
    """As `measurement_fault`, for what `run_chunk` gave."""
    output = compiled.population(compiled.output)
    registers = (measurement.state or {}).get(output.name, {})
    shapes = {np.shape(registers.get(name, ())) for name in STEPS[output.model].registers}
    if fault := state_fault(output, registers):
        return fault
    if shapes != {(steps, output.size)}:
        return f"a chunk's state of {output.name} is missing, or is not steps × neurons"
    return measurement_fault(measurement, replace(compiled, steps=steps), 1, False)


def checked_run(
    backend: Backend, compiled: Compiled, inputs: Spikes, trial: int, read_state: bool
) -> Measurement:
    """Run a batch on a backend that holds `compiled`, and refuse a malformed measurement."""
    measured = backend.run(inputs, first_trial=trial, read_state=read_state)
    if fault := measurement_fault(measured, compiled, len(inputs), read_state):
        raise broken(fault)
    return measured
