"""The networks of Fig. 3 on the emulator, where a recurrent spike arrives one step late.

Run fig3.py first, in the same folder. Fine-tuning in the loop makes up for the lag and rounding.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from common import finish, new_figure
from recurrent_task import DURATION, NEURONS, SPIKES, Task, draw_task, learnable

import snnhw

STEPS = 256
SETTINGS = {"epochs": 400, "learning_rate": 0.003, "clip_norm": 0.01, "calibrate": False}


def on_the_emulator(compiled: snnhw.Compiled, task: Task) -> dict[str, Any]:
    trial = snnhw.Events.from_padded(task.times[None], task.channels[None])
    spikes = snnhw.open_backend(compiled).run(snnhw.encode(compiled, trial)).spikes[compiled.output]
    times = np.full((2, SPIKES), 1.1 * DURATION)  # where a spike is missing
    for neuron, row in enumerate(times):
        own = spikes.steps[spikes.neurons == neuron][:SPIKES] * compiled.dt
        row[: len(own)] = own
    return {"largest error": round(float(task.error(times)), 3), "solved": bool(task.solved(times))}


def fine_tune(net: snnhw.Network, task: Task) -> Any:
    """The task is one trial, so that trial both trains and validates."""
    twice = snnhw.Events.from_padded(np.tile(task.times, (2, 1)), task.channels)
    targets = np.full((2, NEURONS, SPIKES), np.inf)
    targets[:, :2] = task.targets
    data = snnhw.make_dataset(twice, targets=targets, channels=2 * NEURONS, validation=0.5, test=0)

    def loss(result: snnhw.Result, _: Any) -> Any:
        return task.loss(result.times[0, :, :SPIKES])

    mask = learnable(net)
    return snnhw.finetune(net, data, "loihi2", steps=STEPS, loss=loss, mask=mask, **SETTINGS)


paths = {seed: path for seed in range(5) if (path := Path(f"fig3-seed{seed}.onnx")).exists()}
if not paths:
    sys.exit("There is no fig3-seed*.onnx here; run fig3.py first.")
figure, axis = new_figure(1, 1)
results: dict[str, Any] = {"step": DURATION / STEPS}
for seed, path in paths.items():
    net, task = snnhw.load(path), draw_task(seed)
    tuned = fine_tune(net, task)
    exact = snnhw.simulate(net, task.times, task.channels, SPIKES).times
    results[f"seed {seed}"] = {
        "largest error on the host": round(float(task.error(exact)), 3),
        "before": on_the_emulator(snnhw.compile(net, steps=STEPS), task),
        "after": on_the_emulator(tuned.compiled, task),
    }
    axis.semilogy([entry["validation_loss"] for entry in tuned.history], label=f"seed {seed}")
axis.set(xlabel="trial in the loop", ylabel="loss on the emulator")
axis.legend(fontsize="x-small")
finish(figure, "fig3-in-the-loop", results)
