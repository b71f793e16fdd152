"""What one layer received and did in a run of the chip."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import block_diag, csr_array, hstack

from snnhw.arrays import Floats, Ints
from snnhw.compiler.requantise import dequantise
from snnhw.engines.stepped import layout
from snnhw.graph.compiled import Compiled
from snnhw.graph.network import INPUT, Network, Population
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.neurons.registry import end_state
from snnhw.tuning.measuring.model import SYNAPSES
from snnhw.tuning.measuring.residuals import Trials

_LARGEST_VOLTAGE = 1e6  # as good as at its spike


class Evidence(NamedTuple):
    """A column is one source's synapses, with the weights that they had in one run."""

    population: Population
    dt: float
    arrivals: Any  # sparse counts: each step of each sample × columns
    weights: Floats  # columns × neurons
    rows: Ints  # of each column, in the layer's model
    trials: Trials

    @property
    def samples(self) -> int:
        return len(self.trials.fired)

    def part(self, first: int, last: int) -> "Evidence":
        steps = self.trials.fired.shape[1]
        trials = Trials._make(None if x is None else x[first:last] for x in self.trials)
        arrivals = self.arrivals[first * steps : min(last, self.samples) * steps]
        return self._replace(arrivals=arrivals, trials=trials)


def joined(parts: Sequence[Evidence]) -> Evidence:
    trials = zip(*(part.trials for part in parts), strict=True)
    return parts[0]._replace(
        arrivals=csr_array(block_diag([part.arrivals for part in parts])),
        weights=np.concatenate([part.weights for part in parts]),
        rows=np.concatenate([part.rows for part in parts]),
        trials=Trials._make(None if x[0] is None else np.concatenate(x) for x in trials),
    )


def evidence_of(
    net: Network, compiled: Compiled, inputs: Spikes, measured: Measurement, index: int, state: bool
) -> Evidence:
    """For one layer of `net`, which the chip held as `compiled`. `state`: may its end be used?"""
    held, steps, samples = dequantise(compiled, net), compiled.steps, len(inputs)
    population, spikes = held.populations[index], {INPUT: inputs, **measured.spikes}
    name, size = population.name, population.size
    task = layout.Task(layout.Grid(steps, compiled.dt), False, ())
    lags = layout.lags(held, layout.links(held), task)
    before = sum(len(other.incoming) for other in held.populations[:index])

    def arriving(sent: Spikes, lag: Ints) -> Any:
        when = sent.steps + lag[sent.neurons]
        cells = (sent.samples * steps + when)[when < steps], sent.neurons[when < steps]
        return csr_array((np.ones(len(cells[0]), np.float32), cells), (samples * steps, len(lag)))

    links = zip(population.incoming, lags[before:], strict=False)
    arrivals = csr_array(hstack([arriving(spikes[p.source], lag) for p, lag in links]))
    weights = np.concatenate([p.weights.T for p in population.incoming], dtype=np.float32)
    used = np.flatnonzero(weights.any(axis=1) & (arrivals.sum(axis=0) > 0))
    voltage = None
    if measured.state is not None and (state or not population.neuron.can_fire):
        voltage, _ = end_state(compiled.population(name), measured.state[name])
        voltage = np.clip(voltage, -_LARGEST_VOLTAGE, _LARGEST_VOLTAGE).astype(np.float32)
    starts = (
        np.full((samples, size), 0 if x is None else x, np.float32)
        for x in (population.v_init, population.i_init)
    )
    trials = Trials._make((*starts, spikes[name].raster(steps, size) > 0, voltage))
    columns = arrivals[:, used], weights[used], SYNAPSES + used
    return Evidence(population, compiled.dt, *columns, trials)
