"""Loads the commands, and turns errors into one line and an exit status."""

import errno
import importlib
import pkgutil
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, Any

import typer

from snnhw import __version__
from snnhw.cli import commands
from snnhw.cli.app import app
from snnhw.errors import InputError, SnnhwError, SnnhwWarning

for module in pkgutil.iter_modules(commands.__path__):
    importlib.import_module(f"{commands.__name__}.{module.name}")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"snnhw {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Exit status: 0 done, 1 a check failed, 2 bad input or a backend that cannot run."""


def dispatch(arguments: list[str] | None, interrupted: Callable[[], bool]) -> None:
    show_others = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, SnnhwWarning):
            print(f"warning: {message}", file=sys.stderr)
        else:
            show_others(message, category, *place, **more)

    with warnings.catch_warnings():
        warnings.showwarning = show
        warnings.filterwarnings("ignore", module=r"PIL\.|openpyxl\.")  # of what is not read
        try:
            with _room_to_print():
                app(arguments, prog_name="snnhw")
        except SnnhwError as error:
            if not interrupted():  # which can look like a missing package or a damaged file
                print(f"error: {error}", file=sys.stderr)
            sys.exit(2)


@contextmanager
def _room_to_print() -> Iterator[None]:
    """A full disk shows only when the buffer is flushed, which Python would do on its way out."""
    try:
        try:
            yield
        finally:
            if sys.stdout and not sys.stdout.closed:
                with suppress(BrokenPipeError):
                    sys.stdout.flush()
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT):
            raise
        with suppress(OSError):
            sys.stdout.close()
        place = error.filename or "standard output"
        raise InputError(f"{place}: cannot be written ({error.strerror}); free some room") from None
