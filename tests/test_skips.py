import os
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = """
import pytest
@pytest.mark.skipif(True, reason="needs Ray")
def test_marked(): pass
def test_inside(): pytest.skip("needs chromium")
@pytest.mark.xfail
def test_expected(): assert False
"""


@pytest.mark.parametrize(
    ("allowed", "workers", "status", "summary"),
    [
        (None, 0, 0, "3 skipped, 1 xfailed in"),
        ("Ray|chromium|absent", 0, 0, "3 skipped, 1 xfailed in"),
        ("Ray|absent", 1, 1, "1 failed, 2 skipped, 1 xfailed in"),
        ("", 1, 1, "1 failed, 1 xfailed, 2 errors in"),
    ],
)
@pytest.mark.slow
def test_only_the_allowed_skips_pass(tmp_path, allowed, workers, status, summary):
    (tmp_path / "test_some.py").write_text(TESTS)
    (tmp_path / "test_module.py").write_text("import pytest\npytest.importorskip('absent')")
    environment = {k: v for k, v in os.environ.items() if k != "SNNHW_TEST_MAY_SKIP"}
    environment |= {} if allowed is None else {"SNNHW_TEST_MAY_SKIP": allowed}
    environment |= {"PYTHONPATH": str(Path(__file__).parent)}
    # As a plugin, so that the test fails if the suite's own conftest drops the hooks.
    command = [sys.executable, "-m", "pytest", "-p", "conftest", "-n", str(workers)]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (done.returncode, summary in done.stdout) == (status, True), done.stdout
