"""The time of a training step of the adlif network in PyTorch. `custom_neurons.py` runs it.

The batch is dense and in memory, and each layer's synapses take all steps in one product.
"""

import math
import statistics
import sys
import time

import numpy as np
import torch


class Spike(torch.autograd.Function):
    @staticmethod
    def forward(context, margin):
        context.save_for_backward(margin)
        return (margin > 0).float()

    @staticmethod
    def backward(context, cotangent):
        return cotangent / (1 + (math.pi * context.saved_tensors[0]) ** 2)


def loss(p, raster, dt, labels):
    lost, followed = -torch.expm1(-dt / p["tau"]), -torch.expm1(-dt / p["tau_w"])
    totals, spikes = raster @ p["first"].T, []
    v = w = torch.zeros_like(totals[:, 0])
    for total in totals.unbind(1):
        w = w + followed * (p["a"] * v - w)
        v = v - lost * (v + w) + total
        spikes.append(fired := Spike.apply(v - 1))
        v, w = v * (1 - fired.detach()), w + p["b"] * fired
    left = torch.linspace(0.25, 0, len(spikes))  # a spike counts as the time after it
    scores = torch.einsum("t,tbn->bn", left, torch.stack(spikes)) @ p["output"].T
    return torch.nn.functional.cross_entropy(scores, labels)


def main():
    arrays = {name: torch.tensor(x).float() for name, x in np.load(sys.argv[1]).items()}
    raster, dt = arrays.pop("raster"), arrays.pop("dt")
    parameters = {name: x.requires_grad_() for name, x in arrays.items()}
    optimiser, times = torch.optim.Adam(parameters.values(), 1e-5), []
    for _ in range(60):
        start = time.perf_counter()
        optimiser.zero_grad()
        loss(parameters, raster, dt, torch.arange(len(raster)) % 10).backward()
        optimiser.step()
        times.append(1e3 * (time.perf_counter() - start))
    kept = times[10:]
    print(
        f"adlif in PyTorch {torch.__version__}, ms a step: {statistics.median(kept):.1f} "
        f"({min(kept):.1f} to {max(kept):.1f})"
    )


if __name__ == "__main__":
    main()
