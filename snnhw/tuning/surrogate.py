"""Training a network in steps, such as an import, on the host or with a chip in the loop."""

from snnhw.arrays import Array
from snnhw.backends.base import Backend
from snnhw.compiler.requantise import requantise
from snnhw.engines.pytree import Network
from snnhw.graph.compiled import Compiled
from snnhw.graph.inputs import gives_state
from snnhw.graph.network import INPUT, in_numpy
from snnhw.scoring.classify import output_voltage
from snnhw.signals.events import Events
from snnhw.training.objective import Objective
from snnhw.training.surrogate import Gradients
from snnhw.tuning.in_the_loop import InTheLoop

SURROGATE = "surrogate"


class SurrogateLoop(InTheLoop):
    """Every spike is the chip's. The host adds the voltages between them."""

    def __init__(self, net: Network, compiled: Compiled, backend: Backend) -> None:
        super().__init__(compiled, backend)
        self._first, self._gradients = compiled, Gradients(net)

    def send(self, net: Network) -> None:
        if net.layers is not self._on_chip:
            self.compiled = requantise(self._first, in_numpy(net))
            self._backend.load(self.compiled)  # no update, as only synapses that are not 0 are kept
            self._on_chip = net.layers

    def gradients(
        self, net: Network, events: Events, targets: Array, objective: Objective, trial: int
    ) -> tuple[float, Network]:
        self.send(net)
        inputs, measured = self._measure(events, trial, gives_state(self.compiled))
        seen = {INPUT: inputs, **measured.spikes}, self.compiled.input_scale or 1.0
        ends = output_voltage(self.compiled, measured)
        return self._gradients(net, *seen, ends, targets, objective)
