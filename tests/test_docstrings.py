"""Every public name says what it takes, and has an example that runs."""

import ast
import doctest
import importlib
import importlib.util
import inspect
import re
import subprocess
import sys
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import pytest
from support.interface import MODULES

from snnhw.backends.lava.install import lava_problem

MANUAL = "".join(
    page.read_text(encoding="utf-8") for page in (Path(__file__).parents[1] / "docs").glob("*.md")
)
WITH_LAVA = "snnhw.lava_graph"  # Lava must not be imported beside JAX

RUN_FROM_INPUT = """
import doctest, sys
test = doctest.DocTestParser().get_doctest(sys.stdin.buffer.read().decode(), {}, "example", None, 0)
failed, tried = doctest.DocTestRunner().run(test)
sys.exit(bool(failed or not tried))
"""


class Documented(NamedTuple):
    text: str
    arguments: list[str]
    takes_any_key: bool = False


def statements(module, suffix=".py"):
    path = Path(importlib.util.find_spec(module).origin).with_suffix(suffix)
    return ast.parse(path.read_text(encoding="utf-8")).body


def home(module, name):
    """The module from which a public module imports `name`."""
    for node in statements(module, ".pyi" if module == "snnhw" else ".py"):
        if isinstance(node, ast.ImportFrom) and name in (alias.name for alias in node.names):
            return importlib.util.resolve_name("." * node.level + node.module, module)
    return module


def from_source(module, name):
    """Of a function, or of a constant, whose docstring is the string after its assignment."""
    for node, after in pairwise([*statements(home(module, name)), None]):
        if isinstance(node, ast.FunctionDef) and node.name == name:
            arguments = [own.arg for own in ast.walk(node.args) if isinstance(own, ast.arg)]
            return Documented(ast.get_docstring(node) or "", arguments)
        if re.match(rf"{name}\b", ast.unparse(node)) and isinstance(after, ast.Expr):
            return Documented(inspect.cleandoc(after.value.value), [])
    return Documented("", [])


def from_object(value):
    try:
        parameters = inspect.signature(value).parameters.values()
    except ValueError:  # an exception with Python's own constructor
        parameters = []
    arguments = [own.name for own in parameters if own.name != "self" and own.name[0] != "_"]
    any_key = any(own.kind is own.VAR_KEYWORD for own in parameters)
    return Documented(inspect.cleandoc(value.__doc__ or ""), arguments, any_key)


def methods(cls):
    """Those of its own that the manual describes."""
    for name in vars(cls):
        if name[0] != "_" and inspect.isroutine(method := getattr(cls, name, None)):
            described = re.search(rf"[`.]{name.replace('check_', '(assert|check)_')}\(", MANUAL)
            if described:
                yield name, method


def public_names():
    callables, constants = {}, {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            key = f"{module.__name__}.{name}"
            if key == WITH_LAVA:
                callables[key] = from_source(module.__name__, name)
            elif callable(value := getattr(module, name)):
                callables[key] = from_object(value)
                for member, method in methods(value) if inspect.isclass(value) else ():
                    callables[f"{key}.{member}"] = from_object(method)
            else:
                constants[key] = from_source(module.__name__, name)
    return callables, constants


CALLABLES, CONSTANTS = public_names()
TEXTS = {name: own.text for name, own in (CALLABLES | CONSTANTS).items()}
TEXTS |= {module: importlib.import_module(module).__doc__ for module in MODULES}


def entries(text, *sections):
    """The names that are explained under those headings."""
    blocks = re.findall(rf"^(?:{'|'.join(sections)}):\n((?:(?: .*)?\n)*)", text + "\n", re.M)
    return set(re.findall(r"^ {4}\**(\w+)(?: \(.*?\))?:", "".join(blocks), re.M))


def examples(text):
    return doctest.DocTestParser().get_examples(text)


def distinct_examples():
    """An `assert_` method shows the example of its `check_` twin."""
    sources = {name: "".join(own.source for own in examples(text)) for name, text in TEXTS.items()}
    first = {source: name for name, source in reversed(sources.items()) if source}
    return sorted(set(first.values()) - {WITH_LAVA})


def test_functions_classes_methods_and_constants_are_all_found():
    assert CALLABLES[WITH_LAVA].arguments == ["compiled", "chip_seed"]
    assert CALLABLES["snnhw.Spikes.from_raster"].arguments == ["raster"]
    assert {"snnhw.Backend.run", "snnhw.EmulatedChip.check_fits"} <= CALLABLES.keys()
    assert "snnhw.report.plots.rasters" in CALLABLES
    assert "snnhw.backends.kit.CLOCK" in CONSTANTS


@pytest.mark.parametrize("name", CALLABLES)
def test_it_explains_its_arguments_and_shows_an_example(name):
    text, arguments, takes_any_key = CALLABLES[name]
    explained = entries(text, "Args", "Attributes", "Keyword Args", "Other Parameters")
    assert not set(arguments) - explained, "these are not explained"
    assert takes_any_key or not entries(text, "Args") - set(arguments), "it does not take these"
    assert "\nExamples:\n" in text
    assert any(example.want for example in examples(text)), "no example shows a result"


@pytest.mark.parametrize("name", CONSTANTS)
def test_a_constant_is_explained(name):
    assert CONSTANTS[name].text


@pytest.mark.slow
@pytest.mark.parametrize("name", distinct_examples())
def test_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(TEXTS[name], {"__name__": "__main__"}, name, None, 0)
    report = []
    failed, _ = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert not failed, "".join(report)


@pytest.mark.slow
@pytest.mark.skipif(bool(lava_problem()), reason=str(lava_problem()))
def test_the_example_with_lava_runs(tmp_path):
    command, text = [sys.executable, "-c", RUN_FROM_INPUT], TEXTS[WITH_LAVA].encode()
    done = subprocess.run(command, input=text, cwd=tmp_path, capture_output=True, timeout=120)
    assert done.returncode == 0, (done.stdout + done.stderr).decode()
