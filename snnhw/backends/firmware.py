"""The backends `c` and `cortex-m4`: the exported C, built for this computer or for QEMU."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from snnhw.arrays import Array
from snnhw.backends.base import Backend
from snnhw.backends.liveness import report_progress
from snnhw.emulator.chip import Chip
from snnhw.errors import BackendError, InputError
from snnhw.firmware.runner import Runner
from snnhw.firmware.source import Firmware, firmware_of
from snnhw.firmware.toolchains import CORTEX_M4, HOST, Toolchain
from snnhw.graph.chunks import State, check_causal, check_chunk, check_state
from snnhw.graph.compiled import Compiled
from snnhw.graph.inputs import check_inputs, gives_state
from snnhw.graph.spike_parts import join_measurements, spike_part
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.neurons.registry import STEPS

_CELLS_A_REQUEST = 2**22  # samples × steps × neurons, which take QEMU some seconds


class HostC(Backend):
    takes_values = True
    toolchain: ClassVar[Toolchain] = HOST

    def __init__(self, chip_seed: int = 0) -> None:
        super().__init__(chip_seed=chip_seed)
        self._chip = Chip(chip_seed)
        self._runner: Runner | None = None

    def load(self, compiled: Compiled) -> None:
        self.close()
        self._runner = Runner(firmware_of(self._chip.realise(compiled)), self.toolchain)

    def run(self, inputs: Spikes, *, first_trial: int = 0, read_state: bool = False) -> Measurement:
        runner = self._loaded()
        firmware, compiled = runner.firmware, runner.firmware.compiled
        check_inputs(compiled, inputs)
        read_state, parts = gives_state(compiled, read_state), []
        size = max(1, _CELLS_A_REQUEST // (firmware.steps * sum(compiled.sizes.values())))
        for first in range(0, max(1, len(inputs)), size):
            given = rasters(spike_part(inputs, first, size), firmware.steps, compiled.inputs)
            parts.append(measurement(firmware, runner.steps(given, int(first_trial) + first)))
            report_progress()
        measured = join_measurements(parts)
        return measured if read_state else replace(measured, state=None)

    def run_chunk(
        self, inputs: Spikes, steps: int, state: State | None = None, trial: int = 0
    ) -> tuple[Measurement, State]:
        runner = self._loaded()
        firmware, layout, held = runner.firmware, runner.firmware.declared.state, None
        check_causal(compiled := firmware.compiled)
        check_chunk(compiled, inputs, steps)
        if state is not None:
            check_state(state, {"bytes": np.empty(layout.itemsize, np.int32)})
            held = np.array(state["bytes"], np.uint8).view(layout)
            held["saturations"] = held["second_spikes"] = 0
        reply = runner.steps(rasters(inputs, steps, compiled.inputs), int(trial), held)
        names = STEPS[firmware.output.population.model].registers
        registers = dict(zip(names, np.moveaxis(reply["steps"]["registers"][0], 2, 0), strict=True))
        measured = replace(measurement(firmware, reply), state={compiled.output: registers})
        return measured, {"bytes": np.frombuffer(reply["state"].tobytes(), np.uint8)}

    def close(self) -> None:
        if self._runner:
            self._runner.close()
        self._runner = None

    def _loaded(self) -> Runner:
        if self._runner is None:
            raise BackendError(f"{self.toolchain.name} holds no network; call load(compiled) first")
        return self._runner


class CortexM4(HostC):
    toolchain = CORTEX_M4


def rasters(inputs: Spikes, steps: int, channels: int) -> Array:
    """What `net_step` takes, as samples × steps × channels."""
    summed = np.zeros((len(inputs), steps, channels), np.int32)
    np.add.at(summed, (inputs.samples, inputs.steps, inputs.neurons), np.int32(inputs.amounts))
    if np.abs(summed).max(initial=0) >= 2**15:
        raise InputError("input spikes: those of one channel and step sum to more than 32,767")
    return summed


def measurement(firmware: Firmware, reply: Array) -> Measurement:
    """A `Runner`'s reply, with the registers after its last step."""
    steps, last = reply["steps"], reply["state"]
    fired, first = np.unpackbits(steps["fired"], axis=-1, bitorder="little"), 0
    spikes, state = {}, {}
    for layer in firmware.layers:
        name, size, names = (
            layer.population.name,
            layer.population.size,
            STEPS[layer.population.model].registers,
        )
        raster, first = fired[:, :, first : first + size], first + size
        spikes[name] = Spikes.from_raster(raster[:, layer.wait :])
        if layer is firmware.output:
            overshoot = steps["overshoot"][raster > 0]
        registers = last["registers"][:, layer.first_register :][:, : size * len(names)]
        state[name] = {x: registers[:, row :: len(names)].copy() for row, x in enumerate(names)}
    saturations, second_spikes = (
        dict(zip(spikes, last[key].sum(axis=0).tolist(), strict=True))
        for key in ("saturations", "second_spikes")
    )
    return Measurement(spikes, saturations, overshoot, state, second_spikes)
