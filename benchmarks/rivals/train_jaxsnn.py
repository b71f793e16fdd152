"""MNIST by event-based gradients, with jaxsnn 0.3.0.

Neither jaxsnn's package nor Eventax's has a set-up for MNIST. jaxsnn has whole training examples
and finds spikes in closed form, while Eventax runs an ODE solver from each event to the next.

From `jaxsnn.examples.event.yinyang_analytical`, to which its README points: analytical gradients,
the LIF neuron that fires once, its time constants and threshold, the length of the trial, inputs as
latencies, batches of 64, and Adam with its scaling, clipping and decay.

Chosen here, as the example has five inputs: the 128 brightest pixels fire, brightest first; a layer
has an event for each input and each neuron, so none is cut off; the initial weights are smaller, to
suit the many inputs; the learning rate is 2e-3 for the example's 5e-3. The loss is a cross-entropy
of first spike times, since the example's `mse_loss` was slow to start learning ten classes.

Batched as in the example, a step's cost grows with batch × events × all weights. So each sample is
given only the rows of weights of its own pixels, and a batch runs in groups that fit the CPU's
cache. The gradient is that of the whole batch, and a step takes much less time.
"""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxsnn.event.encode import spatio_temporal_encode
from jaxsnn.event.loss import first_spike
from jaxsnn.event.modules import LIF, LIFParameters, Linear, Source
from jaxsnn.event.topology import Topology
from race import SIZES, Entrant, race_rival, shuffled_batches

TAU_SYN, TAU_MEM = 5e-3, 1e-2
DURATION = 4 * TAU_SYN
SETTINGS: dict[str, Any] = {
    "gradients": "analytical",
    "batch_size": 64,
    "learning_rate": 2e-3,
    "input_spikes": 128,
    "event_budgets": (228, 200, 110),
    "weight_means": (0.1, 0.2, 0.25),
    "weight_deviations": (0.15, 0.3, 0.2),
    "temperature": 0.05,  # in TAU_MEM
    "lateness_penalty": 0.1,
}
GROUP = 8  # samples that run at once in training; it must divide the batch
EVALUATION_BATCH = 100


def build_network() -> Any:
    """jaxsnn's pair of functions: one draws the weights, and one runs a batch."""
    neuron = LIFParameters(tau_syn=TAU_SYN, tau_mem=TAU_MEM, v_th=1.0, v_reset=-1000.0)
    nodes = {"pixels": Source(SIZES[0])}
    for index, size in enumerate(SIZES[1:]):
        weights = SETTINGS["weight_means"][index], SETTINGS["weight_deviations"][index]
        nodes[f"weights{index}"] = Linear(*weights)
        nodes[f"layer{index}"] = LIF(size, SETTINGS["event_budgets"][index], neuron)
    topology = Topology(t_max=DURATION, backprop_method=SETTINGS["gradients"])
    topology.add(nodes)
    topology.connect(list(pairwise(nodes)))
    return topology.done()


def output_times(run: Any, weights: Any, pixels: Any) -> Any:
    """The first spike of each output for one image. Black pixels come after the trial's end."""
    lateness = jnp.where(pixels > 0, 1 - pixels / 255, 3.0)
    spikes = spatio_temporal_encode(lateness, 2 * TAU_SYN, None, False)
    spikes = jax.tree.map(lambda field: field[: SETTINGS["input_spikes"]], spikes)
    weights = weights | {"weights0": weights["weights0"][spikes.idx]}
    spikes = replace(spikes, idx=jnp.arange(len(spikes.idx)))
    events = run({"pixels": jax.tree.map(lambda field: field[None], spikes)}, weights)
    return first_spike(jax.tree.map(lambda field: field[0], events["layer2"]), SIZES[-1])


def set_up(data: dict[str, Any], seed: int) -> Entrant:
    draw_weights, run = build_network()
    images, labels = data["train"]
    steps_per_epoch = len(labels) // SETTINGS["batch_size"]
    batches = shuffled_batches(len(labels), SETTINGS["batch_size"], seed)
    rate = optax.exponential_decay(SETTINGS["learning_rate"], steps_per_epoch, 0.99)
    optimiser = optax.chain(optax.scale(1 / TAU_SYN), optax.clip(0.01), optax.adam(rate))
    weights = draw_weights(jax.random.PRNGKey(seed))
    moments = optimiser.init(weights)

    group_times = jax.vmap(partial(output_times, run), in_axes=(None, 0))

    def group_loss(weights: Any, pixels: Any, classes: Any) -> Any:
        times = jnp.minimum(group_times(weights, pixels), DURATION) / TAU_MEM
        logits = -times / SETTINGS["temperature"]
        error = optax.softmax_cross_entropy_with_integer_labels(logits, classes)
        return (error + SETTINGS["lateness_penalty"] * times[jnp.arange(GROUP), classes]).mean()

    @jax.jit
    def descend(weights: Any, moments: Any, pixels: Any, classes: Any) -> Any:
        groups = pixels.reshape(-1, GROUP, SIZES[0]), classes.reshape(-1, GROUP)
        parts = jax.lax.map(lambda group: jax.value_and_grad(group_loss)(weights, *group), groups)
        loss, gradients = jax.tree.map(lambda part: part.mean(axis=0), parts)
        updates, moments = optimiser.update(gradients, moments)
        return optax.apply_updates(weights, updates), moments, loss

    def step() -> float:
        nonlocal weights, moments
        batch = next(batches)
        weights, moments, loss = descend(weights, moments, images[batch], labels[batch])
        return float(loss)

    predict = jax.jit(group_times)

    def accuracy(split: str) -> float:
        pixels, truth = data[split]
        parts = np.split(pixels, range(EVALUATION_BATCH, len(pixels), EVALUATION_BATCH))
        times = np.concatenate([predict(weights, part) for part in parts])
        return float(np.mean((times.argmin(axis=1) == truth) & np.isfinite(times.min(axis=1))))

    return Entrant(step, accuracy, steps_per_epoch, SETTINGS)


if __name__ == "__main__":
    race_rival("jaxsnn", set_up, ("jaxsnn", "jax", "jaxlib", "optax", "numpy"))
