"""The answer is the output spikes themselves, as for a network that learned spike trains."""

from collections.abc import Sequence

import numpy as np

from snnhw.arrays import Array, ranks
from snnhw.graph.readouts.base import ListedOutput, Output, Readout, Value


class Times(Readout):
    kind: str = "times"

    title = "the times of the output spikes"
    gives_times = True

    def scores(self, output: Output) -> Value:
        """Score by the first spike, for where one number must stand for a trial."""
        return output.largest(output.lead - output.time)

    def predict(self, output: ListedOutput) -> Array:
        """The spike times, as samples × outputs × spikes and padded with inf."""
        order = np.lexsort((output.time, output.owners))
        slots = ranks(output.owners[order])
        times = np.full((*output.shape, int(slots.max(initial=0)) + 1), np.inf)
        times.reshape(-1, times.shape[2])[output.owners[order], slots] = output.time[order]
        return times

    def joined(self, batches: Sequence[Array]) -> Array:
        most = max((batch.shape[2] for batch in batches), default=0)
        padded = [
            np.pad(batch, ((0, 0), (0, 0), (0, most - batch.shape[2])), constant_values=np.inf)
            for batch in batches
        ]
        return np.concatenate(padded or [np.empty((0, 0, 0))])
