"""Correlated columns and large cameras become fewer inputs, and what cannot fit is refused."""

import numpy as np
import onnxruntime
import pytest
from support.blobs import blob_experiment, blob_points

import snnhw

pytestmark = pytest.mark.filterwarnings("ignore::snnhw.SnnhwWarning")


def test_small_differences_between_correlated_columns_are_learned_and_deployed(tmp_path):
    points, labels = blob_points()
    points += np.random.default_rng(0).normal(0, 30, (len(points), 1))
    data = snnhw.make_dataset(points, labels)
    net = snnhw.train(snnhw.new_network(data, hidden=[20]), data, epochs=15, progress=False).net
    compiled, rows = snnhw.compile(net), data.test.first(80)
    assert snnhw.evaluate(compiled, data) > 0.95
    snnhw.write_compiled(compiled, tmp_path / "a.onnx")
    said = onnxruntime.InferenceSession(tmp_path / "a.onnx").run(["prediction"], {"samples": rows})
    assert said[0].tolist() == snnhw.predict(compiled, rows).tolist()


@pytest.mark.slow
def test_classes_that_no_single_feature_tells_are_learned():
    points = np.random.default_rng(0).normal(size=(600, 3))
    data = snnhw.make_dataset(points, points[:, 0] * points[:, 1] > 0)
    net = snnhw.train(snnhw.new_network(data), data, progress=False).net
    assert snnhw.evaluate(net, data) > 0.85


def test_a_large_cameras_pixels_share_inputs():
    fields = [(name, int) for name in "txyp"]
    recordings = [np.array([(n + 1, 639 - 16 * (n % 2), 17, 1)], fields) for n in range(20)]
    data = snnhw.make_dataset(recordings, [0, 1] * 10, sensor_size=(640, 480, 2))
    net = snnhw.new_network(data, hidden=[4])
    channels = snnhw.encode(net, data.train).channels
    assert (net.inputs, set(channels)) == (2 * 30 * 40, {(30 + 1) * 40 + 38, (30 + 1) * 40 + 39})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["network.hidden=[5000, 5000]"], "does not fit loihi2: its 25,"),
        (["network.hidden=[3000]", "compile.target=ecp5"], "does not fit ecp5"),
    ],
)
def test_a_network_that_cannot_fit_its_chip_is_refused_before_it_trains(
    cli, tmp_path, keys, message
):
    done = cli(
        "run", blob_experiment(tmp_path), "--out", tmp_path / "run", *(f"--set={x}" for x in keys)
    )
    assert (done.status, message in done.err) == (2, True)
    assert not list((tmp_path / "run").glob("*.npz"))


def test_one_that_cannot_fit_the_memory_is_refused_too(monkeypatch):
    monkeypatch.setattr("snnhw.training.size._memory", lambda: 2**30)
    with pytest.raises(
        snnhw.InputError, match=r"need about 1\.5 GiB of memory, and there are 1\.0"
    ):
        snnhw.new_network(snnhw.make_dataset(*blob_points()), hidden=[6000, 6000])
