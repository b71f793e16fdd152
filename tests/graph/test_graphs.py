"""Graphs that are more than a chain: in files, on the host and compiled."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.graphs import changed, mixed_graph, stepped_cycle
from support.in_steps import spikes_and_voltages
from support.model_files import assert_identical, refusal
from support.networks import random_events
from support.simulation import integrate, quick
from support.stepping import emulate, first_times

import snnhw
from snnhw.backends.lava.install import lava_problem
from snnhw.formats.model_file import read_model
from snnhw.graph.network import map_arrays
from snnhw.scoring.classify import output_voltage

pytestmark = pytest.mark.filterwarnings("ignore::snnhw.SnnhwWarning")
TIMES, CHANNELS = np.linspace(0.1, 1.7, 9), np.array([3, 7, 0, 5, 8, 1, 4, 2, 6])


@pytest.mark.parametrize("suffix", [".onnx", ".yaml", ".json"])
@pytest.mark.parametrize("make", [mixed_graph, stepped_cycle])
def test_a_file_keeps_all_of_it(make, suffix, tmp_path):
    snnhw.save(make(), tmp_path / f"net{suffix}")
    assert_identical(read_model(tmp_path / f"net{suffix}"), make())


def by_integration(net):
    """Each layer's spikes by neuron, and the last one's voltages, from SciPy's solver."""
    sent = {"input": [TIMES[channel == CHANNELS] for channel in range(9)]}
    for own in net.populations:
        sent[own.name], voltages = [], []
        for row in range(own.size):
            times, weights = [], []
            for p in own.incoming:
                for column, spikes in enumerate(sent[p.source]):
                    times += list(spikes + (0 if p.delays is None else p.delays[column]))
                    weights += [p.connectivity.matrix(p.weights)[row, column]] * len(spikes)
            if own.neuron.can_fire:
                sent[own.name].append(
                    integrate(own.neuron, 4.0, times, weights, own.v_init[row])[0]
                )
            else:  # a linear neuron: the sum of its answers to the bias and to each input
                decay = np.exp((np.array(times) - 4) / own.neuron.tau)
                rest = own.neuron.bias * -np.expm1(-4 / own.neuron.tau)
                voltages.append(rest + np.dot(weights, decay - decay**2))
    return sent, np.array(voltages)


def test_the_exact_engine_follows_the_equations(x64):
    net = mixed_graph()
    result = quick(snnhw.simulate)(net, TIMES, CHANNELS)
    sent, voltages = by_integration(net)
    for name, spikes in zip(("maps", "layer1"), result.spikes, strict=False):
        expected = np.concatenate(sent[name])
        assert len(expected) > 2
        np.testing.assert_allclose(spikes[spikes < np.inf], expected, atol=1e-6)
    np.testing.assert_allclose(result.voltage, voltages, atol=1e-6)


def test_gradients_of_shared_and_listed_weights_match_finite_differences(x64):
    net, rng = mixed_graph(), np.random.default_rng(1)
    run = quick(jax.value_and_grad(lambda net: snnhw.simulate(net, TIMES, CHANNELS).voltage[0]))
    gradient = run(net)[1]
    assert gradient.layers[0].projections[0].weights.shape == (2, 1, 2, 2)
    leaves, structure = jax.tree.flatten(net)
    for index, slope in enumerate(jax.tree.leaves(gradient)):
        direction = rng.normal(size=slope.shape)
        above, below = (
            run(
                structure.unflatten(
                    [x + h * direction if n == index else x for n, x in enumerate(leaves)]
                )
            )[0]
            for h in (1e-6, -1e-6)
        )
        assert np.sum(slope * direction) == pytest.approx((above - below) / 2e-6, abs=1e-5), index


def test_compiled_it_fires_when_the_equations_do():
    net = mixed_graph()
    sent, voltages = by_integration(net)
    compiled = snnhw.compile(net, steps=256)
    measured = emulate(compiled, snnhw.Events.from_padded(TIMES[None], CHANNELS))
    for name in ("maps", "layer1"):
        expected = [spikes[0] if len(spikes) else np.inf for spikes in sent[name]]
        np.testing.assert_allclose(
            first_times(compiled, measured, name)[0], expected, atol=2 * compiled.dt
        )
    np.testing.assert_allclose(output_voltage(compiled, measured)[0], voltages, atol=0.02)


@pytest.mark.parametrize(
    ("neuron", "parameters"),
    [
        (snnhw.Theta(), {"tau": [0.6, 1.0, 1.7], "drive": [2.0, 0.9, 1.4]}),
        (snnhw.QIF(), {"tau": [0.6, 1.0, 1.7]}),
        (snnhw.LIF(), {"tau": [0.6, 1.0, 1.7]}),
    ],
)
def test_each_neuron_is_compiled_with_its_own_parameters(neuron, parameters):
    weight = 9.0 if neuron.has_current else -1.0
    own = {name: np.array(values) for name, values in parameters.items()}
    layer = snnhw.Layer(np.full((3, 1), weight), np.zeros(3), parameters=own)
    compiled = snnhw.compile(snnhw.Network((layer,), neuron, 6.0), steps=400)
    measured = emulate(compiled, snnhw.Events.from_padded(np.array([[0.3]]), np.array([0])))
    expected = [
        integrate(replace(neuron, **{k: x[n] for k, x in own.items()}), 6.0, [0.3], [weight])[0][0]
        for n in range(3)
    ]
    assert np.diff(np.sort(expected)).min() > 3 * compiled.dt
    np.testing.assert_allclose(
        first_times(compiled, measured, "layer0")[0], expected, atol=1.5 * compiled.dt
    )


def test_a_qif_with_a_bias_settles_where_its_equation_does():
    layer = snnhw.Layer(np.ones((2, 1)), np.zeros(2), parameters={"bias": np.array([0.16, -0.75])})
    compiled = snnhw.compile(
        snnhw.Network((layer,), snnhw.QIF(), 12.0), steps=200, readout="voltage"
    )
    measured = emulate(compiled, snnhw.Spikes.from_raster(np.zeros((1, compiled.steps, 1))))
    np.testing.assert_allclose(output_voltage(compiled, measured), [[0.2, -0.5]], atol=0.01)


@given(st.integers(0, 1000))
def test_a_cycle_in_eighths_fires_alike_on_the_host_and_compiled(seed):
    net = stepped_cycle(seed)
    events = random_events(net, seed=seed, repeats=True)
    expected, measured = spikes_and_voltages(net, events)[0], emulate(snnhw.compile(net), events)
    assert len(expected["layer0"].steps)
    for name, spikes in expected.items():
        np.testing.assert_array_equal(measured.spikes[name].raster(24, 5), spikes.raster(24, 5))


@pytest.mark.parametrize("backend", ["onnxruntime", "lava", "lava-batched"])
@pytest.mark.parametrize("make", [mixed_graph, stepped_cycle])
def test_every_backend_runs_it(make, backend):
    if backend != "onnxruntime" and lava_problem():
        pytest.skip("needs Lava")
    compiled = snnhw.compile(make(), steps=24)
    comparison = snnhw.verify(compiled, snnhw.encode(compiled, random_events(make(), 2)), backend)
    assert comparison.passed, comparison.describe()


@pytest.mark.parametrize(
    ("net", "engine", "cause"),
    [
        (mixed_graph(), "kernel", "engine 'kernel' .* maps has other projections"),
        (stepped_cycle(), "jax", "layer0 has stepped_lif neurons"),
        (
            changed(mixed_graph(), 1, parameters={"tau": np.ones(3)}),
            "jax",
            "layer1 has a tau for each",
        ),
        (changed(mixed_graph(), 1, neuron=snnhw.QIF(bias=0.1)), "jax", "qif neurons with a bias"),
        (
            changed(
                mixed_graph(),
                0,
                weights=np.ones((8, 9)),
                projections=(snnhw.Projection("layer1", np.ones((8, 3))),),
            ),
            "jax",
            "maps takes spikes from the later layer layer1",
        ),
    ],
)
def test_an_engine_names_what_it_cannot_run(net, engine, cause):
    with pytest.raises(snnhw.InputError, match=cause):
        snnhw.simulate(net, [0.5], [0], engine=engine)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"name": "maps"}, "layers.1.name: 'maps' is taken"),
        ({"projections": (snnhw.Projection("map", np.ones((3, 8))),)}, "there is no layer 'map'"),
        ({"projections": (snnhw.Projection("maps", np.ones((8, 3))),)}, "expected (3, 8)"),
        ({"projections": (snnhw.Projection("sum", np.ones((3, 2))),)}, "sum, which never fires"),
        ({"parameters": {"taus": np.ones(3)}}, "did you mean 'tau'"),
        ({"parameters": {"tau": np.ones(2)}}, "layers.1.parameters.tau: has the shape (2,)"),
        ({"parameters": {"tau": np.array([1, 0, 1.0])}}, "tau is 0.0; it must be above 0"),
    ],
)
def test_a_wrong_graph_is_not_saved(change, cause, tmp_path):
    assert cause in refusal(snnhw.save, changed(mixed_graph(), 1, **change), tmp_path / "net.onnx")
    assert not list(tmp_path.iterdir())


def test_mapping_over_arrays_needs_no_jax_and_meets_the_leaves_that_jax_does():
    met = []
    map_arrays(met.append, stepped_cycle())
    assert_identical(tuple(met), tuple(jax.tree.leaves(stepped_cycle())))


def test_json_keeps_names_beyond_the_basic_plane(tmp_path):
    net = replace(mixed_graph(), readout={"kind": "voltage", "classes": ["🐈", "\\ud83d\\udc08"]})
    snnhw.save(net, tmp_path / "net.json")
    assert snnhw.load(tmp_path / "net.json").readout == net.readout
