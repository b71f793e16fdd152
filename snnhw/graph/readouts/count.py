"""The class is the output neuron that fires most."""

from snnhw.graph.readouts.base import Output, Readout, Value


class Count(Readout):
    kind: str = "count"

    title = "the count of output spikes"

    def scores(self, output: Output) -> Value:
        return output.total(1.0)
