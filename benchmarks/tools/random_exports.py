"""Export random networks from five tools, each with its own forward pass.

    python random_exports.py FOLDER SEED

It writes NAME.nir, NAME.npz with `input` and `output`, and cases.json. Every neuron has its default
settings, unless the case's name says otherwise.
"""

import json
import sys
from functools import partial
from itertools import pairwise
from pathlib import Path

import jax.numpy as jnp
import nir
import norse.torch as norse
import numpy as np
import sinabs
import sinabs.layers as sl
import snntorch as snn
import spyx.nir
import spyx.nn
import torch
from flax import nnx
from rockpool.nn.combinators import Sequential
from rockpool.nn.modules import LIFTorch, LinearTorch
from rockpool.nn.modules.torch import nir as rockpool_nir
from snntorch import utils
from snntorch.export_nir import export_to_nir
from torch import nn

SAMPLES, STEPS = 32, 80
SIZES = INPUTS, HIDDEN, OUTPUTS = 30, 48, 8
IMAGE = 2, 8, 8


def spikes(*shape):
    return (torch.rand(SAMPLES, STEPS, *shape) < 0.2).float()


def scaled(module, gain):
    """Weights of a size at which the layer fires in about a tenth of the steps."""
    fan_in = module.weight[0].numel()
    nn.init.normal_(module.weight, gain * 0.25 / fan_in**0.5, gain / fan_in**0.5)
    return module


def chain(neuron, gain):
    return [
        scaled(nn.Linear(INPUTS, HIDDEN), gain),
        neuron(HIDDEN),
        scaled(nn.Linear(HIDDEN, OUTPUTS), gain),
        neuron(OUTPUTS),
    ]


def convolution(neuron, pool, gain):
    return [
        scaled(nn.Conv2d(2, 4, 3, padding=1), gain),
        neuron((4, 8, 8)),
        pool,
        nn.Flatten(),
        scaled(nn.Linear(64, OUTPUTS), gain),
        neuron(OUTPUTS),
    ]


def in_snntorch(layers, x):
    net = nn.Sequential(*layers)
    utils.reset(net)
    output = torch.stack([net(now) for now in x.unbind(1)], 1)
    utils.reset(net)
    return export_to_nir(net, x[:1, 0], ignore_dims=[0]), x, output


def snntorch_neuron(kind, size, **options):
    ones = torch.ones(size)
    decays = {"beta": 0.8 + 0.15 * torch.rand(size)}
    decays |= {"alpha": 0.6 * ones} if "Synaptic" in kind.__name__ else {}
    if not kind.__name__.startswith("R"):
        return kind(**decays, threshold=ones, init_hidden=True, **options)
    return kind(**decays, linear_features=size, init_hidden=True, **options)


def snntorch_cases():
    for kind in (snn.Leaky, snn.Synaptic, snn.RLeaky, snn.RSynaptic):
        for reset in ("subtract", "zero"):
            neuron = partial(snntorch_neuron, kind, reset_mechanism=reset)
            gain = 0.25 if "Synaptic" in kind.__name__ else 0.6
            yield (
                f"{kind.__name__}-{reset}",
                reset,
                *in_snntorch(chain(neuron, gain), spikes(INPUTS)),
            )
    leaky = partial(snntorch_neuron, snn.Leaky)
    real = torch.randn(SAMPLES, STEPS, INPUTS) / 2 + 0.2
    yield "Leaky-real-input", None, *in_snntorch(chain(leaky, 0.6), real)
    yield "last-Linear", None, *in_snntorch(chain(leaky, 0.6)[:-1], spikes(INPUTS))
    layers = convolution(leaky, nn.AvgPool2d((2, 2)), 0.6)
    yield "Conv2d", None, *in_snntorch(layers, spikes(*IMAGE))


def norse_cases():
    def box(size, kind=norse.LIFBoxCell, keys=norse.LIFBoxParameters, **more):
        values = {"tau_mem_inv": 100.0, "v_leak": 0.0, "v_th": 1.0, **more}
        return kind(
            keys(**{key: x * torch.ones(size) for key, x in values.items() if x is not None})
        )

    def iaf(size):
        return norse.IAFCell(norse.IAFParameters(v_th=torch.ones(size)))

    cuba = partial(box, kind=norse.LIFCell, keys=norse.LIFParameters, tau_syn_inv=200.0)
    integrator = box(OUTPUTS, norse.LIBoxCell, norse.LIBoxParameters, v_th=None)
    for name, layers in {
        "LIFBoxCell": chain(box, 6),
        "LIFCell": chain(cuba, 1.2),
        "IAFCell": chain(iaf, 0.4),
        "LIBoxCell": [*chain(box, 6)[:-1], integrator],
    }.items():
        net, x, state, output = norse.SequentialState(*layers), spikes(INPUTS), None, []
        for now in x.unbind(1):
            fired, state = net(now, state)
            output.append(fired)
        yield name, None, norse.to_nir(net, x[:1, 0]), x, torch.stack(output, 1)


def sinabs_cases():
    def lif(size):
        return sl.LIF(tau_mem=8 * torch.ones(size), spike_threshold=torch.ones(size))

    for name, layers in {
        "IAF": chain(lambda _: sl.IAF(), 0.4),
        "LIF": chain(lif, 5),
        "ExpLeak": [*chain(lif, 5)[:-1], sl.ExpLeak(tau_mem=8 * torch.ones(OUTPUTS))],
    }.items():
        net, x = nn.Sequential(*layers), spikes(INPUTS)
        output = net(x)
        sinabs.reset_states(net)
        yield name, None, sinabs.to_nir(net, x[:1]), x, output


def rockpool_cases():
    layers = []
    for shape in pairwise(SIZES):
        weight = scaled(nn.Linear(*shape), 0.04).weight.T.detach()
        layers += [LinearTorch(shape, weight=weight), LIFTorch(shape[1])]
    net, x = Sequential(*layers), spikes(INPUTS)
    output = net(x)[0]
    yield "LIFTorch", None, rockpool_nir.to_nir(net), x, output


def spyx_cases():
    rngs = nnx.Rngs(int(torch.randint(2**30, ())))

    def linear(inputs, outputs, gain):
        layer, twin = (
            nnx.Linear(inputs, outputs, rngs=rngs),
            scaled(nn.Linear(inputs, outputs), gain),
        )
        layer.kernel[...], layer.bias[...] = (jnp.array(x.numpy().T) for x in twin.parameters())
        return layer

    def exported(layers, x):
        net, shape = spyx.nn.Sequential(*layers), x.shape[2:]
        channels_last = x.movedim(2, -1).transpose(0, 1).numpy()
        output = np.asarray(spyx.nn.run(net, jnp.array(channels_last))[0]).swapaxes(0, 1)
        return spyx.nir.to_nir(net, {"input": shape}, {"output": (OUTPUTS,)}), x, output

    for name in ("IF", "LIF", "CuBaLIF", "RIF", "RLIF", "RCuBaLIF"):
        kind = partial(getattr(spyx.nn, name), **({} if name == "IF" else {"rngs": rngs}))
        gain = 0.4 if "LIF" not in name else 0.6 if "CuBa" in name else 1.2
        layers = [linear(INPUTS, HIDDEN, gain), kind((HIDDEN,))]
        layers += [linear(HIDDEN, OUTPUTS, gain), kind((OUTPUTS,))]
        yield name, None, *exported(layers, spikes(INPUTS))
    kernel = nnx.Conv(2, 4, (3, 3), rngs=rngs)
    layers = [kernel, spyx.nn.LIF((8, 8, 4), beta=0.9, rngs=rngs), spyx.nn.Flatten()]
    layers += [linear(256, OUTPUTS, 0.4), spyx.nn.LIF((OUTPUTS,), beta=0.9, rngs=rngs)]
    yield "Conv", None, *exported(layers, spikes(*IMAGE))


@torch.no_grad()
def main(folder, seed):
    torch.manual_seed(int(seed))
    folder, cases = Path(folder), {}
    for source in (snntorch_cases, norse_cases, sinabs_cases, rockpool_cases, spyx_cases):
        tool = source.__name__.removesuffix("_cases")
        for case, reset, graph, x, output in source():
            name = f"{tool}-{case}"
            nir.write(folder / f"{name}.nir", graph)
            np.savez_compressed(folder / f"{name}.npz", input=x, output=output)
            cases[name] = {"tool": tool, "reset": reset}
    (folder / "cases.json").write_text(json.dumps(cases, indent=1))


if __name__ == "__main__":
    main(*sys.argv[1:])
