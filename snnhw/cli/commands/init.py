"""`snnhw init`."""

from pathlib import Path
from typing import Annotated

import typer

from snnhw.cli.app import AsJson, DataKeys, command, finish
from snnhw.errors import InputError
from snnhw.programs import command_line


@command("init")
def init(
    data: Annotated[
        Path,
        typer.Argument(
            metavar="DATA", help="A table, a workbook, arrays, events, or a folder for each class."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where to write it.")] = Path(
        "experiment.yaml"
    ),
    label: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The column or array to predict.")
    ] = None,
    neuron: Annotated[
        str | None,
        typer.Option(
            metavar="MODEL",
            help="theta, qif, lif, adlif or resonator; by default, the data decides.",
        ),
    ] = None,
    series: Annotated[
        bool, typer.Option("--series", help="Each row of a table or array is a time series.")
    ] = False,
    keys: DataKeys = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
    as_json: AsJson = False,
) -> None:
    """Check a data file, and write a commented experiment that trains on it."""
    from snnhw.files import write_atomically
    from snnhw.pipeline.template import data_keys, make_template

    if out.resolve() == data.resolve():
        raise InputError(f"--out {out}: is the data itself; choose another file")
    if out.exists() and not force:
        raise InputError(f"{out}: exists already; choose another --out, or add --force")
    given = data_keys(keys or ()) | ({} if label is None else {"label": label})
    template = make_template(data, out.parent, given, neuron, series)
    write_atomically(out, template.text)
    dataset = template.dataset
    samples = {name: len(getattr(dataset, name)) for name in ("train", "validation", "test")}
    run = command_line("snnhw", "run", out, "--out", f"runs/{out.stem}")
    finish(
        {"experiment": str(out), "samples": samples, "classes": dataset.classes}
        | ({"quantities": dataset.quantities} if dataset.quantities else {}),
        f"wrote {out}: {template.summary}\nnext: {run}",
        as_json,
    )
