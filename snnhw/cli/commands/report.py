"""`snnhw report`."""

import os
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from snnhw.cli.app import AsJson, command, finish


@command("report")
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run.")],
    as_json: AsJson = False,
) -> None:
    """Write a run's report.html again, from its report.json, its networks and its data."""
    from snnhw.pipeline.lock import locked
    from snnhw.pipeline.page import write_page

    with locked(folder, "give a copy of it") if os.path.isdir(folder) else nullcontext():
        page = write_page(folder)
    finish({"page": str(page)}, f"written to {page}", as_json)
