"""The adaptive LIF neuron of Baronig et al. (arXiv 2408.07517)."""

from snnhw.neurons.custom.settings import BuiltIn, CustomNeuron


class AdLIF(BuiltIn):
    """τ V' = -V - w and τ_w w' = a V - w; an input adds to V; a spike resets V and adds b to w."""

    declaration = CustomNeuron(
        name="adlif",
        state={"v": 0.0, "w": 0.0},
        parameters={"tau": 0.4, "tau_w": 3.2, "a": 10.0, "b": 0.3},
        # Each variable takes the other's newest value, which keeps their oscillation stable.
        step="""
            w += (1 - exp(-dt / tau_w)) * (a * v - w)
            v += (1 - exp(-dt / tau)) * (-v - w) + input
        """,
        spike="v > 1",
        reset="v = 0; w += b",
        bounds={"a": (0.0, 120.0), "b": (0.0, 10.0)},
    )


SETTINGS = AdLIF
