"""Reading lava-dl's `.net` files, against netx and against arithmetic that is written out here."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from support.net_files import (
    conv,
    cuba,
    dense,
    even_weights,
    in_netx,
    output_spikes,
    random_raster,
    write_net,
)

import snnhw

pytestmark = pytest.mark.filterwarnings("ignore:.*current can wrap")
STEPS = 40
WIDE = even_weights(7, 9)
WIDE[0, :3] = -256, 254, 131
NETWORKS = {
    "biases and each neuron's decays": lambda: (
        dense(WIDE, bias=np.arange(7) * 5 - 9, **cuba(vDecay=np.arange(1, 8) * 200)),
        dense(even_weights(4, 7), bias=np.arange(4) * 4, **cuba(iDecay=4096)),
    ),
    "delays of axons, synapses and outputs": lambda: (
        dense(even_weights(7, 9), delay=np.arange(7.0)),
        dense(even_weights(5, 7), delay=np.arange(35).reshape(5, 7) % 4),
        dense(even_weights(4, 5), delay=np.array([0, 3, 1, 3])),
    ),
    "convolutions": lambda: (
        {"type": "input", "shape": [2, 7, 6]},
        conv(even_weights(4, 2, 3, 2), [4, 4, 5], stride=[2, 1], padding=[1, 0], bias=np.arange(4)),
        conv(even_weights(2, 2, 2, 2) - 40, [2, 3, 3], dilation=[1, 2], groups=2),
        {"type": "flatten", "shape": [18, 1, 1]},
        dense(even_weights(4, 18) - 50),
    ),
}


def by_hand(drive, threshold=150, current_decay=1500, voltage_decay=409, at_threshold=False):
    """Spikes and last voltages, for summed input of samples × steps × neurons."""
    u, v, spikes = 0, 0, []
    for total in np.moveaxis(drive, 1, 0):
        u = np.trunc(u * (4096 - current_decay) / 4096) + 64 * total
        v = np.trunc(v * (4096 - voltage_decay) / 4096) + u
        spikes.append(v >= 64 * threshold if at_threshold else v > 64 * threshold)
        v = np.where(spikes[-1], 0, v)
    return np.stack(spikes, axis=1), v


@pytest.mark.slow
@pytest.mark.parametrize("name", NETWORKS)
def test_the_emulator_gives_the_spikes_of_netx(name, tmp_path):
    path = write_net(tmp_path / "net.net", *NETWORKS[name]())
    compiled = snnhw.compile(path, "loihi1", tool="netx", steps=STEPS)
    raster, late = random_raster(1, STEPS, compiled.inputs), len(compiled.populations)
    theirs = in_netx(path, raster, 64)[0][:, late : late + STEPS]
    assert 0.03 < theirs.mean() < 0.8
    np.testing.assert_array_equal(output_spikes(compiled, raster), theirs)


@pytest.fixture
def oxford(data_folder):
    def raster(name):
        neurons, _, times = np.load(data_folder("lava-dl") / f"oxford-{name}.npy").T
        spikes = np.zeros((1, 1900, 200), np.uint8)
        spikes[0, np.rint(times).astype(int), neurons.astype(int)] = 1
        return spikes

    return data_folder("lava-dl") / "oxford-network.net", raster("input"), raster("output")


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["emulator", "lava"])
def test_the_oxford_network_gives_its_expected_spikes(oxford, backend):
    path, given, expected = oxford
    with pytest.warns(snnhw.SnnhwWarning, match="for their spikes give --tool netx"):
        compiled = snnhw.compile(path, data=given)
    ours = output_spikes(compiled, given, backend)
    assert ours.sum() == expected.sum() == 10_178
    np.testing.assert_array_equal(ours[:, :-2], expected[:, 2:])


@pytest.mark.slow
def test_the_oxford_network_gives_the_spikes_of_netx_on_request(oxford, tmp_path):
    path, given, _ = oxford
    # Lava is slow to hand over a long recording, so netx runs only the beginning.
    theirs = in_netx(shutil.copyfile(path, tmp_path / path.name), given[:, :128], 128)[0]
    ours = output_spikes(snnhw.compile(path, tool="netx", data=given), given)
    assert ours.sum() == 9_632  # as SLAYER of lava-dl 0.6.0 gives
    assert theirs.sum() > 100
    np.testing.assert_array_equal(ours[:, :126], theirs[:, 2:])


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["emulator", "onnxruntime", "c"])
@pytest.mark.parametrize("tool", ["lava-dl", "netx"])
def test_the_tool_settles_a_tie(tool, backend, tmp_path):
    weights = np.array([[64.0, -32, 0], [2, 64, 62]])
    path = write_net(tmp_path / "net.net", dense(weights, **cuba(iDecay=4096, vThMant=64)))
    compiled, raster = snnhw.compile(path, tool=tool, steps=STEPS), random_raster(6, STEPS, 3)
    at, above = (by_hand(raster @ weights.T, 64, 4096, at_threshold=x)[0] for x in (True, False))
    assert at.sum() > above.sum()
    expected = at if tool == "lava-dl" else above
    np.testing.assert_array_equal(output_spikes(compiled, raster, backend), expected)
    assert snnhw.compare_with_source(compiled, path, snnhw.encode(compiled, raster)).passed


@pytest.mark.slow
def test_input_neurons_pooling_and_a_recurrent_layer(tmp_path):
    first = {"type": "input", "shape": [2, 3, 4], "weight": [[120.0]], **cuba()}
    pool = conv(np.full((1, 1, 2, 2), 70.0), [2, 2, 2], stride=[2, 2], type="pool", delay=[0, 2])
    weights, back = even_weights(3, 8), even_weights(3, 3, seed=1) - 120
    last = dense(weights, type="dense_rec", weight_rec=back)
    path = write_net(tmp_path / "net.net", first, pool, {"type": "flatten"}, last)
    raster = random_raster(3, STEPS, 24)
    image = by_hand(120.0 * raster)[0].reshape(3, STEPS, 2, 3, 4)
    image = np.pad(image, [(0, 0)] * 3 + [(0, 1), (0, 0)]).reshape(3, STEPS, 2, 2, 2, 2, 2)
    pooled = by_hand(70.0 * image.sum(axis=(4, 6)).reshape(3, STEPS, 8))[0]
    pooled[:, :, 4:] = np.pad(pooled[:, :-2, 4:], ((0, 0), (2, 0), (0, 0)))
    ours = output_spikes(snnhw.compile(path, tool="netx", steps=STEPS), raster)
    before = np.pad(ours[:, :-1], ((0, 0), (1, 0), (0, 0)))
    assert ours.mean() > 0.05
    np.testing.assert_array_equal(ours, by_hand(pooled @ weights.T + before @ back.T)[0])


@pytest.mark.slow
@pytest.mark.parametrize("decays", [(1500, 409), (1500, 4096), None])
def test_an_affine_layer_is_read_by_its_voltage(decays, tmp_path):
    layer = {"type": "dense", "shape": [7], "weight": WIDE}
    if decays:
        layer |= cuba(iDecay=decays[0], vDecay=decays[1], vThMant=2**18 - 1)
    compiled = snnhw.compile(write_net(tmp_path / "net.net", layer), steps=STEPS)
    raster = random_raster(3, STEPS, 9)
    with snnhw.open_backend(compiled) as chip:
        voltage = chip.run(snnhw.encode(compiled, raster)).state["layer0"]["v"]
    assert compiled.readout.kind == "voltage"
    np.testing.assert_array_equal(
        voltage, by_hand(raster @ WIDE.T, np.inf, *decays or (4096, 0))[1]
    )


@pytest.mark.slow
def test_the_commands_take_a_net_file_and_a_saved_import_stays_exact(cli, tmp_path):
    path, data = write_net(tmp_path / "net.net", dense(WIDE)), tmp_path / "data.npz"
    raster = random_raster(8, STEPS, 9)
    spikes = by_hand(raster @ WIDE.T)[0]
    np.savez(data, x=raster, y=spikes.sum(axis=1).argmax(axis=1))
    out, saved = tmp_path / "compiled.onnx", tmp_path / "model.onnx"
    assert cli("inspect", path).status == 0
    assert "100.00%" in cli("evaluate", path, "--tool", "netx", "--data", data).out
    assert cli("export", path, "--tool", "netx", "--steps", STEPS, "--out", saved).status == 0
    for source in ((path, "--tool", "netx", "--data", data), (saved,)):
        assert cli("compile", *source, "--out", out).status == 0
        np.testing.assert_array_equal(output_spikes(snnhw.read_compiled(out), raster), spikes)


def test_fewer_bits_round_with_a_warning_and_trained_weights_are_scaled(tmp_path):
    net = snnhw.load(write_net(tmp_path / "net.net", dense(WIDE)), tool="netx")
    with pytest.warns(snnhw.SnnhwWarning) as caught:
        snnhw.compile(net, weight_bits=4)
    assert any("do not fit this target at 4 bits" in str(x.message) for x in caught)
    small = replace(net, layers=(replace(net.layers[0], weights=WIDE / 100),))
    assert snnhw.compile(small).populations[0].parameters["vth"][0] > 1000


def test_what_is_guessed_or_differs_from_netx_is_said(tmp_path):
    first = conv(even_weights(2, 1, 3, 3), [2, 3, 3], stride=[2, 2], padding=[1, 1], delay=[1, 2])
    last = dense(np.tile([255.0, -2], (2, 9)))
    with pytest.warns(snnhw.SnnhwWarning) as caught:
        snnhw.load(write_net(tmp_path / "net.net", first, last))
    said = " ".join(str(x.message) for x in caught)
    for words in ("taken as (1, 6, 6)", "netx ignores it", "18 weights lie outside", "--tool netx"):
        assert words in said


def test_a_chip_with_only_stock_neurons_names_the_tool_that_fits(tmp_path):
    path = write_net(tmp_path / "net.net", dense(WIDE))
    with pytest.raises(snnhw.InputError, match="--tool netx"):
        snnhw.compile(path, "loihi1", tool="lava-dl")
    assert not snnhw.violations(snnhw.compile(path, "loihi1", tool="netx"))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (cuba(type="SDNN"), "layer/0/neuron/type: snnhw cannot run the neuron 'SDNN'"),
        ({"type": "unpool"}, "layer/0/type: snnhw cannot run a layer of the kind 'unpool'"),
        (cuba(gradedSpike=True), "layer/0/neuron/gradedSpike: .* graded spikes"),
        (cuba(refDelay=3), "refractory"),
        (cuba(vDecay=4096), "layer/0/neuron/vDecay: is 4096"),
        (cuba(iDecay=[1, 2]), "iDecay: holds 2 numbers, where 1 or 7 belong"),
        ({"weight": WIDE + 0.5}, "layer/0/weight: holds -255.5, where a whole number"),
        ({"weight": WIDE * np.nan}, "layer/0/weight: holds nan"),
        ({"weight": WIDE.T}, r"layer/0/weight: has the shape \(9, 7\)"),
        ({"delay": np.full(7, 63)}, "layer/0/delay: holds 63"),
        ({"shape": [2**20, 2**20]}, "layer/0/shape: is past"),
    ],
)
def test_what_cannot_be_run_is_refused_by_name(keys, words, tmp_path):
    with pytest.raises(snnhw.InputError, match=f"net.net: .*{words}"):
        snnhw.compile(write_net(tmp_path / "net.net", dense(WIDE) | keys))


def test_a_damaged_file_is_one_line(cli, tmp_path):
    path = write_net(tmp_path / "net.net", dense(WIDE))
    path.write_bytes(path.read_bytes()[:900])
    found = cli("compile", path, "--out", tmp_path / "out.onnx")
    assert (found.status, found.err.count("\n")) == (2, 1)
    assert "not a lava-dl file" in found.err
