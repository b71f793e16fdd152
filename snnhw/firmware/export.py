"""Writing a compiled network as `net.c` and `net.h`."""

import re
from pathlib import Path

from snnhw.emulator.chip import Chip
from snnhw.errors import InputError, refusing_os_errors
from snnhw.files import PathLike, write_atomically
from snnhw.firmware.budgets import hold_to
from snnhw.firmware.footprint import footprint_of
from snnhw.firmware.runner import Runner
from snnhw.firmware.source import Firmware, firmware_of
from snnhw.firmware.toolchains import CORTEX_M4
from snnhw.graph.compiled import Compiled
from snnhw.messages import warn

_INCLUDABLE = re.compile(r"[\w .,+()-]+")  # what `#include` takes with any compiler
_SHADOWED = ("stddef", "stdint")
_MARK = b"written by snnhw"


def write_c(
    compiled: Compiled, path: PathLike, max_flash: int | None = None, max_ram: int | None = None
) -> Firmware:
    """The header goes beside it. A network that is past a budget leaves both files as they were."""
    source, header = Path(path), Path(path).with_suffix(".h")
    if source.suffix.lower() == ".h":
        raise InputError(f"{path}: end it in .c; the header is written beside that")
    if not _INCLUDABLE.fullmatch(source.stem) or source.stem.lower() in _SHADOWED:
        raise InputError(f"{path}: C cannot include a header of that name; use one such as net.c")
    for file in source, header:
        if file.is_file() and (start := _start_of(file)) and _MARK not in start.lower():
            raise InputError(f"{file}: is not an export, and would be lost; choose another name")
    seed = compiled.tuned_for.chip_seed if compiled.tuned_for else 0
    realised = Chip(seed).realise(compiled)
    if (max_flash, max_ram) != (None, None):
        with Runner(firmware_of(realised), CORTEX_M4) as runner:
            flash, ram = footprint_of(runner)
        hold_to(max_flash, flash, "bytes of flash", path)
        hold_to(max_ram, ram, "bytes of RAM", path)
    firmware = firmware_of(realised, source.stem)
    write_atomically(header, firmware.header)
    write_atomically(source, firmware.source)
    for sentence in firmware.omissions:
        warn(f"{path}: {sentence}")
    if not compiled.target.perfect:
        warn(
            f"{path}: reproduces the flaws of chip {seed} of {compiled.target.name}, as the "
            "emulator does; for a microcontroller, compile the model for loihi2, which has none"
        )
    return firmware


def _start_of(file: Path) -> bytes:
    with refusing_os_errors(f"{file}: cannot be read"), file.open("rb") as opened:
        return opened.read(200)
