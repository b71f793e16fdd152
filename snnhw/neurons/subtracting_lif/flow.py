"""The subtracting LIF neuron in floating point."""

from snnhw.graph.network import Tensor
from snnhw.neurons.stepped_lif.flow import SteppedLIFFlow


class SubtractingLIFFlow(SteppedLIFFlow):
    def charge(
        self, voltage: Tensor, current: Tensor, total: Tensor, fired_before: Tensor
    ) -> tuple[Tensor, Tensor]:
        own, (peak, current) = self.neuron, super().charge(voltage, current, total, fired_before)
        if not (own.late and own.resets):
            return peak, current
        if own.whole:
            return super().reset(peak, fired_before), current
        return peak - fired_before * (own.threshold - own.reset), current

    def spikes(self, peak: Tensor) -> Tensor:
        own, fired = self.neuron, super().spikes(peak)
        if not own.fires_repeatedly:
            return fired
        spans = (peak - own.reset) / (own.threshold - own.reset)
        count = self.xp.floor(spans) if own.inclusive else self.xp.ceil(spans) - 1
        return fired * self.xp.maximum(count, 1)

    def reset(self, peak: Tensor, fired: Tensor) -> Tensor:
        own = self.neuron
        return peak - fired * (own.threshold - own.reset) if own.resets and not own.late else peak


FLOW = SubtractingLIFFlow
