import csv
import importlib.util
import json
import os
import secrets
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
from support.blobs import blob_experiment

from snnhw.pipeline.cluster import private_environment

needs_ray = pytest.mark.skipif(not importlib.util.find_spec("ray"), reason="needs the extra sweep")
HEAD = "127.0.0.2"
SWEEP = [sys.executable, "-m", "snnhw", "sweep"]
BRIEF = ["--set", "verify.backends=[]", "--set", "finetune.calibrate=false", "--json"]


@pytest.mark.parametrize(
    ("vary", "cause"),
    [("seed", "KEY=A,B"), ("train.epoch=1,2", "did you mean"), ("seed=0,-1", "seed")],
)
def test_a_bad_grid_is_refused_before_ray_starts(cli, tmp_path, vary, cause):
    done = cli("sweep", "yinyang", "--out", tmp_path / "out", "--vary", vary)
    assert (done.status, cause in done.err) == (2, True)
    assert not (tmp_path / "out").exists()


@needs_ray
@pytest.mark.alone
@pytest.mark.slow
def test_a_local_sweep_outlives_a_failed_trial_and_resumes(tmp_path):
    out = tmp_path / "out"
    command = [*SWEEP, blob_experiment(tmp_path), "--out", out, *BRIEF]
    command += ["--vary", "finetune.chip_seed=0,1"]
    done = subprocess.run(
        [*command, "--vary", "compile.target=loihi1,loihi2"],
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert done.returncode == 1, done.stderr
    result = json.loads(done.stdout)
    failed, first, _, second = result["trials"]
    assert "no theta neurons" in failed["error"]
    assert first["figures"]["test_host"] == second["figures"]["test_host"] > 0.9
    tuned = [(out / trial["folder"] / "finetuned.onnx").read_bytes() for trial in (first, second)]
    assert tuned[0] != tuned[1]
    assert result["summary"]["compile.target=loihi2"]["test_host"]["std"] == 0
    assert len(list(csv.DictReader((out / "sweep.csv").read_text().splitlines()))) == 4
    assert (out / "sweep.png").read_bytes().startswith(b"\x89PNG")

    again = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (again.returncode, "sweep 1/" in again.stderr) == (0, False)
    assert [t["folder"] for t in json.loads(again.stdout)["trials"]] == [
        first["folder"],
        second["folder"],
    ]


def busy_workers(group):
    """The processes of one Ray node that are running a trial."""
    found = []
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            ours = os.getsid(int(folder.name)) == group
            if ours and (folder / "cmdline").read_bytes().startswith(b"ray::_work"):
                found.append(int(folder.name))
    return found


@pytest.fixture
def only_loopback():
    """Runs a command in a network of its own, since a joining node looks for a route out."""
    script = "ip link set lo up && echo up && exec cat"
    if not shutil.which("unshare"):
        pytest.skip("needs unshare")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(["unshare", "--net", "sh", "-c", script], **pipes) as holder:
        if not holder.stdout.readline():
            pytest.skip("needs root and iproute2, to make a network namespace")
        yield ["nsenter", f"--target={holder.pid}", "--net"]


def stop_node(node):
    node.terminate()
    with suppress(subprocess.TimeoutExpired):
        node.wait(30)
    with suppress(ProcessLookupError):
        os.killpg(node.pid, signal.SIGKILL)
    node.wait()


def start_node(command, environment, log, attempts=4):
    """A node gives up if its agent takes 15 s to start, as it can on a busy machine."""
    for _ in range(attempts):
        with log.open("w") as file:
            streams = {"stdout": file, "stderr": file, "start_new_session": True}
            node = subprocess.Popen(command, env=environment | {"PYTHONUNBUFFERED": "1"}, **streams)
        deadline = time.monotonic() + 120
        while node.poll() is None and time.monotonic() < deadline:
            if "Ray runtime started" in log.read_text():
                return node
            time.sleep(0.2)
        stop_node(node)
    pytest.fail(log.read_text())


@pytest.fixture
def two_nodes(tmp_path_factory, only_loopback):
    home = tmp_path_factory.mktemp("ray")
    token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    environment = os.environ | private_environment(home) | token
    port = 6379
    ray = [
        *only_loopback,
        Path(sys.executable).with_name("ray"),
        "start",
        "--block",
        "--num-cpus=1",
    ]
    ray += [
        f"--node-ip-address={HEAD}",
        "--disable-usage-stats",
        "--object-store-memory=100000000",
    ]
    nodes = []
    try:
        for role in (
            ["--head", f"--port={port}", "--include-dashboard=false", "--max-worker-port=14999"],
            [f"--address={HEAD}:{port}", "--min-worker-port=15000"],
        ):
            # Only joining needs Ray's cluster mode, in which it looks for an outside address.
            joining = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": str(len(nodes))}
            nodes.append(start_node(ray + role, environment | joining, home / f"{len(nodes)}.log"))
        yield f"{HEAD}:{port}", nodes, environment
    finally:
        for node in reversed(nodes):
            stop_node(node)


@needs_ray
@pytest.mark.alone
@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="finds the worker in /proc")
def test_a_cluster_of_two_nodes_repeats_the_trial_of_a_killed_worker(
    tmp_path, two_nodes, only_loopback
):
    address, nodes, environment = two_nodes
    command = [*SWEEP, blob_experiment(tmp_path), "--out", tmp_path / "out", "--address", address]
    command += [*BRIEF, "--set", "finetune=null", "--vary", "seed=0,1,2"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(only_loopback + command, env=environment, **pipes) as sweep:
        try:
            deadline = time.monotonic() + 120
            while not all(busy := [busy_workers(node.pid) for node in nodes]):
                assert sweep.poll() is None, sweep.stderr.read()
                assert time.monotonic() < deadline
                time.sleep(0.05)
            os.kill(busy[1][0], signal.SIGKILL)
            out, err = sweep.communicate(timeout=300)
        finally:
            sweep.kill()
    assert sweep.returncode == 0, err
    assert [trial["figures"]["test_deployed"] > 0.9 for trial in json.loads(out)["trials"]] == [
        True
    ] * 3
