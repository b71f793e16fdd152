"""The ramp neuron in continuous time. Only the host's simulation needs this."""

import jax.numpy as jnp

from snnhw.neurons.flow import Flow


class RampFlow(Flow):
    def start(self, voltage, current):
        return (jnp.minimum(voltage, 1),)

    def read(self, state):
        return state[0], None

    def kick(self, state, weight):
        return (jnp.minimum(state[0] + weight, 1),)

    def drift(self, state, dt):
        return self.kick(state, self.neuron.slope * dt)

    def wait(self, state):
        return (1 - state[0]) / self.neuron.slope

    def reset(self, state):
        return (jnp.zeros_like(state[0]),)

    def lead(self, state):
        return state[0] / self.neuron.slope


FLOW = RampFlow
