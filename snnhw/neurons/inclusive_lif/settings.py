"""The inclusive LIF neuron's parameters."""

from dataclasses import dataclass, field

from snnhw.errors import InputError
from snnhw.neurons.stepped_lif.settings import SteppedLIF


@dataclass(frozen=True)
class InclusiveLIF(SteppedLIF):
    """Lava's threshold moves by 64 of the voltage's last bits, so its own LIF cannot be this."""

    inclusive: bool = field(default=True, kw_only=True)

    model, title = "inclusive_lif", "inclusive LIF"

    def check(self) -> None:
        super().check()
        if not (self.inclusive and self.fires):
            raise InputError(f"{self.model} neuron: fires at its threshold; else use stepped_lif")
