"""The engine for stepped networks, such as imports: float64 in NumPy, with no gradients."""

from collections import defaultdict
from collections.abc import Callable, Mapping

import numpy as np
from scipy.sparse import csr_array, vstack

from snnhw.arrays import Floats, Ints
from snnhw.graph.connectivity.base import Matrix
from snnhw.graph.ends import input_encoder, readout_of
from snnhw.graph.inputs import on_steps
from snnhw.graph.network import INPUT, Network, Population
from snnhw.graph.readouts.base import ListedOutput
from snnhw.graph.spikes import Spikes
from snnhw.graph.stages import delay_steps, network_stages
from snnhw.neurons.registry import flow_of
from snnhw.signals.encoders import encode
from snnhw.signals.events import Events
from snnhw.signals.samples import Split

_CELLS_A_BATCH = 2**17  # samples × neurons: few enough to stay in the cache


def predict_in_steps(net: Network, split: Split) -> Ints:
    parts: list[Ints] = [np.empty(0, np.int64)]
    size = max(1, _CELLS_A_BATCH // max(own.size for own in net.populations))
    run, output = SteppedRun(net), net.populations[-1]
    for _, samples in split.batches(size):
        spikes, voltages = run(encode(input_encoder(net), samples))
        fired, voltage = spikes[output.name], voltages[output.name]
        parts.append(
            readout_of(net).decide(ListedOutput.of_steps(fired, output.size, run.steps, voltage))
        )
    return np.concatenate(parts)


class SteppedRun:
    """A spike acts in its own step, plus its delay. On a cycle it takes at least one."""

    def __init__(self, net: Network) -> None:
        assert net.dt is not None
        self._inputs, self._dt, self.steps = net.inputs, net.dt, round(net.duration / net.dt)
        populations = {own.name: own for own in net.populations}
        self._order: list[Population] = []
        self._routes: dict[str, list[tuple[str, int, Matrix]]] = defaultdict(list)
        for stage in network_stages(net):
            self._order += [populations[name] for name in stage]
            for name, p in ((to, p) for to in stage for p in populations[to].incoming):
                lags = np.maximum(delay_steps(p, net.dt), p.source in stage)
                by_source = csr_array(p.connectivity.matrix(p.weights).T, dtype=np.float64)
                for lag in np.unique(lags).tolist():
                    own = csr_array(by_source * (lags == lag)[:, None])
                    own.eliminate_zeros()
                    self._routes[name].append((p.source, lag, own))

    def __call__(
        self, events: Events, watch: Callable[[Mapping[str, Floats]], object] | None = None
    ) -> tuple[dict[str, Spikes], dict[str, Floats]]:
        """Each population's spikes, which may repeat, and its voltage after the last step.

        `watch` is given the voltages after every step.
        """
        inputs, count = on_steps(events, self.steps, self._dt, self._inputs)[0], len(events)
        places = inputs.steps.astype(np.int64) * count + inputs.samples, inputs.neurons
        amounts = np.ones(len(inputs.steps)) * inputs.amounts
        raster = csr_array((amounts, places), (self.steps * count, self._inputs))
        sent: dict[str, list[Matrix]] = defaultdict(list)
        flows = {own.name: flow_of(own.neuron.with_values(own.parameters)) for own in self._order}
        voltages: dict[str, Floats] = {own.name: own.v_init for own in self._order}
        currents = {own.name: 0.0 if own.i_init is None else own.i_init for own in self._order}
        for step in range(self.steps):
            sent[INPUT].append(raster[step * count : (step + 1) * count])
            for own in self._order:
                name, total = own.name, np.zeros((count, own.size))
                for source, lag, weights in self._routes[name]:
                    if step >= lag:
                        total += (sent[source][step - lag] @ weights).toarray()
                after = flows[name].step(voltages[name], currents[name], total)
                voltages[name], currents[name] = after[:2]
                sent[name].append(csr_array(after[2]))
            if watch:
                watch(voltages)
        return {name: _listed(sent[name], count) for name in voltages}, voltages


def _listed(by_step: list[Matrix], count: int) -> Spikes:
    entries = vstack(by_step).tocoo()
    rows, neurons = (np.repeat(x, entries.data.astype(int)) for x in (entries.row, entries.col))
    steps, samples = np.divmod(rows, count)
    order = np.argsort(samples, kind="stable")
    offsets = np.searchsorted(samples[order], np.arange(count + 1))
    return Spikes(offsets, steps[order].astype(np.int32), neurons[order].astype(np.int32))
