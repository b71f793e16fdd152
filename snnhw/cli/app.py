"""The Typer application, and what its commands share."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

app = typer.Typer(
    help="Train spiking networks by spike-time gradients and compile them for Loihi-style chips.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
command = app.command

AsJson = Annotated[bool, typer.Option("--json", help="Print the result alone, as JSON.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in train.epochs=5."),
]
Experiment = Annotated[
    str, typer.Argument(metavar="EXPERIMENT", help="A YAML file, or the name of a built-in one.")
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
DataKeys = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="data.KEY=VALUE", help="How to read the file, as in data.encoding=cp1252."
    ),
]
NetworkFile = Annotated[Path, typer.Argument(metavar="FILE", help="A model or a compiled network.")]
BackendName = Annotated[
    str | None, typer.Option(metavar="NAME", help="For a compiled network; else the emulator.")
]
StepLength = Annotated[
    float | None,
    typer.Option(help="For NIR: the length of a step, if the file does not reveal it."),
]
ToolName = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="For NIR: what wrote it. snntorch, norse, sinabs, rockpool, spyx, spikingjelly, "
        "hxtorch, lava-dl, or nir for NIR's own equations.",
    ),
]
ResetKind = Annotated[
    str | None,
    typer.Option(
        metavar="KIND",
        help="For NIR: zero, subtract or none, in place of the tool's default; NODE=KIND for one "
        "node, with commas between several.",
    ),
]
VoltageFloor = Annotated[
    float | None,
    typer.Option(help="For NIR: the lowest voltage of spiking neurons, as Sinabs's min_v_mem."),
]
TrialSteps = Annotated[
    int | None,
    typer.Option(
        help="For an import: the steps of a trial; for a NIR file, else a raster's or 64."
    ),
]
ReadoutKind = Annotated[
    str | None,
    typer.Option(
        metavar="first_spike|count|voltage|times|values",
        help="How the outputs name a class, in place of the model's rule. An import goes by count, "
        "or by voltage if its outputs never fire. values gives those voltages as quantities.",
    ),
]
ChipSeed = Annotated[
    int | None,
    typer.Option(
        min=0, help="Which chip of an imperfect target; by default the one tuned for, or 0."
    ),
]


def finish(result: Mapping[str, Any], text: str, as_json: bool, passed: bool = True) -> None:
    """Print a command's result, and exit with 1 if it is a check that failed."""
    print(json.dumps(result, indent=2, allow_nan=False) if as_json else text)
    if not passed:
        raise typer.Exit(1)
