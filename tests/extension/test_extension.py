"""A new neuron model is one folder, a read-out or a connectivity one file, and nothing else."""

import json
import os
import shutil
import subprocess
import sys
from math import exp, inf
from pathlib import Path

import numpy as np
import pytest

from snnhw.backends.lava.install import lava_problem
from snnhw.fpga.simulator import simulator_problem

HERE = Path(__file__).parent
# Two inputs of `early`, then six of `often`. Each neuron fires at its second input of a pair.
TIMES = [
    [0.1, 0.2, 1.9, 2.0, 2.3, 2.4, 2.7, 2.8],  # `often` fires most, and loses
    [0.3, 0.4, 0.5, 0.6, 0.9, 1.0, inf, inf],  # `early` fires first, and loses
    [0.5, inf, inf, inf, inf, inf, inf, inf],
    [inf] * 8,
]


def run_extended(tmp_path, program, *arguments):
    for folder in ("snnhw", "targets", "compile"):
        clean = shutil.ignore_patterns("__pycache__")
        shutil.copytree(HERE.parents[1] / folder, tmp_path / folder, ignore=clean)
    shutil.copytree(HERE / "added", tmp_path / "snnhw", dirs_exist_ok=True)
    paths = os.pathsep.join(map(str, (tmp_path, HERE.parent)))
    done = subprocess.run(
        [sys.executable, HERE / program, *arguments],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": paths, "NUMBA_CACHE_DIR": str(tmp_path / "cache")},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.slow
def test_a_neuron_of_one_file_trains_by_either_derivative(tmp_path):
    found = run_extended(tmp_path, "adaptive_program.py")
    for gradient in ("spike_time", "surrogate"):
        accuracy, spread_of_tau_w = found[gradient]
        assert accuracy > 0.9
        assert spread_of_tau_w > 0.1
    v, w, steps = 0.0, 0.0, []
    for step in range(40):
        v, w = exp(-1 / 4) * v + 0.5 - w, exp(-1 / 20) * w
        if v > 1:
            v, w, steps = 0.0, w + 0.05, [*steps, step]
    assert steps[-1] - steps[-2] > steps[1] - steps[0]
    assert found["grid"] == found["grid-jax"] == steps


@pytest.mark.slow
def test_they_go_through_saving_compiling_and_every_backend(tmp_path):
    (tmp_path / "times.json").write_text(json.dumps(TIMES))
    backends = ["emulator", "onnxruntime", *([] if lava_problem() else ["lava", "lava-batched"])]
    backends += [] if simulator_problem() else ["rtl"]
    found = run_extended(tmp_path, "program.py", *backends)
    assert found["package"].startswith(str(tmp_path))
    # V = t / 4 + w reaches 1 at 4 (1 - w).
    assert (found["spike"], found["gradient"]) == pytest.approx((2.0, -4.0))
    assert found["predictions"] == {name: [0, 1, 0, -1] for name in ("host", "file", *backends)}
    np.testing.assert_allclose(np.multiply(found["emulator"][-1], 3 / 60), 2.0, atol=0.06)
    assert all(found[name] == found["emulator"] for name in backends)
