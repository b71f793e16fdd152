"""The command line, for a program that runs the manual's snippets."""

from snnhw.cli.main import main


def succeed(arguments):
    try:
        main(arguments)
    except SystemExit as stop:
        if stop.code:
            raise RuntimeError(f"snnhw {' '.join(arguments)} ended with {stop.code}") from None
