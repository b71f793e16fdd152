"""What MkDocs adds to docs/: the pages from the repository's root, and the reference's entries."""

import ast
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
FROM_THE_ROOT = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
PUBLIC_MODULES = ("snnhw.report.plots", "snnhw.backends.kit")


def public_names():
    stub = ast.parse((ROOT / "snnhw/__init__.pyi").read_text(encoding="utf-8"))
    imports = [node for node in stub.body if isinstance(node, ast.ImportFrom)]
    return sorted((alias.name for node in imports for alias in node.names), key=str.lower)


def reference_entries():
    names = public_names()
    parts = ["## Functions", *(f"::: snnhw.{name}" for name in names if name[0].islower())]
    parts += ["## Classes", *(f"::: snnhw.{name}" for name in names if name[0].isupper())]
    for module in PUBLIC_MODULES:
        options = f"heading_level: 2, heading: {module}, toc_label: {module}"
        parts.append(f"::: {module}\n    options: {{{options}}}")
    return "\n\n".join(parts)


def on_files(files, config):
    for source, page in FROM_THE_ROOT.items():
        text = (ROOT / source).read_text(encoding="utf-8").replace("](docs/", "](")
        files.append(File.generated(config, page, content=text))
    return files


def on_page_markdown(markdown, page, **_):
    for source, name in FROM_THE_ROOT.items():
        markdown = re.sub(rf"\]\((\.\./)?{re.escape(source)}", f"]({name}", markdown)
    if page.file.src_uri == "reference.md":
        markdown += "\n\n" + reference_entries()
    return markdown
