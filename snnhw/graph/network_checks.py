"""What makes a `Network` sound. Every reader, writer and engine applies it."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from snnhw.errors import InputError, naming
from snnhw.files import PathLike
from snnhw.graph.compiled import CLOCK
from snnhw.graph.limits import MAX_LAYERS, MAX_NEURONS, MAX_STEPS, MAX_SYNAPSES
from snnhw.graph.network import INPUT, Layer, Network, Population, Projection
from snnhw.graph.neuron import Neuron
from snnhw.graph.readouts.base import Readout
from snnhw.settings import refuse_unknown_keys
from snnhw.signals.encoders import Encoder

_IN_A_FILE = "layers.{}.{}:"


def check_network(net: Network, source: PathLike) -> None:
    """Raise `InputError` for the first fault, with `source` and the field in the message."""
    with naming(source):
        check_structure(net)
        for index, (layer, population) in enumerate(zip(net.layers, net.populations, strict=True)):
            for key, values in _arrays(layer):
                _check_values(np.asarray(values), _IN_A_FILE.format(index, key))
            with naming(f"layers.{index}.parameters"):
                population.neuron.with_values(population.parameters).check()
    check_ends(net.encoder, net.readout, net.inputs, net.populations[-1].size, source)


def check_structure(net: Network, place: str = _IN_A_FILE) -> None:
    """Check all that shows without the arrays' values, so that it works under `jit` too.

    `place` names a field in messages, from its layer's index and its key.
    """
    if not 0 < net.duration < math.inf:
        raise InputError(f"duration is {net.duration}; it must be positive and finite")
    if net.max_spikes is not None:
        check_count("max_spikes", net.max_spikes)
    if net.pseudo.kind not in ("rate", "smooth", "off"):
        raise InputError(f"pseudo.kind is {net.pseudo.kind!r}; it must be rate, smooth or off")
    if not 1 <= len(net.layers) <= MAX_LAYERS:
        raise InputError(f"layers: expected 1 to {MAX_LAYERS}, got {len(net.layers)}")
    sizes: dict[str, int] = {}
    for index, (layer, population) in enumerate(zip(net.layers, net.populations, strict=True)):
        if population.name in (INPUT, CLOCK, *sizes):
            where = place.format(index, "name")
            raise InputError(f"{where} {population.name!r} is taken or reserved; choose another")
        sizes[population.name] = _check_neurons(layer, population, place.format(index, "{}"))
    synapses = 0
    for index, (layer, population) in enumerate(zip(net.layers, net.populations, strict=True)):
        for key, projection in zip(_projection_keys(layer), population.incoming, strict=True):
            synapses += _check_projection(
                projection, population, sizes, key, place.format(index, "{}")
            )
    mute = {population.name for population in net.populations if not population.neuron.can_fire}
    for index, population in enumerate(net.populations):
        for source in mute.intersection(p.source for p in population.incoming):
            raise InputError(
                f"{place.format(index, 'weights')} take spikes from {source}, which never fires; "
                "give `fires: false` to the output layer's neuron alone"
            )
    if INPUT not in sizes:
        raise InputError(f"layers: none takes spikes from {INPUT!r}; give the first one weights")
    if synapses > MAX_SYNAPSES:
        raise InputError(f"layers: unroll to more synapses than the limit of {MAX_SYNAPSES:,}")
    _check_step(net)


def check_count(name: str, value: Any) -> None:
    if not isinstance(value, int | np.integer) or isinstance(value, bool) or value < 1:
        raise InputError(f"{name} is {value!r}; it must be a whole number from 1, static under jit")


def check_ends(
    encoder: Encoder | None, readout: Readout | None, inputs: int, outputs: int, source: PathLike
) -> None:
    """Refuse an encoder or a read-out that does not fit the network between them."""
    for key in ("classes", "quantities"):
        if (count := len(getattr(readout, key, ()))) not in (0, outputs):
            raise InputError(
                f"{source}: readout.{key}: names {count} {key} for {outputs} output neurons; give "
                "one for each"
            )
    if encoder is None:
        return
    if bool(encoder.causal) != bool(readout and readout.streams):
        raise InputError(
            f"{source}: readout: each_step and detector go with the encoders of streams, mel, "
            "sensors and raster, and with no others; keep the one that it was trained with"
        )
    if encoder.channels != inputs:
        raise InputError(
            f"{source}: encoder: makes {encoder.channels} channels for a network of {inputs} "
            "inputs; they must be equal"
        )
    if encoder.features > MAX_NEURONS:
        raise InputError(f"{source}: encoder.features: is past the limit of {MAX_NEURONS:,}")


def _check_neurons(layer: Layer, population: Population, place: str) -> int:
    neuron = population.neuron
    if not isinstance(neuron, Neuron):
        raise InputError(f"{place.format('neuron')} must be a neuron model, such as snnhw.Theta()")
    shape = np.shape(layer.v_init if layer.weights is None else layer.weights)
    key, rank = ("v_init", 1) if layer.weights is None else ("weights", 2)
    if len(shape) != rank or 0 in shape:
        wanted = "neurons × inputs" if rank == 2 else "one value for each neuron"
        raise InputError(f"{place.format(key)} has the shape {shape}; expected {wanted}")
    if layer.i_init is not None and not neuron.has_current:
        raise InputError(
            f"{place.format('i_init')} {neuron.model} neurons have no current; remove it"
        )
    if layer.weights is None and layer.delays is not None:
        raise InputError(f"{place.format('delays')} belong to weights; move them into a projection")
    with naming(place.format("parameters").rstrip(":")):
        refuse_unknown_keys(population.parameters, neuron.parameter_names())
    parameters = {f"parameters.{name}": values for name, values in population.parameters.items()}
    for key, values in {"v_init": layer.v_init, "i_init": layer.i_init, **parameters}.items():
        if values is not None or key == "v_init":
            _check_shape(np.shape(values), shape[:1], "one for each neuron", place.format(key))
    return int(shape[0])


def _projection_keys(layer: Layer) -> list[str]:
    short = [key for key in ("weights", "recurrent") if getattr(layer, key) is not None]
    return [*short, *(f"projections.{n}.weights" for n in range(len(layer.projections)))]


def _check_projection(
    projection: Projection, target: Population, sizes: dict[str, int], key: str, place: str
) -> int:
    """Check a projection and count its unrolled synapses. The first input sets `sizes[INPUT]`."""
    with naming(place.format(key).rstrip(":")):
        shape = projection.shape
    if projection.source == INPUT:
        sizes.setdefault(INPUT, shape[1])
    if projection.source not in sizes:
        raise InputError(
            f"{place.format(key.replace('weights', 'source'))} there is no layer "
            f"{projection.source!r:.60}; give one of {', '.join(dict.fromkeys([INPUT, *sizes]))}"
        )
    wanted = target.size, sizes[projection.source]
    _check_shape(shape, wanted, f"its neurons × those of {projection.source}", place.format(key))
    if projection.delays is not None:
        where = place.format(key.replace("weights", "delays"))
        _check_shape(np.shape(projection.delays), wanted[1:], "one for each input", where)
    return projection.connectivity.unrolled(np.shape(projection.weights))


def _check_step(net: Network) -> None:
    stepped = [p for p in net.populations if p.neuron.stepped]
    if net.steps is not None:
        check_count("steps", net.steps)
        if stepped or not 2 <= net.steps <= MAX_STEPS:
            fix = "remove it, as dt gives them" if stepped else f"expected 2 to {MAX_STEPS:,}"
            raise InputError(f"steps: is {net.steps}; {fix}")
    if stepped and net.dt is None:
        raise InputError(f"dt: is missing; {stepped[0].neuron.model} neurons need a step's length")
    if net.dt is None:
        return
    if not stepped:
        raise InputError(
            "dt: applies only to stepped neurons, and this network has none; remove it"
        )
    steps = net.duration / net.dt if net.dt > 0 else 0
    if not (1.5 <= steps <= MAX_STEPS + 0.5 and math.isclose(steps, round(steps), rel_tol=1e-6)):
        raise InputError(
            f"dt: a duration of {net.duration:g} must be 2 to {MAX_STEPS:,} whole steps of "
            f"{net.dt:g}; change one of them"
        )


def _arrays(layer: Layer) -> Iterator[tuple[str, Any]]:
    found = {
        key: getattr(layer, key) for key in ("weights", "v_init", "i_init", "recurrent", "delays")
    }
    found |= {f"parameters.{name}": values for name, values in (layer.parameters or {}).items()}
    for index, projection in enumerate(layer.projections):
        found |= {
            f"projections.{index}.{key}": getattr(projection, key) for key in ("weights", "delays")
        }
    return ((key, values) for key, values in found.items() if values is not None)


def _check_shape(shape: tuple[int, ...], wanted: tuple[int, ...], meaning: str, where: str) -> None:
    if shape != wanted:
        raise InputError(f"{where} has the shape {shape}; expected {wanted}, {meaning}")


def _check_values(values: Any, where: str) -> None:
    if values.dtype not in (np.float32, np.float64):
        raise InputError(f"{where} has the type {values.dtype}; expected float32 or float64")
    if not np.isfinite(values).all():
        first = np.argwhere(~np.isfinite(values))[0]
        value = "NaN" if np.isnan(values[tuple(first)]) else "an infinity"
        raise InputError(f"{where} holds {value} at {first.tolist()}; expected finite numbers")
    if where.endswith("delays:") and values.min() < 0:
        raise InputError(f"{where} holds {values.min()}; expected 0 or more")
