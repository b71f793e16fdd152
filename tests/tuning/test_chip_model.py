"""The model of a chip: against a simulation written apart, and against chips of known flaws."""

import json
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.blobs import blob_network, blobs
from support.chips import SEED, known_chip

import snnhw
from snnhw.backends.emulator import Emulator
from snnhw.compiler.targets import load_target
from snnhw.emulator import chip as drawn
from snnhw.engines.result import ChipRun, Seen
from snnhw.engines.stepped.engine import SteppedEngine, Wanted
from snnhw.engines.stepped.flawed import SURPRISE, Flaws
from snnhw.engines.stepped.layout import Grid
from snnhw.graph.target import Imperfections
from snnhw.tuning.chip_model.depression import earlier_spikes
from snnhw.tuning.chip_model.file import read_measurements
from snnhw.tuning.in_the_loop import InTheLoop
from snnhw.tuning.probes import roll_call

FORMATS = Path(__file__).parents[1] / "data" / "formats"
STEPS, SAMPLES, TAU, TAU_SYN = 24, 5, 6.0, 2.0
FLAWS = {
    "gain": 1.1, "latency": 1.3, "tail": 0.03, "tail_kept": 0.8, "bias": 0.01, "adaptation": 0.05,
    "adaptation_kept": 0.9, "saturation": 0.4, "floor": 0.2, "floor_pull": 0.6, "reset": 0.15,
    "refractory": 1.4, "brief_depression": 0.3, "long_depression": 0.1, "sharpness": 4.0,
    "delivered": 0.95, "spontaneous": 0.01, "alive": 1.0,
}  # fmt: skip


def by_hand(totals, f, fired=None):
    """One layer: its spikes, what they send on, and -log of their chance."""
    current, voltage, tail, adapted, brief, long = np.zeros((6, *totals.shape[1:]))
    since, padded = voltage + 1e4, np.concatenate([0 * totals[:4], f["gain"] * totals])
    kept, fading = np.exp(-1 / TAU), np.exp(-1 / TAU_SYN)
    whole, part = divmod(f["latency"], 1)
    spikes, sent, surprise = [], [], 0.0
    for t in range(STEPS):
        late = (1 - part) * padded[t + 4 - int(whole)] + part * padded[t + 3 - int(whole)]
        current = fading * current + late + f["tail"] * tail
        tail = f["tail_kept"] * tail + padded[t + 4]
        pushed = voltage + f["bias"] - f["adaptation"] * adapted
        change = kept * pushed + TAU_SYN / (TAU - TAU_SYN) * (kept - fading) * current - voltage
        awake = 1 - np.clip(f["refractory"] - since, 0, 1)
        voltage = voltage + awake * change / np.sqrt(1 + f["saturation"] * change**2)
        voltage = voltage + f["floor_pull"] * np.maximum(-f["floor"] - voltage, 0)
        spike = voltage > 1 if fired is None else fired[t]
        x = f["sharpness"] * (voltage - 1)
        chance = f["delivered"] / (1 + ((32 - x) / (32 + x)) ** 16)
        chance += f["spontaneous"] * (1 - chance)
        surprise -= np.log(np.where(spike, chance, 1 - chance)).sum()
        brief, long = brief * np.exp(-1 / 4), long * np.exp(-1 / 24)
        sent.append(spike / (1 + f["brief_depression"] * brief + f["long_depression"] * long))
        spikes.append(spike)
        voltage, since = np.where(spike, f["reset"], voltage), np.where(spike, 0, since + 1)
        adapted, brief, long = f["adaptation_kept"] * adapted + spike, brief + spike, long + spike
    return np.array(spikes), np.array(sent), surprise


def two_layers():
    rng = np.random.default_rng(0)
    weights = rng.normal(0.8, 3, (7, 6)), rng.normal(2, 3, (4, 7))
    layers = tuple(snnhw.Layer(w, np.zeros(len(w)), np.zeros(len(w))) for w in weights)
    neuron, off = snnhw.LIF(TAU, tau_syn=TAU_SYN), snnhw.Pseudo("off")
    net = snnhw.Network(layers, neuron, float(STEPS), off, steps=STEPS)
    raster = rng.random((SAMPLES, STEPS, 6)) < 0.3
    spikes = snnhw.Spikes.from_raster(raster)
    events = snnhw.Events(spikes.offsets, spikes.steps * 1.0, spikes.neurons)
    rows = np.array(list(FLAWS.values()))[:, None]
    flaws = [Flaws(rows + np.zeros(len(w)), tuple(FLAWS)) for w in weights]
    return net, raster.swapaxes(0, 1) * 1.0, events, flaws


def whole_network(net, raster, first=FLAWS, fired=(None, None)):
    spikes, total = [], 0.0
    for layer, flaws, given_spikes in zip(net.layers, (first, FLAWS), fired, strict=True):
        found, sent, surprise = by_hand(raster @ layer.weights.T, flaws, given_spikes)
        # A LIF's spike is at the end of its step, so the next layer has it in the next.
        raster, total = np.concatenate([0 * sent[:1], sent[:-1]]), total + surprise
        spikes.append(found)
    return spikes, total


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("kernel", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_flawed_network_fires_as_one_simulated_by_hand(kernel):
    net, raster, events, flaws = two_layers()
    engine = SteppedEngine(Grid(STEPS, 1.0), kernel=kernel)
    result = engine.run(net, events, Wanted(1, True), ChipRun(None, Seen(flaws=flaws)))
    for times, expected in zip(result.spikes, whole_network(net, raster)[0], strict=True):
        assert expected.sum() > 20
        np.testing.assert_array_equal(np.isfinite(times).sum(axis=2), expected.sum(axis=0))
        first = np.where(expected.any(axis=0), expected.argmax(axis=0) + 0.5, np.inf)
        np.testing.assert_allclose(times[..., 0], first)


def surprise(observed, _):
    return sum(state[SURPRISE].sum() for state in observed[2])


@pytest.mark.usefixtures("x64")
def test_the_fit_has_the_gradient_of_the_likelihood():
    net, raster, events, flaws = two_layers()
    fired = whole_network(net, raster, FLAWS | {"gain": 1.3, "refractory": 1.0})[0]
    chip = ChipRun([snnhw.Spikes.from_raster(x.swapaxes(0, 1)) for x in fired], Seen(flaws=flaws))
    task = Wanted(observed=True), surprise, np.zeros(1), chip
    found = SteppedEngine(Grid(STEPS, 1.0)).descend(net, events, *task)

    def slope(changed):
        up, down = (whole_network(*changed(x), fired)[1] for x in (1e-6, -1e-6))
        return pytest.approx((up - down) / 2e-6, rel=1e-4)

    for name, row in zip(list(FLAWS)[:-1], found.of_flaws[0].values, strict=False):
        assert row.sum() == slope(lambda x, k=name: (net, raster, FLAWS | {k: FLAWS[k] + x})), name
    first = (events.channels == 0)[:, None]
    louder = slope(lambda x: (net, raster * (1 + x * np.eye(6)[0]), FLAWS))
    assert found.of_events @ first == louder
    layer, direction = net.layers[1], np.random.default_rng(1).normal(size=(4, 7))

    def moved(x):
        layers = net.layers[0], replace(layer, weights=layer.weights + x * direction)
        return replace(net, layers=layers), raster, FLAWS

    assert np.vdot(found.gradients.layers[1].weights, direction) == slope(moved)


@given(st.integers(0, 1000))
def test_each_input_spike_counts_those_before_it_on_its_channel(seed):
    rng = np.random.default_rng(seed)
    events = snnhw.Events.from_padded(rng.uniform(0, 9, (3, 20)), rng.integers(0, 3, (3, 20)))
    lines, ago = events.owners() * 3 + events.channels, events.times[:, None] - events.times
    before = (lines[:, None] == lines) & (ago > 0)
    expected = [(before * np.exp(-np.abs(ago) / 0.5 / steps)).sum(axis=1) for steps in (4, 24)]
    np.testing.assert_allclose(earlier_spikes(events, 0.5), expected, 1e-4)


def flawed(**flaws):
    return load_target("mismatch30").model_copy(update={"imperfections": Imperfections(**flaws)})


def drawn_factors(compiled, name):
    """What the emulator made of the layer's first projection, and of its time constants."""
    chip, flaws = drawn.Chip(SEED), compiled.target.imperfections
    first = next(p for p in compiled.projections if p.target == name)
    equal = replace(first, weights=np.full(first.weights.shape, 4096), exponent=0)
    tau = drawn._quantiles(chip._hash(("tau", name), np.arange(len(equal.weights))))
    return chip._projection(equal, flaws).weights / 4096, drawn._log_normal(flaws.tau_mismatch)[tau]


def typical(errors):
    return np.median(np.abs(errors))


@pytest.mark.slow
@pytest.mark.parametrize(("neuron", "state"), [("theta", True), ("qif", True), ("lif", False)])
def test_batches_of_data_show_the_time_constants_and_predict_new_spikes(neuron, state):
    data = blobs()
    net = snnhw.new_network(data, neuron=neuron, hidden=[16], recurrent=True, steps=32)
    target = flawed(synapse_mismatch=0.2, gain_mismatch=0.2, tau_mismatch=0.2)
    compiled, ones = snnhw.compile(net, target), [np.ones(x.size) for x in net.populations]
    model, chip = known_chip(net, compiled, ones, ones), Emulator(SEED)
    chip.load(compiled)
    loop, design = InTheLoop(compiled, chip, state, model), model.layers
    for split in (data.train, data.validation):
        model.fit()
        loop.predict(net, split)
    before, after = (model.fitter.explained(x, model.latest())[0] for x in (design, model.layers))
    assert 1 - after < (1 - before) / 3
    true = np.log(drawn_factors(compiled, "layer0")[1])
    assert typical(model.layers[0].values["neuron.tau"] - true) < 0.7 * typical(true)


def test_the_roll_call_finds_the_dead_neurons():
    net = blob_network(blobs(), hidden=[60])
    compiled = snnhw.compile(net, flawed(noise=0.06, dropped_spikes=0.05, dead_neurons=0.1))
    loss = drawn.Chip(SEED).realise(compiled).populations[0].parameters["loss"]
    dead = roll_call(compiled, Emulator(SEED), 0)
    np.testing.assert_array_equal(dead["layer0"], loss == loss.max())
    assert not dead["layer1"].any()


@pytest.mark.parametrize("version", [1, 2])
def test_each_version_of_the_file_opens_and_is_written_again(version, tmp_path):
    net = blob_network(blobs())
    found = read_measurements(FORMATS / f"measurements-v{version}.json", net)
    found.save(tmp_path / "chip.json")
    again = read_measurements(tmp_path / "chip.json", net)
    for a, b in zip(jax.tree.leaves(found.layers), jax.tree.leaves(again.layers), strict=True):
        np.testing.assert_allclose(a, b, atol=1e-3)
    for layer in found.layers:
        factors, tau = drawn_factors(snnhw.compile(net, "mismatch30"), layer.name)
        felt = layer.fitted.synapses[0] + layer.values["gain"][:, None]
        assert typical(felt - np.log(factors)) < 0.03
        assert typical(layer.values["neuron.tau"] - np.log(tau)) < 0.03


@pytest.mark.parametrize(
    ("version", "key", "value", "message"),
    [
        (1, "tau", [0.0] * 12, r"layers\.0\.tau\.0"),
        (1, "gain", [1.0], r"layers\.0: gain: must hold lists of 12"),
        (1, "synapses", [[1.0]] * 12, "synapses: must hold lists of 5"),
        (2, "dead", [12], "from 0 to 11"),
        (2, "synapses", [[1.0]], "synapses: must hold lists of 60"),
        (2, "flaws", {"gian": [0.0] * 12}, "gian"),
        (2, "bits", [[0.0]], "bits: must hold"),
    ],
)
def test_a_damaged_file_is_refused_by_its_field(tmp_path, version, key, value, message):
    stored = json.loads((FORMATS / f"measurements-v{version}.json").read_text())
    stored["layers"][0][key] = value
    (tmp_path / "chip.json").write_text(json.dumps(stored))
    with pytest.raises(snnhw.InputError, match=message):
        read_measurements(tmp_path / "chip.json", blob_network(blobs()))
