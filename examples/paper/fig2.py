"""Fig. 2: a silent neuron learns the weights and times of two inputs, to fire at 2.5 and 7.5."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from common import finish, new_figure, one_neuron

import snnhw
from snnhw import QIF, spike_time_error, traces

DURATION, TARGETS, SEEDS = 10.0, np.array([2.5, 7.5]), range(5)
PAPER_TRIALS, TRIALS = 3000, 12_000
CHANNELS = np.arange(22)
LEARNED = CHANNELS >= 20
optimiser = optax.chain(optax.clip(2.2e-2), optax.sgd(0.1))


def loss(inputs: Any) -> Any:
    weights, times = inputs
    spikes = snnhw.simulate(one_neuron(QIF(), weights, DURATION), times, CHANNELS, 2).times
    return spike_time_error(spikes[None], TARGETS[None], DURATION) / 2, spikes[0]


@jax.jit
@jax.vmap
def learn(inputs: Any) -> Any:
    def trial(carry: Any, _: None) -> Any:
        inputs, state = carry
        grads, spikes = jax.grad(loss, has_aux=True)(inputs)
        updates, state = optimiser.update(jax.tree.map(lambda g: g * LEARNED, grads), state)
        weights, times = optax.apply_updates(inputs, updates)
        return ((weights, jnp.clip(times, 0, DURATION)), state), spikes

    (inputs, _), history = jax.lax.scan(trial, (inputs, optimiser.init(inputs)), length=TRIALS)
    return inputs, history


def draw_inputs(seed: int) -> Any:
    rng = np.random.default_rng(seed)
    return np.append(rng.normal(size=20), [0, 0]), np.append(rng.uniform(0, DURATION, 20), [1, 9])


starts = [draw_inputs(seed) for seed in SEEDS]
learned, histories = jax.tree.map(
    np.asarray, learn(tuple(map(np.stack, zip(*starts, strict=True))))
)
errors = np.abs(histories - TARGETS).max(axis=2)
results = {
    f"seed {seed}": {
        "silent at first": histories[seed, 0, 0] > DURATION,
        **{f"error after {n}": errors[seed, n - 1].round(4) for n in (PAPER_TRIALS, TRIALS)},
    }
    for seed in SEEDS
}

figure, (left, right) = new_figure(1, 2)
shown = errors[:, PAPER_TRIALS - 1].argmin()
at = np.linspace(0, DURATION, 2000)
for label, (weights, times) in [("before", starts[shown]), ("after", [x[shown] for x in learned])]:
    voltage = traces(one_neuron(QIF(), weights, DURATION), times, CHANNELS, at)[0].voltage
    left.plot(at, np.where(np.abs(voltage) < 8, voltage, np.nan), label=label)
left.set(xlabel="time", ylabel="voltage", ylim=(-3, 3), title=f"seed {shown}")
left.legend()
right.plot(histories[shown, :PAPER_TRIALS])
right.hlines(TARGETS, 0, PAPER_TRIALS, "grey", ":")
right.axhspan(DURATION, right.get_ylim()[1], color="0.9")
right.set(xlabel="trial", ylabel="spike time (grey: pseudospike)")
finish(figure, "fig2", results)
