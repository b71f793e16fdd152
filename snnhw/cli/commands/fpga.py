"""`snnhw fpga build`."""

import sys
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from snnhw.cli.app import AsJson, Out, app, finish
from snnhw.programs import command_line

fpga = typer.Typer(help="Build snnhw's own core for an FPGA.", no_args_is_help=True)


@fpga.command("build")
def build(
    out: Out,
    target: Annotated[
        str, typer.Option(metavar="NAME|FILE", help="The target that sizes the core.")
    ] = "ecp5",
    network: Annotated[
        Path | None,
        typer.Option(metavar="COMPILED", help="Add a pipeline for each custom neuron that it has."),
    ] = None,
    board: Annotated[str, typer.Option(metavar="NAME", help="The board.")] = "ulx3s-85f",
    seed: Annotated[int, typer.Option(min=1, max=2**31 - 1, help="Of the placement.")] = 1,
    verilog_only: Annotated[
        bool, typer.Option("--verilog-only", help="Write only core.v, for other boards and tools.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Synthesise, place and route the core, and write its bitstream. It fails if timing does."""
    from snnhw.compiler.targets import load_target
    from snnhw.formats.compiled_file import read_compiled
    from snnhw.fpga import build as building
    from snnhw.fpga.boards import board_fault, find_board
    from snnhw.fpga.core import core_of
    from snnhw.messages import warn

    compiled = None if network is None else read_compiled(network)
    core, started = core_of(load_target(target), compiled), time.monotonic()
    if verilog_only:
        if fault := board_fault(find_board(board), core.options):
            warn(f"the target {core.target.name} suits only another board than {board}: {fault}")
        building.write_verilog(core, out)
        result = {"target": core.target.name, "identity": f"{core.identity:08x}"}
        return finish(result, f"wrote {out / building.VERILOG}", as_json)

    def say(stage: str) -> None:
        minutes, seconds = divmod(int(time.monotonic() - started), 60)
        print(f"{minutes:2}:{seconds:02}  {stage}", file=sys.stderr, flush=True)

    figures = building.build(core, board, out, seed, say)
    timing = "{fmax_mhz:g} MHz after routing, for a clock of {clock_mhz:g} MHz".format_map(figures)
    lines = [_use(figures, name) for name in figures["available"]]
    if figures["passed"]:
        loader = (
            "openFPGALoader",
            "-b",
            find_board(board).loader_name,
            str(out / building.BITSTREAM),
        )
        lines += [
            f"timing       met: {timing}",
            f"written to   {out}",
            f"program with {command_line(*loader)}",
            f'on Windows   fujprog "{out / building.BITSTREAM}", which needs no other USB driver',
        ]
    else:
        lines += [
            f"FAILED       timing is not met, so there is no bitstream: {timing}",
            f"remedy       try another --seed, or lower the target's fpga.clock_mhz; "
            f"{out / building.LOG} shows the slowest path",
        ]
    finish(figures, "\n".join(lines), as_json, figures["passed"])


def _use(figures: dict[str, Any], name: str) -> str:
    used, available = figures[name], figures["available"][name]
    label = "LUTs" if name == "luts" else name
    return f"{label:<12} {used:,} of {available:,} ({used / available:.0%})"


app.add_typer(fpga, name="fpga")
