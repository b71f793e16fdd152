"""`simulate` and `statistics` answer as `evaluate` does, and `cost` counts what happened."""

import warnings
from dataclasses import replace

import jax
import numpy as np
import pytest
from support.networks import random_events, random_model

import snnhw

SAMPLES = 40


def network(readout):
    """On so coarse a grid that its answers are not those of the exact engine."""
    net = random_model("lif", seed=2, sizes=(6, 9, 4), initial_state=False)
    hidden, output = net.layers
    output = replace(
        output, weights=2 * output.weights, neuron=snnhw.LIF(fires=readout != "voltage")
    )
    return replace(net, layers=(hidden, output), readout=readout, steps=10)


EVENTS = random_events(network("count"), SAMPLES)


@pytest.mark.slow
def test_simulate_takes_the_grid_unless_it_is_asked_to_be_exact():
    net = network("voltage")
    answers = snnhw.predict(net, EVENTS).tolist()
    assert snnhw.simulate(net, *EVENTS.padded()).voltage.argmax(axis=1).tolist() == answers
    exact = snnhw.simulate(net, EVENTS, engine="jax").voltage.argmax(axis=1).tolist()
    assert snnhw.predict(replace(net, steps=None), EVENTS).tolist() == exact != answers


def test_on_the_grid_the_budget_binds_only_under_jit():
    net = replace(network("count"), max_spikes=1)
    result = snnhw.simulate(net, EVENTS)
    assert result.counts[0].max() > 2
    np.testing.assert_array_equal(np.isfinite(result.spikes[0]).sum(axis=2), result.counts[0])
    with pytest.raises(Exception, match="raise max_spikes"):
        jax.block_until_ready(jax.jit(snnhw.simulate)(net, *EVENTS.padded()))


def answers_in(output, readout):
    """From the output layer's trace, with -1 for none."""
    if readout == "voltage":
        return np.asarray(output.voltage)[:, -1].argmax(axis=1)
    counts = np.asarray(output.spikes).sum(axis=1)
    return np.where(counts.any(axis=1), counts.argmax(axis=1), -1)


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("readout", ["voltage", "count"])
def test_statistics_go_by_the_read_out(readout, compiled):
    net = snnhw.compile(network(readout)) if compiled else network(readout)
    hidden, output = snnhw.traces(net, snnhw.encode(net, EVENTS))
    answers = answers_in(output, readout)
    labels = np.where(np.arange(SAMPLES) % 4, answers, answers + 1) % 4
    found = snnhw.statistics(net, EVENTS, labels)
    assert found.accuracy() == found.accuracy(pseudospikes=True) == np.mean(answers == labels) > 0.6
    np.testing.assert_array_equal(found.spikes[0], hidden.spikes.sum(axis=(0, 1)))
    assert found.activity() == pytest.approx(hidden.spikes.sum() / (9 * SAMPLES))


def test_with_first_spikes_both_forms_agree():
    net, labels = random_model("theta"), np.arange(SAMPLES) % 4
    net = replace(net, duration=1.6, layers=jax.tree.map(lambda x: 0.1 * x, net.layers))
    result = snnhw.simulate(net, EVENTS)
    found, expected = (
        snnhw.statistics(*x, labels) for x in [(net, EVENTS), (result.times, result.spikes)]
    )
    assert found.accuracy() == expected.accuracy() < expected.accuracy(pseudospikes=True)
    assert found.accuracy(pseudospikes=True) == expected.accuracy(pseudospikes=True)


def test_the_first_spike_of_a_voltage_read_out_is_no_accuracy():
    labels = np.zeros(SAMPLES, int)
    result = snnhw.simulate(network("voltage"), EVENTS)
    with pytest.warns(snnhw.SnnhwWarning, match=r"call snnhw.statistics\(net, data\)"):
        snnhw.statistics(result.times, result.spikes, labels)
    with pytest.raises(snnhw.InputError, match=r"call statistics\(net, data\)"):
        snnhw.statistics(result, labels)
    result = snnhw.simulate(network("count"), EVENTS)
    with warnings.catch_warnings():
        warnings.simplefilter("error", snnhw.SnnhwWarning)
        snnhw.statistics(result.times, result.spikes, labels)


def test_without_labels_there_is_no_accuracy():
    found = snnhw.statistics(network("voltage"), EVENTS)
    assert repr(found + found).startswith("Statistics(80 samples; silent ")
    with pytest.raises(snnhw.InputError, match="have no classes"):
        found.accuracy()


def test_the_cost_is_that_of_the_spikes_in_the_traces():
    compiled = snnhw.compile(replace(network("first_spike"), steps=30), "loihi1", weight_bits=3)
    inputs = snnhw.encode(compiled, EVENTS)
    rasters = {x.name: x.spikes for x in snnhw.traces(compiled, inputs)}
    spikes = sum(x.sum() for x in rasters.values()) / SAMPLES
    rasters["input"] = inputs.raster(30, 6)
    crossed = sum((rasters[p.source] @ (p.weights != 0).T).sum() for p in compiled.projections)
    found, energy = snnhw.cost(compiled, EVENTS), compiled.target.energy
    # Clocks fire for every sample, even one with no input.
    clocks = snnhw.cost(compiled, snnhw.Events.from_padded([[np.inf]], [[0]]))
    assert not all(p.weights.all() for p in compiled.projections)
    for name, expected in {"synaptic_operations": crossed / SAMPLES, "spikes": spikes}.items():
        assert found[name] - clocks[name] == pytest.approx(expected)
    assert found["cores"] == len({part.core for part in compiled.placement})
    assert 1000 * (found["estimated_energy_nj"] - clocks["estimated_energy_nj"]) == pytest.approx(
        crossed / SAMPLES * energy.synaptic_operation
        + spikes * (energy.active_neuron_update - energy.idle_neuron_update)
    )
    assert snnhw.cost(compiled, EVENTS, until_output=True)["spikes"] < found["spikes"]


def test_a_cost_that_means_nothing_is_refused():
    with pytest.raises(snnhw.InputError, match=r"snnhw\.compile"):
        snnhw.cost(network("count"), EVENTS)
    with pytest.raises(snnhw.InputError, match="count needs the whole trial"):
        snnhw.cost(snnhw.compile(network("count")), EVENTS, until_output=True)
