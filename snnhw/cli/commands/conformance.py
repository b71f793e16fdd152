"""`snnhw conformance`."""

from dataclasses import asdict
from typing import Annotated

import typer

from snnhw.cli.app import AsJson, ChipSeed, command, finish
from snnhw.cli.commands.worker import Timeout, WorkerCommand, worker_options


@command("conformance")
def conformance(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The backend to try.")],
    target: Annotated[str, typer.Option(metavar="NAME|FILE", help="The chip it runs.")] = "loihi2",
    exact: Annotated[
        bool, typer.Option("--exact/--inexact", help="Whether it must match the emulator.")
    ] = True,
    chip_seed: ChipSeed = None,
    worker: WorkerCommand = None,
    timeout: Timeout = None,
    as_json: AsJson = False,
) -> None:
    """Check that a backend keeps to the interface. Exits with 1 if it does not."""
    from snnhw.verification.conformance import check_conformance

    options = worker_options(worker, timeout)
    result = check_conformance(
        name, target=target, exact=exact, chip_seed=chip_seed or 0, **options
    )
    summary = {"backend": name, "passed": result.passed, **asdict(result)}
    finish(summary, str(result), as_json, result.passed)
