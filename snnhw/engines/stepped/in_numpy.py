"""The kernel's forward pass without JAX, in the precision of the network's arrays."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from snnhw.arrays import Array, Floats, Ints
from snnhw.engines.stepped import layout
from snnhw.engines.stepped.kernel.batch import Batch
from snnhw.engines.stepped.kernel.plan import Plan
from snnhw.engines.stepped.layout import Grid, LayerRun, LayerState, Task
from snnhw.engines.stepped.records import recording, traces_of
from snnhw.engines.stepped.transition import COUNT, SPIKES, model_of, stream_records
from snnhw.graph.ends import front_end_of, input_encoder, readout_of
from snnhw.graph.inputs import on_steps
from snnhw.graph.limits import MAX_STEPS
from snnhw.graph.network import INPUT, Network, in_numpy, map_arrays
from snnhw.graph.readouts.base import ListedOutput
from snnhw.graph.spikes import Spikes
from snnhw.graph.traces import Trace
from snnhw.signals.encoders import encode
from snnhw.signals.events import Events
from snnhw.signals.recordings import stacked, step_events
from snnhw.signals.samples import Split
from snnhw.trace.reals import NUMPY_REALS

_CELLS_A_CHUNK, _CELLS_A_BATCH = 2**20, 2**23


def run_in_numpy(
    net: Network, task: Task, events: Events, state: list[LayerState] | None = None
) -> list[LayerRun]:
    plan = Plan(NUMPY_REALS, net, task, state)
    parameters, lags = plan.pack(NUMPY_REALS, net, state), layout.lags(net, plan.links, task)
    return plan.unpack(NUMPY_REALS, Batch(plan, parameters, lags, events).forward())


def spike_counts(net: Network, grid: Grid, events: Events) -> list[Floats]:
    """For each layer, samples × neurons."""
    runs = run_in_numpy(net, Task(grid, False, (0,) * len(net.layers)), events)
    return [run.state.variables[COUNT] for run in runs]


def spike_times(net: Network, grid: Grid, events: Events) -> list[Floats]:
    """For each layer, all of them, as samples × neurons × spikes and padded with inf."""
    slots = tuple(int(counts.max(initial=1)) for counts in spike_counts(net, grid, events))
    return [run.times * grid.dt for run in run_in_numpy(net, Task(grid, False, slots), events)]


def step_traces(net: Network, grid: Grid, events: Events) -> tuple[Trace, ...]:
    runs = run_in_numpy(net, recording(NUMPY_REALS, net, grid), events)
    with np.errstate(divide="ignore"):  # a quadratic neuron at its spike
        return traces_of(NUMPY_REALS, net, grid, runs)


def in_float64(net: Network) -> tuple[Network, Grid]:
    """A network in steps, such as an import, as it is evaluated."""
    return map_arrays(lambda x: np.asarray(x, np.float64), net), layout.grid_of(net)


def output_in_steps(net: Network, events: Events) -> ListedOutput:
    net, grid = in_float64(net)
    on_steps(events, *grid, net.inputs)  # which refuses what lies outside the trial
    layers, output = len(net.layers), net.populations[-1]
    task = Task(grid, False, (0,) * layers, (*[()] * (layers - 1), (SPIKES,)))
    state, _, record = run_in_numpy(net, task, events)[-1]
    voltage = model_of(output, grid.dt).read(NUMPY_REALS, state.variables)
    spikes = Spikes.from_raster(record[SPIKES])
    return ListedOutput.of_steps(spikes, output.size, grid.steps, voltage)


def activations_in_steps(net: Network, events: Events) -> dict[str, Array]:
    """For each neuron of the input and of every layer, in how many steps it sends anything."""
    net, grid = in_float64(net)
    inputs = on_steps(replace(events, values=None), *grid, net.inputs)[0].raster(
        grid.steps, net.inputs
    )
    task = Task(grid, False, (0,) * len(net.layers), ((SPIKES,),) * len(net.layers))
    runs = zip(net.populations, run_in_numpy(net, task, events), strict=True)
    sent = {INPUT: inputs} | {population.name: run.record[SPIKES] for population, run in runs}
    return {name: np.count_nonzero(raster, axis=(0, 1)) for name, raster in sent.items()}


class Streams:
    """A batch of streams on the host, with their state carried from each chunk to the next."""

    def __init__(self, net: Network) -> None:
        self._net = in_numpy(net)
        self._state: list[LayerState] | None = None
        self._front_end, grid = front_end_of(net), layout.grid_of(self._net)
        task = Task(grid, False, (0,) * len(net.layers), stream_records(net), MAX_STEPS)
        lags = layout.lags(self._net, layout.links(net), task)
        self._task = task._replace(depth=max(1, *(int(x.max()) for x in lags)))
        self._output = model_of(self._net.populations[-1], grid.dt)

    def voltage(self, rasters: Ints) -> Floats:
        """The outputs' as samples × steps × outputs, for the next samples × steps × channels."""
        net, size = self._net, max(1, _CELLS_A_CHUNK // (len(rasters) * _neurons(self._net)))
        parts = [np.zeros((len(rasters), 0, net.populations[-1].size))]
        for first in range(0, rasters.shape[1], size):
            chunk = rasters[:, first : first + size]
            task = self._task._replace(grid=self._task.grid._replace(steps=chunk.shape[1]))
            runs = run_in_numpy(net, task, step_events(self._front_end, chunk), self._state)
            self._state = [run.state for run in runs]
            parts.append(self._output.read(NUMPY_REALS, runs[-1].record))
        return np.concatenate(parts, axis=1)


def _neurons(net: Network) -> int:
    """Each thread holds one sample's layers, and the batch holds its input."""
    return net.inputs + max(population.size for population in net.populations) // 4


def stream_voltages(net: Network, rasters: Sequence[Ints]) -> list[Floats]:
    """For each stream of steps × channels. Those of a like length run as a batch."""
    found: dict[int, Floats] = {}
    waiting = sorted(range(len(rasters)), key=lambda n: len(rasters[n]))
    while waiting:
        longest = len(rasters[waiting[-1]])
        most = max(1, _CELLS_A_BATCH // max(longest * net.inputs, 1))
        group = [n for n in waiting[-most:] if 2 * len(rasters[n]) >= longest]
        parts = [rasters[n] for n in group]  # a single one may lie in a file, and stays there
        batch = stacked(parts, longest, net.inputs) if parts[1:] else parts[0][None]
        voltages = zip(group, Streams(net).voltage(batch), strict=True)
        found |= {n: voltage[: len(rasters[n])] for n, voltage in voltages}
        del waiting[-len(group) :]
    return [found[n] for n in range(len(rasters))]


def predict_in_steps(net: Network, split: Split) -> Array:
    batches = (encode(input_encoder(net), samples) for _, samples in split.batches(250))
    readout = readout_of(net)
    return readout.joined([readout.predict(output_in_steps(net, x)) for x in batches])
