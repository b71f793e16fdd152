import contextlib
import dataclasses
import json

import numpy as np
import onnx
import pytest
from hypothesis import given
from support.model_files import assert_identical, editing, models, random_model, refusal

from snnhw.errors import InputError
from snnhw.formats.model_file import file_kind, read_model, write_model

NETWORK = {
    "neuron": {"model": "qif", "tau": 1.0},
    "duration": 4.0,
    "inputs": 2,
    "layers": [{"weights": [[3.7, -2.5]]}],
}


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "model.onnx"
    write_model(random_model("qif", recurrent=True, delays=True, classifier=True), path)
    return path


@given(models())
def test_onnx_keeps_every_bit_and_writes_the_same_bytes_again(tmp_path, model):
    first, second = tmp_path / "first.onnx", tmp_path / "second.onnx"
    write_model(model, first)
    onnx.checker.check_model(first, full_check=True)
    assert_identical(read_model(first), model)
    write_model(read_model(first), second)
    assert first.read_bytes() == second.read_bytes()


@pytest.mark.parametrize("suffix", ["yaml", "json"])
@given(model=models(dtypes=[np.float64], scales=[2.0, 1e-9]))
def test_text_keeps_every_bit(tmp_path, suffix, model):
    write_model(model, tmp_path / f"net.{suffix}")
    assert_identical(read_model(tmp_path / f"net.{suffix}"), model)


def test_graph_has_one_node_a_layer_and_no_pseudodynamics(saved):
    graph = onnx.load(saved).graph
    assert [node.op_type for node in graph.node] == ["Encoder", "QIFLayer", "QIFLayer", "Readout"]
    assert b"pseudo" not in graph.SerializeToString()
    assert file_kind(saved) == "model"


def test_hand_written_network_gets_its_defaults(tmp_path):
    (tmp_path / "net.yaml").write_text(
        "neuron: {model: lif, tau: 2, tau_s: 1}\nduration: 4\ninputs: 2\npseudo: {kind: off}\n"
        "layers:\n  - weights: [[3, 1e-1]]\n"
    )
    model = read_model(tmp_path / "net.yaml")
    assert model.pseudo.kind == "off"
    assert_identical(model.layers[0].weights, np.array([[3.0, 0.1]]))
    assert_identical((model.layers[0].v_init, model.layers[0].i_init), (np.zeros(1),) * 2)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"inputs": 3}, "layers.0.weights: has the shape (1, 2); expected (1, 3)"),
        ({"layers": [{"weights": [[1, 2]]}] * 2}, "layers.1.weights: has the shape"),
        ({"layers": [{"weights": [[1, 2], [3]]}]}, "row 1 has 1 numbers"),
        ({"layers": [{"weights": [1, 2]}]}, "expected neurons × inputs"),
        ({"layers": [{"weights": None}]}, "weights: is missing"),
        ({"layers": [{"weights": [[1, float("nan")]]}]}, "NaN"),
        ({"layers": [{"weights": [[1, "2"]]}]}, "expected finite numbers"),
        ({"layers": [{"weights": [[1, 10**400]]}]}, "float64"),
        ({"layers": [{"weights": [[1, 2]], "v_init": [0, 0]}]}, "layers.0.v_init"),
        ({"layers": [{"weights": [[1, 2]], "delays": [0, -1]}]}, "layers.0.delays"),
        ({"layers": [{"weights": [[1, 2]], "recurent": [[0]]}]}, "did you mean 'recurrent'"),
        ({"layers": []}, "layers"),
        (
            {"neuron": {"model": "theta"}, "layers": [{"weights": [[1, 2]], "i_init": [0]}]},
            "theta neurons have no current",
        ),
        ({"neuron": {"model": "qif", "tau_s": -0.3}}, "tau_syn is -0.3; it must be above 0"),
        (
            {"neuron": {"model": "izhikevich"}},
            "lif, qif, resonator, stepped_lif",
        ),
        ({"neuron": {"model": "theta", "drive": 0.1}}, "drive"),
        ({"readout": {"classes": ["a", "b"]}}, "2 classes for 1 output"),
        ({"version": 4, "future": True}, "newer snnhw"),
    ],
)
def test_bad_network_gets_its_cause(tmp_path, change, cause):
    (tmp_path / "net.json").write_text(json.dumps(NETWORK | change))
    message = refusal(read_model, tmp_path / "net.json")
    assert "net.json" in message
    assert cause in message


def test_yaml_aliases_cannot_blow_up_a_small_file(tmp_path):
    rows = f"[&row {[1] * 5000}{', *row' * 5000}]"
    (tmp_path / "net.yaml").write_text(
        f"neuron: {{model: lif}}\nduration: 1\ninputs: 5000\nlayers: [{{weights: {rows}}}]"
    )
    assert "limit" in refusal(read_model, tmp_path / "net.yaml")


def test_writing_checks_the_model_and_leaves_no_file(tmp_path):
    model = random_model()
    assert "names no format" in refusal(write_model, model, tmp_path / "model.pt")
    assert "duration" in refusal(
        write_model, dataclasses.replace(model, duration=0), tmp_path / "model.onnx"
    )
    model.layers[1].weights[1, 2] = np.nan
    message = refusal(write_model, model, tmp_path / "model.onnx")
    assert "layers.1.weights: holds NaN at [1, 2]" in message
    assert not list(tmp_path.iterdir())


def test_no_truncation_or_flipped_bit_gives_another_model(saved):
    content, model = saved.read_bytes(), read_model(saved)
    rng = np.random.default_rng(0)
    for length in range(0, len(content), 7):
        saved.write_bytes(content[:length])
        refusal(read_model, saved)
    for position in rng.integers(len(content), size=600):
        damaged = bytearray(content)
        damaged[position] ^= 1 << rng.integers(8)
        saved.write_bytes(damaged)
        with contextlib.suppress(InputError):
            assert_identical(read_model(saved), model)


def test_foreign_and_newer_files_are_told_apart(saved):
    with editing(saved) as proto:
        next(p for p in proto.metadata_props if p.key == "snnhw.version").value = "4"
    assert "newer snnhw" in refusal(read_model, saved)
    with editing(saved) as proto:
        proto.ClearField("metadata_props")
        proto.producer_name = "pytorch"
    assert "snnhw did not write" in refusal(read_model, saved)


def test_edited_weights_need_the_checksum_removed(saved):
    with editing(saved) as proto:
        proto.graph.initializer[0].raw_data = np.ones((4, 3)).tobytes()
    assert "snnhw.sha256" in refusal(read_model, saved)
    with editing(saved) as proto:
        proto.metadata_props.remove(next(p for p in proto.metadata_props if "sha" in p.key))
    assert (read_model(saved).layers[0].weights == 1).all()


def test_a_declared_size_allocates_nothing(saved):
    with editing(saved) as proto:
        proto.graph.initializer[0].dims[:] = [10**6, 10**6]
    assert "declares the shape (1000000, 1000000)" in refusal(read_model, saved)


@pytest.mark.parametrize("escape", ["relative", "absolute", "link"])
def test_external_data_must_stay_in_the_folder(saved, tmp_path, escape):
    inner = tmp_path / "inner" / "model.onnx"
    inner.parent.mkdir()
    onnx.save(
        onnx.load(saved), inner, save_as_external_data=True, location="data", size_threshold=0
    )
    assert_identical(read_model(inner), read_model(saved))
    (inner.parent / "data").rename(tmp_path / "data")
    assert "missing" in refusal(read_model, inner)
    (inner.parent / "data").symlink_to(tmp_path / "data")
    location = {"relative": "../data", "absolute": str(tmp_path / "data"), "link": "data"}[escape]
    with editing(inner) as proto:
        proto.graph.initializer[0].external_data[0].value = location
    assert f"{location!r}, outside the file's folder" in refusal(read_model, inner)


def test_export_command_turns_yaml_into_onnx(cli, tmp_path):
    source, out = tmp_path / "net.yaml", tmp_path / "net.onnx"
    source.write_text(json.dumps(NETWORK))
    assert json.loads(cli("export", source, "--out", out, "--json").out)["neuron"] == "qif"
    assert_identical(read_model(out), read_model(source))
    assert cli("export", source, "--out", out, "--dt", 0.1).status == 2
