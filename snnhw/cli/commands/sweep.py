"""`snnhw sweep`."""

from typing import Annotated

import typer

from snnhw.cli.app import AsJson, Experiment, Out, Overrides, command, finish
from snnhw.errors import InputError


@command("sweep")
def sweep(
    experiment: Experiment,
    out: Out,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B,...",
            help="An axis of the grid, as in seed=0,1,2 or finetune.chip_seed=0,1,2.",
        ),
    ] = None,
    overrides: Overrides = None,
    address: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="A Ray cluster; without it, this machine."),
    ] = None,
    cpus: Annotated[int, typer.Option(min=1, help="Cores for each trial on Ray.")] = 1,
    as_json: AsJson = False,
) -> None:
    """Run a grid of seeds, settings and chips, with or without Ray. Run it again to resume."""
    from snnhw.pipeline.cluster import has_ray
    from snnhw.pipeline.experiment import parse_override
    from snnhw.pipeline.sweep import parse_axis, plan_trials, run_trials
    from snnhw.pipeline.sweep_table import describe

    axes = dict(map(parse_axis, vary or ()))
    if len(axes) != len(vary or ()):
        raise InputError("--vary: a key is given twice; list all of its values at once")
    trials = plan_trials(experiment, axes, dict(map(parse_override, overrides or ())))
    result = run_trials(trials, out, address is not None or has_ray(), address, cpus)
    passed = not any(trial["error"] for trial in result["trials"])
    finish(result, f"{describe(result)}\nwritten to {out}", as_json, passed)
