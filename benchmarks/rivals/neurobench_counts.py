"""NeuroBench's own counts for some layers' weights and spikes. `stream_speed.py` runs it."""

import json
import sys

import numpy as np
import torch
from neurobench.metrics.static import ConnectionSparsity
from neurobench.metrics.workload import ActivationSparsity, SynapticOperations
from neurobench.models import TorchModel


class Fired(torch.nn.Module):
    def forward(self, spikes):
        return spikes


class Replay(torch.nn.Module):
    """It sends the emulator's spikes through each projection, where NeuroBench's hooks count."""

    def __init__(self, arrays):
        super().__init__()
        self.synapses, self.neurons = torch.nn.ModuleList(), Fired()
        self.sent = [x for name, x in arrays.items() if name.startswith("sent")]
        self.fired = [x for name, x in arrays.items() if name.startswith("fired")]
        for weights in (x for name, x in arrays.items() if name.startswith("weights")):
            self.synapses.append(torch.nn.Linear(*weights.T.shape, bias=False))
            self.synapses[-1].weight.data = weights

    def forward(self, _):
        for synapses, sent in zip(self.synapses, self.sent, strict=True):
            synapses(sent)
        return [self.neurons(spikes) for spikes in self.fired]


def main():
    net = Replay({name: torch.tensor(x).float() for name, x in np.load(sys.argv[1]).items()})
    model, steps = TorchModel(net), net.sent[0]
    model.add_activation_module(Fired)
    model.register_hooks()
    arguments = model, model(steps), (steps, steps)
    found = {"connection_sparsity": ConnectionSparsity()(model)}
    found |= {"activation_sparsity": ActivationSparsity()(*arguments)}
    print("NeuroBench:", json.dumps(found | SynapticOperations()(*arguments), default=float))


if __name__ == "__main__":
    main()
