"""Record a backend's session to a file, and replay it with no chip."""

from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from snnhw.backends.base import Backend, require_support
from snnhw.backends.measurements import measurement_fault
from snnhw.backends.remote import wire
from snnhw.errors import BackendError, InputError, refusing_os_errors
from snnhw.files import PathLike
from snnhw.formats.plain import to_plain
from snnhw.graph.compiled import Compiled
from snnhw.graph.spike_parts import spike_part
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.settings import check_version

VERSION = 1


def _open(path: PathLike, writing: bool) -> BinaryIO:
    with refusing_os_errors(f"{path}: cannot be {'written' if writing else 'read'}"):
        return open(path, "wb") if writing else open(path, "rb")


_HOW_IT_RUNS = {
    "name", "accumulator_bits", "state_bits", "multiplier_bits", "graded_spikes", "readable_state",
    "imperfections",
}  # fmt: skip


class Recorder(Backend):
    """Appends each call as it ends, so a session that is killed can be replayed up to there."""

    takes_values = True

    def __init__(self, backend: Backend, path: PathLike, name: str, *, chip_seed: int = 0) -> None:
        super().__init__(chip_seed=chip_seed)
        self._backend, self._path, self._registered_as = backend, path, name
        try:
            self._file = _open(path, writing=True)
            self._write("recording", version=VERSION, backend=name, chip_seed=chip_seed)
        except BaseException:
            backend.close()
            raise

    def load(self, compiled: Compiled) -> None:
        require_support(self._backend, compiled)
        self._backend.load(compiled)
        self._write("load", compiled=compiled)

    def update(self, compiled: Compiled) -> None:
        self._backend.update(compiled)
        self._write("update", compiled=compiled)

    def run(self, inputs: Spikes, *, first_trial: int = 0, read_state: bool = False) -> Measurement:
        result = self._backend.run(inputs, first_trial=first_trial, read_state=read_state)
        self._write(
            "run", inputs=inputs, first_trial=first_trial, read_state=read_state, measurement=result
        )
        return result

    @property
    def repeated(self) -> int:
        return int(getattr(self._backend, "repeated", 0))

    def close(self) -> None:
        try:
            self._backend.close()
        finally:
            self._file.close()

    def _write(self, kind: str, **fields: Any) -> None:
        try:
            self._file.write(wire.pack({"kind": kind, **to_plain(fields)}))
            self._file.flush()
        except OSError as error:
            raise InputError(f"{self._path}: cannot be written ({error.strerror})") from None


def _departure(now: Any, then: Any, path: str) -> str | None:
    """The first place at which two plain values differ."""
    if isinstance(now, np.ndarray) and isinstance(then, np.ndarray):
        if now.shape != then.shape:
            return f"{path} has the shape {now.shape}, recorded as {then.shape}"
        if np.array_equal(now, then, equal_nan=True):
            return None
        index = tuple(np.argwhere(now != then)[0].tolist())
        return f"{path}{list(index)} is {now[index]}, recorded as {then[index]}"
    if isinstance(now, dict) and isinstance(then, dict) and now.keys() == then.keys():
        parts = [(now[key], then[key], f"{path}.{key}") for key in now]
    elif isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        parts = [(item, then[n], f"{path}[{n}]") for n, item in enumerate(now)]
    elif any(isinstance(side, np.ndarray | dict | list) for side in (now, then)):
        return f"{path} has another structure than was recorded"
    else:
        return None if now == then else f"{path} is {now!r}, recorded as {then!r}"
    return next(filter(None, (_departure(*part) for part in parts)), None)


def _as_run(compiled: Compiled) -> Any:
    """The network as plain values, without what cannot change a measurement."""
    bare = tuple(replace(x, voltage_map=None, fixed_point=None) for x in compiled.populations)
    run = replace(
        compiled,
        populations=bare,
        readout=None,
        placement=(),
        notes={},
        origin=None,
        tuned_for=None,
    )
    return to_plain(run) | {"target": compiled.target.model_dump(mode="json", include=_HOW_IT_RUNS)}


def _input_departure(now: Spikes, then: Spikes) -> str | None:
    if len(now) != len(then):
        return f"the batch has {len(now)} samples, recorded as {len(then)}"
    if _departure(to_plain(now), to_plain(then), "inputs") is None:
        return None
    for sample in range(len(now)):
        ours, recorded = (to_plain(spike_part(side, sample, 1)) for side in (now, then))
        if _departure(ours, recorded, "inputs"):
            return f"the input spikes of sample {sample} are not the recorded ones"
    return "the input spikes are not the recorded ones"


class Replayer(Backend):
    """Gives the recorded measurements, as long as each call is the one that was recorded."""

    takes_values = True

    def __init__(self, path: PathLike, *, chip_seed: int = 0) -> None:
        super().__init__(chip_seed=chip_seed)
        self._path = path
        self._file = _open(path, writing=False)
        self._calls = self._batches = 0
        self._compiled: Compiled | None = None
        try:
            head = self._read()
            if head is None or head["kind"] != "recording":
                raise InputError(f"{path}: is not a recording; make one with the option `record`")
            check_version(head.get("version"), VERSION, path)
            self._registered_as = str(head.get("backend"))
            self._expect(_departure(chip_seed, head.get("chip_seed"), "chip_seed"))
        except BaseException:
            self.close()
            raise

    def load(self, compiled: Compiled) -> None:
        self._replace("load", compiled)

    def update(self, compiled: Compiled) -> None:
        self._replace("update", compiled)

    def run(self, inputs: Spikes, *, first_trial: int = 0, read_state: bool = False) -> Measurement:
        if self._compiled is None:
            raise BackendError("the replay has no network; call load first")
        call = self._next("run")
        self._expect(_input_departure(inputs, self._decode(Spikes, call.get("inputs"))))
        self._expect(_departure(first_trial, call.get("first_trial"), "first_trial"))
        self._expect(_departure(read_state, call.get("read_state"), "read_state"))
        measurement: Measurement = self._decode(Measurement, call.get("measurement"))
        if fault := measurement_fault(measurement, self._compiled, len(inputs), read_state):
            raise InputError(f"{self._path}: holds a measurement in which {fault}")
        self._batches += 1
        return measurement

    def close(self) -> None:
        self._compiled = None
        self._file.close()

    def _replace(self, kind: str, compiled: Compiled) -> None:
        # Through the class, so that a field added since the recording has its default.
        recorded = self._decode(Compiled, self._next(kind).get("compiled"))
        self._expect(_departure(_as_run(compiled), _as_run(recorded), "compiled"))
        self._compiled = compiled

    def _next(self, kind: str) -> wire.Message:
        self._calls += 1
        call = self._read()
        if call is None:
            raise self._departs(f"it is a call of {kind}, and the recording has ended")
        if call["kind"] != kind:
            raise self._departs(f"it is a call of {kind}, recorded as {call['kind']!r:.60}")
        return call

    def _read(self) -> wire.Message | None:
        try:
            return wire.unpack(self._file.read)
        except EOFError:
            return None
        except wire.WireError as error:
            raise self._unreadable(error) from None

    def _decode(self, cls: type, value: Any) -> Any:
        try:
            return wire.decode(cls, value)
        except wire.WireError as error:
            raise self._unreadable(error) from None

    def _unreadable(self, error: wire.WireError) -> InputError:
        return InputError(f"{self._path}: cannot be replayed, since it holds {error}")

    def _expect(self, departure: str | None) -> None:
        if departure:
            raise self._departs(departure)

    def _departs(self, how: str) -> BackendError:
        where = f"call {self._calls}, after {self._batches} batches" if self._calls else "its start"
        return BackendError(f"the run departs from the recording {self._path} at {where}: {how}")
