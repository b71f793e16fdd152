"""A new network for a data set."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from snnhw.data.dataset import Dataset
from snnhw.data.usual_fit import with_usual
from snnhw.engines.scope import require_engine, runs
from snnhw.engines.stepped.layout import DEFAULT_STEPS, grid_of
from snnhw.errors import InputError
from snnhw.graph.connectivity.dense import DENSE
from snnhw.graph.ends import check_readout
from snnhw.graph.network import INPUT, Layer, Network, Projection
from snnhw.graph.neuron import Neuron
from snnhw.graph.readouts.base import Readout
from snnhw.graph.readouts.each_step import EachStep
from snnhw.graph.readouts.times import Times
from snnhw.graph.readouts.voltage import Voltage
from snnhw.graph.training_record import TrainingRecord
from snnhw.messages import warn
from snnhw.neurons.lif.settings import LIF
from snnhw.neurons.registry import INTEGER_STEPS
from snnhw.signals.encoders import Encoder, encode
from snnhw.training.architecture import SPIKES_IN_A_MAP, Link, in_planes, takes_images
from snnhw.training.batches import batches_of
from snnhw.training.filter_layer import with_filters
from snnhw.training.first_weights import scaled_to_fire, spikes_wanted, with_first_weights
from snnhw.training.objective import quantities_of
from snnhw.training.settings import NetworkSettings, TrainSettings
from snnhw.training.size import count_weights, links_of, require_memory
from snnhw.training.suggestions.streams import usual_detector

_STOCK_STEPS = 60  # with the layers' latency, a sample then fits a reset interval of 64
_SAMPLES_SEEN, _CHUNKS_SEEN = 64, 16
_OUTPUT_STEPS = 4  # the time constant of a stream's outputs, whose voltage so stays small
# First weights that were not fitted to the data may be far too small to be the steps' unit.
_ABSOLUTE_STEPS = {"relative_steps": False, "learning_rate": 0.02}


def new_model(
    settings: NetworkSettings,
    encoder: Encoder,
    dataset: Dataset,
    seed: int,
    *,
    exact: bool = False,
    steps: int | None = None,
) -> Network:
    """It gets a grid, by default of `steps`, unless it is to be `exact` or has a faster engine."""
    if (
        max((*settings.taps, *settings.hidden_taps), default=0) >= settings.duration
    ):  # which the data may have decided
        raise InputError(f"network.taps: must be below the duration, {settings.duration:g}")
    settings.check_per_neuron()
    encoder = with_usual(encoder, dataset)
    if takes_images(settings.hidden):
        encoder = in_planes(encoder, dataset)
    step = INTEGER_STEPS.get(settings.neuron.model)
    usual = _STOCK_STEPS if step and step.stock else DEFAULT_STEPS
    steps = settings.steps or steps or usual
    net = _drawn(settings, encoder, dataset, np.random.default_rng(seed), steps)
    # Target spike trains ask for times that lie between the steps.
    labelled = dataset.train.target_times is None
    suits = labelled and runs("grid", net) and not runs("kernel", net) and not exact
    if settings.steps or suits or not runs("jax", net):
        net = replace(net, steps=steps)
        _warn_of_time_scales(settings, steps)
    spikes = settings.init.spikes
    if encoder.causal:
        check_readout(net)
        if spikes is None or not settings.init.guessed:
            return net
        batch = batches_of(net, dataset, TrainSettings(batch_size=_CHUNKS_SEEN), seed).batch(0)
        return scaled_to_fire(net, batch.events, spikes_wanted(net) if spikes == "auto" else spikes)
    if settings.init.filters:
        some = dataset.train.spread(_SAMPLES_SEEN).first(_SAMPLES_SEEN)
        return with_filters(net, encode(encoder, some), seed)
    if spikes == "auto":
        needs_it = net.steps and (settings.taps or not settings.neuron.oscillates)
        usual_spikes = SPIKES_IN_A_MAP if takes_images(settings.hidden) else spikes_wanted(net)
        spikes = usual_spikes if needs_it and settings.init.guessed else None
    if spikes is None:
        unfitted = net.steps and not settings.neuron.oscillates
        return replace(net, training=TrainingRecord(_ABSOLUTE_STEPS)) if unfitted else net
    require_engine("grid", net)
    picks = np.linspace(0, len(dataset.train) - 1, _SAMPLES_SEEN).astype(np.int64)
    grid = grid_of(replace(net, steps=steps))
    return with_first_weights(net, grid, encode(encoder, dataset.train.take(picks)), spikes)


def _warn_of_time_scales(settings: NetworkSettings, steps: int) -> None:
    dt, faults = settings.duration / steps, []
    settings.neuron.check_grid(dt)
    tau = settings.neuron.time_on(dt)
    if tau < dt and not settings.init.filters:
        faults += [f"steps: one lasts {dt:.3g}, longer than the neurons' tau; give more steps"]
    if tau > 10 * settings.duration:
        faults += [f"neuron.tau: is {tau / settings.duration:.0f} trials; is it in their unit?"]
    if len({round(tap / dt) for tap in settings.taps}) < len(settings.taps):
        faults += [f"taps: some fall into one step, which lasts {dt:.3g}; set them further apart"]
    for fault in faults:
        warn(f"network.{fault}")


def _readout(settings: NetworkSettings, dataset: Dataset, step: float) -> Readout:
    readout: Readout = Readout.kinds()[settings.readout](classes=dataset.classes)
    if task := dataset.train.task:
        wanted: Readout = EachStep(classes=dataset.classes, quantities=quantities_of(dataset))
        if task == "detection":
            wanted = usual_detector(dataset, step, settings.false_alarms)
        if "readout" in settings.model_fields_set and readout.kind != wanted.kind:
            raise InputError(f"network.readout: this stream's task needs {wanted.kind}; give that")
        return wanted
    if readout.streams:
        raise InputError(f"network.readout: {readout.kind} needs data with labels over time")
    if dataset.train.target_times is not None:
        return Times()
    if readout.gives_times:
        raise InputError("network.readout: times is for target spike trains; give data.targets")
    if not dataset.quantities:
        return readout
    if "readout" in settings.model_fields_set and not readout.reads_voltage:
        raise InputError(
            "network.readout: regression needs voltage; give that or, if the labels are classes, "
            "set data.task: classification"
        )
    return Voltage(quantities=quantities_of(dataset))


def _spread(neuron: Neuron, name: str, size: int, factor: float, rng: np.random.Generator) -> Any:
    powers = rng.uniform(-1, 1, size) if factor > 1 else np.zeros(size)
    return np.clip(neuron.value_of(name) * factor**powers, *neuron.ranges()[name][1:])


def _drawn(
    settings: NetworkSettings,
    encoder: Encoder,
    dataset: Dataset,
    rng: np.random.Generator,
    steps: int,
) -> Network:
    links = links_of(settings, encoder, dataset)
    require_memory(count_weights(settings, links))
    taps, depth = settings.taps, len(links) - 1
    readout = _readout(settings, dataset, dt := settings.duration / steps)

    def build(index: int, link: Link) -> Layer:
        connectivity, shape, neurons, inputs = link
        init: dict[str, Any] = {
            key: value[index] if isinstance(value, tuple) else value for key, value in settings.init
        }
        starts = (taps if index == 0 else settings.hidden_taps * (index < depth)) or (0.0,)
        fan_in, hidden = math.prod(shape[1:]) * len(starts), index < depth
        integrates = not hidden and readout.reads_voltage
        neuron = LIF.integrator(settings.duration, steps) if integrates else settings.neuron
        if integrates and readout.streams:
            neuron = LIF(_OUTPUT_STEPS * dt, tau_syn=dt / 2, fires=False)
        elif integrates and encoder.from_rest and (settings.init.filters or not depth):
            neuron = LIF.counter(dt)

        def weights() -> Any:
            spread = rng.uniform(-1, 1, shape) / np.sqrt(fan_in)
            return init["weight_mean"] / fan_in + init["weight_scale"] * spread

        def delays(start: float) -> Any:
            if settings.initial_delay:
                return start + rng.uniform(0, settings.initial_delay, inputs)
            return np.full(inputs, start) if start else None

        v_init = neuron.start_voltage if init["v_init"] is None else init["v_init"]
        recurrent = settings.recurrent and index < max(1, depth) and not integrates
        parameters: dict[str, Any] = {
            name: _spread(neuron, name, neurons, init["parameter_spread"], rng)
            for name in (settings.per_neuron if hidden or not depth else ())
        }
        if integrates:  # in a stream, each output learns its resting level
            parameters = {"bias": np.zeros(neurons)} if readout.streams else {}
        first = weights()
        v_init = v_init + init["v_spread"] * rng.uniform(-1, 1, neurons)
        source, lags = f"layer{index - 1}" if index else INPUT, delays(starts[0])
        projections = [Projection(source, weights(), delays(x), connectivity) for x in starts[1:]]
        if connectivity != DENSE:
            projections.insert(0, Projection(source, first, lags, connectivity))
            first = lags = None
        return Layer(
            weights=first,
            v_init=v_init,
            i_init=np.zeros(neurons) if neuron.has_current else None,
            recurrent=np.zeros((neurons, neurons)) if recurrent else None,
            delays=lags,
            projections=tuple(projections),
            parameters=parameters or None,
            neuron=neuron if integrates else None,
        )

    return Network(
        neuron=settings.neuron,
        duration=settings.duration,
        layers=tuple(build(*numbered) for numbered in enumerate(links)),
        encoder=encoder,
        readout=readout,
        pseudo=settings.pseudo,
        max_spikes=settings.max_spikes,
    )
