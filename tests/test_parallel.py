import subprocess
import sys

PROGRAM = """
from pathlib import Path
from snnhw.parallel import kernel
from parts.step import step

@kernel([Path(__file__).parent / "parts"])
def entry(x):
    return step(x)

print(entry(5), sum(entry.stats.cache_hits.values()))
"""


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
