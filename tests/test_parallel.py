import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from snnhw.parallel import chunks, gradient_parts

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

    def result_and_hits(expression):
        source = f"import numba\nstep = numba.njit(lambda x: {expression})\n"
        (tmp_path / "parts" / "step.py").write_text(source)
        command = [sys.executable, "-B", tmp_path / "program.py"]
        return subprocess.check_output(command, text=True).split()

    assert result_and_hits("x + 1") == ["6", "0"]
    assert result_and_hits("x + 1") == ["6", "1"]
    assert result_and_hits("x - 1") == ["4", "0"]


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
