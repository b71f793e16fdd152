"""The backend `rtl`: the core's Verilog, cycle by cycle in Verilator."""

import contextlib
import os
import select
import subprocess

from snnhw.backends.core.driver import CoreDriver
from snnhw.backends.liveness import BackendLostError, report_progress
from snnhw.fpga.core import Core
from snnhw.fpga.simulator import simulator


class Pipes:
    """A line to a simulator. It loses nothing, so it waits for as long as that runs."""

    name = "rtl"

    def __init__(self, program: os.PathLike[str]) -> None:
        self._process = subprocess.Popen([program], stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def write(self, content: bytes) -> None:
        assert self._process.stdin
        with contextlib.suppress(BrokenPipeError):  # `read` says so
            self._process.stdin.write(content)
            self._process.stdin.flush()

    def read(self) -> bytes:
        assert self._process.stdout
        while not select.select([self._process.stdout], [], [], 1)[0]:
            report_progress()
        if not (content := os.read(self._process.stdout.fileno(), 1 << 16)):
            raise BackendLostError(f"rtl: the simulator ended with status {self._process.wait()}")
        return content

    def close(self) -> None:
        with contextlib.suppress(BrokenPipeError), self._process:
            self._process.kill()


class Rtl(CoreDriver):
    def _connect(self, core: Core) -> Pipes:
        return Pipes(simulator(core))

    def _advice(self, core: Core) -> str:
        return "remove the folder snnhw/rtl from your cache, so that the simulator is built again"
