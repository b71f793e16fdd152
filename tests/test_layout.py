"""Imports run one way, and the light parts stay light."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import snnhw
from snnhw.neurons.registry import NEURONS

PACKAGE = Path(snnhw.__file__).parent
ORDER = [
    "errors", "python_names",
    "messages", "arrays", "reprs", "files", "yaml_text", "settings", "parallel",
    "programs", "trace", "signals", "graph", "data", "integer", "neurons", "emulator", "fpga",
    "firmware", "compiler", "nir", "netx", "formats", "backends", "engines", "scoring",
    "verification", "training", "tuning", "report", "pipeline", "cli", "__main__",
]  # fmt: skip
WITH_JAX = {"engines", "training", "tuning", "pipeline", "cli", "__main__"}


def imports():
    """Each (file, its part, a module that it imports), also from inside functions."""
    for path in sorted(PACKAGE.rglob("*.py")):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path, part, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((path, part, f"{node.module}.{alias.name}") for alias in node.names)


def test_each_part_imports_only_from_parts_before_it():
    own = [
        (path, part, name.split(".")[1])
        for path, part, name in imports()
        if name.startswith("snnhw.")
    ]
    assert len(own) > 500
    wrong = [
        f"{path.name} ({part}) imports {other}"
        for path, part, other in own
        if other != "__version__" and ORDER.index(other) > ORDER.index(part)
    ]
    assert not wrong


def test_no_modules_import_each_other_in_a_circle():
    def module(path):
        return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)

    modules = {module(path).removesuffix(".__init__") for path in PACKAGE.rglob("*.py")}
    needs = {name: set() for name in modules}
    for path, _, name in imports():
        imported = name if name in modules else name.rpartition(".")[0]
        needs[module(path).removesuffix(".__init__")] |= {imported} & modules
    assert sum(map(len, needs.values())) > 500
    graphlib.TopologicalSorter(needs).prepare()  # its error lists the circle


def test_the_chip_side_never_imports_jax():
    heavy = ("jax", "optax", "equinox", *(f"snnhw.{part}" for part in WITH_JAX))
    assert not [
        (path, name)
        for path, part, name in imports()
        if part not in WITH_JAX
        and path.parts[-2:] != ("scoring", "host.py")
        and not (part == "neurons" and path.stem.endswith("flow"))
        and (name.startswith(heavy) or name.rpartition(".")[0].endswith((".flow", "_flow")))
    ]


def test_only_a_models_own_folder_knows_its_name():
    def named(node):
        parts = filter(None, node.keys) if isinstance(node, ast.Dict) else ast.walk(node)
        return {part.value for part in parts if isinstance(part, ast.Constant)}

    choices = ast.Compare, ast.Match, ast.Subscript, ast.Dict
    found = {
        str(path.relative_to(PACKAGE))
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, choices) and named(node) & NEURONS.keys() - {path.parent.name}
    }
    assert found == {"formats/version_1.py"}  # which lists the models that this version has


def test_help_loads_no_heavy_package():
    program = (
        "import sys\nfrom snnhw.cli.main import main\n"
        "try: main(['--help'])\n"
        "finally: print(sorted({'jax', 'numba', 'numpy', 'onnx', 'lava'} & set(sys.modules)))"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    assert "finetune" in done.stdout
    assert done.stdout.endswith("[]\n")
