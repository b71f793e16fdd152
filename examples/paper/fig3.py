"""Fig. 3: ten recurrent neurons learn two spike trains, with both of the paper's optimisers.

Each run stops once it solves its task. AdaBelief's solutions are saved for fig3_in_the_loop.py.
"""

import sys
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from common import finish, new_figure
from recurrent_task import DURATION, SPIKES, Task, draw_task, initial_network, learnable

import snnhw
from snnhw import Network, bounded

SEEDS, TRIALS = range(5), 15_000
# docs/paper.md lists where these settings differ from the paper's, and why.
CLIP = optax.clip_by_global_norm(0.01)
DECAYING = optax.adabelief(optax.exponential_decay(0.01, 3000, 1 / np.e, end_value=1e-3), b2=0.99)
OPTIMISERS = {
    "AdaBelief": optax.chain(CLIP, DECAYING),
    "bounded": bounded(rates=np.geomspace(1e-5, 0.05, 23)),
}


@partial(jax.jit, static_argnums=0)
def learn(name: str, task: Task) -> Any:
    optimiser = OPTIMISERS[name]

    def evaluate(net: Network) -> Any:
        times = snnhw.simulate(net, task.times, task.channels, SPIKES).times
        return task.loss(times), times

    def trial(loop: Any) -> Any:
        done, _, net, state, history = loop
        grads, times = jax.grad(evaluate, has_aux=True)(net)
        grads = jax.tree.map(jnp.multiply, grads, learnable(net))
        updates, state = optimiser.update(grads, state, net, evaluate=evaluate)
        solved = task.solved(times)
        net = jax.tree.map(lambda old, step: jnp.where(solved, old, old + step), net, updates)
        return done + 1, solved, net, state, history.at[done].set(times[:2])

    net = initial_network()
    start = (0, False, net, optimiser.init(net), jnp.zeros((TRIALS, 2, SPIKES)))
    return jax.lax.while_loop(lambda loop: ~loop[1] & (loop[0] < TRIALS), trial, start)


figure, axes = new_figure(2, len(SEEDS))
results: dict[str, Any] = {name: {} for name in OPTIMISERS}
for row, name in zip(axes, OPTIMISERS, strict=True):
    for axis, seed in zip(row, SEEDS, strict=True):
        task = draw_task(seed)
        trials, solved, net, _, history = learn(name, task)
        history = np.asarray(history)[: int(trials)]
        run = results[name][f"seed {seed}"] = {
            "solved": bool(solved),
            "trials": int(trials),
            "largest error": round(float(task.error(history[-1])), 4),
            "largest move in a trial": round(float(np.abs(np.diff(history, axis=0)).max()), 2),
        }
        print(name, seed, run, file=sys.stderr)
        if name == "AdaBelief" and solved:
            snnhw.save(net, f"fig3-seed{seed}.onnx")
        for neuron, wanted in enumerate(task.targets < np.inf):
            axis.plot(np.arange(len(history)) + 1, history[:, neuron, wanted], f"C{neuron}")
            axis.hlines(task.targets[neuron, wanted], 1, len(history), f"C{neuron}", ":")
        axis.axhspan(DURATION, 1.3 * DURATION, color="0.9")
        axis.set(title=f"{name}, seed {seed}", xlabel="trial", ylim=(0, 1.3 * DURATION))
    row[0].set_ylabel("spike time (dotted: target)")
finish(figure, "fig3", results)
