"""The first release gave loihi2 128 cores and delays of 63. What it wrote must still resume."""

import pytest
from support.blobs import blob_experiment

import snnhw
from snnhw.files import builtin_files

pytestmark = pytest.mark.filterwarnings("ignore::snnhw.SnnhwWarning")


def test_checkpoints_with_the_former_limits_resume(tmp_path):
    experiment, former = blob_experiment(tmp_path), tmp_path / "former.yaml"
    text = builtin_files("targets")["loihi2"].read_text()
    former.write_text(text.replace("cores: 120", "cores: 128").replace("delay: 62", "delay: 63"))
    keys = {"train.epochs": 1, "network.initial_delay": 0.1, "compile.aware.epochs": 1}
    keys |= {"finetune.epochs": 0, "verify.backends": []}
    options = {"progress": False, "page": False}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "snnhw.files.builtin_files",
            lambda folder: builtin_files(folder) | {"loihi2": former},
        )
        first = snnhw.run(experiment, tmp_path / "run", keys, **options)
    assert snnhw.read_compiled(tmp_path / "run/compiled.onnx").target.cores == 128
    again = snnhw.run(experiment, tmp_path / "run", keys, resume=True, **options)
    assert snnhw.read_compiled(tmp_path / "run/compiled.onnx").target.cores == 120
    assert again["aware"] == first["aware"]


def test_delays_at_the_former_limit_are_cut_with_a_warning(tmp_path):
    experiment, former = blob_experiment(tmp_path), tmp_path / "former.yaml"
    former.write_text(builtin_files("targets")["loihi2"].read_text().replace("y: 62", "y: 63"))
    keys = {"train.epochs": 1, "train.keep": "last", "train.frozen": ["delays"]}
    keys |= {"network.initial_delay": 1.98, "network.hidden": [400], "finetune.epochs": 0}
    options = {"progress": False, "page": False}
    snnhw.run(experiment, tmp_path / "run", keys | {"compile.target": former}, **options)
    with pytest.warns(snnhw.SnnhwWarning, match="delays were cut"):
        report = snnhw.run(experiment, tmp_path / "run", keys, resume=True, **options)
    assert report["verify"]["model"]["passed"]
