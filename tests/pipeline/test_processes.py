"""What only whole processes can show: kills, several devices, and installs elsewhere."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import pytest
from support.blobs import blob_experiment

import snnhw

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]


def start(*arguments, **environment):
    command = [sys.executable, "-m", "snnhw", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, env=os.environ | environment, **pipes)


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def marked_processes(mark):
    found = []
    for path in Path("/proc").glob("[0-9]*/environ"):
        try:
            found += [path] * (mark.encode() in path.read_bytes())
        except OSError:
            continue
    return found


def test_a_run_killed_in_each_stage_resumes_to_the_same_files(cli, tmp_path):
    experiment, out = blob_experiment(tmp_path), tmp_path / "killed"
    longer = ["--set", "train.epochs=80", "--set", "finetune.epochs=12"]
    longer += ["--set", "finetune.target=noisy20"]
    assert cli("run", experiment, "--out", tmp_path / "whole", *longer).status == 0
    in_a_worker = ["--set", "finetune.timeout=120", "--resume"]
    for stage, result in (("train", "model.onnx"), ("finetune", "finetuned.onnx")):
        with start(
            "run", experiment, "--out", out, *longer, *in_a_worker, MARK=str(out)
        ) as process:
            wait_until((out / f"{stage}.checkpoint.npz").exists)
            process.send_signal(signal.SIGKILL)
        assert not (out / result).exists()
        wait_until(lambda: not marked_processes(f"MARK={out}"), 30)
    assert cli("run", experiment, "--out", out, *longer, *in_a_worker).status == 0
    for name in ("model.onnx", "compiled.onnx", "finetuned.onnx", "finetuned-compiled.onnx"):
        assert (out / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()


@pytest.mark.parametrize(("model", "engine"), [("theta", "jax"), ("lif", "grid-jax")])
def test_two_processes_of_two_devices_give_the_result_of_one(cli, tmp_path, model, engine):
    experiment = blob_experiment(tmp_path)
    # 240 samples: four batches that the devices share, and a last one that they cannot.
    brief = ["--set", "train.epochs=2", "--set", "train.keep=last", "--set", "train.batch_size=52"]
    brief += ["--set", "data.train_limit=239", "--set", f"network.neuron.model={model}"]
    assert cli("train", experiment, "--out", tmp_path / "one", *brief).status == 0
    with socket.create_server(("127.0.0.1", 0)) as free:
        group = ["--coordinator", f"127.0.0.1:{free.getsockname()[1]}", "--processes", 2]
    arguments = ["train", experiment, "--out", tmp_path / "two", *brief, *group, "--json"]
    processes = [start(*arguments, "--process-id", n, JAX_NUM_CPU_DEVICES="2") for n in range(2)]
    try:
        outputs = [process.communicate(timeout=300) for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [0, 0], outputs
    training = json.loads(outputs[0][0])["training"]
    assert (training["devices"], training["engine"]) == (4, engine)
    one, two = (snnhw.load(tmp_path / name / "model.onnx") for name in ("one", "two"))
    for a, b in zip(jax.tree.leaves(one), jax.tree.leaves(two), strict=True):
        np.testing.assert_allclose(a, b, atol=1e-4)


@pytest.mark.skipif(not shutil.which("git") or not (ROOT / ".git").exists(), reason="needs a clone")
def test_a_git_url_installs_the_same_files_as_the_wheel(tmp_path):
    """`.ci/run` takes the wheel through a run in a new environment."""
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-index"]
    pip += ["--no-build-isolation", "--no-compile", "--target", tmp_path / "site"]
    subprocess.run([*pip, f"git+{ROOT.as_uri()}"], check=True)
    installed = {
        p.relative_to(tmp_path / "site").as_posix() for p in (tmp_path / "site").rglob("*")
    }
    tracked = subprocess.check_output(
        ["git", "ls-tree", "-r", "--name-only", "HEAD"], cwd=ROOT, text=True
    )
    for name in tracked.splitlines():
        if name.startswith(("targets/", "compile/", "examples/")) and name.endswith(".yaml"):
            assert f"snnhw/builtin/{name}" in installed
        elif name.startswith("snnhw/"):
            assert name in installed


@pytest.mark.slow
def test_a_warm_start_reuses_compiled_code_and_gives_the_same_model(tmp_path):
    experiment = blob_experiment(tmp_path)
    inherited = {key: x for key, x in os.environ.items() if not key.startswith("JAX_")}
    cache = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "JAX_ENABLE_COMPILATION_CACHE": "true"}

    def train(out):
        """The model, and whether the optimiser's code came from the cache."""
        command = [sys.executable, "-m", "snnhw", "train", experiment, "--out", tmp_path / out]
        done = subprocess.run(
            [*command, "--set", "train.epochs=1"],
            env=inherited | cache | {"JAX_LOG_COMPILES": "1"},
            capture_output=True,
            text=True,
            check=True,
        )
        return (tmp_path / out / "model.onnx").read_bytes(), "hit for 'jit_update'" in done.stderr

    (cold, first_hit), (warm, second_hit) = train("cold"), train("warm")
    assert (first_hit, second_hit) == (False, True)
    assert cold == warm
