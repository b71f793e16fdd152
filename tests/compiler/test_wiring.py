"""The graph that a chip runs: its period, its holds and what they cost, and currents that wrap."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from support.networks import random_model
from support.stepping import emulate, lif_network, with_target

import snnhw
from snnhw.compiler.cost import Meter
from snnhw.compiler.overflow import current_can_wrap
from snnhw.compiler.processes import Group, Synapses, narrowed
from snnhw.compiler.targets import load_target
from snnhw.compiler.wiring import Wiring
from snnhw.graph.compiled import Projection

DATA = Path(__file__).parents[1] / "data"
pytestmark = pytest.mark.filterwarnings("ignore:.*(clipped|can wrap)")


def test_keeping_samples_apart_takes_two_synapses_a_neuron_and_no_second_trial():
    compiled = snnhw.compile(random_model("lif", 0, (5, 2000, 3), initial_state=False), steps=256)
    wiring = Wiring.of(compiled)
    assert (compiled.steps, wiring.period) == (254, 256)
    assert sum(own.weights.size for own in wiring.synapses) == 16_000 + 2 * 2000 + 1
    assert [(part.population, part.count) for part in compiled.placement][-1] == ("clock", 1)


@pytest.mark.parametrize("more", [{}, {"recurrent": True}, {"delays": True}])
def test_the_default_steps_leave_room_in_their_period_and_given_steps_are_kept(more, cli, tmp_path):
    net = random_model("lif", **more)
    usual, given = snnhw.compile(net), snnhw.compile(net, steps=64)
    assert (Wiring.of(usual).period, given.steps, Wiring.of(given).period) == (64, 64, 128)
    assert 56 <= usual.steps < 64
    snnhw.write_compiled(given, tmp_path / "net.onnx")
    assert f"--steps {usual.steps} would halve" in cli("inspect", tmp_path / "net.onnx").out


def test_the_cost_includes_the_clocks():
    frame = lif_network([[9], [0]], 10, du=4095, dv=4095, vth=5)
    loop = Projection("lif", "lif", np.array([[0, 0], [1, 0]]), 0, np.array([2, 2]))
    compiled = replace(frame, projections=(*frame.projections, loop))
    inputs = snnhw.Spikes.from_raster(np.eye(10, 1)[None])
    cost = Meter(compiled).cost(inputs, emulate(compiled, inputs))
    # The last three steps are overheard: one spike pushes and starts two more that keep.
    assert (cost.steps, cost.spikes, cost.neuron_updates) == (16, 1 + 3, 16 * 4)
    assert cost.synaptic_operations == 2 + (2 + 1) + 2 * 2


@given(st.integers(2, 20), st.integers(0, 10), st.integers(0, 999))
def test_wide_weights_are_split_into_stock_ones_that_add_up(bits, exponent, seed):
    weights = np.random.default_rng(seed).integers(-(2 ** (bits - 1)), 2 ** (bits - 1), (3, 4))
    ends = Group("a", np.arange(4)), Group("b", np.arange(3))
    parts = list(narrowed(Synapses(*ends, weights, min(bits, 9), exponent)))
    assert all(np.abs(part.weights + 0.5).max() < 2 ** (part.bits - 1) <= 128 for part in parts)
    np.testing.assert_array_equal(sum(x.weights << x.exponent for x in parts), weights << exponent)
    assert bits + exponent > 15 or all(part.lava_exponent <= 7 for part in parts)


def test_a_graph_for_a_looser_target_breaks_the_rules_of_a_stricter_one():
    listed = {"kind": "sparse", "shape": (200, 200), "rows": [0, 1], "columns": [0, 1]}
    projection = snnhw.Projection("input", np.array([5.0, 6.0]), None, listed)
    layer = snnhw.Layer(None, np.zeros(200), projections=(projection,))
    net, dense = snnhw.Network((layer,), snnhw.LIF(), 2.0), with_target(sparse_synapses=False)
    loose = snnhw.compile(net, with_target(power_of_two_resets=False), steps=20)
    assert Wiring.of(loose).unconfirmed() == ["sparse synapses"]
    found = {v.rule: v.number for v in snnhw.violations(loose, dense)}
    assert found == {"reset_interval": 21, "sparse_synapses": 2}
    assert Wiring.of(snnhw.compile(net, dense, steps=20)).unconfirmed() == []


def test_the_built_in_targets_have_the_published_limits():
    first, second = load_target("loihi1"), load_target("loihi2")
    assert (second.cores, second.max_delay, second.power_of_two_resets) == (120, 62, True)
    assert first.weight_exponents == (-8, 7)
    assert load_target(DATA / "formats/target-v2.yaml").newer_keys == [
        "weight_exponents", "power_of_two_resets", "sparse_synapses"
    ]  # fmt: skip


def test_an_import_that_is_only_inhibited_never_fires():
    compiled = snnhw.compile(DATA / "nir/inhibited.nir", dt=1.0, steps=100)
    raster = np.load(DATA / "nir/inhibited-input.npy").reshape(-1, 100, compiled.inputs)
    assert not len(
        emulate(compiled, snnhw.Spikes.from_raster(raster)).spikes[compiled.output].steps
    )


@given(st.integers(1, 400), st.floats(0.1, 30), st.sampled_from([16, 64, 200]))
@example(60, 3.0, 64)  # wraps at the scale that precision alone would choose
@example(400, 20.0, 64)  # wraps at any
def test_a_lifs_current_does_not_wrap_unless_the_compiler_says_that_it_can(inputs, weight, steps):
    layer = snnhw.Layer(np.full((1, inputs), -weight), np.zeros(1))
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), 3.0), steps=steps)
    always = snnhw.Spikes.from_raster(np.ones((1, compiled.steps, inputs)))
    fired, warned = (
        len(emulate(compiled, always).spikes["layer0"].steps),
        "can wrap" in str([w.message for w in said]),
    )
    assert warned == current_can_wrap(compiled, compiled.populations[0])
    assert warned or not fired
