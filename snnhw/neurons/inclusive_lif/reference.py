"""The chip's threshold is the trained one, where a stock LIF needs a lower one."""

from snnhw.neurons.reference import Start
from snnhw.neurons.stepped_lif.reference import SteppedLIFReference


class InclusiveLIFReference(SteppedLIFReference):
    def __init__(self, start: Start) -> None:
        super().__init__(start)
        self._rule = self._rule._replace(threshold=start.neuron.threshold)


REFERENCE = InclusiveLIFReference
