"""The class is the output neuron that fires first."""

from snnhw.graph.readouts.base import Output, Readout, Value


class FirstSpike(Readout):
    kind: str = "first_spike"

    title = "the first output spike"
    ends_at_first_spike = True

    def scores(self, output: Output) -> Value:
        return output.largest(output.lead - output.time)
