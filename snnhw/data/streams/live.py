"""The points of a file or a pipe as they come, for a network that answers as it listens."""

from collections.abc import Iterator
from io import BufferedIOBase
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from snnhw.arrays import Array, Floats
from snnhw.data.config import ReadOptions
from snnhw.data.formats.readers import is_table
from snnhw.data.streams.sounds import piped_sound
from snnhw.data.streams.tables import GAP, Roles, too_fast
from snnhw.data.tables.series import usual_rate
from snnhw.data.tables.sheet import Sheet
from snnhw.errors import InputError, refusing_os_errors
from snnhw.messages import warn
from snnhw.reprs import counted
from snnhw.signals.causal import Causal, Mel
from snnhw.signals.recordings import Recording, check_rate, suited_blocks

PIPE = "standard input"
_READ_WHOLE = 2**22  # bytes; a smaller table may be packed, a workbook, or in any encoding
_LONGEST_LINE, _MOST_TITLES = 2**24, 60
_FEWEST_STEPS, _MOST_STEPS = 16, 4096  # from which a table's rate is judged


class Block(NamedTuple):
    points: Array
    times: Floats | None = None  # of each point, where a table has them


def recorded_blocks(recording: Recording, front_end: Causal) -> Iterator[Block]:
    return map(Block, suited_blocks(front_end, recording.blocks(), recording.rate, recording.name))


def piped_blocks(
    pipe: BufferedIOBase, front_end: Causal, sensors: tuple[str, ...], options: ReadOptions
) -> Iterator[Block]:
    if isinstance(front_end, Mel):
        rate, blocks = piped_sound(pipe, options.rate or front_end.rate, PIPE)
        return map(Block, suited_blocks(front_end, blocks, rate, PIPE))
    return _rows(_sheets(pipe, Path(PIPE), options), front_end, sensors, options)


def table_blocks(
    path: Path, front_end: Causal, sensors: tuple[str, ...], options: ReadOptions
) -> Iterator[Block] | None:
    """None for any file but a table that holds one recording."""
    if not (path.is_file() and is_table(path)) or path.suffix.lower() in (".yaml", ".yml"):
        return None

    def sheets() -> Iterator[Sheet]:
        if path.stat().st_size <= _READ_WHOLE or path.suffix.lower() in (".gz", ".xlsx", ".xlsm"):
            yield Sheet(path, options)
            return
        with refusing_os_errors(f"{path}: cannot be read"), path.open("rb") as file:
            yield from _sheets(file, path, options)

    first = next(rest := sheets())
    owners = first.cells(Roles.of(first, options, False, sensors).recording)
    several = any(len(set(cells)) > 1 for cells in owners)
    return None if several else _rows(chain([first], rest), front_end, sensors, options)


def _sheets(file: BufferedIOBase, path: Path, options: ReadOptions) -> Iterator[Sheet]:
    """The whole lines that have come so far. The first row of numbers settles the layout."""
    held, line, first = b"", 1, None
    while held or first is None or file.peek(1):  # type: ignore[attr-defined]
        more = file.read1(2**20)
        held += more
        cut = held.rfind(b"\n") + 1 if more else len(held)
        if len(held) - cut > _LONGEST_LINE:
            raise InputError(
                f"{path}: line {line} does not end; give a row of numbers in each line"
            )
        lines = held[:cut].splitlines()
        if (
            first is None
            and more
            and len(lines) < _MOST_TITLES
            and not any(map(_has_numbers, lines))
        ):
            continue
        if first is None:
            yield (first := Sheet(path, options, held[:cut]))
        elif held[:cut].strip(b"\r\n\t ,;"):
            yield first.following(held[:cut], line)
        held, line = held[cut:], line + len(lines)


def _has_numbers(line: bytes) -> bool:
    return line.lstrip(b'\xef\xbb\xbf "+-.')[:1].isdigit()


def _rows(
    sheets: Iterator[Sheet], front_end: Causal, sensors: tuple[str, ...], options: ReadOptions
) -> Iterator[Block]:
    roles, since, gaps, first_gap = None, None, 0, ""
    recent: Floats = np.zeros(0)
    try:
        for sheet in sheets:
            if roles is None:
                roles = Roles.of(sheet, options, False, sensors)
                since = None if roles.time is None else sheet.glance(roles.time)[0]
                check_rate(front_end, options.rate or front_end.rate, sheet.path)
            for part in sheet.until_a_fault(roles.sensors):
                read, times = part.read(roles.sensors, []), roles.seconds(part, options, since)
                good = np.asarray(np.isfinite(read.numbers).all(axis=1))
                if times is not None:
                    known = np.concatenate([recent, times])
                    steps = np.diff(known, prepend=known[0] - 1 / front_end.rate)
                    fast = too_fast(steps * front_end.rate)[len(recent) :]
                    steps = steps[len(recent) :]
                    good &= (steps > 0) & ~fast
                    recent = known[-_MOST_STEPS:]
                    _check_pace(front_end, known[:_MOST_STEPS], sheet.path)
                count = len(good) if good.all() else int(good.argmin())
                if (
                    times is not None
                    and (late := np.flatnonzero(steps[:count] * front_end.rate > GAP)).size
                ):
                    if not gaps:
                        first_gap = sheet.place(read.lines[late[0]])
                        warn(f"{first_gap}: points are missing before it; the network goes on")
                    gaps += len(late)
                yield Block(read.numbers[:count], None if times is None else times[:count])
                if count < len(good):
                    if not np.isfinite(read.numbers[count]).all():
                        fault = "a value is missing; fill it in"
                    elif steps[count] > 0:
                        fault = f"the rows come faster than {front_end.rate:g} a second; resample"
                    else:
                        fault = "the time does not rise"
                    raise InputError(
                        f"{sheet.place(read.lines[count])}: {fault}, or start a new recording there"
                    )
    finally:
        if gaps > 1:
            warn(f"{first_gap}: was the first of {counted(gaps, 'gap')}")


def _check_pace(front_end: Causal, times: Floats, name: object) -> None:
    if len(steps := np.diff(times)) >= _FEWEST_STEPS and (steps > 0).any():
        check_rate(front_end, usual_rate(steps[steps > 0], name), name, 1 / len(steps) ** 0.5)
