"""Compiled against trained: sound networks pass, and each planted fault is caught."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.special import exprel
from support.graphs import changed, mixed_graph, stepped_cycle
from support.networks import MODELS, random_events, random_model
from support.stepping import emulate, run_plainly, with_target

import snnhw
from snnhw.compiler.requantise import dequantise
from snnhw.neurons.registry import STEPS, end_state
from snnhw.neurons.stepped_lif.settings import SteppedLIF
from snnhw.verification.probes import random_inputs

pytestmark = pytest.mark.filterwarnings("ignore::snnhw.SnnhwWarning")
ALL_MODELS = (*MODELS, "stepped_lif")
SIZES = (6, 9, 7, 4)


def network(model, seed=0, **more):
    if model != "stepped_lif":
        net = random_model(model, seed, SIZES, **more)
        calmer = 0.7 if model == "lif" else 1  # or its last layer asks for two spikes in a step
        return replace(
            net, layers=tuple(replace(x, weights=calmer * x.weights) for x in net.layers)
        )
    neuron = SteppedLIF(current_decay=0.3, voltage_decay=0.1, gain=0.06)
    return replace(random_model("lif", seed, SIZES, **more), neuron=neuron, dt=3 / 40)


def compared(compiled, net, measure=None):
    inputs = snnhw.encode(compiled, random_events(net, 8))
    return snnhw.compare_with_source(compiled, net, inputs, measure and measure(compiled, inputs))


def sound_networks(seeds):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        options = {key: rng.random() < 0.35 for key in ("recurrent", "delays", "extreme")}
        for net in (
            *(network(x, seed, **options) for x in ALL_MODELS),
            mixed_graph(seed),
            stepped_cycle(seed),
        ):
            narrow = net.neuron.diverges and not net.layers[-1].neuron and seed % 5 == 0
            target = with_target(state_bits=16, multiplier_bits=(12, 16)) if narrow else "loihi2"
            steps = None if net.dt else int(rng.choice([12, 32, 64, 200]))
            with contextlib.suppress(snnhw.InputError):  # extreme weights may fit no scale
                compiled = snnhw.compile(
                    net, target, steps=steps, weight_bits=int(rng.integers(2, 9))
                )
                yield net, compiled


@pytest.mark.parametrize(
    "seeds", [range(5), pytest.param(range(5, 60), marks=pytest.mark.slow)], ids=["30", "330 more"]
)
def test_no_spike_of_a_sound_network_is_unexplained(seeds):
    for number, (net, compiled) in enumerate(sound_networks(seeds)):
        made_up = random_inputs(compiled, 6, number)
        inputs = made_up if number % 4 == 0 else snnhw.encode(compiled, random_events(net, 6))
        found = snnhw.compare_with_source(compiled, net, inputs, may_saturate=True)
        assert found.passed, (number, found.describe())
    assert number >= 5 * len(seeds)


def with_synapses(model, seed, ratio, **more):
    """Weights shrink as the current lasts longer. With no `ratio`, each neuron has its own."""
    net, rng = network(model, seed, **more), np.random.default_rng(seed)
    for index, layer in enumerate(net.layers):
        spread = rng.uniform(-1, 1, (2, len(layer.weights)))
        own = {"tau": 2 ** spread[0], "tau_syn": 5 ** spread[1]}
        factor = (1 + 1 / np.reshape(ratio or own["tau_syn"] / own["tau"], (-1, 1))) / 3
        recurrent = None if layer.recurrent is None else layer.recurrent * factor
        changes = {"weights": layer.weights * factor, "parameters": None if ratio else own}
        net = changed(net, index, recurrent=recurrent, **changes)
    return replace(net, neuron=replace(net.neuron, tau_syn=ratio))


@pytest.mark.parametrize(
    "seeds", [range(1), pytest.param(range(1, 7), marks=pytest.mark.slow)], ids=["6", "36 more"]
)
@pytest.mark.parametrize("model", ["lif", "qif"])
def test_no_spike_is_unexplained_at_any_tau_syn(model, seeds):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        for ratio in (0.13, 0.25, 1.0, 2.0, 8.0, None):
            options = {key: rng.random() < 0.35 for key in ("recurrent", "delays", "extreme")}
            net = with_synapses(model, seed, ratio, **options)
            # At 13 steps, dt / tau is about 0.25, so the first two ratios are half a step and one.
            steps = 13 if seed % 3 == 0 else int(rng.choice([32, 64, 200]))
            try:
                compiled = snnhw.compile(net, steps=steps, weight_bits=int(rng.integers(2, 9)))
            except snnhw.InputError:
                assert options["extreme"]  # such weights may fit no scale
                continue
            made_up = rng.random() < 0.25
            events = snnhw.encode(compiled, random_events(net, 6))
            inputs = random_inputs(compiled, 6, seed) if made_up else events
            found = snnhw.compare_with_source(compiled, net, inputs, may_saturate=True)
            assert found.passed, (seed, ratio, found.describe())


@pytest.mark.parametrize(
    "ratio", [None, *(pytest.param(x, marks=pytest.mark.slow) for x in (0.2, 1.0, 3.0))]
)
@pytest.mark.parametrize("model", ["lif", "qif"])
def test_a_wrong_tau_syn_is_named(model, ratio):
    net = with_synapses(model, 0, ratio)
    assert compared(snnhw.compile(net), net).passed
    for index, own in enumerate(net.populations):
        right = own.neuron.with_values(own.parameters).synaptic_time + np.zeros(own.size)
        wrong = changed(net, index, parameters={**own.parameters, "tau_syn": 1.15 * right})
        assert_caught(compared(snnhw.compile(wrong), net), index)


@pytest.mark.parametrize("tau_syn", [None, 1 / 120, 0.05, 2.0])
def test_a_slow_output_sums_hundreds_of_spikes(tau_syn):
    rng = np.random.default_rng(0)
    layer = snnhw.Layer(rng.normal(0.05, 0.2, (10, 128)), np.zeros(10), np.zeros(10))
    net = snnhw.Network((layer,), snnhw.LIF(2.0, tau_syn=tau_syn, fires=False), 1.0)
    compiled = snnhw.compile(net, steps=120)
    raster = rng.random((6, compiled.steps, 128)) < 0.06
    inputs = snnhw.Spikes.from_raster(raster)
    measured = emulate(compiled, inputs)
    assert raster.sum() > 6 * 800
    assert not measured.saturations["layer0"]
    assert snnhw.compare_with_source(compiled, net, inputs, measured).passed
    ages = compiled.dt * np.arange(compiled.steps, 0, -1)
    rise = ages / 2 * np.exp(-ages / 2) * exprel(ages / 2 - ages / net.neuron.synaptic_time)
    exact = rise @ raster @ dequantise(compiled, net).layers[0].weights.T
    voltage, _ = end_state(compiled.populations[0], measured.state["layer0"])
    assert np.abs(voltage - exact).max() < 0.02 * np.abs(exact).max()
    wrong = replace(net, neuron=replace(net.neuron, tau_syn=1.15 * net.neuron.synaptic_time))
    assert_caught(snnhw.compare_with_source(snnhw.compile(wrong, steps=120), net, inputs), 0)


def slower(net, index):
    key, factor = ("voltage_decay", 1 / 1.15) if net.dt else ("tau", 1.15)
    return changed(
        net, index, neuron=replace(net.neuron, **{key: factor * getattr(net.neuron, key)})
    )


WRONG_MODELS = {
    "weights 15% too weak": lambda net, n: changed(net, n, weights=0.85 * net.layers[n].weights),
    "sign": lambda net, n: changed(net, n, weights=-net.layers[n].weights),
    "time constant": slower,
    "initial voltage": lambda net, n: changed(net, n, v_init=0 * net.layers[n].v_init),
    "delay": lambda net, n: changed(net, n, delays=np.full(SIZES[n], 3 / 50)),
}


def assert_caught(found, index):
    assert not found.passed
    assert found.first_failure.name == f"layer{index}"
    assert (
        f"layer 'layer{index}' is not the trained one, and rounding does not explain it: "
        in found.verdict()
    )


@pytest.mark.parametrize("fault", WRONG_MODELS)
@pytest.mark.parametrize("model", ALL_MODELS)
def test_a_layer_that_was_lowered_wrongly_is_named(model, fault):
    net = network(model)
    assert compared(snnhw.compile(net), net).passed
    for index in range(3):
        assert_caught(compared(snnhw.compile(WRONG_MODELS[fault](net, index)), net), index)


def with_population(compiled, index, **changes):
    own = list(compiled.populations)
    own[index] = replace(own[index], **changes)
    return replace(compiled, populations=tuple(own))


@pytest.mark.parametrize("model", ALL_MODELS)
def test_a_wrong_latency_or_a_gain_that_the_weights_do_not_show_is_named(model):
    net = network(model)
    for index in range(3):
        compiled = snnhw.compile(net)
        late = with_population(compiled, index, start=compiled.populations[index].start + 1)
        assert_caught(compared(late, net), index)
        weak = snnhw.compile(WRONG_MODELS["weights 15% too weak"](net, index))
        hidden = with_population(
            weak, index, weight_unit=weak.populations[index].weight_unit / 0.85
        )
        found = compared(hidden, net)
        assert_caught(found, index)
        assert found.first_failure.fault is None


@pytest.mark.parametrize("change", [lambda x: x - (x >> 3), lambda x: -x], ids=["gain", "sign"])
@pytest.mark.parametrize("model", ALL_MODELS)
def test_a_wrong_step_is_caught_by_spikes_alone(model, change, monkeypatch):
    net = network(model)
    compiled = snnhw.compile(net)
    step = STEPS[compiled.populations[0].model]
    update = step.update

    def spikes_only(compiled, inputs):
        return replace(run_plainly(compiled, inputs), state=None)

    assert compared(compiled, net, spikes_only).passed
    monkeypatch.setattr(
        step, "update", lambda op, r, p, x, *rest: update(op, r, p, change(x), *rest)
    )
    assert_caught(compared(compiled, net, spikes_only), 0)


@pytest.mark.parametrize("model", MODELS)
def test_the_reference_fires_when_the_trainers_engine_does(model, x64):
    net = replace(network(model), layers=network(model).layers[:1])
    compiled = snnhw.compile(net, steps=24, weight_bits=3)
    inputs = random_inputs(compiled, 6)
    events = snnhw.Events(inputs.offsets, inputs.steps * compiled.dt, inputs.neurons)
    whole = replace(
        net, duration=(compiled.steps - 0.5 * (model != "lif")) * compiled.dt, max_spikes=256
    )
    times = np.asarray(snnhw.simulate(whole, *events.padded()).spikes[0])
    samples, neurons, _ = np.nonzero(times < np.inf)
    steps = np.floor(times[times < np.inf] / compiled.dt + 0.5 * (model != "lif")).astype(int)
    exact = np.zeros((6, compiled.steps, 9))
    np.add.at(exact, (samples, steps, neurons), 1)
    chip = run_plainly(compiled, inputs).spikes["layer0"].raster(compiled.steps, 9)
    (found,) = snnhw.compare_with_source(compiled, net, inputs).layers
    assert found.source_spikes == len(steps) > 50
    assert found.steps_moved == np.abs((exact - chip).cumsum(axis=1)).sum() > 0


def test_saturation_is_named_as_the_cause():
    net = snnhw.Network((snnhw.Layer(np.full((2, 3), 40.0), np.zeros(2)),), snnhw.LIF(), 3.0)
    found = compared(snnhw.compile(net, steps=16), net)
    assert not found.passed
    assert "but saturation does" in found.verdict()
    assert compared(snnhw.compile(net, steps=512), net).passed
    inhibited = changed(net, 0, weights=np.array([[-4.0] * 16, [0.5] * 16]))
    assert compared(snnhw.compile(inhibited, steps=512), inhibited).passed  # no spike has changed
    read = compared(snnhw.compile(inhibited, steps=512, readout="voltage"), inhibited)
    assert "overflow a register" in read.verdict()


def test_silence_another_trial_and_another_network_do_not_pass():
    net = network("lif", initial_state=False)
    compiled = snnhw.compile(net)
    nothing = snnhw.Spikes.from_raster(np.zeros((2, compiled.steps, 6)))
    assert "nothing was checked" in snnhw.compare_with_source(compiled, net, nothing).verdict()
    faint = changed(net, 0, weights=net.layers[0].weights / 100)
    assert "rests on weights and end voltages" in compared(snnhw.compile(faint), faint).verdict()
    assert not compared(snnhw.compile(slower(faint, 0)), faint).passed
    for own in (net, network("theta")):
        whole = snnhw.compile(own)
        assert "are no trial of 3" in compared(replace(whole, steps=whole.steps - 1), own).verdict()
    with pytest.raises(snnhw.InputError, match="answer to these inputs"):
        compared(compiled, net, lambda compiled, _: run_plainly(compiled, nothing))
    with pytest.raises(snnhw.InputError, match="is not the source"):
        compared(compiled, network("qif"))


def test_verify_check_and_the_assertion_offer_it(cli, tmp_path):
    net, compiled = network("qif"), tmp_path / "compiled.onnx"
    snnhw.write_compiled(snnhw.compile(net, "mismatch20"), compiled)
    snnhw.save(net, good := tmp_path / "model.onnx")
    snnhw.save(slower(net, 1), bad := tmp_path / "other.yaml")
    for command in ("verify", "check"):
        assert cli(command, compiled, "--source", good).status == 0
        failed = cli(command, compiled, "--source", bad)
        assert failed.status == 1
        assert "layer 'layer1' is not the trained one" in failed.out
    chip = snnhw.EmulatedChip(compiled, random_events(net))
    chip.assert_follows_source(net)
    with pytest.raises(snnhw.CheckFailed, match="layer1"):
        chip.assert_follows_source(bad)


@pytest.mark.slow
def test_a_run_fails_if_the_theta_step_takes_its_input_an_eighth_too_weak(tmp_path):
    for folder in ("snnhw", "targets", "compile", "examples"):
        shutil.copytree(Path(__file__).parents[2] / folder, tmp_path / folder)
    path, line = tmp_path / "snnhw/neurons/theta/step.py", 'x = r["x"] + kick '
    assert line in path.read_text()
    path.write_text(path.read_text().replace(line, f"{line}- (kick >> 3) "))
    keys = ("train.epochs=3", "finetune.epochs=0", "verify.backends=[onnxruntime]")
    command = [sys.executable, "-m", "snnhw", "run", "yinyang", "--out", "run", "--json"]
    done = subprocess.run(
        [*command, *(word for key in keys for word in ("--set", key))],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1, done.stderr
    checks = json.loads(done.stdout)["verify"]
    assert checks["onnxruntime"]["passed"]
    assert (checks["model"]["passed"], checks["model"]["first"]["layer"]) == (False, "layer0")
