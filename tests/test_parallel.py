import errno
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba.core import caching

from snnhw.parallel import chunks, gradient_parts, kernel

PROGRAM = """
from pathlib import Path
from snnhw.parallel import kernel
from parts.step import step

@kernel([Path(__file__).parent / "parts"])
def entry(x):
    return step(x)

print(entry(5), sum(entry.stats.cache_hits.values()))
"""


@pytest.mark.slow
def test_a_kernel_is_cached_until_source_that_it_inlines_changes(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "program.py").write_text(PROGRAM)

    def run_with(expression):
        source = f"import numba\nstep = numba.njit(lambda x: {expression})\n"
        (tmp_path / "parts" / "step.py").write_text(source)
        command = [sys.executable, "-B", tmp_path / "program.py"]
        return subprocess.check_output(command, text=True).split()

    assert run_with("x + 1") == ["6", "0"]
    assert run_with("x + 1") == ["6", "1"]
    assert run_with("x - 1") == ["4", "0"]


def tiny(x):
    return x + 1


def result_and_hits(x=5):
    """A fresh dispatcher knows only what is on disk, as a new process does."""
    compiled = kernel()(tiny)
    return compiled(x), sum(compiled.stats.cache_hits.values())


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    return tmp_path


def fail(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


DAMAGE = {
    "empty": lambda data: b"",
    "truncated": lambda data: data[: len(data) // 2],
    "garbage": lambda data: data[::-1],
    "hole": lambda data: data[:300] + bytes(200) + data[500:],
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_cache_is_rebuilt(cache, suffix, damage):
    assert result_and_hits() == (6, 0)
    (path,) = cache.rglob(f"*.{suffix}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [result_and_hits(), result_and_hits()] == [(6, 0), (6, 1)]


def test_a_kernel_runs_where_no_folder_is_writable(cache, monkeypatch):
    monkeypatch.setattr(caching.os, "makedirs", lambda *_, **__: fail())
    assert [result_and_hits(), result_and_hits()] == [(6, 0), (6, 0)]


@pytest.mark.parametrize("moment", ["_save_index", "_save_data"])
def test_a_full_disk_leaves_no_index_that_names_other_code(cache, monkeypatch, moment):
    result_and_hits()
    next(cache.rglob("*.nbi")).unlink()
    with monkeypatch.context() as patch:
        patch.setattr(caching.IndexDataCacheFile, moment, fail)
        assert result_and_hits(0.5) == (1.5, 0)
    assert [result_and_hits(0.5), result_and_hits(0.5)] == [(1.5, 0), (1.5, 1)]


@given(st.integers(0, 5000), st.integers(1, 200), st.integers(1, 9))
def test_chunks_cover_a_batch_in_equal_shares(count, size, most):
    starts, ends = zip(*chunks(count, size, most), strict=True)
    assert (*starts, count) == (0, *ends)
    assert len(starts) in [n for n in (1, 2, 4, 8) if n <= most]
    assert len(starts) == 1 or min(b - a for a, b in zip(starts, ends, strict=True)) >= size


def test_the_parts_of_a_gradient_grow_with_the_batch_while_they_fit_the_memory():
    counts = [
        len(gradient_parts(samples, 60, 400_000)) for samples in (100, 250, 1000, 4000, 10**5)
    ]
    assert counts == [1, 4, 8, 32, 64]
    assert len(gradient_parts(4000, 60, 2**29)) == 4
