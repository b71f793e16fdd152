"""The model of one chip in the course of a run: it takes in each batch, and is fitted to them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from snnhw.engines.pytree import Network
from snnhw.engines.result import Seen
from snnhw.engines.stepped.engine import SteppedEngine
from snnhw.engines.stepped.layout import Grid
from snnhw.graph.compiled import Compiled
from snnhw.graph.network import Layer, Population, Pseudo, in_numpy
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.integer.arithmetic import largest_integer
from snnhw.signals.events import Events
from snnhw.tuning.chip_model.depression import depressed
from snnhw.tuning.chip_model.evidence import Evidence, as_events
from snnhw.tuning.chip_model.fit import Fitter, Layers
from snnhw.tuning.chip_model.layers import Setup, input_depression, on_the_chip

_MOST_BYTES = 2**27  # of evidence; the oldest is forgotten
_FIRST_RATE, _LATER_RATE = 0.15, 0.05
_LONG_RUN = 20_000  # samples, past which the fit takes larger pieces
_NEWS = 0.25  # of the batches that are kept
_TRIED = 200  # samples, on which a model is judged

_view = jax.jit(on_the_chip, static_argnums=3)


@partial(jax.jit, static_argnums=3)
def _back(net: Network, layers: Layers, setup: Setup, exact: bool, cotangents: Network) -> Any:
    view, back = jax.vjp(lambda net: on_the_chip(net, layers, setup, exact)[0], net)
    return back(jax.tree.unflatten(jax.tree.structure(view), jax.tree.leaves(cotangents)))[0]


def for_the_grid(net: Network) -> Network:
    return replace(net, pseudo=Pseudo()) if net.pseudo.kind == "smooth" else net


class ChipModel:
    """`layers` describe the chip as it was at `trial`."""

    def __init__(
        self, net: Network, given: Compiled, limits: Network, layers: Layers, samples: int
    ) -> None:
        """The chip holds `net` as `given`, and is to run about so many `samples`."""
        self.layers = self.prior = layers
        self.trial = self.fresh = self.fits = 0  # `fresh` counts the batches not yet fitted
        self.memory: list[Evidence] = []
        self.explained: list[float | None] = []  # of the last batches, before it was fitted to them
        self._span, self._tuned = samples, False
        grid, trims = Grid(given.steps, given.dt), untrimmed(net)
        self.setup = Setup(for_the_grid(limits), trims, grid, largest_integer(given.weight_bits))
        engine = SteppedEngine(grid)  # the kernel, as plain JAX has no derivative by events
        size, moving = 32 if samples <= _LONG_RUN else 128, (True,) * len(layers)
        self.fitter = Fitter(engine, {False: self.setup}, partial(as_events, given), size, moving)

    def retune(self, limits: Network, trims: Sequence[Any]) -> None:
        """From here on, the chip holds the network with other scales."""
        self.setup = replace(self.setup, limits=for_the_grid(limits), trims=list(trims))
        self.fitter.setups[True], self._tuned = self.setup, True

    def adopt(self, layers: Layers) -> None:
        """Go on from an earlier model of this chip."""
        self.layers = self.prior = layers
        self.fits = 1

    def trimmed(self, net: Network) -> Network:
        return trimmed(net, self.setup.trims)

    def view(self, net: Network, exact: bool = False, layers: Layers = ()) -> tuple[Network, Seen]:
        found: tuple[Network, Seen] = _view(net, layers or self.layers, self.setup, exact)
        return found

    def felt(self, events: Events) -> Events:
        strengths = input_depression(self.layers)
        return depressed(events, self.setup.grid.dt, strengths)[0] if strengths.any() else events

    def back(self, net: Network, of_view: Network, exact: bool = False, layers: Layers = ()) -> Any:
        """The network's gradient, from its view's."""
        return _back(net, layers or self.layers, self.setup, exact, of_view)

    def note(
        self, held: Network, run: tuple[Compiled, Spikes, Measurement, int], reads: tuple[bool, ...]
    ) -> None:
        self.memory.append(Evidence.of(held, self.setup.limits, self._tuned, run, reads))
        self.fresh += 1
        if sum(x.bytes for x in self.memory[-self.fresh :]) > _MOST_BYTES / 2:
            self.fit()

    @property
    def has_news(self) -> bool:
        """Whether a fit is worth its time."""
        return self.fresh >= _NEWS * len(self.memory)

    def latest(self) -> list[Evidence]:
        """Some of the samples that it has not been fitted to."""
        batches = self.memory[len(self.memory) - self.fresh :]
        pieces = [piece for batch in batches for piece in batch.pieces(self.fitter.size)]
        enough = np.searchsorted(np.cumsum([len(x) for x in pieces[::-1]]), _TRIED) + 1
        return pieces[-int(enough) :]

    def fit(self) -> None:
        if not self.fresh:
            return
        if self.fits:
            self.explained = self.fitter.explained(self.layers, self.latest())
        while sum(x.bytes for x in self.memory) > _MOST_BYTES and len(self.memory) > self.fresh:
            del self.memory[0]
        now, layers = self.memory[-1].trial + len(self.memory[-1]), []
        for n, layer in enumerate(self.layers):
            since, values = (now - self.trial) / self._span, layer.values
            layer = layer.changed(**{k: since * values[f"{k}_drift"] for k in ("gain", "bias")})
            fired = np.concatenate([x.spikes[n].neurons for x in self.memory[-self.fresh :]])
            layer = replace(layer, dead=layer.dead & ~np.isin(np.arange(len(layer.dead)), fired))
            ends = [end for x in self.memory if (end := x.voltages[n]) is not None]
            if ends and layer.swing == 1:
                layer = replace(layer, swing=np.float32(np.concatenate(ends).std() or 1))
            layers.append(layer)
        rate = _LATER_RATE if self.fits else _FIRST_RATE
        task = self.memory, lambda trial: (now - trial) / self._span, self.fresh, rate
        self.layers = self.fitter.fit(tuple(layers), self.prior, *task)
        self.trial, self.fresh, self.fits = now, 0, self.fits + 1

    def as_dict(self) -> dict[str, Any]:
        """For a checkpoint."""
        memory = [
            vars(x) | {"inputs": vars(x.inputs), "spikes": [*map(vars, x.spikes)]}
            for x in self.memory
        ]
        counts = {
            "trial": self.trial,
            "fresh": self.fresh,
            "fits": self.fits,
            "explained": self.explained,
        }
        return {"layers": jax.tree.leaves((self.layers, self.prior)), "memory": memory, **counts}

    def restore(self, stored: dict[str, Any]) -> None:
        tree = jax.tree.structure((self.layers, self.prior))
        self.layers, self.prior = jax.tree.unflatten(tree, stored["layers"])
        self.trial, self.fresh, self.fits = stored["trial"], stored["fresh"], stored["fits"]
        self.explained = stored["explained"]
        for x in stored["memory"]:
            spikes = Spikes(**x["inputs"]), tuple(Spikes(**layer) for layer in x["spikes"])
            self.memory.append(
                Evidence(tuple(x["held"]), x["tuned"], *spikes, tuple(x["voltages"]), x["trial"])
            )


def untrimmed(net: Network) -> list[Any]:
    return [np.zeros((len(x.neuron.times), x.size), np.float32) for x in net.populations]


def trimmed(net: Network, trims: Sequence[Any]) -> Network:
    """With each neuron's time constants times its trim, which is given as a logarithm."""

    def trim(layer: Layer, population: Population, changes: Any) -> Layer:
        neuron = population.neuron.with_values(population.parameters)
        times = {
            key: (neuron.value_of(key) * np.exp(change)).astype(net.dtype)
            for key, change in zip(neuron.times, changes, strict=True)
            if change.any() and getattr(neuron, key, True) is not None
        }
        return replace(layer, parameters={**population.parameters, **times}) if times else layer

    net = in_numpy(net)
    return replace(net, layers=tuple(map(trim, net.layers, net.populations, trims)))
