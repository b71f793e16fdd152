import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples" / "custom_backend"


@pytest.mark.slow
@pytest.mark.skipif(not find_spec("pip"), reason="needs pip")
def test_the_example_installs_and_conforms(cli, tmp_path, monkeypatch):
    offline = "--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"
    source = shutil.copytree(EXAMPLE, tmp_path / "source")
    install = [sys.executable, "-m", "pip", "install", *offline, "--target", tmp_path / "site"]
    subprocess.run([*install, source], check=True, timeout=120)
    monkeypatch.syspath_prepend(tmp_path / "site")
    for target in ("loihi2", "noisy20"):
        done = cli("conformance", "toychip", "--target", target)
        assert done.status == 0, done.out


@pytest.mark.parametrize("name", ["pyproject.toml", "toychip.py"])
def test_the_manual_shows_the_example_as_it_is(name):
    page = (ROOT / "docs" / "backends.md").read_text(encoding="utf-8")
    assert (EXAMPLE / name).read_text(encoding="utf-8") in page
