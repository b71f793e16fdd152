"""Fitting a chip's model to its spikes and voltages, and telling how well it predicts them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from snnhw.engines.result import ChipRun, Seen
from snnhw.engines.stepped.engine import SteppedEngine, Wanted
from snnhw.engines.stepped.flawed import HITS, PREDICTED, SURPRISE
from snnhw.engines.stepped.in_jax import JAX
from snnhw.engines.stepped.transition import model_of
from snnhw.graph.spikes import Spikes
from snnhw.signals.events import Events
from snnhw.trace.reals import NUMPY_REALS
from snnhw.tuning.chip_model.depression import depressed
from snnhw.tuning.chip_model.evidence import Evidence, unpacked
from snnhw.tuning.chip_model.flaws import BIT_SPREAD, SYNAPSE_SPREAD, columns
from snnhw.tuning.chip_model.layers import Fitted, LayerModel, Setup, input_depression, on_the_chip

Layers = tuple[LayerModel, ...]
_ADAM = optax.scale_by_adam(b2=0.99, eps=1e-12)
_OBSERVED = Wanted(observed=True)
_DOUBT = 0.1  # the share of a full step by which a rare flaw is drawn back
_TRUST = 0.3  # the model's errors in one trial go together, so each says less than it seems to

_WARM_UP, _PASSES, _STEPS = 10, 40, (100, 800)
_MOST_WORK = 4e8  # steps of single neurons in one fit


@dataclass(frozen=True)
class _Surprise:
    """-log likelihood. A lost spike makes a voltage an outlier, so large misses count linearly."""

    dt: float

    def __call__(self, observed: Any, seen: Any) -> Any:
        (net, flaws, states), (real, voltages) = observed, seen
        total = sum(jnp.sum(state[SURPRISE] * real) for state in states)
        for population, layer, state, voltage in zip(
            net.populations, flaws, states, voltages, strict=True
        ):
            if voltage is not None:
                rows = dict(zip(layer.names, layer.values, strict=True))
                model, noise = model_of(population, self.dt), rows["read_noise"]
                swing = rows["swing"] if "swing" in rows else model.swing(model.coefficients(JAX))
                miss = model.miss(JAX, state, voltage) / (JAX.stop(swing) * noise)
                total += jnp.sum(real * (jnp.log(noise) + jnp.sqrt(1 + miss**2)))
        return total


def _spreads(layer: LayerModel) -> Fitted:
    table = columns(layer.neuron)
    synapses = (SYNAPSE_SPREAD,) * len(layer.fitted.synapses)
    return Fitted(table.common_spread, table.neuron_spread, synapses, BIT_SPREAD)


def _with(layers: Layers, fitted: Sequence[Fitted]) -> Layers:
    return tuple(replace(layer, fitted=x) for layer, x in zip(layers, fitted, strict=True))


@jax.jit
def _view(layers: Layers, held: Any, setup: Setup, age: float) -> Any:
    net, seen = on_the_chip(unpacked(held, setup.limits), layers, setup, age=age)
    return net, seen.flaws, input_depression(layers)


@partial(jax.jit, static_argnums=0)
def _step(
    moving: tuple[bool, ...], layers: Layers, moments: Any, prior: Any, batch: Any, sizes: Any
) -> Any:
    (*where, cotangents), (weight, rate) = batch, sizes
    fitted, spreads = [x.fitted for x in layers], [_spreads(x) for x in layers]
    (gradients,) = jax.vjp(lambda x: _view(_with(layers, x), *where), fitted)[1](cotangents)

    def with_prior(gradient: Any, now: Any, before: Any, spread: Any) -> Any:
        return weight * jnp.nan_to_num(gradient, posinf=0, neginf=0) + (now - before) / spread**2

    steps, moments = _ADAM.update(
        jax.tree.map(with_prior, gradients, fitted, prior, spreads), moments
    )
    moved = jax.tree.map(lambda x, step, spread: x - rate * spread * step, fitted, steps, spreads)
    moved = [_sparing(*x, rate) for x in zip(layers, moved, prior, strict=True)]
    found = [
        _in_range(layer, x) if moves else layer.fitted
        for layer, x, moves in zip(layers, moved, moving, strict=True)
    ]
    return _with(layers, found), moments


def _sparing(layer: LayerModel, fitted: Fitted, prior: Fitted, rate: Any) -> Fitted:
    """Flaws can stand in for each other, so a rare one stays only while gradients agree on it."""
    table = columns(layer.neuron)

    def shrunk(now: Any, before: Any, spread: Any) -> Any:
        most = _DOUBT * rate * spread * table.rare
        return now - jnp.clip(now - before, -most, most)

    common = shrunk(fitted.common, prior.common, table.common_spread)
    return fitted._replace(
        common=common, neurons=shrunk(fitted.neurons, prior.neurons, table.neuron_spread)
    )


def _in_range(layer: LayerModel, fitted: Fitted) -> Fitted:
    table = columns(layer.neuron)
    common = jnp.clip(fitted.common, table.low, table.high)
    neurons = jnp.clip(fitted.neurons, table.low - common, table.high - common)
    return fitted._replace(common=common, neurons=neurons)


def _padded(spikes: Spikes, size: int) -> Spikes:
    return replace(spikes, offsets=np.pad(spikes.offsets, (0, size - len(spikes)), "edge"))


@dataclass
class Fitter:
    engine: SteppedEngine
    setups: dict[bool, Setup]  # by `Evidence.tuned`
    events: Callable[[Spikes], Events]
    size: int  # of a piece of evidence; JAX compiles for each
    moving: tuple[bool, ...]  # the layers that are fitted

    def _descend(self, layers: Layers, piece: Evidence, age: float) -> Any:
        net, flaws, depression = _view(layers, piece.held, self.setups[piece.tuned], age)
        inputs, *spikes = (_padded(x, self.size) for x in (piece.inputs, *piece.spikes))
        rest = (0, self.size - len(piece)), (0, 0)
        real = np.pad(np.ones((len(piece), 1), np.float32), rest)
        seen = real, [None if x is None else np.pad(x, rest) for x in piece.voltages]
        chip, loss = ChipRun(spikes, Seen(flaws=flaws)), _Surprise(self.engine.grid.dt)
        events, slopes = depressed(self.events(inputs), self.engine.grid.dt, depression)
        found = self.engine.descend(net, events, _OBSERVED, loss, seen, chip)  # type: ignore[arg-type]
        of_depression = (slopes @ found.of_events).astype(depression.dtype)
        return net, found, (found.gradients, found.of_flaws, of_depression)

    def fit(
        self,
        layers: Layers,
        prior: Layers,
        memory: Sequence[Evidence],
        age: Callable[[int], float],
        fresh: int,
        rate: float,
    ) -> Layers:
        """Adam, on the likelihood and a normal prior. The `fresh` batches are the last ones.

        Those all come up, and of the others the later ones more often.
        """
        pieces = [piece for batch in memory for piece in batch.pieces(self.size)]
        new = sum(math.ceil(len(batch) / self.size) for batch in memory[-fresh:])
        rng, chances = np.random.default_rng([4, pieces[-1].trial]), np.linspace(1, 3, len(pieces))
        drawn_too = max(0, self._steps(layers, len(pieces)) - new)
        drawn = rng.choice(len(pieces), drawn_too, p=chances / chances.sum())
        turns = np.concatenate([np.arange(len(pieces) - new, len(pieces)), drawn])
        layers, centres = jax.device_put((layers, [x.fitted for x in prior]))
        moments = _ADAM.init([x.fitted for x in layers])
        for step, n in enumerate(rng.permutation(turns)):
            piece, ago = pieces[n], age(pieces[n].trial)
            cotangents = self._descend(layers, piece, ago)[2]
            batch = piece.held, self.setups[piece.tuned], ago, cotangents
            share = min(1, (step + 1) / _WARM_UP) * (1 + math.cos(math.pi * step / len(turns))) / 2
            sizes = _TRUST * len(pieces), rate * share
            layers, moments = _step(self.moving, layers, moments, centres, batch, sizes)
        fitted: Layers = jax.device_get(layers)
        return fitted

    def _steps(self, layers: Layers, pieces: int) -> int:
        """Few synapses need few, and many neurons can have few."""
        work = self.size * self.engine.grid.steps * sum(len(x.dead) for x in layers)
        needed = 200 + 7 * math.sqrt(sum(x.size for layer in layers for x in layer.fitted.synapses))
        return int(np.clip(min(_PASSES * pieces, _MOST_WORK / work, needed), *_STEPS))

    def explained(self, layers: Layers, batches: Sequence[Evidence]) -> list[float | None]:
        """For each layer, 1 if the model predicts all that it did, or None if it did nothing.

        Of spikes, it is twice those that both have in the same step over the sum of their counts,
        with each step predicted from the chip's spikes before it. Of a layer that never fires, it
        is the R² of its last voltages.
        """
        sums = np.zeros((len(layers), 2))
        for piece in (piece for batch in batches for piece in batch.pieces(self.size)):
            net, found, _ = self._descend(layers, piece, 0.0)
            for n, population in enumerate(jax.device_get(net).populations):
                state = {
                    k: np.asarray(x)[: len(piece)] for k, x in found.layers[n].variables.items()
                }
                if population.neuron.can_fire:
                    sums[n] += (
                        2 * state[HITS].sum(),
                        state[PREDICTED].sum() + len(piece.spikes[n].steps),
                    )
                elif (voltage := piece.voltages[n]) is not None:
                    miss = model_of(population, self.engine.grid.dt).miss(
                        NUMPY_REALS, state, voltage
                    )
                    sums[n] += (
                        voltage.var() * miss.size - np.sum(miss**2),
                        voltage.var() * miss.size,
                    )
        return [float(np.nan_to_num(part / whole)) if whole else None for part, whole in sums]
