"""Plants one fault after another in a copy of the gradient code, and names the test that fails.

Only tests against something independent count: finite differences, the exact engine, autodiff
of a step that is written apart, or one long run for chunks. It exits with 1 if one passes all.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
TIMES = "tests/stepped/test_spike_time_gradients.py"
SURROGATE = "tests/stepped/test_surrogate_gradients.py"
STREAMS = "tests/streams/test_stream_training.py"
CHIP, FLAWED = "tests/tuning/test_chip_model.py", "engines/stepped/flawed.py"
STEP, KERNEL = "engines/stepped/transition.py", "engines/stepped/kernel"
# A file, a text in it, what replaces that, and the tests to try first.
FAULTS = {
    "a likelihood's slope": (FLAWED, "op.tangent(x) / op.stop(x)", "op.tangent(x)", CHIP),
    "a spike's strength is cut off": (FLAWED, ", _log(op, strength)", ", 0.0", CHIP),
    "a shift's sign": (STEP, "-moved / op.stop(", "moved / op.stop(", TIMES),
    "no later reset": (STEP, "shift * op.stop(late", "0 * op.stop(late", TIMES),
    "the surrogate's width": (STEP, "math.pi**2 * margin", "9 * margin", SURROGATE),
    "a product's adjoint": ("trace/reals.py", "* b, cotangent * a)", "* b, 0.0)", SURROGATE),
    "a choice's adjoint": (
        "trace/reals.py", "op.where(condition, 0.0, cotangent)", "cotangent", SURROGATE
    ),
    "a lag is never paid": ("neurons/float_step.py", "OWED: lag}", "OWED: 0.0}", TIMES),
    "a time constant is cut off": (
        "neurons/lif/float_step.py", "op.exp(-g)", "op.stop(op.exp(-g))", TIMES
    ),
    "a bias is cut off": (
        "neurons/qif/float_step.py", "self.neuron.bias)", "op.stop(self.neuron.bias))", TIMES
    ),
    "a quadratic neuron's rise": (
        "neurons/pair_float_step.py", '2 * c["pull"], offset', '2.5 * c["pull"], offset', TIMES
    ),
    "coefficients keep one step": (
        f"{KERNEL}/neurons.py", "place[0] + result if key in sums else result", "result", SURROGATE
    ),
    "a delay's sign": (f"{KERNEL}/synapses.py", "[source] += shift", "[source] -= shift", TIMES),
    "weights ignore values": (
        f"{KERNEL}/synapses.py", "_fma(inputs[at], value,", "_fma(inputs[at], 1,", SURROGATE
    ),
    "feedback passes nothing": (
        f"{KERNEL}/passes.py", "at_once, link.share)", "at_once, 1 - link.cyclic)", SURROGATE
    ),
    "pseudospikes stand still": (
        "engines/stepped/result.py", "return kicked", "return JAX.stop(kicked)", TIMES
    ),
    "given spikes keep the margin": (
        "neurons/float_step.py", "crossing.margin - error", "crossing.margin", SURROGATE
    ),
    "plain JAX drops delays": (
        "engines/stepped/in_jax.py", "if delays is not None:", "if False:", SURROGATE
    ),
    "a chunk forgets its state": (STEP, "op.where(fresh, x, held[name])", "x", STREAMS),
    "spikes in flight are lost": (STEP, "0.0, in_flight)", "0.0, 0 * in_flight)", STREAMS),
    "a step's voltage is cut off": (
        "engines/stepped/result.py", "model.read(JAX, record)", "JAX.stop(model.read(JAX, record))",
        STREAMS,
    ),
}  # fmt: skip


def failing_test(folder, file, text, fault, first):
    path = folder / "snnhw" / file
    sound = path.read_text()
    if sound.count(text) != 1:
        sys.exit(f"{file}: has {text!r} {sound.count(text)} times; update this fault")
    path.write_text(sound.replace(text, fault))
    tests = dict.fromkeys((first, TIMES, SURROGATE))
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "--exitfirst", "--tb=line", *tests],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder), "COLUMNS": "400"},
        capture_output=True,
        text=True,
    )
    path.write_text(sound)
    # A fault that only raises an exception says nothing about the tests.
    found = re.search(r"^FAILED \S+::(\S+) - (AssertionError|assert)", done.stdout, re.MULTILINE)
    return found and found[1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("faults", nargs="*", default=list(FAULTS))
    missed = 0
    with tempfile.TemporaryDirectory() as name:
        for part in ("snnhw", "tests", "targets", "compile"):
            clean = shutil.ignore_patterns("__pycache__")
            shutil.copytree(ROOT / part, Path(name) / part, ignore=clean)
        shutil.copy(ROOT / "pyproject.toml", name)
        for fault in parser.parse_args().faults:
            test = failing_test(Path(name), *FAULTS[fault])
            print(f"{fault}: {test or 'NOT CAUGHT'}", flush=True)
            missed += not test
    sys.exit(missed > 0)


if __name__ == "__main__":
    main()
