"""A firmware's size and work under QEMU, which counts instructions, and not cycles or energy."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from snnhw.arrays import Array
from snnhw.backends.firmware import rasters
from snnhw.emulator.chip import Chip
from snnhw.errors import BackendError, InputError
from snnhw.firmware.footprint import Footprint, footprint_of
from snnhw.firmware.front_ends import PART as FRONT_END
from snnhw.firmware.runner import Runner
from snnhw.firmware.source import firmware_of
from snnhw.firmware.toolchains import CORTEX_M4
from snnhw.graph.compiled import Compiled
from snnhw.graph.ends import front_end_of, input_encoder, readout_of
from snnhw.graph.spike_parts import spike_part
from snnhw.scoring.classify import input_batches
from snnhw.signals.events import Events
from snnhw.signals.listener import Listener
from snnhw.signals.recordings import Recording, suited_blocks
from snnhw.signals.sampled import Signals
from snnhw.signals.samples import Split
from snnhw.signals.series import FromRest, series_of

NETWORK = "the network"


@dataclass
class Work:
    """Instructions over some samples, or over some seconds of a stream."""

    network: int = 0
    front_end: int = 0
    worst_step: int = 0
    extent: float = 0

    def add(self, alone: Array, whole: Array) -> None:
        """Each step's instructions without the front end, and with it."""
        self.network += int(alone.sum(dtype=np.int64))
        self.front_end += int(whole.sum(dtype=np.int64)) - int(alone.sum(dtype=np.int64))
        self.worst_step = max(self.worst_step, int(whole.max(initial=0)))

    @property
    def parts(self) -> dict[str, int]:
        totals = {NETWORK: self.network, FRONT_END: self.front_end}
        return {part: round(total / self.extent) for part, total in totals.items() if total}


def measure_firmware(
    compiled: Compiled, split: Split | None, chip_seed: int
) -> tuple[Footprint, Work | None, list[str]]:
    """With sentences on what the C leaves out."""
    firmware = firmware_of(Chip(chip_seed).realise(compiled))
    with Runner(firmware, CORTEX_M4) as runner:
        footprint, work = footprint_of(runner), Work()
        if split is None:
            return footprint, None, firmware.omissions
        if split.recordings is not None:
            for recording in split.recordings:
                _listen(runner, recording, work)
        elif firmware.front_end and not isinstance(split.first(), Events):
            for points in _series(input_encoder(compiled).from_rest, split):
                _hear_sample(runner, points, work)
        else:
            for _, inputs in input_batches(compiled, split):
                for n in range(len(inputs)):
                    given = rasters(spike_part(inputs, n, 1), firmware.steps, compiled.inputs)
                    work.add(*[runner.steps(given)["steps"]["instructions"]] * 2)
            work.extent = len(split)
    if not work.extent:
        raise InputError("--data: ends before the network's first step; give a longer signal")
    return footprint, work, firmware.omissions


def firmware_figures(compiled: Compiled, footprint: Footprint, work: Work | None) -> dict[str, Any]:
    figures: dict[str, Any] = {"ran_on": "QEMU's Cortex-M4"}
    for name, parts in footprint._asdict().items():
        figures |= {f"{name}_bytes": parts.total(), f"{name}_parts": dict(parts.most_common())}
    if work:
        each = "second" if readout_of(compiled).streams else "sample"
        figures[f"instructions_per_{each}"] = sum(work.parts.values())
        figures |= {"instruction_parts": work.parts, "worst_step_instructions": work.worst_step}
    return figures


def _listen(runner: Runner, recording: Recording, work: Work) -> None:
    front_end = front_end_of(runner.firmware.compiled)
    listener, state = Listener(front_end), None
    waiting = np.zeros((0, front_end.sensors), np.float32)
    for block in suited_blocks(front_end, recording.blocks(), recording.rate, recording.name):
        raster, waiting = listener.feed(block), np.concatenate([waiting, block])
        points, waiting = np.split(waiting, [len(raster) * front_end.hop])
        if len(raster):
            state = _run_both(runner, points, raster, state, work)
        work.extent += len(raster) * front_end.step


def _series(coder: FromRest | None, split: Split) -> Iterator[Array]:
    assert coder
    for _, samples in split.batches():
        if isinstance(samples, Signals):
            yield from (series_of(signal, coder.sensors, coder.interval)[0] for signal in samples)
        else:
            yield from coder.in_time(np.asarray(samples, np.float32))


def _hear_sample(runner: Runner, points: Array, work: Work) -> None:
    firmware = runner.firmware
    assert firmware.front_end
    causal, steps = firmware.front_end.causal, firmware.front_end.steps or 0
    points = np.pad(points, ((0, -len(points) % causal.hop), (0, 0)), "edge")[: steps * causal.hop]
    state = _run_both(runner, points, raster := Listener(causal).feed(points), None, work)
    if rest := firmware.steps - len(raster):
        silence = np.zeros((1, rest, causal.channels), np.int16)
        work.add(*[runner.steps(silence, 0, state)["steps"]["instructions"]] * 2)
    work.extent += 1


def _run_both(runner: Runner, points: Array, raster: Array, state: Any, work: Work) -> Array:
    """The same steps on the host's raster, and through the firmware's own front end."""
    whole = alone = runner.steps(raster[None], 0, state)
    if runner.firmware.front_end:
        whole = runner.signal(points, state)
    if not all(
        np.array_equal(whole["steps"][x], alone["steps"][x]) for x in ("fired", "registers")
    ):
        raise BackendError(
            "cortex-m4: the front end in C gives other input than the host's; try another compiler"
        )
    work.add(alone["steps"]["instructions"], whole["steps"]["instructions"])
    return whole["state"]
