"""The backend `fpga`: the core on a board, through its serial port."""

import contextlib
import errno
import os
from collections.abc import Iterator

from snnhw.backends.core.driver import CoreDriver
from snnhw.backends.liveness import BackendLostError
from snnhw.errors import BackendError, InputError
from snnhw.fpga.boards import adapter_has
from snnhw.fpga.core import Core
from snnhw.fpga.protocol import FRAME_WORDS, MOST_STEPS
from snnhw.fpga.tools import missing_packages
from snnhw.programs import require

PORT_VARIABLE = "SNNHW_FPGA_PORT"
_PATIENCE = 0.5  # seconds, beyond what the longest request and the longest silent trial take


def board_problem(port: str | None = None) -> str | None:
    """Why no board can be tried, or None. No port is ever guessed, as it may be anything's."""
    if problem := missing_packages("serial"):
        return problem
    if port or os.environ.get(PORT_VARIABLE):
        return None
    return f"no serial port is named; set {PORT_VARIABLE} to the board's. {_ports()}"


def _ports() -> str:
    from serial.tools.list_ports import comports

    found = ", ".join(f"{port.device} ({port.description})" for port in comports() if port.vid)
    if found:
        return f"The USB ports here are: {found}"
    return "There is no USB serial port here, so check the board's power and its data cable"


class SerialLine:
    def __init__(self, port: str, baud: int, patience: float) -> None:
        import serial

        self.name = port
        try:
            self._port = serial.Serial(
                port, baud, timeout=patience, write_timeout=patience, exclusive=True
            )
        except (OSError, ValueError) as error:
            fix = {
                errno.EACCES: "Join the group that owns it, usually dialout, and log in again",
                errno.EAGAIN: "Close the program that is using it",
                errno.EBUSY: "Close the program that is using it",
            }.get(code := getattr(error, "errno", None) or 0, f"Check its name. {_ports()}")
            cause = os.strerror(code) if code else error
            raise BackendError(f"{port}: cannot be opened ({cause}). {fix}") from None
        # A USB adapter otherwise holds the end of each reply back for 16 ms.
        with contextlib.suppress(AttributeError, NotImplementedError, ValueError):
            self._port.set_low_latency_mode(True)

    def write(self, content: bytes) -> None:
        with self._watched():
            self._port.write(content)

    def read(self) -> bytes:
        with self._watched():
            return bytes(self._port.read(self._port.in_waiting or 1))

    def close(self) -> None:
        self._port.close()

    @contextlib.contextmanager
    def _watched(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise BackendLostError(
                f"{self.name}: has gone ({error}); check the cable and the board's power"
            ) from None


class Board(CoreDriver):
    def __init__(
        self, *, chip_seed: int = 0, port: str | None = None, patience: float | None = None
    ) -> None:
        """`patience` is the seconds of silence after which a request is repeated."""
        super().__init__(chip_seed=chip_seed)
        require(board_problem(port))
        if patience is not None and not patience > 0:
            raise InputError(f"patience: expected seconds above 0, got {patience}")
        self._port, self._patience = os.fspath(port or os.environ[PORT_VARIABLE]), patience

    def _connect(self, core: Core) -> SerialLine:
        options, neurons = core.options, core.target.neurons_per_core + 2 * core.drain
        silence = 40 * FRAME_WORDS / options.baud + MOST_STEPS * neurons / (1e6 * options.clock_mhz)
        return SerialLine(self._port, options.baud, self._patience or _PATIENCE + silence)

    def _advice(self, core: Core) -> str:
        return (
            "check that this port is the board's, that the board was programmed with core.bit "
            f"since it was last switched on, and that this was built for {core.options.baud:,} baud"
        ) + ", which an FTDI adapter cannot make" * (not adapter_has(core.options))
