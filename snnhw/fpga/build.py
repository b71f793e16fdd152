"""From a target to a bitstream, with Yosys, nextpnr and Project Trellis."""

import json
import math
import re
import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from snnhw.errors import BackendError, InputError, refusing_os_errors
from snnhw.files import write_atomically
from snnhw.fpga.boards import WRAPPER, Board, board_fault, constraints, find_board
from snnhw.fpga.core import Core
from snnhw.fpga.tools import (
    FOR_A_BITSTREAM,
    FOR_VERILOG,
    missing_packages,
    yowasp,
)
from snnhw.programs import require, run_tool

Say = Callable[[str], object]
BUILD_VERSION = 1
VERILOG, BITSTREAM, FIGURES, LOG = "core.v", "core.bit", "build.json", "build.log"
_CELLS = {"luts": "TRELLIS_COMB", "registers": "TRELLIS_FF", "memories": "DP16KD"}
_CELLS["multipliers"] = "MULT18X18D"
_MILESTONES = {
    "Packing": "packing",
    "Running main analytical placer": "placing",
    "Running simulated annealing": "refining the placement",
    "Routing globals": "routing",
}


def write_verilog(core: Core, out: Path) -> str:
    require(missing_packages(*FOR_VERILOG))
    from snnhw.fpga.gateware.top import core_verilog

    text = core_verilog(core)
    # An older bitstream must not pass for this core's.
    with refusing_os_errors(f"{out}: cannot be written", "choose another"):
        for name in (BITSTREAM, FIGURES):
            (out / name).unlink(missing_ok=True)
    write_atomically(out / VERILOG, text)
    return text


def synthesise(folder: Path, top: str, *files: str, on_line: Say = len) -> dict[str, int]:
    """Writes `netlist.json`, and counts its cells. A carry cell is two LUTs, a small RAM six."""
    script = (
        f"read_verilog {' '.join(files)}; synth_ecp5 -top {top} -no-rw-check -json netlist.json"
    )
    run_tool("Yosys", yowasp("yosys", "-p", script), folder, on_line)
    netlist = json.loads((folder / "netlist.json").read_text(encoding="utf-8"))
    cells = Counter(cell["type"] for cell in netlist["modules"][top]["cells"].values())
    cells[_CELLS["luts"]] = cells["LUT4"] + 2 * cells["CCU2C"] + 6 * cells["TRELLIS_DPR16X4"]
    return {name: cells[cell] for name, cell in _CELLS.items()}


def build(core: Core, board_name: str, out: Path, seed: int, say: Say) -> dict[str, Any]:
    """Returns the figures of `build.json`. A bitstream is written only if `passed` is true."""
    board, log = find_board(board_name), list[str]()
    if fault := board_fault(board, core.options):
        raise InputError(f"the target {core.target.name}: {fault}")
    require(missing_packages(*FOR_A_BITSTREAM))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write_clock(core, board, folder)
        say("generating the Verilog")
        (folder / VERILOG).write_text(write_verilog(core, out), encoding="utf-8")
        (folder / "board.v").write_text(WRAPPER, encoding="utf-8")
        (folder / "board.lpf").write_text(constraints(board), encoding="utf-8")
        try:
            say("synthesising")
            synthesise(folder, "board", VERILOG, "board.v", "pll.v", on_line=log.append)
            report = _place_and_route(core, board, folder, seed, say, log)
        finally:
            write_atomically(out / LOG, "".join(log))
        used, clock = report["utilization"], core.options.clock_mhz
        fmax = min(timing["achieved"] for timing in report["fmax"].values())
        figures = {
            "version": BUILD_VERSION,
            "target": core.target.name,
            "board": board_name,
            "identity": f"{core.identity:08x}",
            "seed": seed,
            "passed": fmax >= clock,
            "clock_mhz": clock,
            "fmax_mhz": math.floor(100 * fmax) / 100,
            "baud": core.options.baud,
            **{name: used[cell]["used"] for name, cell in _CELLS.items()},
            "available": {name: used[cell]["available"] for name, cell in _CELLS.items()},
        }
        if figures["passed"]:
            say("packing the bitstream")
            run_tool("ecppack", yowasp("ecppack", "--compress", "core.config", BITSTREAM), folder)
            write_atomically(out / BITSTREAM, (folder / BITSTREAM).read_bytes())
    write_atomically(out / FIGURES, json.dumps(figures, indent=2) + "\n")
    return figures


def _write_clock(core: Core, board: Board, folder: Path) -> None:
    wanted, lines = core.options.clock_mhz, list[str]()
    options = "-n", "pll", "-i", board.oscillator_mhz, "-o", wanted, "-f", "pll.v"
    run_tool("ecppll", yowasp("ecppll", *options), folder, lines.append)
    made, divisor = (
        re.search(rf"{x}: ([\d.]+)", "".join(lines))
        for x in ("clkout0 frequency", "Refclk divisor")
    )
    if not (
        made and divisor and float(made[1]) == wanted and int(divisor[1]) <= board.most_divided
    ):
        raise InputError(
            f"the target {core.target.name}: fpga.clock_mhz: ecppll finds no sound setting for "
            f"{wanted:g} MHz; give another multiple of {board.oscillator_mhz:g}"
        )


def _place_and_route(
    core: Core, board: Board, folder: Path, seed: int, say: Say, log: list[str]
) -> Any:
    pending, full = dict(_MILESTONES), []

    def follow(line: str) -> None:
        log.append(line)
        if (use := re.search(r"(\w+): +(\d+)/ *(\d+) ", line)) and int(use[2]) > int(use[3]):
            name = next((name for name, cell in _CELLS.items() if cell == use[1]), use[1])
            full.append(f"{use[2]} {name} of its {use[3]}")
        for start in [start for start in pending if start in line]:
            say(pending.pop(start))
        if (left := re.match(r"Info: +(\d*0000) \|.*\| +(\d+)\|", line)) and int(left[2]):
            say(f"routing, with {int(left[2]):,} connections left")

    files = "--json", "netlist.json", "--lpf", "board.lpf", "--textcfg", "core.config"
    timing = "--freq", core.options.clock_mhz, "--timing-allow-fail", "--report", "report.json"
    try:
        command = yowasp("nextpnr_ecp5", *board.part, *files, *timing, "--seed", seed)
        run_tool("nextpnr", command, folder, follow)
    except BackendError:
        if not full:
            raise
        raise InputError(
            f"the target {core.target.name}: is too large for the board, as it needs {full[0]}; "
            "lower synaptic_bytes_per_core, neurons_per_core or fpga.pending_sums"
        ) from None
    return json.loads((folder / "report.json").read_text(encoding="utf-8"))
