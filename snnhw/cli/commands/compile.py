"""`snnhw compile`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from snnhw.cli.app import (
    AsJson,
    ReadoutKind,
    ResetKind,
    StepLength,
    ToolName,
    VoltageFloor,
    command,
    finish,
)
from snnhw.errors import InputError

if TYPE_CHECKING:
    from snnhw.scoring.budget import Tradeoff

_PLOT_FORMATS = (".png", ".svg", ".pdf")

Steps = Annotated[int | None, typer.Option(help="Steps a trial, in place of the recipe's.")]
WeightBits = Annotated[int | None, typer.Option(help="Bits a weight, in place of the recipe's.")]


@command("compile")
def compile_command(
    path: Annotated[
        Path, typer.Argument(metavar="MODEL", help=".onnx, .yaml, .json, .nir or lava-dl's .net.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The compiled ONNX file to write.")],
    target: Annotated[str, typer.Option(metavar="NAME|FILE", help="The chip.")] = "loihi2",
    recipe: Annotated[str, typer.Option(metavar="NAME|FILE", help="Steps and bits.")] = "default",
    data: Annotated[
        str | None,
        typer.Option(
            metavar="NAME|FILE",
            help="Fit scales and rounding to this data, and measure overflow and changed "
            "predictions on it: a file, or the validation split of a built-in set or an "
            "experiment.",
        ),
    ] = None,
    steps: Steps = None,
    weight_bits: WeightBits = None,
    tool: ToolName = None,
    reset: ResetKind = None,
    floor: VoltageFloor = None,
    dt: StepLength = None,
    readout: ReadoutKind = None,
    budget: Annotated[
        float | None,
        typer.Option(
            metavar="POINTS",
            help="Find the fewest steps and bits that lose at most so many points of accuracy "
            "on --data, or hundredths of R².",
        ),
    ] = None,
    host_accuracy: Annotated[
        float | None,
        typer.Option(help="Count the budget from this fraction, not from the host's score."),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="For the budget's plot; else a PNG beside --out."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Compile a trained network for a chip.

    Exits with 1, and writes no network, if no setting keeps the budget.
    """

    from snnhw.cli.summary_text import compiled_text
    from snnhw.compiler.compile import compile_model, profile_events
    from snnhw.compiler.summary import summarise
    from snnhw.compiler.targets import load_recipe
    from snnhw.data.load import load_samples
    from snnhw.formats.compiled_file import write_compiled
    from snnhw.formats.model_file import suffix_kind
    from snnhw.graph.ends import class_names, input_encoder, readout_of
    from snnhw.pipeline.sources import ModelOptions, network_to_compile
    from snnhw.scoring.labelled import read_labelled
    from snnhw.verification.rounding import check_rounding

    plot = _check_options(path, out, data, budget, host_accuracy, plot)
    settings = load_recipe(recipe, steps=steps, weight_bits=weight_bits)
    network = network_to_compile(
        path, settings, ModelOptions(dt, steps, readout, tool, reset, floor), data
    )
    profile = split = None
    if data is not None:
        if budget is None:
            encoder, classes = input_encoder(network), class_names(network)
            split = load_samples(data, encoder, classes, labelled=False, part="validation")
        else:
            split = read_labelled(network, data, part="validation")
        profile = profile_events(network, split)

    result: dict[str, Any] = {}
    lines = []
    if budget is not None and split is not None:
        from snnhw.scoring.budget import search_budget

        options: dict[str, Any] = {"profile": profile, "host_accuracy": host_accuracy}
        tradeoff = search_budget(network, split, budget, target, settings, **options)
        result["budget"] = tradeoff.as_dict() | {"plot": str(plot)}
        lines.append(_report_budget(tradeoff, plot))
        if not tradeoff.met:
            finish(result, lines[0], as_json, passed=False)
        compiled = tradeoff.compiled
    else:
        compiled = compile_model(network, target, settings, profile=profile)
        if split and (found := check_rounding(network, compiled, split)):
            what = "predictions" if readout_of(compiled).names_classes else "quantities' variance"
            changed, samples = found["changed"], found["samples"]
            lines.append(f"compiling changes {changed:.2%} of the {what} on {samples:,} samples")
            result["rounding"] = found
    if data is not None and suffix_kind(path) == "nir":
        from snnhw.verification.tool_diagnosis import warn_if_unlike_tool

        warn_if_unlike_tool(compiled, path, data)
    write_compiled(compiled, out)
    summary = summarise(compiled)
    text = "\n\n".join([*lines, compiled_text(summary), f"wrote {out}"])
    finish({"out": str(out), **summary, **result}, text, as_json)


def _check_options(
    path: Path,
    out: Path,
    data: str | None,
    budget: float | None,
    host_accuracy: float | None,
    plot: Path | None,
) -> Path:
    """Refuse options that do not go together, and give the plot's path."""
    if out.resolve() == path.resolve():
        raise InputError(f"--out: would overwrite the model {path}; choose another file")
    if budget is None and (host_accuracy is not None or plot is not None):
        raise InputError("--host-accuracy and --plot belong to --budget; add it, or remove them")
    if budget is not None and data is None:
        raise InputError("--budget: needs labelled samples; add --data")
    if plot is not None and plot.suffix.lower() not in _PLOT_FORMATS:
        raise InputError(f"--plot: {plot} must end in {' or '.join(_PLOT_FORMATS)}")
    return plot or out.parent / f"{out.stem}-tradeoff.png"


def _report_budget(tradeoff: "Tradeoff", plot: Path) -> str:
    import io

    from snnhw.files import write_atomically
    from snnhw.report.tradeoff import plot_tradeoff
    from snnhw.scoring.chips import spread_text
    from snnhw.scoring.scores import score_text

    picture = io.BytesIO()
    plot_tradeoff(tradeoff).savefig(picture, format=plot.suffix[1:].lower(), dpi=130)
    write_atomically(plot, picture.getvalue())
    chosen = tradeoff.chosen
    verdict = "within the budget" if tradeoff.met else "NO SETTING KEEPS THE BUDGET; the best"
    return (
        f"{verdict}: {chosen.steps} steps and {chosen.weight_bits} bits give "
        f"{score_text(tradeoff.measure, chosen.accuracy)} on {tradeoff.samples:,} samples, where "
        f"{score_text(tradeoff.measure, tradeoff.required)} is "
        f"required ({len(tradeoff.points)} settings are plotted in {plot})"
    ) + (f"; that is chip 0, and {spread_text(tradeoff.chips)}" if tradeoff.chips else "")
