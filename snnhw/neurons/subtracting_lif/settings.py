"""The subtracting LIF neuron's parameters."""

from dataclasses import dataclass

from snnhw.errors import InputError
from snnhw.neurons.stepped_lif.settings import SteppedLIF


@dataclass(frozen=True)
class SubtractingLIF(SteppedLIF):
    """A stepped LIF whose spike takes `threshold - reset` off V.

    Unless it is `late` or `fires_once`, it fires as often in a step as that fits into V.
    """

    late: bool = False  # the reset comes at the end of the next step
    whole: bool = False  # a late reset takes all of V, with that step's input
    resets: bool = True

    model, title = "subtracting_lif", "subtracting LIF"

    def check(self) -> None:
        super().check()
        if self.whole and not self.late:
            raise InputError(f"{self.model} neuron: whole needs late; else use stepped_lif")

    @property
    def fires_repeatedly(self) -> bool:
        return self.resets and not (self.late or self.fires_once)
