"""Runs a network on the host and on the emulator, for the evidence that the page shows."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from snnhw.arrays import Array, Floats, ranks
from snnhw.backends.emulator import Emulator
from snnhw.data.dataset import Split
from snnhw.data.events import Events
from snnhw.emulator.chip import Chip
from snnhw.emulator.program import Program
from snnhw.evaluation.classify import input_spikes
from snnhw.evaluation.usage import measure_usage
from snnhw.graph.compiled import Compiled
from snnhw.graph.ends import input_encoder
from snnhw.graph.network import Pseudo
from snnhw.graph.spike_parts import take_samples
from snnhw.graph.spikes import Spikes
from snnhw.neurons.registry import end_state, step_of
from snnhw.report.evidence import Curves, Evidence, Timing, Trial, spike_list
from snnhw.simulation.grid.engine import GridEngine
from snnhw.simulation.grid.layout import Grid
from snnhw.simulation.pytree import Network, on_device
from snnhw.simulation.traces import traces
from snnhw.training.host import Host, decide, events_for

PAIRED_SAMPLES = 64  # on which the host's spikes are paired with the chip's
COUNTED_SAMPLES = 10_000  # for the confusion matrix and the cost
_TRACED_STEPS = 256
_TRACED_TIMES = 400


def gather(model: Network, compiled: Compiled | None, test: Split, chip_seed: int = 0) -> Evidence:
    net, split = on_device(model), test.subset(np.arange(min(len(test), COUNTED_SAMPLES)))
    host = Host(net)
    few = split.take(np.arange(min(len(split), PAIRED_SAMPLES)))
    events = events_for(net, few)
    # Pseudospikes are not shown, and their code takes long to compile.
    result = host.run(replace(net, pseudo=Pseudo("off")), events, all_layers=True)
    host_times = {
        own.name: np.asarray(x) for own, x in zip(net.populations, result.spikes, strict=True)
    }
    on_host = decide(net, result)
    sample = int(np.argmax(on_host >= 0))  # the first in which an output fires
    own = {name: times[sample] for name, times in host_times.items()}
    watched = _watched(model, own, None if result.voltage is None else result.voltage[sample])
    its_input = events.take(np.array([sample]))
    if host.on_grid:
        curves = _grid_voltages(net, host.on_grid, its_input, watched)
    else:
        curves = _host_voltages(net, its_input, own, watched)
    rasters = {name: spike_list(times) for name, times in own.items()}
    streams = input_encoder(model).timed or not model.populations[0].neuron.can_fire
    heard = (its_input.times, its_input.channels) if streams else None
    trial = Trial(sample, rasters, curves, int(on_host[sample]), input=heard)
    if compiled is None:
        return Evidence(model, split, host.predict(net, split), trial)

    emulator = Emulator(chip_seed)
    emulator.load(compiled)
    inputs = input_spikes(compiled, few)
    spikes = emulator.run(inputs).spikes
    leads = {own.name: step_of(own.neuron).lead for own in model.populations}
    shown = {name: take_samples(fired, [sample]) for name, fired in spikes.items()}
    voltages = chip_voltages(
        Chip(chip_seed).realise(compiled), take_samples(inputs, [sample]), model.duration, sample
    )
    trial = replace(
        trial,
        chip_spikes={k: ((s.steps + leads[k]) * compiled.dt, s.neurons) for k, s in shown.items()},
        chip_voltages={
            title: (voltages[name][0], voltages[name][1][:, neuron])
            for title, (name, neuron) in watched.items()
        },
    )
    timing = {
        own.name: pair_spikes(host_times[own.name], spikes[own.name], compiled.dt, leads[own.name])
        for own in model.populations
        if own.neuron.can_fire
    }

    usage = measure_usage(compiled, split, chip_seed=chip_seed)
    costs = usage.whole, usage.early
    return Evidence(model, split, usage.predictions, trial, len(few), timing, costs)


def pair_spikes(host: Floats, chip: Spikes, dt: float, lead: float = 0.0) -> Timing:
    """`host` is samples × neurons × spikes, padded with inf."""
    owners = chip.samples * host.shape[1] + chip.neurons
    order = np.argsort(owners, kind="stable")
    owners, steps = owners[order], chip.steps[order]
    slots = ranks(owners)
    room = slots < host.shape[2]
    partners = host.reshape(-1, host.shape[2])[owners[room], slots[room]]
    errors = (steps[room] + lead - partners / dt)[np.isfinite(partners)]
    return Timing(errors, int(np.isfinite(host).sum()) - len(errors), len(owners) - len(errors))


def chip_voltages(realised: Compiled, inputs: Spikes, duration: float, trial: int = 0) -> Curves:
    """For one sample, each layer's times and its voltages as times × neurons.

    Registers can be read only after a trial, so the trial is run again and again, cut short.
    """
    lengths = _traced_lengths(realised.steps)
    read: dict[str, list[Floats]] = {population.name: [] for population in realised.populations}
    for length in lengths.tolist():
        count = int(np.searchsorted(inputs.steps, length))
        early = Spikes(np.array([0, count]), inputs.steps[:count], inputs.neurons[:count])
        program = Program(replace(realised, steps=length))
        state = program.run(early, first_trial=trial, read_state=True).state or {}
        for name, registers in state.items():
            read[name].append(end_state(realised.population(name), registers)[0][0])
    times = duration - (realised.steps - lengths) * realised.dt
    return {name: (times, np.array(voltages)) for name, voltages in read.items()}


def _watched(model: Network, spikes: dict[str, Array], voltage: Any) -> dict[str, tuple[str, int]]:
    """By title, the neurons to trace: the two leading outputs, and two hidden neurons."""
    *hidden, output = spikes
    chosen = []
    for name in dict.fromkeys(hidden[:1] + hidden[-1:]):
        first = spikes[name][:, 0]
        order, fired = np.argsort(first, kind="stable"), int(np.isfinite(first).sum())
        picks = [fired // 2] if len(hidden) > 1 else [0, max(1, fired // 2)]
        chosen += [(name, int(order[pick])) for pick in picks if pick < len(order)]
    behind = spikes[output][:, 0] if voltage is None else -np.asarray(voltage)
    chosen += [(output, int(n)) for n in np.argsort(behind, kind="stable")[:2]]

    def title(name: str, neuron: int) -> str:
        if name == output and model.readout and model.readout.classes:
            return f"{name}, class {model.readout.classes[neuron]}"
        return f"{name}, neuron {neuron}"

    return {title(*place): place for place in chosen}


def _grid_voltages(
    net: Network, engine: GridEngine, events: Events, watched: dict[str, tuple[str, int]]
) -> Curves:
    """As on the chip, the trial is cut short again and again."""
    (steps, dt), names = engine.grid, [own.name for own in net.populations]
    lengths, read = _traced_lengths(steps), []
    for length in lengths.tolist():
        early = (events.times < (length - 0.5) * dt) | (length == steps)
        seen = Events(np.array([0, early.sum()]), events.times[early], events.channels[early])
        voltages = GridEngine(Grid(length, dt)).voltages(net, seen)
        read.append([voltages[names.index(name)][0, neuron] for name, neuron in watched.values()])
    times = net.duration - (steps - lengths) * dt
    return {title: (times, own) for title, own in zip(watched, np.transpose(read), strict=True)}


def _traced_lengths(steps: int) -> Array:
    return np.unique(np.linspace(1, steps, _TRACED_STEPS).astype(int))


def _host_voltages(
    net: Network, events: Events, spikes: dict[str, Array], watched: dict[str, tuple[str, int]]
) -> Curves:
    at = np.linspace(0, net.duration, _TRACED_TIMES, endpoint=False)
    known = [times[None] for times in spikes.values()]
    # It runs once, so compiling is its cost: one quick compilation in place of dozens.
    trace = jax.jit(traces, compiler_options={"xla_backend_optimization_level": 0})
    layers = trace(net, *events.padded(), at, spikes=known)
    voltages = {name: np.asarray(t.voltage)[0] for name, t in zip(spikes, layers, strict=True)}
    return {title: (at, voltages[name][:, neuron]) for title, (name, neuron) in watched.items()}
