"""Writing `.net` files, which lava-dl's netx must run as the emulator does."""

import json
from dataclasses import replace
from itertools import pairwise

import h5py
import numpy as np
import pytest
from support.net_files import dense, even_weights, in_netx, output_spikes, random_raster, write_net

import snnhw
from snnhw.neurons.stepped_lif.settings import SteppedLIF
from snnhw.neurons.subtracting_lif.settings import SubtractingLIF

pytestmark = pytest.mark.filterwarnings("ignore:.*current can wrap")
STEPS = 20


def chain(*sizes, neuron=None, gain=1.0, **first):
    rng, neuron = np.random.default_rng(0), neuron or snnhw.LIF(tau=4.0)
    layers = [
        snnhw.Layer(gain * rng.normal(0.6, 1.2, (size, before)), np.zeros(size), np.zeros(size))
        for before, size in pairwise(sizes)
    ]
    layers[0] = replace(layers[0], **first)
    grid = {"dt": 1.0} if neuron.stepped else {"steps": STEPS}
    return snnhw.Network(tuple(layers), neuron, float(STEPS), readout="count", **grid)


def by_voltage(net):
    last = replace(net.layers[-1], neuron=snnhw.LIF(tau=4.0, fires=False))
    return replace(net, layers=(*net.layers[:-1], last), readout="voltage")


KERNEL = snnhw.Projection(
    "input",
    np.arange(8.0).reshape(2, 1, 2, 2) / 4 - 0.5,
    None,
    {"kind": "convolution", "image": [1, 3, 3]},
)
NETWORKS = {
    "recurrent": chain(9, 8, 3, recurrent=np.eye(8, k=1) - 0.3),
    "deep, with delays": chain(9, 8, 7, 6, 3, delays=np.arange(9.0) % 4),
    "voltage": by_voltage(chain(9, 8, 3, parameters={"tau": np.linspace(3, 6, 8)})),
    "import": chain(
        9, 8, 3, neuron=SteppedLIF(0.5, 0.1), gain=0.2, weights=None, projections=(KERNEL,)
    ),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::snnhw.SnnhwWarning")
@pytest.mark.parametrize("name", NETWORKS)
def test_netx_gives_the_emulators_output_sample_after_sample(name, cli, tmp_path):
    net, model, path = NETWORKS[name], tmp_path / "model.onnx", tmp_path / "net.net"
    snnhw.save(net, model)
    run = json.loads(cli("export", model, "--out", path, "--json").out)
    compiled, raster = snnhw.compile(net, "netx"), random_raster(4, STEPS, 9, 0.25)
    events = snnhw.Events.from_padded(*padded(raster))
    inputs = snnhw.encode(compiled, events)
    with snnhw.open_backend(compiled) as chip:
        measured = chip.run(inputs, read_state=True)
    options = {key: run[key] for key in ("input_message_bits", "reset_interval", "reset_offset")}
    first, last = run["first_output_step"], run["last_output_step"]
    stops = (last + run["reset_interval"] * np.arange(4)).tolist()
    spikes, voltages = in_netx(path, inputs.raster(STEPS, 9), **options, read_after=stops)
    ours = measured.spikes[compiled.output].raster(STEPS, 3)
    assert ours.sum() == spikes[:, first : last + 1].sum() > (-1 if name == "voltage" else 10)
    np.testing.assert_array_equal(ours[:, first - last - 1 :], spikes[:, first : last + 1])
    assert voltages.any()
    np.testing.assert_array_equal(measured.state[compiled.output]["v"], voltages)


def padded(raster):
    """Times and channels, with one channel that fires twice in a step."""
    steps, channels = (np.tile(x.ravel(), (len(raster), 1)) for x in np.indices(raster.shape[1:]))
    times = np.where(raster.reshape(len(raster), -1), steps, np.inf)
    return np.c_[times, np.full((len(raster), 2), 3.0)], np.c_[channels, channels[:, :2] * 0]


@pytest.mark.slow
def test_a_file_comes_back_with_its_numbers_and_is_read_as_netx_reads_it(tmp_path):
    layers = dense(even_weights(7, 9), bias=np.arange(7)), dense(even_weights(4, 7))
    given, written = write_net(tmp_path / "given.net", *layers), tmp_path / "written.net"
    net = snnhw.load(given, tool="netx", steps=STEPS)
    snnhw.save(net, written)
    with h5py.File(written) as file:
        for index, layer in enumerate(layers):
            for key in layer.keys() - {"type", "neuron/type"}:
                np.testing.assert_array_equal(file[f"layer/{index}/{key}"][()], layer[key])
    raster = random_raster(2, STEPS, 9)
    again, before = (output_spikes(snnhw.compile(x), raster) for x in (written, net))
    np.testing.assert_array_equal(again, before)


def test_wide_weights_are_refused_with_a_target_that_fits(tmp_path):
    net, path = chain(9, 8, 3, gain=4.0), tmp_path / "net.net"
    with pytest.raises(snnhw.InputError, match=r"layer0: .* -256 to 254.*--target netx"):
        snnhw.write_compiled(snnhw.compile(net, "loihi2"), path)
    assert not path.exists()
    snnhw.write_compiled(snnhw.compile(net, "netx"), path)
    with h5py.File(path) as file:
        assert 200 < np.abs(file["layer/0/weight"][()]).max() <= 254


def with_last(net, **keys):
    return replace(net, layers=(*net.layers[:-1], replace(net.layers[-1], **keys)))


TAP = snnhw.Projection("input", np.ones((8, 9)), np.full(9, 2.0))
REFUSED = {
    "qif neurons": chain(9, 3, neuron=snnhw.QIF(tau=4.0)),
    "reset by subtraction": chain(9, 3, neuron=SubtractingLIF(0.5, 0.1)),
    "initial voltage": chain(9, 3, v_init=np.full(3, 0.5)),
    "delays in a recurrent": chain(9, 3, recurrent=-np.ones((3, 3)), delays=np.ones(9)),
    "second delay": chain(9, 8, 3, projections=(TAP,)),
    "synapses that skip": with_last(chain(9, 5, 8), projections=(TAP,)),
    "bias that is finer": chain(9, 3, neuron=snnhw.LIF(tau=4.0, bias=0.123)),
}


@pytest.mark.parametrize("lack", REFUSED)
def test_what_the_format_lacks_is_named(lack, tmp_path):
    with pytest.raises(snnhw.InputError, match=rf"net.net: layer\d: .* has no {lack}.*; \w"):
        snnhw.save(REFUSED[lack], tmp_path / "net.net")
    assert not list(tmp_path.iterdir())


def test_a_weight_that_lava_would_clip_is_refused(tmp_path):
    given = write_net(tmp_path / "given.net", dense(np.array([[-128.0, -2]])))
    with pytest.raises(snnhw.InputError, match="weights from -128 to -2"):
        snnhw.save(snnhw.load(given, tool="netx"), tmp_path / "net.net")


def test_delays_that_outlast_a_reset_are_said(tmp_path):
    with pytest.warns(snnhw.SnnhwWarning, match="recurrent spikes of layer0"):
        snnhw.save(with_last(chain(9, 8, 3), delays=np.full(8, 3.0)), tmp_path / "net.net")
