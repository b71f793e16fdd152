"""What is known of each layer of a chip, and a network as that chip would run it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from snnhw.arrays import Array
from snnhw.engines.pytree import Network
from snnhw.engines.result import Seen
from snnhw.engines.stepped.flawed import DEPRESSIONS, Flaws
from snnhw.engines.stepped.in_jax import JAX
from snnhw.engines.stepped.layout import Grid
from snnhw.graph.connectivity.dense import DENSE
from snnhw.graph.network import Layer, Population, Projection
from snnhw.graph.neuron import Neuron
from snnhw.neurons.registry import FLOAT_STEPS
from snnhw.tuning.chip_model.flaws import OF_INPUT, OF_NEURON, columns, flaws_of

BITS, _ONE = 8, np.float32(1)
_STATIC = {"static": True}
_AS_THEY_ARE = (
    "latency", "saturation", "floor", "floor_pull", "ceiling", "ceiling_pull", "reset",
    "refractory", *DEPRESSIONS,
)  # fmt: skip


class Fitted(NamedTuple):
    """A layer's numbers that the fit moves."""

    common: Any  # flaws × 1
    neurons: Any  # flaws × neurons, which are added to that
    synapses: tuple[Any, ...]  # for each projection, the logarithm of a factor on each weight
    bits: Any  # bits × neurons: the relative error of each bit of a weight


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class LayerModel:
    name: str = field(metadata=_STATIC)
    neuron: Neuron = field(metadata=_STATIC)  # as the chip has it
    fitted: Fitted
    dead: Array
    swing: Any = _ONE  # the usual size of a voltage that has no threshold

    @classmethod
    def as_designed(cls, population: Population, neuron: Neuron | None = None) -> "LayerModel":
        neuron = neuron if neuron and population.neuron.can_fire else population.neuron
        design, size = np.asarray(columns(neuron).design), population.size
        fitted = Fitted(
            design,
            np.zeros((len(design), size), np.float32),
            tuple(np.zeros(np.shape(p.weights), np.float32) for p in population.incoming),
            np.zeros((BITS, size), np.float32),
        )
        return cls(population.name, neuron, fitted, np.zeros(size, bool))

    @property
    def values(self) -> dict[str, Any]:
        """Each flaw, for each neuron."""
        rows = self.fitted.common + self.fitted.neurons
        return dict(zip(flaws_of(self.neuron), rows, strict=True))

    def changed(self, **changes: Any) -> "LayerModel":
        """With so much added to some flaws, for each neuron."""
        zeros = np.zeros(len(self.dead), np.float32)
        rows = np.stack([zeros + changes.get(name, 0) for name in flaws_of(self.neuron)])
        moved = self.fitted._replace(neurons=self.fitted.neurons + rows.astype(np.float32))
        return replace(self, fitted=moved)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Setup:
    """How the chip holds a network."""

    limits: Network  # the largest size of each parameter
    trims: Sequence[Any]  # for each layer, time constants × neurons: the logarithms of factors
    grid: Grid = field(metadata=_STATIC)
    largest: int = field(metadata=_STATIC)  # the integer that a weight's limit stands for


def with_weights(layer: Layer, weights: Sequence[Any]) -> Layer:
    """The layer with other `weights`, given in the order of its population's projections."""
    left = list(weights)
    short = {
        key: left.pop(0) for key in ("weights", "recurrent") if getattr(layer, key) is not None
    }
    others = (replace(p, weights=x) for p, x in zip(layer.projections, left, strict=True))
    return replace(layer, projections=tuple(others), **short)


def on_the_chip(
    net: Network, layers: Sequence[LayerModel], setup: Setup, exact: bool = False, age: Any = 0.0
) -> tuple[Network, Seen]:
    """For the stepped engine or, with only the flaws that it can follow, for an `exact` one.

    `age` is how long ago the chip ran, as a share of the run.
    """
    alive, found, flaws, slower = {x.name: ~x.dead for x in layers}, [], [], []
    for n, (layer, population) in enumerate(zip(net.layers, net.populations, strict=True)):
        model, limits = layers[n], setup.limits.populations[n].incoming
        values = {name: x.astype(net.dtype) for name, x in model.values.items()}
        values["bias"] -= age * values["bias_drift"]
        trims = dict(zip(population.neuron.times, setup.trims[n], strict=True))
        for name in (x for x in model.neuron.times if x in trims):
            values[OF_NEURON + name] += trims[name]
        gain, weights = _gain(model.neuron, model.values) * jnp.exp(-age * values["gain_drift"]), []
        for p, limit, factors in zip(
            population.incoming, limits, model.fitted.synapses, strict=True
        ):
            level = jnp.maximum(limit.weights, 1e-30) / setup.largest
            felt = _felt(p, level, setup.largest, net.dt is None, values, model.fitted.bits)
            felt *= jnp.exp(factors)
            if p.connectivity == DENSE:
                felt *= alive[p.source][None] if p.source in alive else 1
                felt *= gain[:, None] if exact else 1
            weights.append(felt.astype(net.dtype))
        parameters = _parameters(population, model.neuron, values, setup.grid.dt)
        step = FLOAT_STEPS[model.neuron.model](
            model.neuron.with_values(parameters, True), setup.grid.dt
        )
        swing = step.swing(step.coefficients(JAX)) if model.neuron.can_fire else model.swing
        start = layer.v_init + (model.neuron.start_voltage - population.neuron.start_voltage)
        layer = replace(
            with_weights(layer, weights), v_init=start + values["offset"] * JAX.stop(swing)
        )
        found.append(layer if exact else replace(layer, parameters=parameters, neuron=model.neuron))
        flaws.append(_flaws(model, values, gain, setup.grid))
        slower.append(jnp.exp(values.get(OF_NEURON + "tau", 0 * gain)))
    seen = Seen(tau_factors=slower) if exact else Seen(flaws=flaws)
    return replace(net, layers=tuple(found)), seen


def input_depression(layers: Sequence[LayerModel]) -> Any:
    names, common = list(flaws_of(layers[0].neuron)), layers[0].fitted.common
    return common[np.array([names.index(OF_INPUT + name) for name in DEPRESSIONS]), 0]


def _gain(neuron: Neuron, values: dict[str, Any]) -> Any:
    """An input's whole charge is then the same whatever the time constants, which eases the fit."""
    if neuron.has_current and neuron.times and not neuron.diverges:
        tau, synaptic = (values.get(OF_NEURON + name, 0) for name in ("tau", "tau_syn"))
        return jnp.exp(values["gain"] + tau - synaptic)
    return jnp.exp(values["gain"])


def _felt(
    projection: Projection, level: Any, largest: int, rounds: bool, values: Any, bits: Any
) -> Any:
    """The weights after rounding and the chip's converter. Rounding passes the derivative on."""
    dense, levels = projection.connectivity == DENSE, projection.weights / level

    def each(row: Any) -> Any:
        return row[:, None] if dense else row.mean()

    if rounds:
        levels += JAX.stop(jnp.round(levels) - levels)
    size, error = JAX.stop(jnp.abs(levels)), 0.0
    if rounds and dense:
        whole, rows = size.astype(jnp.int32), zip(range(largest.bit_length()), bits, strict=False)
        error = sum((whole & 1 << n).astype(size.dtype) * each(row) for n, row in rows)
    factor = jnp.where(levels < 0, each(values["inhibition"]), 0.0)
    factor -= each(values["compression"]) * (size / largest - 0.25)
    felt = (levels + jnp.sign(levels) * error) * jnp.exp(factor) * level
    if dense:
        felt += each(values["crosstalk"]) * (jnp.roll(felt, 1, 1) + jnp.roll(felt, -1, 1))
    return felt


def _parameters(population: Population, neuron: Neuron, values: Any, dt: float) -> dict[str, Any]:
    """Those of the chip's neuron. One that the network has too starts from its value there."""
    designed = population.neuron.with_values(population.parameters, True)
    found = {k: x for k, x in population.parameters.items() if k in neuron.parameter_names()}
    for name in (x for x in neuron.parameter_names() if OF_NEURON + x in values):
        change, usual = values[OF_NEURON + name], neuron.value_of(name)
        start = designed.value_of(name) if name in designed.parameter_names() else usual
        if name in neuron.times:
            found[name] = start * jnp.exp(change)
        elif name in neuron.decays:
            found[name] = 1 - jnp.maximum(1 - start, 1e-9) ** jnp.exp(-change)
        else:
            moved = start + change * neuron.natural_size(name, usual)
            found[name] = jnp.clip(moved, *neuron.learnable(name, dt))
    return found


def memory_of(neuron: Neuron, grid: Grid) -> float:
    """For about how many steps a voltage lasts."""
    return float(
        np.clip(neuron.time_scale / grid.dt if neuron.times else 10, 1, min(grid.steps, 50))
    )


def _flaws(model: LayerModel, values: dict[str, Any], gain: Any, grid: Grid) -> Flaws:
    rows = {name: values[name] for name in _AS_THEY_ARE if name in values}
    rows |= {"gain": gain, "bias": values["bias"] / memory_of(model.neuron, grid)}
    for name in ("tail", "adaptation")[: 1 + model.neuron.can_fire]:
        share = jnp.exp(-values[f"{name}_time"])
        rows |= {name: values[name] * share, f"{name}_kept": 1 - share}
    rows["read_noise"] = jnp.exp(values["read_noise"])
    if model.neuron.can_fire:
        rows["delivered"], rows["alive"] = 1 - jnp.exp(values["lost"]), ~model.dead + 0 * gain
        rows["spontaneous"] = jnp.exp(values["spontaneous"])
        rows["sharpness"] = jnp.exp(-values["noise"])
    else:
        rows["swing"] = model.swing + 0 * gain
    return Flaws(jnp.stack(list(rows.values())), tuple(rows))
