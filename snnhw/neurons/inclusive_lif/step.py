"""The inclusive LIF neuron in integers: Lava's LIF arithmetic, with another comparison."""

from snnhw.arrays import Floats
from snnhw.errors import InputError
from snnhw.integer.arithmetic import Value
from snnhw.integer.step import Parameters, Site, Values
from snnhw.neurons.inclusive_lif.settings import InclusiveLIF
from snnhw.neurons.stepped_lif.scaling import Dynamics
from snnhw.neurons.stepped_lif.step import SteppedLIFStep


class InclusiveLIFStep(SteppedLIFStep):
    name = InclusiveLIF.model
    stock = False
    as_custom = True

    def highest_silent(self, p: Values) -> Value:
        return super().highest_silent(p) - 1

    def lower(self, site: Site, unit: Floats) -> Parameters:
        if Dynamics.of(site).starting_inputs.any():
            raise InputError("its neurons start from their reset; set v_init to it, i_init to 0")
        parameters = super().lower(site, unit)
        return parameters | {"vth": parameters["vth"] + 1}  # a stock LIF needs it one lower
