"""`snnhw run`, `train` and `finetune`: the commands that take an experiment."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from snnhw.cli.app import (
    AsJson,
    Experiment,
    Out,
    Overrides,
    ReadoutKind,
    ResetKind,
    StepLength,
    ToolName,
    TrialSteps,
    VoltageFloor,
    command,
    finish,
)
from snnhw.cli.jax_cache import keeping_compiled_code

Resume = Annotated[bool, typer.Option("--resume", help="Go on from the checkpoints in DIR.")]


def _finish(report: dict[str, Any], out: Path, as_json: bool) -> None:
    from snnhw.pipeline.verdict import describe, passed

    finish(report, f"{describe(report)}\n{'written to':<11} {out}", as_json, passed(report))


@command("run")
def run(
    experiment: Experiment,
    out: Out,
    overrides: Overrides = None,
    resume: Resume = False,
    as_json: AsJson = False,
) -> None:
    """Train, compile, verify, fine-tune and report."""
    from snnhw.pipeline.experiment import load_experiment

    loaded = load_experiment(experiment, overrides or ())  # before JAX, so mistakes show at once
    with keeping_compiled_code():
        from snnhw.pipeline.run import run

        report = run(loaded, out, resume=resume)
    _finish(report, out, as_json)


@command("train")
def train(
    experiment: Experiment,
    out: Out,
    overrides: Overrides = None,
    resume: Resume = False,
    coordinator: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Train over several processes, which meet here."),
    ] = None,
    processes: Annotated[int, typer.Option(min=1, help="How many processes there are.")] = 1,
    process_id: Annotated[int, typer.Option(min=0, help="Which one this is; 0 writes DIR.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Train on the host, and write model.onnx."""
    from snnhw.pipeline.experiment import load_experiment

    loaded = load_experiment(experiment, overrides or ())  # before JAX, so mistakes show at once
    from snnhw.pipeline.lock import locked

    with keeping_compiled_code(), locked(out) if process_id == 0 else nullcontext():
        from snnhw.pipeline.run import train_experiment
        from snnhw.training.devices import join_processes

        join_processes(coordinator, processes, process_id)
        report = train_experiment(loaded, out, resume, progress=process_id == 0)
    _finish(report, out, as_json)


@command("finetune")
def finetune(
    experiment: Annotated[
        str,
        typer.Argument(
            metavar="EXPERIMENT",
            help="A YAML file, the name of a built-in one, or a file or folder of labelled data.",
        ),
    ],
    model: Annotated[Path, typer.Option(metavar="FILE", help="The trained or imported network.")],
    out: Out,
    target: Annotated[
        str | None, typer.Option(metavar="NAME|FILE", help="The chip, in place of finetune.target.")
    ] = None,
    tool: ToolName = None,
    reset: ResetKind = None,
    floor: VoltageFloor = None,
    dt: StepLength = None,
    steps: TrialSteps = None,
    readout: ReadoutKind = None,
    overrides: Overrides = None,
    resume: Resume = False,
    as_json: AsJson = False,
) -> None:
    """Fine-tune a model with a backend in the loop. An import is converted to suit the target."""
    from snnhw.pipeline.experiment import load_experiment, parse_override

    keys = dict(map(parse_override, overrides or ()))
    keys |= {} if target is None else {"finetune.target": target}
    loaded = load_experiment(experiment, keys, or_data=True)
    with keeping_compiled_code():
        from snnhw.pipeline.run import finetune_experiment
        from snnhw.pipeline.sources import ModelOptions

        options = ModelOptions(dt, steps, readout, tool, reset, floor)
        report = finetune_experiment(loaded, model, out, resume, options=options)
    _finish(report, out, as_json)
