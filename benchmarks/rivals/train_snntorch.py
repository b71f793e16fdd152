"""MNIST by surrogate gradients, with snnTorch 1.0.0.

From the quickstart in its README: `Leaky` neurons, 25 time steps, the fast sigmoid surrogate.
From the example with 784 inputs in the docstring of `snntorch.backprop.BPTT`: a decay of 0.9,
Adam, `mse_count_loss`, and a static image given at every step. That example's 100 time steps would
cost four times as much, and its sparsity penalty is left out. The online tutorials were not read.

Chosen here: batches of 128; a learning rate of 2e-3 for the example's 5e-4; target rates of 0.8 and
0.2; pixels scaled to [0, 1]; PyTorch's initial weights. To spare snnTorch work, the first layer's
current is computed once per image, each later layer's in one product over all time steps, and the
images stay in memory with no DataLoader.

`snntorch-tuned` is the quickest of 13 trials on the seed 10, with a cosine one epoch longer.
"""

from itertools import pairwise
from typing import Any

import snntorch
import torch
from race import SIZES, Entrant, cores, race_rival, shuffled_batches
from snntorch import functional, surrogate

SETTINGS: dict[str, Any] = {
    "time_steps": 25,
    "beta": 0.9,
    "batch_size": 128,
    "learning_rate": 2e-3,
    "target_rates": (0.8, 0.2),
    "cosine_epochs": None,
}
TUNED = {"time_steps": 10, "target_rates": (1.0, 0.0), "cosine_epochs": 4}


def set_up(name: str, data: dict[str, Any], seed: int) -> Entrant:
    settings = SETTINGS | (TUNED if name.endswith("-tuned") else {})
    torch.manual_seed(seed)
    torch.set_num_threads(cores())
    synapses = torch.nn.ModuleList(torch.nn.Linear(*shape) for shape in pairwise(SIZES))
    neurons = [
        snntorch.Leaky(beta=settings["beta"], spike_grad=surrogate.fast_sigmoid()) for _ in synapses
    ]
    optimiser = torch.optim.Adam(synapses.parameters(), lr=settings["learning_rate"])
    count_error = functional.mse_count_loss(*settings["target_rates"])
    images, labels = data["train"]
    batches = shuffled_batches(len(labels), settings["batch_size"], seed)

    steps_per_epoch, cosine = len(labels) // settings["batch_size"], settings["cosine_epochs"]
    if cosine:
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, cosine * steps_per_epoch)

    def fire(layer: Any, currents: Any) -> Any:
        layer.reset_mem()
        return torch.stack([layer(current)[0] for current in currents])

    def output_spikes(pixels: Any) -> Any:
        current = synapses[0](torch.from_numpy(pixels) / 255)
        spikes = fire(neurons[0], [current] * settings["time_steps"])
        for synapse, layer in zip(synapses[1:], neurons[1:], strict=True):
            spikes = fire(layer, synapse(spikes).unbind())
        return spikes

    def step() -> float:
        batch = next(batches)
        loss = count_error(output_spikes(images[batch]), torch.from_numpy(labels[batch]))
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        if cosine:
            schedule.step()
        return float(loss.item())

    def accuracy(split: str) -> float:
        pixels, truth = data[split]
        with torch.no_grad():
            return float(functional.accuracy_rate(output_spikes(pixels), torch.from_numpy(truth)))

    return Entrant(step, accuracy, steps_per_epoch, settings)


if __name__ == "__main__":
    race_rival(set_up, ("snntorch", "torch", "numpy"))
