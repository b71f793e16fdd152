"""What `export` and `inspect` take and say of a network as C."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from snnhw.errors import InputError

if TYPE_CHECKING:
    from snnhw.graph.compiled import Compiled
    from snnhw.signals.samples import Split


def _budget(what: str) -> Any:
    return typer.Option(metavar="N", help=f"Refuse C that takes more {what} on a Cortex-M4.")


MaxFlash = Annotated[str | None, _budget("bytes of flash, as in 64K,")]
MaxRam = Annotated[str | None, _budget("bytes of RAM, as in 16K,")]
MaxInstructions = Annotated[str | None, _budget("instructions a second or a sample, as in 4M,")]


def memory_budgets(max_flash: str | None, max_ram: str | None) -> tuple[int | None, int | None]:
    from snnhw.firmware.budgets import parse_budget

    return parse_budget(max_flash, "--max-flash", 1024), parse_budget(max_ram, "--max-ram", 1024)


def export_c(
    path: Path, out: Path, budgets: tuple[int | None, int | None]
) -> tuple[dict[str, Any], str]:
    from snnhw.backends.identity import chosen_chip
    from snnhw.firmware.export import write_c
    from snnhw.formats.compiled_file import read_compiled
    from snnhw.formats.model_file import file_kind

    if file_kind(path) != "compiled":
        raise InputError(
            f"{path}: is a trained model, and C is written from a compiled network; run snnhw "
            "compile on it first, or give a run's compiled.onnx"
        )
    chosen_chip(compiled := read_compiled(path), None, "c")  # warns if it was tuned for another
    firmware, header = write_c(compiled, out, *budgets), out.with_suffix(".h")
    takes, declared = "samples" if firmware.front_end else "spikes", firmware.declared
    tables, state = declared.table_bytes.total(), declared.state.itemsize
    result = {"out": str(out), "header": str(header), "takes": takes, "omitted": firmware.omissions}
    text = (
        f"wrote {out} and {header}; the C takes {takes}, and has {tables:,} bytes of constant "
        f"tables and {state:,} of state"
    )
    return result | {"table_bytes": tables, "state_bytes": state}, text


def inspect_firmware(
    path: Path,
    compiled: "Compiled",
    split: "Split | None",
    chip_seed: int,
    budgets: tuple[int | None, ...],
) -> tuple[dict[str, Any], str]:
    """The budgets are those of flash, RAM and instructions."""
    from snnhw.firmware.budgets import hold_to
    from snnhw.graph.ends import readout_of
    from snnhw.scoring.firmware import firmware_figures, measure_firmware

    footprint, work, omissions = measure_firmware(compiled, split, chip_seed)
    amounts: dict[str, Any] = {"bytes of flash": footprint.flash, "bytes of RAM": footprint.ram}
    if work:
        each = "second of signal" if readout_of(compiled).streams else "sample"
        amounts[f"instructions a {each}"] = work.parts
    lines = ["as C on QEMU's Cortex-M4, which counts instructions, and not cycles or energy:"]
    for (what, parts), budget in zip(amounts.items(), budgets, strict=False):
        hold_to(budget, parts, what, path)
        largest = sorted(parts.items(), key=lambda part: -part[1])[:3]
        shares = ", ".join(f"{part} {size:,}" for part, size in largest)
        lines.append(f"  {sum(parts.values()):,} {what} ({shares})")
    worst = f"{work.worst_step:,} instructions in the worst step" if work else ""
    lines += [f"  {line}" for line in (worst or "give --data to count instructions", *omissions)]
    return firmware_figures(compiled, footprint, work) | {"omitted": omissions}, "\n".join(lines)
