"""Times the training steps of a task's recurrent network in Spyx 1.0.0.

The hidden layer is `RCuBaLIF` under `spyx.nn.run`, which is a `scan`; it resets by subtraction, the
only way that it has. The read-out and optimiser are those of temporal_snntorch.py. To spare Spyx
work, the feedforward product covers all steps at once, the decays are not learned, and the whole
step is one `jax.jit` over donated state, without NNX's traversal of the model at each call.
"""

from typing import Any

import jax
import jax.numpy as jnp
import optax
import spyx
from flax import nnx
from stopwatch import time_rival
from task import Task

LEARNING_RATE, LOGIT_SCALE = 0.002, 0.05


class Network(nnx.Module):
    def __init__(self, task: Task) -> None:
        rngs = nnx.Rngs(task.seed)
        self.first = nnx.Linear(task.inputs, task.hidden, use_bias=False, rngs=rngs)
        self.neurons = spyx.nn.RCuBaLIF((task.hidden,), task.alpha, task.beta, rngs=rngs)
        self.last = nnx.Linear(task.hidden, task.outputs, use_bias=False, rngs=rngs)

    def __call__(self, raster: Any) -> tuple[Any, Any]:
        """The outputs' voltages, and the hidden spikes."""
        steps, samples, inputs = raster.shape
        currents = self.first(raster.reshape(-1, inputs).astype(jnp.float32))
        spikes, _ = spyx.nn.run(self.neurons, currents.reshape(steps, samples, -1))
        return self.last(jnp.tensordot(1 - jnp.arange(steps) / steps, spikes, 1)), spikes


class Timed:
    def __init__(self, task: Task) -> None:
        if not task.recurrent or task.taps != [0]:
            raise ValueError("expected a recurrent network without taps")
        graph, self.weights, decays = nnx.split(Network(task), lambda _, x: x.ndim == 2, ...)
        optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(LEARNING_RATE))

        def run(weights: Any, raster: Any) -> Any:
            return nnx.merge(graph, weights, decays)(raster)

        def loss(weights: Any, raster: Any, labels: Any) -> Any:
            logits = LOGIT_SCALE * run(weights, raster)[0]
            return optax.softmax_cross_entropy_with_integer_labels(logits, labels).mean()

        def update(weights: Any, moments: Any, raster: Any, labels: Any) -> Any:
            value, gradients = jax.value_and_grad(loss)(weights, raster, labels)
            updates, moments = optimiser.update(gradients, moments)
            return optax.apply_updates(weights, updates), moments, value

        self.moments = optimiser.init(self.weights)
        self.run, self.update = jax.jit(run), jax.jit(update, donate_argnums=(0, 1))

    def prepare(self, raster: Any, labels: Any) -> tuple[Any, Any]:
        return jnp.asarray(raster), jnp.asarray(labels)

    def step(self, raster: Any, labels: Any) -> float:
        self.weights, self.moments, loss = self.update(self.weights, self.moments, raster, labels)
        return float(loss)

    def hidden_spikes(self, raster: Any) -> float:
        return float(self.run(self.weights, raster)[1].sum()) / raster.shape[1]


if __name__ == "__main__":
    time_rival(Timed)
