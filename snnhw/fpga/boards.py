"""The boards for which a bitstream can be built."""

from collections.abc import Mapping
from dataclasses import dataclass

from snnhw.errors import InputError


@dataclass(frozen=True)
class Board:
    part: tuple[str, ...]  # as nextpnr's options
    oscillator_mhz: float
    pins: Mapping[str, str]  # for the ports of `WRAPPER`
    loader_name: str  # for openFPGALoader


BOARDS = {
    "ulx3s-85f": Board(
        part=("--85k", "--package", "CABGA381", "--speed", "6"),
        oscillator_mhz=25,
        pins={"oscillator": "G2", "rx": "M1", "tx": "L4", "button": "R1", "led": "B2"},
        loader_name="ulx3s",
    )
}

WRAPPER = """\
// The core on a board. It is reset until its clock is steady, and while the button is pressed.
module board(input oscillator, input button, input rx, output tx, output led);
  wire clk, locked;
  reg [2:0] running = 0;
  pll pll(.clkin(oscillator), .clkout0(clk), .locked(locked));
  always @(posedge clk) running <= {running[1:0], locked & ~button};
  snnhw_core core(.clk(clk), .rst(~running[2]), .rx(rx), .tx(tx), .busy(led));
endmodule
"""


def find_board(name: str) -> Board:
    if name not in BOARDS:
        raise InputError(
            f"--board {name}: no such board; give {' or '.join(BOARDS)} or, for another, "
            "use --verilog-only and your vendor's tools"
        )
    return BOARDS[name]


def constraints(board: Board) -> str:
    lines = [f'FREQUENCY PORT "oscillator" {board.oscillator_mhz:g} MHZ;']
    for port, pin in board.pins.items():
        pull = {"button": "DOWN", "rx": "UP"}.get(port, "NONE")
        lines.append(f'LOCATE COMP "{port}" SITE "{pin}";')
        lines.append(f'IOBUF PORT "{port}" IO_TYPE=LVCMOS33 PULLMODE={pull};')
    return "\n".join(lines) + "\n"
