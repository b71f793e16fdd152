"""The entry point. It imports next to nothing, as Ctrl-C is only handled once `main` runs."""

import sys
from collections.abc import Callable

from snnhw.cli.interrupts import run_interruptibly


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Without `arguments` this is the `snnhw` program, which owns the process."""

    def work(interrupted: Callable[[], bool]) -> None:
        from snnhw.cli.dispatch import dispatch

        dispatch(arguments, interrupted)

    trains = {"run", "train", "finetune"} & set((arguments or sys.argv[1:])[:1])
    hint = "; add --resume to go on from the last checkpoint" if trains else ""
    run_interruptibly(work, f"interrupted{hint}", whole_process=arguments is None)


def __getattr__(name: str) -> object:
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from snnhw.cli import dispatch

    return getattr(dispatch, name)
