"""The example of a downstream project, whose trained network and data many tests borrow."""

import subprocess
import sys
from functools import cache
from pathlib import Path

from snnhw.compiler.compile import compile_model
from snnhw.formats.model_file import read_model

ROOT = Path(__file__).parents[2]
PROJECT = ROOT / "examples" / "downstream"
POINTS = PROJECT / "test.csv"


@cache
def trained():
    return read_model(PROJECT / "model.onnx")


@cache
def compiled_for(target="loihi2"):
    return compile_model(trained(), target)


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
