"""What a trained or a compiled network takes, and what its outputs are called."""

from snnhw.data.encoders import Encoder
from snnhw.ir.compiled import Compiled
from snnhw.ir.model import Model


def input_encoder(network: Model | Compiled) -> Encoder:
    """Its encoder. A network with none takes spike events, in its own unit of time."""
    end = network.duration if isinstance(network, Model) else network.steps * network.dt
    return network.encoder or Encoder(kind="events", features=network.inputs, span=1.0, end=end)


def class_names(network: Model | Compiled) -> tuple[str, ...]:
    """The read-out's names or, without one, the outputs' numbers."""
    if network.readout:
        return network.readout.classes
    if isinstance(network, Model):
        return tuple(map(str, range(len(network.layers[-1].weights))))
    return tuple(map(str, range(network.population(network.output).size)))
