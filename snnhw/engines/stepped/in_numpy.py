"""The kernel's forward pass without JAX, in the precision of the network's arrays."""

import numpy as np

from snnhw.arrays import Array, Floats
from snnhw.engines.stepped import layout
from snnhw.engines.stepped.kernel.batch import Batch
from snnhw.engines.stepped.kernel.plan import Plan
from snnhw.engines.stepped.layout import Grid, LayerRun, LayerState, Task
from snnhw.engines.stepped.records import recording, traces_of
from snnhw.engines.stepped.transition import COUNT, SPIKES, model_of
from snnhw.graph.ends import input_encoder, readout_of
from snnhw.graph.inputs import on_steps
from snnhw.graph.network import Network, map_arrays
from snnhw.graph.readouts.base import ListedOutput
from snnhw.graph.spikes import Spikes
from snnhw.graph.traces import Trace
from snnhw.signals.encoders import encode
from snnhw.signals.events import Events
from snnhw.signals.samples import Split
from snnhw.trace.reals import NUMPY_REALS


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


def predict_in_steps(net: Network, split: Split) -> Array:
    batches = (encode(input_encoder(net), samples) for _, samples in split.batches(250))
    readout = readout_of(net)
    return readout.joined([readout.decide(output_in_steps(net, x)) for x in batches])
