"""snnhw inside another program, and under the limits of other systems, as Linux can mimic them."""

import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support.workers import small_network

import snnhw
from snnhw.backends.registry import backend_status
from snnhw.errors import quietly
from snnhw.messages import warn
from snnhw.parallel import thread_map
from snnhw.verification.probes import random_inputs

FORMATS = Path(__file__).parent / "data/formats"
WINDOWS = """
import os, select, selectors
del os.fork, os.killpg, os.setsid, os.getsid, select.poll, selectors.PollSelector
"""
# Each semaphore takes a descriptor, of which a process has 256.
MACOS = """
import multiprocessing.synchronize as sync, os, resource
resource.setrlimit(resource.RLIMIT_NOFILE, (256, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
plain = sync.SemLock.__init__
def counted(self, *given, **options):
    self.descriptor = open(os.devnull)
    plain(self, *given, **options)
sync.SemLock.__init__ = counted
"""


def python(folder, program, system="", **options):
    """`system` is in force in the program and in its workers."""
    (folder / "sitecustomize.py").write_text(system)
    paths = os.pathsep.join([str(folder), str(Path(__file__).parent), *sys.path])
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    command = [sys.executable, "-c", program]
    return subprocess.run(command, env=os.environ | {"PYTHONPATH": paths}, timeout=120, **options)


def test_work_in_threads_leaves_the_filters_and_silences_only_its_own_warnings(tmp_path):
    for n in range(24):
        (folder := tmp_path / "ab"[n % 2]).mkdir(exist_ok=True)
        Image.fromarray(np.full((4, 4), 10 * n, np.uint8)).save(folder / f"{n}.png")

    def work(n):
        with quietly():
            snnhw.load_data(tmp_path)
            thread_map(warn, ["held"] * 2)
        warn(f"given {n}")

    snnhw.load_data(tmp_path)  # libraries add filters of their own when they are imported
    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(4) as pool:
        warnings.simplefilter("always")
        before = list(warnings.filters)
        list(pool.map(work, range(8)))
        assert warnings.filters == before
    assert sorted(str(x.message) for x in caught) == [f"given {n}" for n in range(8)]


def test_a_failed_comparison_is_false():
    inputs = random_inputs(compiled := small_network(), 4)
    assert snnhw.verify(compiled, inputs, "emulator")
    weights = tuple(replace(p, weights=-p.weights) for p in compiled.projections)
    with snnhw.open_backend(replace(compiled, projections=weights)) as other:
        assert not snnhw.verify(compiled, inputs, other)


@pytest.mark.slow
def test_a_full_disk_behind_standard_output_is_one_line(tmp_path):
    given = ["inspect", str(FORMATS / "compiled-v1.onnx"), "--json"]
    with open("/dev/full", "w") as full:
        done = python(tmp_path, f"from snnhw.cli.main import main; main({given})", stdout=full)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "standard output: cannot be written (No space left" in done.stderr


@pytest.mark.slow
def test_training_in_a_forked_child_says_to_spawn(tmp_path):
    program = f"""if True:
        import multiprocessing, snnhw
        net, data = snnhw.load({str(FORMATS / "model-v1.onnx")!r}), snnhw.load_data("yinyang")
        child = multiprocessing.get_context("fork").Process(target=snnhw.train, args=(net, data))
        child.start()
        child.join()
    """
    assert 'get_context("spawn")' in python(tmp_path, program).stderr


@pytest.mark.slow
def test_without_the_calls_that_windows_lacks_workers_run_and_lava_points_to_wsl(tmp_path):
    program = """if True:
        import snnhw
        from support.workers import small_network
        from snnhw.cli.main import main
        from snnhw.verification.probes import random_inputs
        inputs = random_inputs(compiled := small_network(), 4)
        assert snnhw.verify(compiled, inputs, "emulator", timeout=60)
        main(["doctor"])
    """
    done = python(tmp_path, program, WINDOWS)
    assert (done.returncode, done.stderr) == (0, "")
    assert "lava          not usable: Lava needs fork" in done.stdout
    assert "WSL" in done.stdout


@pytest.mark.slow
@pytest.mark.skipif(bool(backend_status()["lava"]), reason="needs Lava")
def test_a_deep_lava_graph_has_descriptors_enough_under_the_limit_of_macos(tmp_path):
    program = """if True:
        import snnhw
        from support.networks import random_model
        from snnhw.verification.probes import random_inputs
        compiled = snnhw.compile(random_model("lif", 0, [4] * 10), steps=16)
        assert snnhw.verify(compiled, random_inputs(compiled, 1), "lava", restarts=0)
    """
    done = python(tmp_path, program, MACOS)
    assert done.returncode == 0, done.stderr
