"""Runs a network on the host and on the emulator, for the evidence that the page shows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from snnhw.arrays import Array, Floats, ranks
from snnhw.backends.emulator import Emulator
from snnhw.emulator.traces import emulated_traces
from snnhw.engines.pytree import Network, on_device
from snnhw.engines.simulator import decide, events_for
from snnhw.engines.stepped import in_numpy as kernel
from snnhw.engines.traces import host_traces
from snnhw.graph.compiled import Compiled
from snnhw.graph.ends import input_encoder, readout_of
from snnhw.graph.network import Pseudo, in_numpy
from snnhw.graph.spike_parts import take_samples
from snnhw.graph.spikes import Spikes
from snnhw.graph.traces import Trace
from snnhw.neurons.registry import step_of
from snnhw.pipeline.inference import Predictor
from snnhw.report.evidence import Curves, Evidence, ShownSample, Timing, spike_list
from snnhw.scoring.classify import input_spikes
from snnhw.scoring.usage import measure_usage
from snnhw.signals.encoders import suited
from snnhw.signals.events import Events
from snnhw.signals.samples import Split
from snnhw.training.host import Host

PAIRED_SAMPLES = 64  # on which the host's spikes are paired with the chip's
COUNTED_SAMPLES = 10_000  # for the confusion matrix and the cost
_PAIRED_CELLS = 2**24  # samples × steps × neurons, of a network in steps
_TRACED_STEPS = 256
_TRACED_TIMES = 400


def gather(model: Network, compiled: Compiled | None, test: Split, chip_seed: int = 0) -> Evidence:
    split, paired = test.limited(COUNTED_SAMPLES), PAIRED_SAMPLES
    if model.dt is not None:
        split = suited(input_encoder(model), split, "the test split")
        neurons = sum(population.size for population in model.populations)
        paired = min(paired, int(_PAIRED_CELLS / (model.duration / model.dt * neurons)) or 1)
    few = split.first(paired)
    host_times, watched, trial = _on_host(model, events_for(model, few))
    if compiled is None:
        return Evidence(model, split, Predictor(model).predict(split), trial)

    sample = trial.sample
    emulator = Emulator(chip_seed)
    emulator.load(compiled)
    inputs = input_spikes(compiled, few)
    spikes = emulator.run(inputs).spikes
    leads = {population.name: step_of(population.neuron).lead for population in model.populations}
    shown = {name: take_samples(fired, [sample]) for name, fired in spikes.items()}
    layers = emulated_traces(compiled, take_samples(inputs, [sample]), chip_seed, sample)
    rows = np.unique(np.linspace(0, compiled.steps - 1, _TRACED_STEPS).astype(int))
    trial = replace(
        trial,
        chip_spikes={k: ((s.steps + leads[k]) * compiled.dt, s.neurons) for k, s in shown.items()},
        chip_voltages={k: (t[rows], v[rows]) for k, (t, v) in _curves(layers, watched).items()},
    )
    firing = (population.name for population in model.populations if population.neuron.can_fire)
    timing = {
        name: pair_spikes(host_times[name], spikes[name], compiled.dt, leads[name])
        for name in firing
    }

    usage = measure_usage(compiled, split, chip_seed=chip_seed)
    costs = usage.whole, usage.early
    return Evidence(model, split, usage.predictions, trial, len(few), timing, costs)


def _on_host(
    model: Network, events: Events
) -> tuple[dict[str, Array], dict[str, tuple[str, int]], ShownSample]:
    """Each layer's spike times, the neurons whose voltages are traced, and one sample's trial."""
    readout = readout_of(model)
    voltage: Any
    if model.dt is None:
        net = on_device(model)
        host = Host(net)
        # Pseudospikes are not shown, and their code takes long to compile.
        result = host.run(replace(net, pseudo=Pseudo("off")), events, all_layers=True)
        spikes = [np.asarray(layer) for layer in result.spikes]
        classes, voltage = decide(net, result), result.voltage
        on_grid = (in_numpy(net), host.stepped.grid) if host.stepped else None
    else:
        on_grid, listed = kernel.in_float64(model), kernel.output_in_steps(model, events)
        spikes = list(kernel.spike_times(*on_grid, events))
        classes, voltage = readout.decide(listed), listed.voltage if readout.reads_voltage else None
    times = dict(zip((population.name for population in model.populations), spikes, strict=True))

    if not readout.names_classes:
        classes = np.zeros(len(classes), np.int64)
    sample = int(np.argmax(classes >= 0))  # the first in which an output fires
    its_input = events.take(np.array([sample]))
    its_spikes = {name: layer[sample] for name, layer in times.items()}
    watched = _watched(model, its_spikes, None if voltage is None else voltage[sample])
    rasters = {name: spike_list(layer) for name, layer in its_spikes.items()}
    streams = input_encoder(model).timed or not model.populations[0].neuron.can_fire
    heard = (its_input.times, its_input.channels) if streams else None
    if on_grid:
        traced = _curves(kernel.step_traces(*on_grid, its_input), watched)
    else:
        traced = _curves(_exact_traces(net, its_input, its_spikes), watched)
    return times, watched, ShownSample(sample, rasters, traced, int(classes[sample]), input=heard)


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


def _curves(layers: Sequence[Trace], watched: dict[str, tuple[str, int]]) -> Curves:
    """The watched neurons' voltages, in the traces of one sample."""
    named, curves = {layer.name: layer for layer in layers}, {}
    for title, (name, neuron) in watched.items():
        times, voltage = np.asarray(named[name].times), np.asarray(named[name].voltage)
        curves[title] = times, voltage[0, :, neuron]
    return curves


def _exact_traces(net: Network, events: Events, spikes: dict[str, Array]) -> Sequence[Trace]:
    at = np.linspace(0, net.duration, _TRACED_TIMES, endpoint=False)
    known = [times[None] for times in spikes.values()]
    # It runs once, so compiling is its cost: one quick compilation in place of dozens.
    trace = jax.jit(host_traces, compiler_options={"xla_backend_optimization_level": 0})
    layers: Sequence[Trace] = trace(net, *events.padded(), at, known)
    return layers
