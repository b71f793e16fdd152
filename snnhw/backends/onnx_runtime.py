"""The onnxruntime backend: the layers of `compiled.onnx`, with spikes and registers brought out."""

from dataclasses import replace
from typing import Any

import numpy as np
import onnxruntime

from snnhw.arrays import Array
from snnhw.backends.base import Backend
from snnhw.compiler.onnx_graph.network import NEXT_STATE, probed_network
from snnhw.compiler.onnx_graph.state import Key, each, state_size
from snnhw.emulator.chip import Chip
from snnhw.errors import BackendError
from snnhw.formats.onnx_file import assemble
from snnhw.graph.chunks import State, check_chunk, check_state
from snnhw.graph.compiled import Compiled
from snnhw.graph.inputs import check_inputs, gives_state
from snnhw.graph.spike_parts import join_spikes, spike_part
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.integer.disturbance import KEY_MASK
from snnhw.neurons.registry import STEPS
from snnhw.parallel import thread_count

_CELLS_A_CALL = 2**24  # samples × steps × neurons


class OnnxRuntime(Backend):
    takes_values = True

    def __init__(self, chip_seed: int = 0) -> None:
        super().__init__(chip_seed=chip_seed)
        self._chip = Chip(chip_seed)
        self._compiled: Compiled | None = None
        self._sessions: dict[tuple[bool, bool], _Session] = {}

    def load(self, compiled: Compiled) -> None:
        self._compiled, self._sessions = self._chip.realise(compiled), {}

    def run(self, inputs: Spikes, *, first_trial: int = 0, read_state: bool = False) -> Measurement:
        compiled = self._network()
        check_inputs(compiled, inputs)
        read_state = gives_state(compiled, read_state)
        size = max(1, _CELLS_A_CALL // (compiled.steps * sum(compiled.sizes.values())))
        parts = [
            self._run_part(spike_part(inputs, first, size), compiled.steps, first_trial + first)
            for first in range(0, max(1, len(inputs)), size)
        ]
        return _joined(compiled, parts, read_state)

    def run_chunk(
        self, inputs: Spikes, steps: int, state: State | None = None, trial: int = 0
    ) -> tuple[Measurement, State]:
        compiled = self._network()
        check_chunk(compiled, inputs, steps)
        rest = {"state": np.zeros((1, state_size(compiled)), np.int32)}
        check_state(state := rest if state is None else state, rest)
        values = self._run_part(inputs, steps, trial, np.asarray(state["state"], np.int32))
        output = compiled.population(compiled.output)
        registers = {r: values[output.name, each(r)][0] for r in STEPS[output.model].registers}
        measured = replace(_joined(compiled, [values], False), state={output.name: registers})
        return measured, {"state": values[NEXT_STATE]}

    def _network(self) -> Compiled:
        if self._compiled is None:
            raise BackendError("onnxruntime holds no network; call load(compiled) first")
        return self._compiled

    def close(self) -> None:
        self._compiled, self._sessions = None, {}

    def _run_part(
        self, inputs: Spikes, steps: int, first_trial: int, *state: Array
    ) -> dict[Key, Any]:
        compiled, count = self._network(), len(inputs)
        raster = np.zeros((steps, max(1, count), compiled.inputs), np.int32)
        np.add.at(raster, (inputs.steps, inputs.samples, inputs.neurons), np.int32(inputs.amounts))
        # Plain spikes allow the much faster 8-bit product.
        binary = compiled.input_scale is None and bool(raster.max() <= 1)
        binary &= not (state and compiled.target.graded_spikes)  # the state may hold repeats
        if (kind := (binary, bool(state))) not in self._sessions:
            self._sessions[kind] = _Session(compiled, *kind)
        trials = ((first_trial & KEY_MASK) + np.arange(raster.shape[1])[:, None]) & KEY_MASK
        given = raster.astype(np.uint8) if binary else raster, trials.astype(np.int32), *state
        values = self._sessions[kind].run(*given)
        values = {key: np.moveaxis(value, -2, 0)[:count] for key, value in values.items()}
        fired = values[compiled.output, "spikes"] > 0
        values[compiled.output, "overshoot"] = values[compiled.output, "overshoot"][fired]
        reduce: dict[str, Any] = {"spikes": Spikes.from_raster, "saturated": np.count_nonzero}
        return {key: reduce.get(key[1], np.asarray)(value) for key, value in values.items()}


class _Session:
    def __init__(self, compiled: Compiled, binary: bool, chunked: bool) -> None:
        network = probed_network(compiled, binary, chunked)
        self._inputs = [value.name for value in network.graph.input]
        given = {value.name for value in network.graph.output}
        self._outputs = {key: name for key, name in network.values.items() if name in given}
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = thread_count(), 3
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        proto = assemble("compiled", network.graph, {}, list(network.functions.values()))
        self._session = onnxruntime.InferenceSession(
            proto.SerializeToString(), options, providers=["CPUExecutionProvider"]
        )

    def run(self, *given: Array) -> dict[Key, Array]:
        feed = dict(zip(self._inputs, given, strict=True))
        values = self._session.run(list(self._outputs.values()), feed)
        return dict(zip(self._outputs, values, strict=True))


def _joined(compiled: Compiled, parts: list[dict[Key, Any]], read_state: bool) -> Measurement:
    def joined(name: str, what: str) -> Array:
        return np.concatenate([part[name, what] for part in parts])

    spikes, saturations, state = {}, {}, {}
    for population in compiled.populations:
        name = population.name
        spikes[name] = join_spikes([part[name, "spikes"] for part in parts])
        saturations[name] = sum(int(part[name, "saturated"]) for part in parts)
        state[name] = {r: joined(name, r) for r in STEPS[population.model].registers if read_state}
    overshoot = joined(compiled.output, "overshoot")
    return Measurement(spikes, saturations, overshoot, state if read_state else None)
