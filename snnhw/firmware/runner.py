"""Builds a firmware with harness.c, and runs it in a process that stays up between requests."""

import contextlib
import subprocess
import tempfile
import threading
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from snnhw.arrays import Array
from snnhw.errors import BackendError
from snnhw.firmware.source import Firmware
from snnhw.firmware.toolchains import CORTEX_M4, CORTEX_M4_BYTES, Toolchain
from snnhw.integer.disturbance import KEY_MASK
from snnhw.programs import require

_STEPS, _SIGNAL, _SELF_TEST = range(3)


class SelfTestResult(NamedTuple):
    passed: int
    stack_bytes: int  # only on the Cortex-M4
    state_bytes: int


class Runner:
    """A reply has each sample's `steps`, as the harness records them, and its last `state`."""

    def __init__(self, firmware: Firmware, toolchain: Toolchain) -> None:
        require(toolchain.problem())
        self.firmware, self._name, self._lock = firmware, toolchain.name, threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        declared = firmware.declared
        for sizes in (declared.table_bytes, declared.state_bytes) if toolchain is CORTEX_M4 else ():
            if sizes.total() > CORTEX_M4_BYTES:
                part, size = sizes.most_common(1)[0]
                raise BackendError(
                    f"cortex-m4: QEMU's board has 4 MB each of flash and RAM, and {part} alone "
                    f"take {size:,} bytes; use a smaller network, or the backend c"
                )
        self._record = _record_of(firmware)
        self._temporary = tempfile.TemporaryDirectory(prefix="snnhw-")
        self.folder = Path(self._temporary.name)
        (self.folder / "net.c").write_text(firmware.source, encoding="utf-8")
        (self.folder / "net.h").write_text(firmware.header, encoding="utf-8")
        self._command = toolchain.build(self.folder, _defines(firmware, self._record))

    def steps(self, rasters: Array, trial: int = 0, state: Array | None = None) -> Array:
        """Run samples × steps × channels through `net_step`."""
        return self._run(_STEPS, rasters.astype("<i2"), trial, state)

    def signal(self, points: Array, state: Array | None = None) -> Array:
        """Run the whole steps of points × sensors through `net_feed`, as one sample."""
        front_end = self.firmware.front_end
        assert front_end
        hop, sensors = front_end.causal.hop, front_end.causal.sensors
        samples = front_end.samples(points[: len(points) - len(points) % hop])
        return self._run(_SIGNAL, samples.reshape(1, -1, hop * sensors), 0, state)

    def self_test(self) -> SelfTestResult:
        reply = self._exchange(np.array([_SELF_TEST, 0, 0, 0, 0], "<u4").tobytes())
        return SelfTestResult(*np.frombuffer(reply, "<u4").tolist())

    def close(self) -> None:
        self._stop()
        self._temporary.cleanup()

    def __enter__(self) -> "Runner":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _run(self, kind: int, data: Array, trial: int, state: Array | None) -> Array:
        asked = np.array([kind, *data.shape[:2], state is not None, trial & KEY_MASK], "<u4")
        request = b"".join(x.tobytes() for x in (asked, state, data) if x is not None)
        layout = [("steps", self._record, data.shape[1:2]), ("state", self.firmware.declared.state)]
        return np.frombuffer(self._exchange(request), layout)

    def _exchange(self, request: bytes) -> bytes:
        with self._lock:
            try:
                (self.folder / "request").write_bytes(request)
                self._ring()
                return (self.folder / "reply").read_bytes()
            except BaseException as error:
                self._stop()  # or a late answer would pass for the next request's
                if isinstance(error, OSError):
                    raise BackendError(
                        f"{self._name}: cannot run in {self.folder} ({error})"
                    ) from None
                raise

    def _ring(self) -> None:
        log = self.folder / "log"
        if self._process is None:
            with log.open("wb") as errors:
                pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": errors}
                self._process = subprocess.Popen(self._command, 0, cwd=self.folder, **pipes)  # type: ignore[call-overload]
        assert self._process.stdin
        assert self._process.stdout
        with contextlib.suppress(BrokenPipeError):
            self._process.stdin.write(b"!")
        if self._process.stdout.read(1) != b"!":
            status, said = self._process.wait(), log.read_text(errors="replace").strip()
            raise BackendError(
                f"{self._name}: the firmware ended with status {status}: {said:.400}"
            )

    def _stop(self) -> None:
        if self._process:
            with self._process:
                self._process.kill()
        self._process = None


def _record_of(firmware: Firmware) -> np.dtype[Any]:
    output, neurons = firmware.output, sum(x.population.size for x in firmware.layers)
    size = output.population.size
    return np.dtype(
        [
            ("scores", "<i8", (size,)),
            ("overshoot", "<i8", (size,)),
            ("instructions", "<u4"),
            ("answer", "<i4"),
            ("registers", "<i4", (size, len(output.neuron.registers))),
            ("events", "u1", (size,)),
            ("fired", "u1", (-(-neurons // 8),)),
        ]
    )


def _defines(firmware: Firmware, record: np.dtype[Any]) -> list[str]:
    output, readout = firmware.output, firmware.readout
    sizes = [layer.population.size for layer in firmware.layers]
    numbers = {
        "NEURONS": sum(sizes),
        "FIRST_OUTPUT_REGISTER": output.first_register,
        "OUTPUT_REGISTERS": output.population.size * len(output.neuron.registers),
        "STATE_BYTES": firmware.declared.state.itemsize,
        "RECORD_BYTES": record.itemsize,
        "HAS_OVERSHOOT": "excess" in output.neuron.results,
        "HAS_EVENTS": bool(readout and readout.level),
        "HAS_CLASS": bool(readout and readout.names_class),
        "ENDLESS": True,
        "IMPERFECT": not firmware.compiled.target.perfect,
    }
    defines = [f"-D{name}={int(value)}" for name, value in numbers.items()]
    return [*defines, f"-DLAYER_SIZES={','.join(map(str, sizes))}"]
