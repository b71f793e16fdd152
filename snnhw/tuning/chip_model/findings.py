"""What a chip's model says of the chip, in words and figures for the report."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from snnhw.engines.pytree import Network
from snnhw.engines.stepped.flawed import DEPRESSIONS
from snnhw.graph.connectivity.dense import DENSE
from snnhw.graph.limits import LITTLE
from snnhw.graph.network import Population
from snnhw.reprs import counted
from snnhw.tuning.chip_model.evidence import Evidence
from snnhw.tuning.chip_model.flaws import OF_INPUT, OF_NEURON, SYNAPSE_SPREAD, flaws_of
from snnhw.tuning.chip_model.layers import LayerModel
from snnhw.tuning.chip_model.model import ChipModel

_MATTERS = 0.03  # what a model must lose without a flaw, for the flaw to be told of
_NOTABLE = 0.1  # a factor's distance from 1, or its spread
# Flaws of a whole layer, with the least size that is told of, and the words.
_TOLD = {
    ("refractory",): (0.3, "neurons rest for {refractory:.1f} steps after a spike"),
    ("latency",): (0.4, "input comes {latency:.1f} steps late"),
    ("floor_pull",): (0.2, "the voltage has a floor {floor:.2f} thresholds below rest"),
    ("saturation",): (0.02, "a strong drive saturates"),
    ("adaptation",): (0.15, "neurons adapt, by {adaptation:.2f} thresholds for each spike"),
    ("tail",): (0.15, "an input has a slow tail of {tail:.2f} of its size"),
    ("compression",): (0.15, "large weights do not act in proportion"),
    ("crosstalk",): (0.02, "{crosstalk:.2f} of each input reaches its neighbours' synapses"),
    ("bias",): (0.15, "the voltage is offset by {bias:.2f} thresholds"),
    tuple(OF_INPUT + name for name in DEPRESSIONS): (0.03, "the input's synapses tire"),
    tuple(DEPRESSIONS): (0.03, "the synapses that it feeds tire"),
}


def describe(model: ChipModel, net: Network, unseen: list[Evidence]) -> dict[str, Any]:
    """By layer. The model's `explained` is of the `unseen` batches, from before its last fit."""
    design = tuple(map(LayerModel.as_designed, net.populations))
    nominal, common = model.fitter.explained(design, unseen), _of_layers(model, unseen[-2:])
    found = {}
    for n, (population, layer) in enumerate(zip(net.populations, model.layers, strict=True)):
        explained = model.explained[n] if model.explained else None
        flaws = [f"{counted(int(layer.dead.sum()), 'neuron')} never fired"] * bool(layer.dead.any())
        if (explained or 0) >= LITTLE:
            flaws += [*_of_inhibition(population, layer), *common[n]]
            flaws += _of_neurons(population, layer) if layer.neuron.can_fire else ()
        kind = "spikes" if layer.neuron.can_fire else "voltages"
        found[layer.name] = {
            "of": kind,
            "explained": explained,
            "nominal": nominal[n],
            "found": flaws,
        }
    return found


def _of_layers(model: ChipModel, tried: list[Evidence]) -> list[list[str]]:
    """One voltage a trial cannot tell these apart, so a layer that never fires has none."""
    layers, found = list(model.layers), [list[str]() for _ in model.layers]

    def explained(layers: list[LayerModel]) -> float:
        return sum(x or 0 for x in model.fitter.explained(tuple(layers), tried))

    whole = explained(layers)
    for n, layer in enumerate(layers):
        usual, table = {k: np.median(x) for k, x in layer.values.items()}, flaws_of(layer.neuron)
        for names, (least, words) in _TOLD.items() if layer.neuron.can_fire else ():
            if abs(sum(usual.get(name, 0) for name in names)) > least:
                sound = layer.changed(**{x: table[x].design - layer.values[x] for x in names})
                if whole - explained([*layers[:n], sound, *layers[n + 1 :]]) > _MATTERS:
                    found[n].append(words.format(**usual))
    return found


def _gains(population: Population, layer: LayerModel) -> Any:
    """Each neuron's, with what its excitatory synapses have in common, as a logarithm."""
    total, weight = np.zeros((2, population.size))
    for p, synapses in zip(population.incoming, layer.fitted.synapses, strict=True):
        rows, _, taps = p.connectivity.entries(np.shape(p.weights))
        sizes = np.maximum(np.ravel(p.weights), 0)[taps]
        total += np.bincount(rows, sizes * np.ravel(synapses)[taps], population.size)
        weight += np.bincount(rows, sizes, population.size)
    return layer.values["gain"] + total / np.maximum(weight, 1e-30)


def _of_inhibition(population: Population, layer: LayerModel) -> Iterator[str]:
    sums, row = np.zeros((2, 3)), layer.values["inhibition"]
    for p, synapses in zip(population.incoming, layer.fitted.synapses, strict=True):
        weights = np.asarray(p.weights)
        logs = synapses + (row[:, None] if p.connectivity == DENSE else row.mean()) * (weights < 0)
        for total, sizes in zip(sums, np.maximum([weights, -weights], 0), strict=True):
            total += np.sum(sizes * logs), np.sum(sizes), np.sum(sizes**2)
    if sums[:, 1].all():
        weaker = np.diff(sums[:, 0] / sums[:, 1])[0]
        luck = SYNAPSE_SPREAD * np.sqrt(np.sum(sums[:, 2] / sums[:, 1] ** 2))  # of few synapses
        if abs(weaker) > _NOTABLE + 3 * luck:
            yield f"inhibition is {np.exp(weaker):.2f} of nominal, beside excitation"


def _of_neurons(population: Population, layer: LayerModel) -> Iterator[str]:
    neuron, values = layer.neuron, {name: x[~layer.dead] for name, x in layer.values.items()}
    factors = {"gain": _gains(population, layer)[~layer.dead]}
    factors |= {name: values[OF_NEURON + name] for name in (*neuron.times, *neuron.decays)}
    for name, logs in factors.items():
        low, middle, high = np.percentile(logs, [16, 50, 84])
        shifted, spread = abs(middle) > 2 * _NOTABLE, (high - low) / 2
        parts = [f"is {np.exp(middle):.2f} of nominal"] * bool(shifted)
        parts += [f"varies by {spread:.0%} among neurons"] * bool(spread > _NOTABLE)
        if parts:
            yield f"{name.replace('_decay', ' time')} {', and '.join(parts)}"
    added = set(neuron.parameter_names()) - {*population.neuron.parameter_names(), *factors}
    for name in sorted(added):  # by `chip_neuron`
        first, change = neuron.value_of(name), np.median(values[OF_NEURON + name])
        yield f"{name} is {first + change * neuron.natural_size(name, first):.3g}"
    if (drift := np.sqrt(np.mean(values["gain_drift"] ** 2))) > _NOTABLE:
        yield f"gains drifted by {drift:.0%} during the run"
