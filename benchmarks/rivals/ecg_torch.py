"""The time of an epoch of the ecg network in PyTorch. `stream_speed.py` runs it.

The batches are dense and in memory, and the synapses between layers take all steps in one product.
"""

import statistics
import sys
import time

import numpy as np
import torch
from adlif_torch import Spike

TIMED = 8  # training steps, from which an epoch is worked out


def layer(p, n, inputs, state, dt):
    lost, followed = -torch.expm1(-dt / p[f"tau{n}"]), -torch.expm1(-dt / p[f"tau_w{n}"])
    (v, w, fired), spikes, recurrent = state, [], p[f"recurrent{n}"].T
    for total in (inputs @ p[f"weights{n}"].T).unbind(0):
        w = w + followed * (p[f"a{n}"] * v - w)
        v = v - lost * (v + w) + torch.addmm(total, fired, recurrent)
        spikes.append(fired := Spike.apply(v - 1))
        v, w = v * (1 - fired.detach()), w + p[f"b{n}"] * fired
    return torch.stack(spikes), (v.detach(), w.detach(), fired.detach())


def main():
    arrays = {name: torch.tensor(x).float() for name, x in np.load(sys.argv[1]).items()}
    rasters, labels, dt = (arrays.pop(x) for x in ("rasters", "labels", "dt"))
    p = {name: x.requires_grad_() for name, x in arrays.items()}
    optimiser, times = torch.optim.Adam(p.values(), 1e-4), []
    lags = torch.arange(rasters.shape[1])[:, None] - torch.arange(rasters.shape[1])
    leak = torch.exp(-lags.abs() / 4).tril()  # the outputs only filter, so one product does it
    states = [(torch.zeros(rasters.shape[2], len(p[f"a{n}"])),) * 3 for n in range(2)]
    for spikes, wanted in zip(rasters[: TIMED + 1], labels, strict=False):
        start = time.perf_counter()
        for n in range(2):
            spikes, states[n] = layer(p, n, spikes, states[n], dt)
        scores = leak @ (spikes @ p["weights2"].T + p["bias2"]).flatten(1)
        optimiser.zero_grad()
        loss = torch.nn.functional.cross_entropy
        loss(scores.view(wanted.numel(), -1), wanted.long().flatten(), ignore_index=-1).backward()
        optimiser.step()
        times.append((time.perf_counter() - start) * len(rasters))
    kept = times[1:]
    print(
        f"PyTorch {torch.__version__}, s an epoch: {statistics.median(kept):.1f} "
        f"({min(kept):.1f} to {max(kept):.1f})"
    )


if __name__ == "__main__":
    main()
