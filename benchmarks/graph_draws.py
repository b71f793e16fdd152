"""Seeded random graphs, chips and inputs, for `random_graphs.py`."""

import math
from dataclasses import dataclass, replace

import numpy as np

import snnhw
from snnhw.compiler.targets import load_target
from snnhw.graph.target import Imperfections, Recipe, Target
from snnhw.neurons.stepped_lif.settings import SteppedLIF
from snnhw.neurons.subtracting_lif.settings import SubtractingLIF

NEURONS = {"theta": snnhw.Theta, "qif": snnhw.QIF, "lif": snnhw.LIF, "stepped_lif": SteppedLIF}
STRENGTH = {"theta": 1.5, "qif": 9.0, "lif": 4.0, "stepped_lif": 0.8}  # makes most neurons fire
RANGES = {
    "theta": {"tau": (0.5, 2), "drive": (0.3, 2)},
    "qif": {"tau": (0.5, 2), "bias": (-0.3, 0.25)},
    "lif": {"tau": (0.5, 2), "bias": (-0.3, 1.3)},
    "stepped_lif": {
        "current_decay": (0.1, 1),
        "voltage_decay": (0, 0.4),
        "gain": (0.5, 1.5),
        "bias": (-0.03, 0.1),
        "rest": (-0.2, 0.3),
        "threshold": (0.6, 1.5),
        "reset": (-0.3, 0.3),
    },
}
NEURONS["subtracting_lif"] = SubtractingLIF
STRENGTH["subtracting_lif"], RANGES["subtracting_lif"] = 0.8, RANGES["stepped_lif"]
RESETS = ({}, {"inclusive": True}, {"late": True}, {"late": True, "whole": True}, {"resets": False})
DURATION = 3.0


@dataclass(frozen=True)
class Case:
    net: snnhw.Network
    target: Target
    recipe: Recipe
    events: snnhw.Events
    profiled: bool
    chip_seed: int
    first_trial: int
    features: set


class Draw:
    """Each layer is an image, so that any projection can be a convolution."""

    def __init__(self, seed):
        self.rng, self.features = np.random.default_rng(seed), set()
        self.stock = self.has("all LIF on a perfect target", 0.35)
        self.extreme = self.has("extreme weights", 0.25)
        self.steps = int(self.rng.integers(12, 49))
        models = ["lif", "stepped_lif"] if self.stock else list(NEURONS)
        depth = self.rng.integers(1, 5)
        chosen = self.rng.choice(models, depth if self.rng.random() < 0.5 else 1)
        self.models = np.resize(chosen, depth).tolist()
        self.features |= {*self.models, *["mixed models"] * (len(set(self.models)) > 1)}
        names = ["input", *(f"layer{n}" for n in range(depth))]
        self.images = {name: tuple(self.rng.integers(1, (3, 4, 5)).tolist()) for name in names}

    def has(self, feature, chance):
        if found := self.rng.random() < chance:
            self.features.add(feature)
        return found

    def size(self, name):
        return math.prod(self.images[name])

    def weights(self, model, shape, fan_in, mean):
        values = STRENGTH[model] * self.rng.normal(mean / fan_in, fan_in**-0.5, shape)
        return values * 10 ** self.rng.uniform(-2.5, 1.5, shape) if self.extreme else values

    def convolution(self, source, name):
        """Its keys and its kernel's shape. It decides the size of the layer `name`."""
        rng, image = self.rng, self.images[source]
        groups, padding, stride = rng.choice([1, image[0]]), *rng.integers((0, 1), (2, 3), (2, 2)).T
        room = np.add(image[1:], 2 * padding)
        kernel = rng.integers(1, np.minimum(room, 3) + 1)
        dilation = np.where(2 * kernel - 1 <= room, rng.integers(1, 3, 2), 1)
        sides = (room - dilation * (kernel - 1) - 1) // stride + 1
        maps = int(groups * rng.integers(1, 3))
        self.images[name] = (maps, *sides.tolist())
        keys = {"padding": padding, "stride": stride, "dilation": dilation, "groups": groups}
        keys = {"kind": "convolution", "image": image} | {k: v.tolist() for k, v in keys.items()}
        return keys, (maps, image[0] // groups, *kernel)

    def synapses(self, source, name):
        """The keys of a connectivity between two given sizes, and its weights' shape."""
        shape, image = (self.size(name), self.size(source)), self.images[source]
        if self.has("sparse", 0.25):
            count = self.rng.integers(1, math.prod(shape) + 1)
            rows, columns = (self.rng.integers(0, side, count) for side in shape)
            return {"kind": "sparse", "shape": shape, "rows": rows, "columns": columns}, (count,)
        if min(image[1:]) > 1 and self.has("pooling", 0.15):
            keys = {"kind": "pooled", "before": {"image": image, "size": (2, 2), "stride": (1, 1)}}
            return keys, (shape[0], image[0] * (image[1] - 1) * (image[2] - 1))
        return {"kind": "dense"}, shape

    def projection(self, source, name, model, mean, layout):
        keys, shape = layout
        fan_in = math.prod(shape[1:]) if len(shape) > 1 else max(1, shape[0] / self.size(name))
        longest = self.rng.choice([0.2, 1.0])
        delays = (
            self.rng.uniform(0, longest, self.size(source)) if self.has("delays", 0.2) else None
        )
        return snnhw.Projection(source, self.weights(model, shape, fan_in, mean), delays, keys)

    def main_projection(self, source, name, model):
        convolved = self.size(source) < 50 and self.has("convolution", 0.2)
        layout = (self.convolution if convolved else self.synapses)(source, name)
        return self.projection(source, name, model, 2.0, layout)

    def other_projections(self, name, model):
        own = list(self.images).index(name)
        for index, source in enumerate(self.images):
            kinds = {0: "recurrence", -1: "parallel projections"}
            kind = kinds.get(index - own, "cycles" if index > own else "skips")
            if self.has(kind, 0.07 if index == own - 1 else 0.2):
                yield self.projection(source, name, model, 0.0, self.synapses(source, name))

    def layer(self, name, model, main, last):
        rng, size, ranges = self.rng, self.size(name), RANGES[model]
        settings = {key: rng.uniform(*span) for key, span in ranges.items() if rng.random() < 0.5}
        if last and "lif" in model and self.has("an output that never fires", 0.15):
            settings["fires"] = False
        if NEURONS[model] is SubtractingLIF:
            settings |= RESETS[rng.integers(len(RESETS))]
        parameters = None
        if self.has("parameters for each neuron", 0.2):
            # Few distinct values make few Lava processes of a layer; many leave it whole.
            kinds = rng.integers(0, rng.choice([2, 3, size]), size)
            keys = rng.choice(list(ranges), 2)
            parameters = {str(key): rng.uniform(*ranges[key], size + 3)[kinds] for key in keys}
        voltage, current = rng.uniform(-0.5, 1.1, (2, size)) * self.has("initial states", 0.4)
        return snnhw.Layer(
            None,
            voltage,
            current if NEURONS[model].has_current else None,
            projections=(main, *self.other_projections(name, model)),
            parameters=parameters,
            neuron=NEURONS[model](**settings),
        )

    def network(self):
        sources, names = list(self.images)[:-1], list(self.images)[1:]
        mains = list(map(self.main_projection, sources, names, self.models))
        last = [name == names[-1] for name in names]
        layers = tuple(map(self.layer, names, self.models, mains, last))
        if not layers[-1].neuron.can_fire:  # so no cycle may start there
            layers = tuple(
                replace(x, projections=tuple(p for p in x.projections if p.source != names[-1]))
                for x in layers
            )
        dt = DURATION / self.steps if any(NEURONS[x].stepped for x in self.models) else None
        return snnhw.Network(layers, layers[0].neuron, DURATION, dt=dt)

    def target(self, bits):
        rng, changes = self.rng, {"weight_bits": max(bits, 8)}
        if not self.stock and self.has("imperfect target", 0.5):
            flaws = [name for name in Imperfections.model_fields if rng.random() < 0.5] or ["noise"]
            changes["imperfections"] = Imperfections(**{n: rng.uniform(0.01, 0.3) for n in flaws})
        if not self.stock and self.has("other register widths", 0.2):
            changes["accumulator_bits"] = int(rng.integers(12, 25))
            changes["state_bits"] = int(rng.integers(16, 25))
            changes["multiplier_bits"] = tuple(rng.integers((12, 18), (19, 33)).tolist())
        name = "loihi1" if self.stock and self.has("loihi1", 0.3) else "loihi2"
        return load_target(name).model_copy(update=changes)

    def events(self, graded):
        """Up to two volleys, which lie too far apart to share a step unless one is repeated."""
        shape = self.rng.integers(2, 5), self.size("input")
        early, late = (self.rng.uniform(*span, shape) for span in ((0, 0.35), (0.5, 0.95)))
        repeats = graded and self.has("repeated input spikes", 0.25)
        times = DURATION * np.hstack([early, early if repeats else late])
        times[self.rng.random(times.shape) < 0.25] = np.inf
        return snnhw.Events.from_padded(times, np.tile(np.arange(shape[1]), 2))


def draw_case(seed):
    draw = Draw(seed)
    net, bits = draw.network(), int(draw.rng.integers(2, 10))
    target, recipe = draw.target(bits), Recipe(steps=draw.steps, weight_bits=bits)
    events, profiled = draw.events(target.graded_spikes), draw.has("scales from data", 0.2)
    chip_seed, first_trial = draw.rng.integers(0, 2**31, 2).tolist()
    features = draw.features | {f"{bits} bits"}
    return Case(net, target, recipe, events, profiled, chip_seed, first_trial, features)
