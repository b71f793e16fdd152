import gc
import os
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from support.skips import pytest_make_collect_report, pytest_runtest_makereport  # noqa: F401

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")
os.environ.pop("PYTEST_ADDOPTS", None)  # or it would reach the pytest runs that tests start
# A worker and its programs compile each function once, and leave the user's cache alone.
_COMPILED = tempfile.TemporaryDirectory(prefix="snnhw-tests-")
os.environ["JAX_COMPILATION_CACHE_DIR"] = _COMPILED.name
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
# Small networks spend their time in XLA's compiler. The demos of .ci/run use its usual level.
_QUICK_TO_COMPILE = (
    "--xla_backend_optimization_level=0",
    "--xla_llvm_disable_expensive_passes=true",
    "--xla_cpu_use_fusion_emitters=false",
    "--xla_cpu_parallel_codegen_split_count=1",
)
os.environ.setdefault("XLA_FLAGS", " ".join(_QUICK_TO_COMPILE))
# JAX's caches make a large heap, through which each full collection goes.
gc.set_threshold(20_000, 20, 20)


@pytest.fixture(scope="session")
def data_folder():
    """`data_folder("mnist")` is that folder of $SNNHW_DATA; the test skips without it."""

    def find(name):
        root = os.environ.get("SNNHW_DATA")
        if not root or not (Path(root) / name).is_dir():
            pytest.skip(f"needs the folder {name} under $SNNHW_DATA")
        return Path(root).resolve() / name

    return find


@pytest.fixture(autouse=True)
def room_to_compile():
    """Each function that XLA compiles takes memory maps, and Linux gives a process 65,530."""
    maps = Path("/proc/self/maps")
    if "jax" in sys.modules and maps.exists() and maps.read_bytes().count(b"\n") > 25_000:
        sys.modules["jax"].clear_caches()


@pytest.fixture
def x64():
    import jax

    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", before)


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run the command line in this process: `cli("inspect", path).status`."""
    from snnhw.cli.main import main

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run
