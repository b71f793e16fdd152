"""Each output spike counts by the time that is left after it."""

from snnhw.graph.readouts.base import Readout


class TimeLeft(Readout):
    kind: str = "time_left"

    title = "the time left after each output spike"

    def scores(self, output):
        return output.total(output.end - output.time)
