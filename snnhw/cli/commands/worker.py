"""`snnhw worker`, and the options with which other commands start one."""

import shlex
from typing import Annotated, Any

import typer

from snnhw.cli.app import command
from snnhw.errors import InputError

WorkerCommand = Annotated[
    str | None,
    typer.Option(
        metavar="COMMAND",
        help="Run the backend in the worker that this starts, as in 'ssh lab snnhw worker'.",
    ),
]
Timeout = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="How long a worker may be silent.")
]


def worker_options(worker: str | None, timeout: float | None) -> dict[str, Any]:
    """Options for `open_backend`. The command is split as a shell would, but no shell runs it."""
    try:
        return {"command": None if worker is None else shlex.split(worker), "timeout": timeout}
    except ValueError as error:
        raise InputError(f"--worker: {str(error).lower()} in {worker!r}") from None


@command("worker")
def serve() -> None:
    """Serve a backend over standard input and output, for an snnhw that runs elsewhere."""
    from snnhw.backends.worker import main

    main()
