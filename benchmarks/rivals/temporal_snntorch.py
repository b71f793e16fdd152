"""A task's network in snnTorch 1.0.0: floating point, surrogate gradients, Adam with a cosine.

The hidden neurons are `Synaptic`, reset to zero, with the default arctangent surrogate and
PyTorch's initial weights. To spare snnTorch work, the feedforward products cover all steps at once,
and the taps are views of one raster. Recurrence is a `Linear` beside `Synaptic`, since `RSynaptic`
takes its product twice a step for a reset to zero.

The read-out `ramp` is snnhw's: a spike counts as the share of the trial left after it. `leaky` is
the highest voltage of a `Leaky` neuron without reset.

SETTINGS had the best validation accuracy of the six trials in held_out_speakers.py.
"""

import argparse
import itertools
import json
from typing import Any

import snntorch
import torch
from race import cores
from task import Task
from torch.nn.functional import cross_entropy, pad

SETTINGS: dict[str, Any] = {"learning_rate": 0.015, "readout": "ramp", "logit_scale": 0.25}


class Network(torch.nn.Module):
    def __init__(self, task: Task, readout: str) -> None:
        super().__init__()
        self.task, self.readout = task, readout
        self.first = torch.nn.Linear(len(task.taps) * task.inputs, task.hidden)
        self.back = torch.nn.Linear(task.hidden, task.hidden, False) if task.recurrent else None
        self.neurons = snntorch.Synaptic(task.alpha, task.beta, reset_mechanism="zero")
        self.last = torch.nn.Linear(task.hidden, task.outputs)
        self.outputs = snntorch.Leaky(task.beta, reset_mechanism="none")
        self.ramp = 1 - torch.arange(task.steps) / task.steps

    def currents(self, raster: Any) -> Any:
        task, longest = self.task, max(self.task.taps)
        inputs = (pad(raster, (0, 0, 0, 0, longest, 0)) if longest else raster).float()
        total = self.first.bias
        for tap, weights in zip(task.taps, self.first.weight.split(task.inputs, 1), strict=True):
            total = torch.addmm(
                total, inputs[longest - tap :][: task.steps].flatten(0, 1), weights.T
            )
        return total.view(task.steps, -1, task.hidden)

    def forward(self, raster: Any) -> tuple[Any, Any]:
        """The outputs' voltages, and the hidden spikes."""
        self.neurons.reset_mem()
        fired: list[Any] = []
        for current in self.currents(raster).unbind():
            if self.back is not None and fired:
                current = torch.addmm(current, fired[-1], self.back.weight.T)
            fired.append(self.neurons(current)[0])
        spikes = torch.stack(fired)
        if self.readout == "ramp":
            return self.last(torch.tensordot(self.ramp, spikes, 1)), spikes
        self.outputs.reset_mem()
        return torch.stack([self.outputs(x)[1] for x in self.last(spikes).unbind()]).amax(0), spikes


class Learner:
    def __init__(self, task: Task, settings: dict[str, Any]) -> None:
        torch.manual_seed(task.seed)
        torch.set_num_threads(cores())
        torch.set_flush_denormal(True)  # decaying currents would reach the slow tiny numbers
        self.net, self.scale = Network(task, settings["readout"]), settings["logit_scale"]
        self.optimiser = torch.optim.Adam(
            self.net.parameters(), settings["learning_rate"], fused=True
        )
        self.schedule = torch.optim.lr_scheduler.CosineAnnealingLR(
            self.optimiser, task.count("train")
        )

    def step(self, raster: Any, labels: Any) -> float:
        voltages, _ = self.net(torch.from_numpy(raster))
        loss = cross_entropy(self.scale * voltages, torch.from_numpy(labels))
        self.optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self.net.parameters(), 1.0)
        self.optimiser.step()
        self.schedule.step()
        return float(loss.item())

    @torch.no_grad()
    def score(self, batches: list[Any]) -> dict[str, float]:
        """Means over the samples."""
        totals = torch.zeros(3, dtype=torch.float64)
        for batch in batches:
            raster, labels = map(torch.from_numpy, batch)
            voltages, spikes = self.net(raster)
            loss = cross_entropy(self.scale * voltages, labels, reduction="sum")
            totals += torch.stack([(voltages.argmax(1) == labels).sum(), loss, spikes.sum()])
        means = (totals / sum(len(labels) for _, labels in batches)).tolist()
        return dict(zip(("accuracy", "loss", "hidden_spikes"), means, strict=True))


def train(task: Task, settings: dict[str, Any]) -> dict[str, Any]:
    """As in snnhw, the last epoch with the best validation accuracy is kept."""
    learner, batches = Learner(task, settings), task.batches("train")
    validation, best, kept = list(task.batches("validation")), {"accuracy": 0.0}, {}
    for epoch in range(1, task.epochs + 1):
        for batch in itertools.islice(batches, task.count("train") // task.epochs):
            learner.step(*batch)
        if (score := learner.score(validation))["accuracy"] >= best["accuracy"]:
            best = score | {"epoch": epoch}
            kept = {name: x.clone() for name, x in learner.net.state_dict().items()}
    learner.net.load_state_dict(kept)
    test = learner.score(list(task.batches("test"))) if task.count("test") else {}
    return test | {"validation": best, "settings": settings}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task")
    parser.add_argument("settings", type=json.loads, help="JSON that replaces some of SETTINGS")
    options = parser.parse_args()
    print(json.dumps(train(Task(options.task), SETTINGS | options.settings)))
