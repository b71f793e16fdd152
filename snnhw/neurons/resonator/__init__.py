"""The resonate-and-fire neuron of Izhikevich (Neural Networks 14, 2001)."""

from snnhw.neurons.custom.settings import BuiltIn, CustomNeuron


class Resonator(BuiltIn):
    """(u + iV)' = (2πi / period - 1 / τ)(u + iV); an input adds to u; V resets from 1 to 0."""

    declaration = CustomNeuron(
        name="resonator",
        state={"v": 0.0, "u": 0.0},
        parameters={"tau": 0.4, "period": 2.4},
        step="""
            kept, angle = exp(-dt / tau), 2 * pi * dt / period
            u += input
            along, across = kept * cos(angle), kept * sin(angle)
            u, v = along * u - across * v, across * u + along * v
        """,
        spike="v > 1",
        reset="v = 0",
        time_constants=("tau", "period"),
    )


SETTINGS = Resonator
