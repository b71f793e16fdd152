"""A progress bar on standard error, or plain lines where that is a log file."""

import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

from snnhw.scoring.scores import MEASURES, score_text

Show = Callable[[int, Mapping[str, Any]], None]
_LINE_SECONDS = 5.0


def validation_score(entry: Mapping[str, Any]) -> float:
    """The validation score in an epoch's entry. Higher is better."""
    scores = (entry.get(f"validation_{measure}") for measure in MEASURES if measure != "loss")
    return float(next((x for x in scores if x is not None), -entry.get("validation_loss", 0)))


def describe_epoch(entry: Mapping[str, Any], epochs: int, between: str = "  ") -> str:
    parts = [f"epoch {entry['epoch']}/{epochs}"]
    if "loss" in entry:
        parts.append(f"loss {entry['loss']:.4g}")
    for measure in MEASURES:
        if (key := f"validation_{measure}") in entry:
            parts.append(f"validation {score_text(measure, entry[key])}")
    return between.join(parts)


def _lines(title: str, steps: int, epochs: int) -> Show:
    shown = time.monotonic()

    def show(step: int, entry: Mapping[str, Any]) -> None:
        nonlocal shown
        if step == steps or time.monotonic() - shown > _LINE_SECONDS:
            shown = time.monotonic()
            bar = "#" * (20 * step // steps)
            line = f"{title} [{bar:-<20}] {describe_epoch(entry, epochs)}"
            print(line, file=sys.stderr, flush=True)

    return show


@contextmanager
def progress_bar(title: str | None, steps: int, epochs: int) -> Iterator[Show]:
    """Gives `show(step, the last epoch's entry)`. Without a title, it shows nothing."""
    console = Console(stderr=True)
    if title is None or steps == 0:
        yield lambda step, entry: None
    elif not (console.is_terminal or console.is_jupyter):
        yield _lines(title, steps, epochs)
    else:
        columns = TextColumn(title), BarColumn(), TimeRemainingColumn(), "{task.description}"
        with Progress(*columns, console=console, refresh_per_second=4) as bar:
            task = bar.add_task("", total=steps)
            yield lambda step, entry: bar.update(
                task, completed=step, description=describe_epoch(entry, epochs)
            )
