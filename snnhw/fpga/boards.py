"""The boards for which a bitstream can be built."""

from collections.abc import Mapping
from dataclasses import dataclass

from snnhw.errors import InputError
from snnhw.graph.target import Fpga


@dataclass(frozen=True)
class Board:
    part: tuple[str, ...]  # as nextpnr's options
    oscillator_mhz: float
    pins: Mapping[str, str]  # for the ports of `WRAPPER`
    loader_name: str  # for openFPGALoader

    @property
    def most_divided(self) -> int:
        """By how much the PLL may divide the oscillator before its phase detector."""
        return int(self.oscillator_mhz // _LEAST_PHASE_DETECTOR_MHZ)


BOARDS = {
    "ulx3s-85f": Board(
        part=("--85k", "--package", "CABGA381", "--speed", "6"),
        oscillator_mhz=25,
        pins={
            "oscillator": "G2",
            "rx": "M1",
            "tx": "L4",
            "button": "R1",
            "led": "B2",
            "esp32_boot": "L2",
            "esp32_boot_v31": "F1",
        },
        loader_name="ulx3s",
    )
}
_PULLS = {"button": "DOWN", "rx": "UP", "esp32_boot": "UP", "esp32_boot_v31": "UP"}
_LEAST_PHASE_DETECTOR_MHZ = 10
_ADAPTER_BAUD, _BAUD_TOLERANCE = 3_000_000, 0.03  # FTDI's note AN232B-05
_USUAL_BAUDS = 3_000_000, 2_000_000, 1_500_000, 1_000_000, 500_000, 115_200

WRAPPER = """\
// The core on a board. It is reset until its clock is steady, and while the button is pressed.
// The last two inputs are only pulled up. They are the ESP32's GPIO0, up to version 3.0 of the
// board and from 3.1. Held low for two seconds, it makes the ESP32 load another bitstream.
module board(input oscillator, input button, input rx, output tx, output led,
             input esp32_boot, input esp32_boot_v31);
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


def adapter_has(options: Fpga) -> bool:
    """Whether an FTDI adapter, asked for the baud rate, comes near enough to the core's own."""
    eighths = max(round(8 * _ADAPTER_BAUD / options.baud), 16)
    rates = (_ADAPTER_BAUD / divisor for divisor in (1, 1.5, eighths / 8))
    nearest = min(rates, key=lambda rate: abs(rate - options.baud))
    rounded = 1e6 * options.clock_mhz / options.cycles_per_bit
    return max(abs(nearest / x - 1) for x in (options.baud, rounded)) <= _BAUD_TOLERANCE


def board_fault(board: Board, options: Fpga) -> str | None:
    """What the board's PLL or its USB adapter cannot make, with keys that they can."""
    step = board.oscillator_mhz / board.most_divided
    clock = max(options.clock_mhz // step, 1) * step
    if clock == options.clock_mhz and adapter_has(options):
        return None
    bauds = (x for x in (options.baud, *_USUAL_BAUDS) if x <= max(options.baud, _USUAL_BAUDS[-1]))
    others = (options.model_copy(update={"clock_mhz": clock, "baud": baud}) for baud in bauds)
    baud = next(x.baud for x in others if x.divides and adapter_has(x))
    if clock == options.clock_mhz:
        return f"fpga.baud: the board's USB adapter cannot make {options.baud:,}; give {baud}"
    return (
        f"fpga.clock_mhz: the board cannot make {options.clock_mhz:g} MHz, only multiples of "
        f"{step:g}; give {clock:g}" + f", with the baud {baud}" * (baud != options.baud)
    )


def constraints(board: Board) -> str:
    lines = [f'FREQUENCY PORT "oscillator" {board.oscillator_mhz:g} MHZ;']
    for port, pin in board.pins.items():
        pull = _PULLS.get(port, "NONE")
        lines.append(f'LOCATE COMP "{port}" SITE "{pin}";')
        lines.append(f'IOBUF PORT "{port}" IO_TYPE=LVCMOS33 PULLMODE={pull};')
    return "\n".join(lines) + "\n"
