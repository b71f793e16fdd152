import os
import shutil
import site
import subprocess
import venv
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml
from support.downstream import PROJECT, ROOT, compiled_for, python

from snnhw.formats.compiled_file import write_compiled

LIGHT = """
import sys

def test_neither_jax_nor_lava_was_loaded():
    assert "snnhw.verification.checks.chip" in sys.modules
    assert not {"jax", "jaxlib", "lava"} & set(sys.modules)
"""


@pytest.fixture
def project(tmp_path):
    ignored = shutil.ignore_patterns("build", "__pycache__", "vendor")
    return shutil.copytree(PROJECT, tmp_path / "project", ignore=ignored)


def test_loading_the_plugin_loads_no_library():
    program = (
        "import sys, pytest; before = set(sys.modules)\n"
        "import snnhw.verification.checks.pytest_plugin\n"
        "print(*{m.split('.')[0] for m in set(sys.modules) - before} - sys.stdlib_module_names)"
    )
    assert set(python("-c", program, check=True).stdout.split()) - {"lazy_loader"} == {"snnhw"}


@pytest.mark.slow
def test_a_missing_snapshot_fails_at_the_users_line_and_the_flag_writes_it(project):
    write_compiled(compiled_for(), project / "build/compiled.onnx")
    snapshot = project / "tests/snapshots/spikes.json"
    snapshot.unlink()
    (project / "tests/test_weight.py").write_text(LIGHT)
    failed = python("-m", "pytest", "-k", "no_spike", cwd=project)
    assert failed.returncode == 1
    assert ">       chip.assert_snapshot(" in failed.stdout
    assert "raise CheckFailed" not in failed.stdout
    updated = python("-m", "pytest", "--snnhw-update-snapshots", cwd=project)
    assert "7 passed" in updated.stdout, updated.stdout
    assert "spikes.json was written" in updated.stdout
    assert snapshot.exists()


def environment_without_snnhw(folder):
    """A virtual environment that borrows every installed package but snnhw. Gives its `bin`."""
    venv.create(folder, symlinks=True)
    (packages,) = folder.glob("lib/python*/site-packages")
    for entry in (e for place in site.getsitepackages() for e in Path(place).glob("*")):
        if "snnhw" not in entry.name and entry.suffix != ".pth" and entry.name != "__pycache__":
            link = packages / entry.name
            if not link.exists():
                link.symlink_to(entry)
    return folder / "bin"


@pytest.mark.slow
def test_the_workflow_passes_against_the_built_wheel(project, tmp_path):
    built = python("-m", "build", "--wheel", "--no-isolation", "-o", project / "vendor", ROOT)
    assert built.returncode == 0, built.stderr
    tools = environment_without_snnhw(tmp_path / "env")
    variables = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHONPATH", "PYTEST"))}
    variables |= {
        "PATH": f"{tools}{os.pathsep}{os.defpath}",
        "PIP_NO_INDEX": "1",
        "PIP_NO_DEPS": "1",
    }

    def shell(command):
        options = {"cwd": project, "env": variables, "text": True, "timeout": 600}
        return subprocess.run(["bash", "-ec", command], capture_output=True, **options)

    assert shell("python -c 'import snnhw'").returncode == 1
    workflow = yaml.safe_load((project / ".github/workflows/chip.yml").read_text())
    for step in workflow["jobs"]["emulate"]["steps"]:
        if "run" in step:
            done = shell(step["run"])
            assert done.returncode == 0, done.stdout + done.stderr
    for results in ("pytest.xml", "check.xml"):
        suite = ElementTree.parse(project / "build" / results).find("testsuite")
        assert (suite.get("tests"), suite.get("failures"), suite.get("errors")) == ("6", "0", "0")
    package = Path(shell("python -c 'import snnhw; print(snnhw.__file__)'").stdout.strip()).parent
    assert package.is_relative_to(tmp_path / "env")
    assert (package / "report/page.html.j2").is_file()
