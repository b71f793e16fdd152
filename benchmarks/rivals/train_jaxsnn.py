"""MNIST by event-based gradients, with jaxsnn 0.3.0.

Neither jaxsnn's package nor Eventax's has a set-up for MNIST. jaxsnn has whole training examples
and finds spikes in closed form, while Eventax runs an ODE solver from each event to the next.

From `jaxsnn.examples.event.yinyang_analytical`, to which its README points: analytical gradients,
the LIF neuron that fires once, its time constants and threshold, the length of the trial, inputs as
latencies, batches of 64, and Adam with its learning rate.

Chosen here, as the example has five inputs: the 128 brightest pixels fire, brightest first; a layer
has an event for each input and each neuron, so none is cut off; the initial weights suit the many
inputs; the rate decays within the few epochs that there is time for. The loss is a cross-entropy of
first spike times, since the example's `mse_loss` was slow to start learning ten classes.

With the example's clipping of each entry of the gradient, this network stays at 82%. Spikes that
graze the threshold give rare huge gradients, and a neuron that falls silent has none. So each
sample's gradient is clipped by its norm, and where too much of a layer is silent, its silent
neurons' weights are raised. Ten settings were tried, most for 200 to 400 steps on the seed 1.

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
    "learning_rate": 5e-3,
    "input_spikes": 128,
    "event_budgets": (228, 200, 110),
    "weight_means": (0.07, 0.15, 0.2),
    "weight_deviations": (0.5, 0.6, 0.5),
    "temperature": 0.05,  # in TAU_MEM
    "lateness_penalty": 0.1,
    "clip_norm": 3.0,
    "bump": 0.02,
    "silent_shares": (0.3, 0.3, 0.05),
    "decay_an_epoch": 0.4,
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


def first_spikes(run: Any, weights: Any, pixels: Any) -> list[Any]:
    """Of each neuron, by layer, for one image. Black pixels come after the trial's end."""
    lateness = jnp.where(pixels > 0, 1 - pixels / 255, 3.0)
    spikes = spatio_temporal_encode(lateness, 2 * TAU_SYN, None, False)
    spikes = jax.tree.map(lambda field: field[: SETTINGS["input_spikes"]], spikes)
    weights = weights | {"weights0": weights["weights0"][spikes.idx]}
    spikes = replace(spikes, idx=jnp.arange(len(spikes.idx)))
    events = run({"pixels": jax.tree.map(lambda field: field[None], spikes)}, weights)
    events = jax.tree.map(lambda field: field[0], events)
    return [first_spike(events[f"layer{n}"], size) for n, size in enumerate(SIZES[1:])]


def set_up(name: str, data: dict[str, Any], seed: int) -> Entrant:
    draw_weights, run = build_network()
    images, labels = data["train"]
    steps_per_epoch = len(labels) // SETTINGS["batch_size"]
    batches = shuffled_batches(len(labels), SETTINGS["batch_size"], seed)
    rate = optax.exponential_decay(
        SETTINGS["learning_rate"], steps_per_epoch, SETTINGS["decay_an_epoch"]
    )
    optimiser = optax.adam(rate)
    weights = draw_weights(jax.random.PRNGKey(seed))
    moments = optimiser.init(weights)

    def sample_loss(weights: Any, pixels: Any, label: Any) -> Any:
        layers = first_spikes(run, weights, pixels)
        times = jnp.minimum(layers[-1], DURATION) / TAU_MEM
        logits = -times / SETTINGS["temperature"]
        error = optax.softmax_cross_entropy_with_integer_labels(logits, label)
        silent = [1.0 * (layer >= DURATION) for layer in layers]
        return error + SETTINGS["lateness_penalty"] * times[label], silent

    def sample_gradient(weights: Any, pixels: Any, label: Any) -> Any:
        results, gradients = jax.value_and_grad(sample_loss, has_aux=True)(weights, pixels, label)
        factor = 1 / jnp.maximum(1, optax.global_norm(gradients) / SETTINGS["clip_norm"])
        return results, jax.tree.map(lambda gradient: factor * gradient, gradients)

    def mean(tree: Any) -> Any:
        return jax.tree.map(lambda part: part.mean(axis=0), tree)

    @jax.jit
    def descend(weights: Any, moments: Any, pixels: Any, classes: Any) -> Any:
        groups = pixels.reshape(-1, GROUP, SIZES[0]), classes.reshape(-1, GROUP)
        each = jax.vmap(partial(sample_gradient, weights))
        (loss, silent), gradients = mean(jax.lax.map(lambda group: mean(each(*group)), groups))
        updates, moments = optimiser.update(gradients, moments)
        for n, (shares, allowed) in enumerate(zip(silent, SETTINGS["silent_shares"], strict=True)):
            updates[f"weights{n}"] += SETTINGS["bump"] * shares * (shares.mean() > allowed)
        return optax.apply_updates(weights, updates), moments, loss

    def step() -> float:
        nonlocal weights, moments
        batch = next(batches)
        weights, moments, loss = descend(weights, moments, images[batch], labels[batch])
        return float(loss)

    predict = jax.jit(jax.vmap(partial(first_spikes, run), in_axes=(None, 0)))

    def accuracy(split: str) -> float:
        pixels, truth = data[split]
        parts = np.split(pixels, range(EVALUATION_BATCH, len(pixels), EVALUATION_BATCH))
        times = np.concatenate([predict(weights, part)[-1] for part in parts])
        return float(np.mean((times.argmin(axis=1) == truth) & np.isfinite(times.min(axis=1))))

    return Entrant(step, accuracy, steps_per_epoch, SETTINGS)


if __name__ == "__main__":
    race_rival(set_up, ("jaxsnn", "jax", "jaxlib", "optax", "numpy"))
