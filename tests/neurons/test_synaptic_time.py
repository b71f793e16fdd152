"""Neurons with a `tau_syn` of their own: the references and the integers against integration."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.graphs import changed
from support.networks import random_model
from support.stepping import emulate, first_times

import snnhw
from snnhw import LIF, QIF
from snnhw.compiler.requantise import dequantise
from snnhw.formats.model_file import read_model, write_model
from snnhw.integer.arithmetic import Widths
from snnhw.neurons.reference import Start
from snnhw.neurons.registry import end_state, parse_neuron, reference_of

RATIOS = (0.2, 1.0, 3.0)


def integrated(neuron, voltage, current, duration, spikes=np.inf):
    """The spike times, and the end's voltage and current. A QIF's state is 2 arctan(V - 1/2)."""
    quadratic = neuron.diverges

    def slope(time, state):
        drive = current * np.exp(-time / neuron.synaptic_time) + neuron.bias
        if quadratic:
            return (1 - np.cos(state) + (1 + np.cos(state)) * (drive - 0.25)) / neuron.tau
        return (drive - state) / neuron.tau

    def spike(_, state):
        return state[0] - (np.pi if quadratic else 1)

    spike.terminal, now, times = True, 0.0, []
    state = 2 * np.arctan(voltage - 0.5) if quadratic else voltage
    while True:
        span, step = (now, duration), duration / 30
        run = solve_ivp(
            slope, span, [state], "DOP853", events=spike, rtol=1e-10, atol=1e-12, max_step=step
        )
        now, state = run.t[-1], run.y[0, -1]
        times += [now] * run.status
        if not run.status or len(times) == spikes:
            end = np.tan(state / 2) + 0.5 if quadratic else state
            return times, end, current * np.exp(-duration / neuron.synaptic_time)
        state = -np.pi if quadratic else 0.0


def driven(neuron, weights, duration):
    """One layer, and one input at time 0."""
    ones = np.ones(len(weights))
    layer = snnhw.Layer(np.array(weights)[:, None], 0.2 * ones, 0.3 * ones)
    return snnhw.Network((layer,), neuron, duration), snnhw.Events.from_padded([[0.0]], [0])


@pytest.mark.parametrize("ratio", [*RATIOS, 1 + 1e-12])
@pytest.mark.parametrize(("model", "bias"), [(LIF, 0), (LIF, 1.4), (QIF, 0), (QIF, -0.5)])
def test_the_reference_solves_the_equations_on_a_coarse_grid(model, bias, ratio):
    neuron = model(0.8, bias=bias, tau_syn=0.8 * ratio)
    weights = np.array([-4.0, 2.0, 9.0, 30.0])
    compiled = snnhw.compile(driven(neuron, weights / 30, 1.6)[0], steps=8)
    dt, ones, own = compiled.dt, np.ones((1, 4)), compiled.populations[0]
    start = Start(neuron, 0.2 * ones, 0.3 * ones, dt, Widths.of(compiled.target), own)
    reference = reference_of(neuron)(start)
    totals = (weights * ones * (step == 0) for step in range(8))
    spikes = np.concatenate([reference.step(x, x, ones < 0)[0] for x in totals])
    ends = (np.arange(8) + 0.5 + reference.lead) * dt
    for index, weight in enumerate(weights):
        times, voltage, _ = integrated(neuron, 0.2, 0.3 + weight, ends[-1])
        assert spikes[:, index].cumsum().tolist() == np.searchsorted(times, ends).tolist()
        if model is LIF:
            assert reference._exact[0][0, index] == pytest.approx(voltage, abs=1e-7)
        else:  # in radians; the bounds that it carries are some 1e-2 wide on this grid
            phase = np.arctan(voltage - 0.5) + np.pi * len(times)
            assert reference.phase[2, 0, index] == pytest.approx(phase, abs=1e-3)
    assert spikes.any()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*can wrap round")
@pytest.mark.parametrize("ratio", RATIOS)
@pytest.mark.parametrize("model", [LIF, QIF])
def test_spike_time_error_is_of_first_order(model, ratio):
    neuron = model(tau_syn=ratio)
    net, events = driven(
        neuron, np.linspace(2, 4, 24) * (1 + 1 / ratio) * (1.5, 1)[model is LIF], 3
    )
    exact, errors, lengths = {}, [], []
    for steps in (16, 32, 64, 128, 256):
        compiled = snnhw.compile(net, steps=steps)
        weights = dequantise(compiled, net).layers[0].weights[:, 0]
        for weight in set(weights) - exact.keys():
            (exact[weight],), *_ = integrated(neuron, 0.2, 0.3 + weight, 3.0, spikes=1)
        ours = first_times(compiled, emulate(compiled, events), "layer0")[0]
        error = np.abs(ours + compiled.dt * reference_of(neuron).lead - [*map(exact.get, weights)])
        assert np.median(error) < 0.6 * compiled.dt
        errors.append(error.mean())
        lengths.append(compiled.dt)
    assert np.polyfit(np.log(lengths), np.log(errors), 1)[0] == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("ratio", RATIOS)
def test_a_qifs_end_voltage_is_of_second_order(ratio):
    net, events = driven(QIF(tau_syn=ratio), [-2.0], 1.0)
    errors, lengths = [], []
    for steps in (4, 8, 16, 32):
        compiled = snnhw.compile(net, steps=steps)
        weight = dequantise(compiled, net).layers[0].weights.item()
        voltage, _ = end_state(compiled.populations[0], emulate(compiled, events).state["layer0"])
        errors.append(abs(voltage.item() - integrated(net.neuron, 0.2, 0.3 + weight, 1.0)[1]))
        lengths.append(compiled.dt)
    assert np.polyfit(np.log(lengths), np.log(errors), 1)[0] == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize("model", [LIF, QIF])
def test_each_neurons_end_state_solves_its_own_equations(model):
    net, events = driven(model(), [-1.3] * 4, 1.0)
    taus = {"tau": np.array([2.0, 1.0, 0.5, 1.0]), "tau_syn": np.array([0.3, 1.0, 2.0, 0.5])}
    compiled = snnhw.compile(changed(net, 0, parameters=taus), steps=32)
    found = end_state(compiled.populations[0], emulate(compiled, events).state["layer0"])
    weights, end = dequantise(compiled, net).layers[0].weights[:, 0], compiled.steps * compiled.dt
    for index, (tau, tau_syn) in enumerate(zip(*taus.values(), strict=True)):
        own = model(tau, tau_syn=tau_syn)
        _, *exact = integrated(own, 0.2, 0.3 + weights[index], end if model is LIF else 1.0)
        assert [x[0, index] for x in found] == pytest.approx(exact, abs=5e-3)


def test_a_grid_that_cannot_hold_the_current_is_refused():
    fast = driven(QIF(tau_syn=0.01), [1.0], 1.0)[0]
    with pytest.raises(snnhw.InputError, match=r"tau_syn 0.01 .* at least 51"):
        snnhw.compile(fast, steps=50)
    assert snnhw.compile(fast, steps=51).steps == 51
    with pytest.raises(snnhw.InputError, match="its current has a time constant of 100, "):
        snnhw.compile(driven(LIF(tau_syn=100.0), [0.5], 4.0)[0], steps=512)
    with pytest.warns(snnhw.SnnhwWarning, match="its current has a time constant of 40, "):
        snnhw.compile(driven(LIF(tau_syn=40.0), [0.5], 4.0)[0], steps=128)


@pytest.mark.parametrize("key", ["tau_syn", "tau_s", "tau_synapse"])
def test_each_spelling_is_read(key):
    for model in (LIF, QIF):
        assert parse_neuron({"model": model.model, "tau": 2, key: 3}) == model(2, tau_syn=3)
        assert parse_neuron({"model": model.model, "tau": 2, key: 1}) == model(2)
        for bad in (0, -1, "fast", True, [1, 2], np.inf):
            with pytest.raises(snnhw.InputError, match=f"^{key}: "):
                parse_neuron({"model": model.model, key: bad})
    with pytest.raises(snnhw.InputError, match="delta synapses"):
        parse_neuron({"model": "theta", key: 0.5})


def test_two_spellings_must_agree():
    assert parse_neuron({"model": "lif", "tau_s": 2, "tau_syn": 2}) == LIF(tau_syn=2)
    with pytest.raises(snnhw.InputError, match="tau_syn: differs from tau_s"):
        parse_neuron({"model": "lif", "tau_s": 0.5, "tau_syn": 2})


@pytest.mark.parametrize("suffix", ["yaml", "json", "onnx"])
@pytest.mark.parametrize("model", [LIF, QIF])
def test_files_keep_it(tmp_path, model, suffix):
    usual, path = random_model(model.model), tmp_path / f"net.{suffix}"
    taus, half = {"tau": np.linspace(1, 2, 9)}, model(tau_syn=0.5)
    for net in (
        replace(usual, neuron=model(tau_syn=0.3)),
        changed(usual, 0, parameters={"tau_syn": np.linspace(1, 2, 9)}),
        # Beside a tau for each neuron, half of the model's tau is not the default.
        changed(replace(usual, neuron=half), 0, parameters=taus),
        changed(usual, 0, neuron=half, parameters=taus),
    ):
        write_model(net, path)
        assert read_model(path) == net


def test_a_compiled_file_is_not_taken_for_an_import(tmp_path):
    compiled = snnhw.compile(replace(random_model("lif"), neuron=LIF(tau_syn=0.2)))
    snnhw.write_compiled(compiled, tmp_path / "net.onnx")
    assert snnhw.read_compiled(tmp_path / "net.onnx").readout is None


@pytest.mark.parametrize("model", [LIF, QIF])
def test_the_exact_engine_refuses_it_by_name(model):
    net, events = driven(model(), [1.0], 1.0)
    each = changed(net, 0, parameters={"tau_syn": np.ones(1)})
    for own in (replace(net, neuron=model(tau_syn=1.0)), each):
        with pytest.raises(snnhw.InputError, match=r"layer0 has .*tau_syn"):
            snnhw.simulate(own, *events.padded(), engine="jax")
