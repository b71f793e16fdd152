"""The manual's snippets run, and its references are complete."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import typer
import yaml

import snnhw
from snnhw.backends.registry import backend_status
from snnhw.cli.main import app
from snnhw.pipeline.experiment import Experiment

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC_MODULES = {"snnhw.backends.kit", "snnhw.report.plots"}


def text_of(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def snippets(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.fixture(scope="module")
def after_the_demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    quick = {"verify.backends": [], "finetune.epochs": 1, "finetune.calibrate": False}
    snnhw.run("yinyang", folder / "runs/yinyang", quick, progress=False, page=False)
    test = snnhw.load_data("yinyang").test
    rows = np.column_stack([test.take(np.arange(len(test))), test.labels])
    np.savetxt(folder / "points.csv", rows, "%.6g", ",", header="x,y,u,v,label", comments="")
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if snippets(page)], ids=lambda page: page.name
)
def test_snippets_run(page, after_the_demo, tmp_path):
    if page.name == "lava.md" and backend_status()["lava"]:
        pytest.skip("needs Lava")
    # One program a page, so that its Python blocks share their names and its commands start fast.
    program = ["from support.commands import succeed"]
    for language, code in snippets(page):
        lines = code.replace("\\\n", " ").splitlines()
        commands = [
            shlex.split(line, comments=True)[1:] for line in lines if line.startswith("snnhw ")
        ]
        program += [code] if language == "python" else [f"succeed({words!r})" for words in commands]
    folder = shutil.copytree(after_the_demo, tmp_path / "work")
    (folder / "page.py").write_text("\n".join(program), encoding="utf-8")
    environment = os.environ | {"PYTHONPATH": str(ROOT / "tests")}
    done = subprocess.run(
        [sys.executable, "page.py"],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stdout + done.stderr


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_leads_to_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert not [page for page in PAGES[1:] if f"]({page.relative_to(ROOT)})" not in readme]


def test_the_workflow_calls_the_readmes_test_command():
    workflow = yaml.safe_load((ROOT / ".github/workflows/test.yml").read_text(encoding="utf-8"))
    assert {"run": "make test"} in workflow["jobs"]["test"]["steps"]
    assert "make test" in (ROOT / "README.md").read_text(encoding="utf-8").splitlines()


def test_the_citation_has_the_packages_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == snnhw.__version__


def test_the_api_reference_has_every_public_name():
    for name in snnhw.__all__:
        assert re.search(rf"`{name}\b", text_of("api.md")), name
        if name != "lava_graph":  # Lava must not be imported beside JAX
            assert callable(getattr(snnhw, name))


def test_docs_and_examples_use_only_public_names():
    sources = {page: "\n".join(code for _, code in snippets(page)) for page in PAGES}
    sources |= {
        path: path.read_text(encoding="utf-8") for path in (ROOT / "examples").rglob("*.py")
    }
    for path, code in sources.items():
        code = code.replace("from snnhw.report import plots", "import snnhw.report.plots")
        assert set(re.findall(r"(?:from|import) (snnhw\.[\w.]+)", code)) <= PUBLIC_MODULES, path


def test_the_command_reference_has_every_command_and_option():
    rows = text_of("cli.md").splitlines()
    commands = dict(typer.main.get_command(app).commands)
    commands |= {f"fpga {name}": own for name, own in commands.pop("fpga").commands.items()}
    for name, command in commands.items():
        (row,) = [row for row in rows if row.startswith(f"| `{name}")]
        options = {
            flag for parameter in command.params for flag in parameter.opts if flag[0] == "-"
        }
        assert set(re.findall(r"--[a-z0-9-]+", row)) | {"--json"} == options | {"--json"}, name


def test_the_references_have_every_key_of_an_experiment():
    text = text_of("experiments.md") + text_of("data.md")
    schema = Experiment.model_json_schema()
    parts = [schema, *(part for name, part in schema["$defs"].items() if name != "Pseudo")]
    keys = {key for part in parts for key in part["properties"]}
    assert len(keys) > 80
    assert not [key for key in keys if not re.search(rf"[`.]{key}[`.:]", text)]
