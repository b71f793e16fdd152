"""The public functions, as a program calls them and miscalls them."""

import json

import numpy as np
import pytest
from support.blobs import LOSS, QUICK, blob_experiment, blob_network, blobs

import snnhw


@pytest.fixture(scope="module")
def made():
    data = blobs()
    net = snnhw.train(blob_network(data), data, loss=LOSS, epochs=15, **QUICK).net
    return data, net, snnhw.compile(net, data=data.validation)


def test_every_way_to_predict_agrees(made):
    data, net, compiled = made
    samples = data.test.take(np.arange(len(data.test)))
    expected = snnhw.predict(compiled, data.test)
    assert np.mean(expected == snnhw.predict(net, samples)) > 0.95
    with snnhw.open_backend(compiled) as chip:
        np.testing.assert_array_equal(snnhw.predict(compiled, samples, chip), expected)
        measurement = chip.run(snnhw.encode(compiled, samples))
    np.testing.assert_array_equal(snnhw.predict(compiled, measurement), expected)


def test_mixed_up_arguments_are_named(made, tmp_path):
    data, net, compiled = made
    path = tmp_path / "out.onnx"
    for cause, call in [
        ("expected a Spikes", lambda: snnhw.verify(compiled, data.test, "onnxruntime")),
        ("expected a Dataset", lambda: snnhw.train(net, data.train)),
        ("expected a Dataset", lambda: snnhw.new_network(data.train)),
        ("expected a Mapping", lambda: snnhw.new_network(data, "population")),
        ("expected a Network", lambda: snnhw.finetune(compiled, data)),
        ("expected a Network", lambda: snnhw.save(path, net)),
        ("expected a Compiled", lambda: snnhw.open_backend(net)),
        ("expected a Compiled", lambda: snnhw.write_compiled(net, path)),
        ("expected a Compiled", lambda: snnhw.violations(net)),
    ]:
        with pytest.raises(snnhw.InputError, match=cause):
            call()


@pytest.mark.parametrize("numbered", [False, True])
def test_predictions_for_a_test_split_keep_the_rows_names(cli, made, tmp_path, numbered):
    experiment, table = blob_experiment(tmp_path), tmp_path / "blobs.csv"
    header, *rows = table.read_text().splitlines()
    if numbered:
        table.write_text(
            "\n".join([f"id,{header}", *(f"{n + 500},{r}" for n, r in enumerate(rows))])
        )
        experiment.write_text("data: {path: blobs.csv, ignore: [id]}")
    snnhw.save(made[1], tmp_path / "model.onnx")
    result = json.loads(cli("predict", tmp_path / "model.onnx", experiment, "--json").out)
    labels = ["abc".index(rows[int(name) - 500 * numbered][-1]) for name in result["samples"]]
    np.testing.assert_array_equal(labels, snnhw.load_data(experiment).test.labels)
