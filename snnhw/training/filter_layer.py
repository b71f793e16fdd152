"""A first layer that starts as the `filters` encoder is, in the chip's own synapses and neurons."""

from dataclasses import replace

import numpy as np

from snnhw.data.sensor_fit import random_kernel, random_sum, random_threshold
from snnhw.engines.stepped.layout import grid_of
from snnhw.errors import InputError
from snnhw.graph.network import INPUT, Network
from snnhw.signals.causal import KERNELS, SENSOR_FEATURES, TAPS
from snnhw.signals.events import Events
from snnhw.training.first_weights import impulse_response, with_weights

DILATIONS = (1, 2, 4, 7)  # the last tap is then a delay that a Loihi has
_OF_LEVELS = 0.6  # of the filters; the others take a sensor's envelope or its activity
_GAIN = 0.25  # the voltage that a value of 1 makes through a tap of 1


def filter_lags(steps: int) -> list[int]:
    """In steps, the taps that such a layer can use."""
    lags = {tap * dilation for dilation in DILATIONS for tap in range(TAPS)}
    return sorted(lag for lag in lags if lag < steps - 1)


def with_filters(net: Network, events: Events, seed: int) -> Network:
    """`events` are some samples' input, on which the thresholds are chosen."""
    first, (steps, dt) = net.populations[0], grid_of(net)
    if not (net.encoder and net.encoder.graded and "bias" in first.parameters):
        raise InputError(
            "network.init.filters: needs the graded encoder `sensors`, and a hidden layer with "
            "per_neuron: [bias]; give those, or remove it"
        )
    incoming = [p for p in first.incoming if p.source == INPUT]
    lags = [0 if p.delays is None else round(float(p.delays[0]) / dt) for p in incoming]
    values = np.zeros((len(events), max(lags) + steps, net.inputs))
    when = np.rint(events.times / dt).astype(int)
    values[events.owners(), max(lags) + when, events.channels] = events.values
    rng, each = np.random.default_rng([seed, 3]), len(SENSOR_FEATURES)
    weights, biases = np.zeros((len(lags), first.size, net.inputs)), np.zeros(first.size)
    for neuron in range(first.size):
        taps, dilation = KERNELS[random_kernel(rng)], rng.choice(DILATIONS)
        sensors = np.array(random_sum(rng, net.inputs // each))
        feature = 0 if rng.random() < _OF_LEVELS else rng.integers(2, each)
        for tap in (tap for tap in range(TAPS) if tap * dilation in lags):
            row = weights[lags.index(tap * dilation), neuron]
            row[(abs(sensors) - 1) * each + feature] = _GAIN * taps[tap] * np.sign(sensors)
        sample, length = values[rng.integers(len(values))], when.max(initial=0) + 1
        delayed = (sample[max(lags) - lag :][:length] for lag in lags)
        response = np.einsum("lti,li->t", np.stack(list(delayed)), weights[:, neuron])
        biases[neuron] = 1 - random_threshold(rng, response)
    # The neurons forget within a step, so one step's input and bias are their voltage.
    net = with_weights(net, 0, list(weights / impulse_response(first.neuron, dt, 1)[0]))
    layer = replace(net.layers[0], parameters={**first.parameters, "bias": biases})
    return replace(net, layers=(layer, *net.layers[1:]))
