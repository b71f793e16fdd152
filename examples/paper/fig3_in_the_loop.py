"""The networks of Fig. 3 on the emulator, where a recurrent spike arrives one step late.

Run fig3.py first, in the same folder. Fine-tuning in the loop makes up for the lag and rounding.
"""

import sys
from pathlib import Path
from typing import Any

import jax
import numpy as np
import optax
from common import finish, new_figure
from recurrent_task import DURATION, SPIKES, Task, draw_task, masked

import snnhw
from snnhw.backends.emulator import Emulator
from snnhw.compiler.compile import compile_model
from snnhw.compiler.io import to_spikes
from snnhw.compiler.requantise import requantise
from snnhw.data.events import Events
from snnhw.ir.target import Recipe
from snnhw.simulation.network import Network
from snnhw.simulation.replay import replay
from snnhw.training.in_the_loop import spike_times
from snnhw.training.models import to_model

STEPS, TRIALS, SLOTS = 256, 1000, 32
optimiser = optax.adabelief(optax.cosine_decay_schedule(0.003, TRIALS))


@jax.jit
def update(net: Network, state: Any, task: Task, measured: Any) -> Any:
    def loss(net: Network) -> Any:
        times = replay(net, task.times, task.channels, [measured], n_spikes=SPIKES).times[0]
        return task.loss(times), times

    grads, times = jax.grad(loss, has_aux=True)(net)
    updates, state = optimiser.update(masked(grads), state)
    return optax.apply_updates(net, updates), state, task.error(times), task.solved(times)


def fine_tune(net: Network, task: Task) -> tuple[list[float], bool]:
    """The largest error on the emulator in each trial, until the task is solved there."""
    compiled = compile_model(to_model(net), "loihi2", Recipe(steps=STEPS))
    inputs = to_spikes(compiled, Events.from_padded(task.times[None], task.channels[None]))
    chip, state, errors = Emulator(), optimiser.init(net), []
    chip.load(compiled)
    for _ in range(TRIALS):
        spikes = chip.run(inputs).spikes[compiled.output]
        times = spike_times(spikes, len(net.layers[0].v_init), compiled.dt)
        room = [(0, 0), (0, 0), (0, SLOTS - times.shape[2])]  # one shape, one compilation
        net, state, error, solved = update(
            net, state, task, np.pad(times, room, constant_values=np.inf)
        )
        errors.append(float(error))
        if solved:
            break
        compiled = requantise(compiled, to_model(net))
        chip.update(compiled)
    return errors, bool(solved)


paths = {seed: path for seed in range(5) if (path := Path(f"fig3-seed{seed}.onnx")).exists()}
if not paths:
    sys.exit("There is no fig3-seed*.onnx here; run fig3.py first.")
figure, axis = new_figure(1, 1)
results: dict[str, Any] = {"step": DURATION / STEPS}
for seed, path in paths.items():
    net, task = snnhw.load(path), draw_task(seed)
    errors, solved = fine_tune(net, task)
    exact = snnhw.simulate(net, task.times, task.channels, SPIKES).times
    results[f"seed {seed}"] = {
        "largest error on the host": round(float(task.error(exact)), 3),
        "before": round(errors[0], 3),
        "after": round(errors[-1], 3),
        "trials": len(errors),
        "solved": solved,
    }
    axis.loglog(np.arange(len(errors)) + 1, errors, label=f"seed {seed}", linewidth=1)
axis.set(xlabel="trial in the loop", ylabel="largest error on the emulator")
axis.legend(fontsize="x-small")
finish(figure, "fig3-in-the-loop", results)
