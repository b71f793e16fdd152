"""Holding a compiled network against the trained one, layer by layer.

Each trained layer is given the spikes that its compiled twin got, so errors cannot spread, and what
rounding may do within one layer can be bounded.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from snnhw.arrays import Floats, Ints
from snnhw.backends.measurements import measurement_fault
from snnhw.compiler.routes import integer_input, summed
from snnhw.errors import InputError
from snnhw.graph import network
from snnhw.graph.compiled import CLOCK, Compiled, Population
from snnhw.graph.ends import class_names, readout_of
from snnhw.graph.network import INPUT, Network
from snnhw.graph.spike_parts import spike_part
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.integer.arithmetic import NUMPY, Widths
from snnhw.neurons.reference import Start
from snnhw.neurons.registry import STEPS, end_state, has_part, reference_of, step_of
from snnhw.nir.comparison import Place
from snnhw.verification.fidelity_result import Fidelity, LayerFidelity
from snnhw.verification.routes import Synapses

_VALUES_A_CHUNK = 2**22


def missing_reference(net: Network) -> str | None:
    for population in net.populations:
        if not has_part(model := population.neuron.model, "reference"):
            return f"{population.name} has {model} neurons, which have no reference.py"
    return None


def compare_with_model(
    compiled: Compiled,
    net: Network,
    inputs: Spikes,
    measured: Measurement | None = None,
    *,
    source: object = "source",
    may_saturate: bool = False,
) -> Fidelity:
    """Compare a run, by default a perfect chip's, with `net`. Made-up inputs `may_saturate`."""
    from snnhw.emulator.program import Program

    _check_comparable(compiled, net, source)
    widest = max(population.size for population in compiled.populations)
    chunk = max(1, _VALUES_A_CHUNK // (compiled.steps * widest))
    where = "as measured" if measured else "on a perfect chip"
    if measured and (fault := measurement_fault(measured, compiled, len(inputs), False)):
        raise InputError(f"measurement: {fault}; give the backend's answer to these inputs")
    flawed = measured and not compiled.target.perfect
    measured = measured or Program(compiled).run(inputs, read_state=True)
    layers = []
    for trained in net.populations:
        synapses = Synapses.of(net, trained, compiled)
        layer = LayerFidelity(trained.name, len(inputs) * trained.size, fault=synapses.fault)
        layer.may_saturate, population = may_saturate, compiled.population(trained.name)
        voltage = end_state(population, measured.state[trained.name])[0] if measured.state else None
        for first in range(0, len(inputs), chunk):
            sources = {INPUT: inputs, **measured.spikes}
            sent = {name: spike_part(x, first, chunk) for name, x in sources.items()}
            ends = None if voltage is None else voltage[first : first + chunk]
            _add_trials(layer, trained, compiled, synapses, sent, ends, first, net.steps)
        layers.append(layer)
    moved = measured.state and len(inputs.steps)
    active = bool(moved) or any(x.compiled_spikes or x.source_spikes for x in layers)
    all_off = all("levels off" in (layer.fault or "") for layer in layers)
    ours, theirs = readout_of(compiled).kind, readout_of(net).kind
    notes = {
        "a chip of this target has flaws, so leave out the measurement": flawed,
        "after training in the loop, the source is aware.onnx or finetuned.onnx": all_off,
        f"it is read by {ours}, and the model by {theirs}": ours != theirs,
    }
    applicable = tuple(note for note, applies in notes.items() if applies)
    outer_fault = next(_outer_faults(compiled, net), None)
    return Fidelity(len(inputs), layers, active, outer_fault, where, applicable)


def _check_comparable(compiled: Compiled, net: Network, source: object) -> None:
    ours, theirs = {(INPUT, compiled.inputs, "input")}, {(INPUT, net.inputs, "input")}
    for population in compiled.populations:
        ours.add((population.name, population.size, population.model))
    for trained in net.populations:
        theirs.add((trained.name, trained.size, step_of(trained.neuron).name))
    if ours != theirs:
        name, size, model = min(theirs - ours or ours - theirs)
        raise InputError(
            f"{source}: is not the source of this compiled network: only one of them has {name!r} "
            f"with {size:,} {model:.200} neurons; give the model that it was compiled from"
        )
    if lack := missing_reference(net):
        raise InputError(f"{source}: cannot be compared, as {lack}; add that file")


def _outer_faults(compiled: Compiled, net: Network) -> Iterator[str]:
    # A quadratic neuron's last half step ends with the trial; a LIF's steps are the nearest number.
    surplus = compiled.steps - net.duration / compiled.dt
    fits = (
        abs(surplus - 0.5) < 1e-3 if population.neuron.diverges else abs(surplus) < 0.501
        for population in net.populations
    )
    if not (abs(surplus) < 1e-3 if net.steps else any(fits)):
        yield f"its {compiled.steps} steps of {compiled.dt:.4g} are no trial of {net.duration:.4g}"
    if compiled.encoder != net.encoder:
        yield "it has another encoder"
    if (compiled.output, class_names(compiled)) != (net.populations[-1].name, class_names(net)):
        yield "it has other outputs or classes"


def _add_trials(
    layer: LayerFidelity,
    trained: network.Population,
    compiled: Compiled,
    synapses: Synapses,
    sent: Mapping[str, Spikes],
    end_voltage: Floats | None,
    first_sample: int,
    trained_steps: int | None,
) -> None:
    steps, population = compiled.steps, compiled.population(trained.name)
    zeros = np.zeros((len(sent[INPUT]), trained.size))
    shape = steps, *zeros.shape
    as_trained, as_held = (summed(x, sent, shape) for x in (synapses.trained, synapses.held))
    fired = sent[trained.name].raster(steps, trained.size).swapaxes(0, 1) > 0
    state = trained.v_init + zeros, zeros if trained.i_init is None else trained.i_init + zeros
    neuron, widths = trained.neuron.with_values(trained.parameters), Widths.of(compiled.target)
    incoming = compiled.incoming(trained.name)
    graded = sum(compiled.is_graded(p.source) for p in incoming)
    if graded and population.fixed_point:  # its step is replayed, so it needs the very integers
        as_held = integer_input(compiled, trained.name, sent, shape) * population.weight_unit
    start = Start(neuron, *state, compiled.dt, widths, population, trained_steps == steps, graded)
    reference = reference_of(trained.neuron)(start)
    departure, surplus, overloaded = np.full(zeros.shape, steps), zeros.copy(), zeros > 0
    for step in range(steps):
        exact, apart = reference.step(as_trained[step], as_held[step], fired[step])
        departure[apart & (departure == steps)] = step
        surplus += exact * 1.0 - fired[step]
        overloaded |= exact > 1
        layer.source_spikes += int(exact.sum())
        layer.steps_moved += int(np.abs(surplus).sum())
    layer.compiled_spikes += int(fired.sum())
    # An overflow that shows only in an end voltage which nobody reads has changed nothing.
    is_read = trained.name == compiled.output and readout_of(compiled).reads_voltage
    shows = (departure < steps) | is_read
    if end_voltage is not None:
        departure[reference.ends_apart(end_voltage) & (departure == steps)] = steps - 1
    apart, overflowed = departure < steps, zeros > 0
    if apart.any():
        ticks = Spikes.from_raster(np.eye(compiled.clock_channels) + zeros[:, :1, None])
        totals = summed(synapses.integers, {**sent, CLOCK: ticks}, shape)[:, apart]
        full = _first_saturation(population, np.nonzero(apart)[1], totals, widths)
        overflowed[apart] = full <= departure[apart]
        apart &= ~overflowed
    layer.unexplained += int(apart.sum())
    layer.saturated += int((overloaded | (overflowed & shows)).sum())
    layer.overloaded += int(overloaded.sum())
    if apart.any():
        step, sample, row = min(zip(departure[apart], *np.nonzero(apart), strict=True))
        place = Place(int(step), first_sample + int(sample), int(row))
        layer.first_unexplained = min(place, layer.first_unexplained or place)


def _first_saturation(population: Population, rows: Ints, totals: Floats, widths: Widths) -> Ints:
    """The step in which each of these trials first saturates, or one past the last."""
    step, first = STEPS[population.model], np.full(len(rows), len(totals))
    parameters = {name: x[rows].astype(np.int64) for name, x in population.parameters.items()}
    registers = step.initial(parameters)
    for now, total in enumerate(totals.astype(np.int64)):
        after = step.update(NUMPY, registers, parameters, total, widths, None)
        registers, first = after.registers, np.where(after.saturated, np.minimum(first, now), first)
    return first
