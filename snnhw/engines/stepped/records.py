"""What the engine records for traces, and the traces that it gives, in NumPy or in JAX."""

from snnhw.engines.stepped.layout import Grid, LayerRun, Task
from snnhw.engines.stepped.transition import COUNT, PEAK, SPIKES, model_of, prepared
from snnhw.graph.network import Network
from snnhw.graph.traces import Trace, step_times
from snnhw.neurons.float_step import OWED
from snnhw.trace.reals import RealOps


def recording(op: RealOps, net: Network, grid: Grid, surrogate: bool = False) -> Task:
    """The task of giving each model's own variables, and its spikes, at every step."""
    task, records = Task(grid, surrogate, (0,) * len(net.layers)), []
    for model, _, state in prepared(op, net, task):
        others = COUNT, PEAK, OWED, *model.bookkeeping
        records.append((*(name for name in state.variables if name not in others), SPIKES))
    return task._replace(records=tuple(records))


def traces_of(op: RealOps, net: Network, grid: Grid, runs: list[LayerRun]) -> tuple[Trace, ...]:
    layers = []
    for population, run in zip(net.populations, runs, strict=True):
        model, state = model_of(population, grid.dt), dict(run.record)
        spikes = state.pop(SPIKES)
        times = op.asarray(step_times(*grid, model.reach), net.dtype)
        read = model.read(op, state), model.current(op, state)
        layers.append(Trace(*read, spikes, state, times, population.name))
    return tuple(layers)
