"""A small core, and that core behind a pseudo-terminal on a wire that can misbehave."""

import contextlib
import os
import select
import signal
import subprocess
import threading
import time
from pathlib import Path

import numpy as np
import pytest

from snnhw.compiler.targets import load_target
from snnhw.fpga.simulator import simulator_problem
from snnhw.fpga.tools import FOR_A_BITSTREAM, missing_packages
from snnhw.verification.backends import compare

SMALL_FILE = Path(__file__).parents[1] / "data" / "formats" / "core-target-v2.yaml"
SMALL = load_target(SMALL_FILE)
_PROBLEM = simulator_problem() or missing_packages("serial", *FOR_A_BITSTREAM)
WITH_TOOLS = [pytest.mark.slow, pytest.mark.skipif(bool(_PROBLEM), reason=str(_PROBLEM))]


def assert_same(expected, found, compiled):
    difference = compare(expected, found, compiled)
    assert difference.first is None, difference
    np.testing.assert_array_equal(found.overshoot, expected.overshoot)
    assert found.saturations == expected.saturations
    assert found.second_spikes == expected.second_spikes
    np.testing.assert_equal(found.state, expected.state)


class SimulatedBoard:
    """`faults[way][n]` strikes at the n-th byte that goes `to` or comes `from` the core."""

    def __init__(self, program):
        self.faults, self.passed = {"to": {}, "from": {}}, {"to": 0, "from": 0}
        self.longest_burst = self._burst = 0  # of bytes from the core, with none to it between
        self._program, self._running = program, True
        self._master, self._slave = os.openpty()
        self.port = os.ttyname(self._slave)
        self._start()
        self._thread = threading.Thread(target=self._carry)
        self._thread.start()

    def after(self, way, count, fault):
        self.faults[way][self.passed[way] + count] = fault

    def corrupt(self, byte):
        return bytes([byte ^ 0x10])

    def lose(self, byte):
        return b""

    def repeat(self, byte):
        return bytes([byte, byte])

    def delay(self, byte):
        time.sleep(1.0)
        return bytes([byte])

    def reset(self, byte):
        self._core.send_signal(signal.SIGUSR1)
        return bytes([byte])

    def power_cycle(self, byte):
        self._stop()
        self._start()
        return b""

    def unplug(self, byte):
        self._running = False
        return b""

    def _start(self):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._core = subprocess.Popen([self._program], bufsize=0, **pipes)

    def _stop(self):
        with contextlib.suppress(BrokenPipeError), self._core:
            self._core.kill()

    def _carry(self):
        while self._running:
            for source in select.select([self._master, self._core.stdout], [], [], 0.05)[0][:1]:
                if source == self._master:
                    content = self._struck("to", os.read(self._master, 4096))
                    self._core.stdin.write(content)
                else:
                    os.write(self._master, self._struck("from", source.read(4096)))
        os.close(self._master)

    def _struck(self, way, content):
        faults, first = self.faults[way], self.passed[way]
        self.passed[way] += len(content)
        self._burst = (self._burst + len(content)) * (way == "from")
        self.longest_burst = max(self.longest_burst, self._burst)
        return b"".join(
            faults.pop(at)(byte) if at in faults else bytes([byte])
            for at, byte in enumerate(content, first)
        )

    def close(self):
        self._running = False
        self._thread.join()
        self._stop()
        os.close(self._slave)
