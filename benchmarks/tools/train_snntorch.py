"""Train a network in snnTorch, with its neurons' default settings, and export it.

    python train_snntorch.py mnist|digits DATA.npz OUT SEED

It writes OUT.nir, OUT.npz with the input and output of 100 test samples, and OUT.json with the
accuracies. `mnist` follows snnTorch's tutorial 5: 784-1000-10, pixel values in each of 25 steps,
and cross-entropy on the voltages. `digits` has 128 recurrent neurons, and cross-entropy on counts.
"""

import json
import sys
from pathlib import Path

import nir
import numpy as np
import snntorch as snn
import torch
from snntorch import utils
from snntorch.export_nir import export_to_nir
from torch.nn.functional import cross_entropy

MNIST_STEPS = 25


def leaky(size, beta, **options):
    """The exporter needs a value for each neuron."""
    ones = torch.ones(size)
    return snn.Leaky(beta * ones, threshold=ones, init_hidden=True, **options)


def mnist_network():
    return torch.nn.Sequential(
        torch.nn.Linear(784, 1000),
        leaky(1000, 0.95),
        torch.nn.Linear(1000, 10),
        leaky(10, 0.95, output=True),
    )


def digits_network():
    hidden = snn.RLeaky(0.9, linear_features=128, init_hidden=True)
    # Gradients that also pass from spike to spike grow to 1e7, and the network stays near chance.
    hidden.recurrent.register_forward_pre_hook(lambda _, spikes: spikes[0].detach())
    return torch.nn.Sequential(
        torch.nn.Linear(64, 128),
        hidden,
        torch.nn.Linear(128, 10),
        leaky(10, 0.9, output=True),
    )


def as_raster(x):
    x = torch.as_tensor(x, dtype=torch.float32)
    return x if x.ndim == 3 else x[:, None].expand(-1, MNIST_STEPS, -1)


def forward(net, x):
    """Output spikes and voltages, as samples × steps × neurons."""
    utils.reset(net)
    steps = [net(now) for now in as_raster(x).unbind(1)]
    return [torch.stack(part, 1) for part in zip(*steps, strict=True)]


def voltage_loss(spikes, voltages, labels):
    return cross_entropy(voltages.transpose(1, 2), labels[:, None].expand(-1, MNIST_STEPS))


def count_loss(spikes, voltages, labels):
    return cross_entropy(spikes.sum(1) / 10, labels)


@torch.no_grad()
def accuracy(net, x, y):
    parts = [forward(net, x[at : at + 500])[0].sum(1).argmax(1) for at in range(0, len(x), 500)]
    return float(np.mean(torch.cat(parts).numpy() == y))


# The network, its loss, epochs, the batch's size and the learning rate.
TASKS = {
    "mnist": (mnist_network, voltage_loss, 2, 128, 5e-4),
    "digits": (digits_network, count_loss, 40, 32, 2e-3),
}


def main(task, data, out, seed):
    torch.manual_seed(int(seed))
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    make, loss, epochs, batch, rate = TASKS[task]
    net, data = make(), dict(np.load(data))
    optimiser = torch.optim.Adam(net.parameters(), rate)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, epochs)
    for _ in range(epochs):
        for chosen in torch.randperm(len(data["y_train"])).split(batch):
            labels = torch.as_tensor(data["y_train"][chosen])
            optimiser.zero_grad()
            loss(*forward(net, data["x_train"][chosen]), labels).backward()
            torch.nn.utils.clip_grad_norm_(net.parameters(), 1.0)
            optimiser.step()
        schedule.step()
    scores = {part: accuracy(net, data[f"x_{part}"], data[f"y_{part}"]) for part in ("val", "test")}
    with torch.no_grad():
        raster = as_raster(data["x_test"][:100])
        np.savez(f"{out}.npz", input=raster, output=forward(net, raster)[0])
        utils.reset(net)
        nir.write(f"{out}.nir", export_to_nir(net, raster[:1, 0], ignore_dims=[0]))
    Path(f"{out}.json").write_text(json.dumps(scores))


if __name__ == "__main__":
    main(*sys.argv[1:])
