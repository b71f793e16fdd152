"""Runs a batch through the kernel, on all threads."""

import threading
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from snnhw.arrays import Array, Ints, aligned
from snnhw.engines.stepped.kernel.passes import Conditions, Pass
from snnhw.engines.stepped.kernel.plan import Plan
from snnhw.graph.spikes import Spikes
from snnhw.parallel import gradient_parts, thread_map
from snnhw.signals.events import Events

_LEAST_A_PART, _LEAST_STREAMS = 16, 4  # samples; a chunk of a stream is long
_MOST_KEPT = 2**23  # numbers; the synapses of a larger batch are added again on the way back
_pass = lru_cache(maxsize=32)(Pass)
_buffers = threading.local()


def _buffer(name: str, size: int) -> Array:
    """This thread's, kept while it fits: new memory costs more than a small batch."""
    if len(vars(_buffers).get(name, ())) < size or name not in vars(_buffers):
        setattr(_buffers, name, aligned(size, np.uint8, None))
    buffer: Array = getattr(_buffers, name)
    return buffer


class Batch:
    """With anything `learned`, `backward` must follow `forward` before this thread's next batch."""

    def __init__(
        self,
        plan: Plan,
        parameters: Any,
        lags: Sequence[Ints],
        events: Events,
        given: Sequence[Spikes] | None = None,
        learned: Iterable[str] = (),
    ) -> None:
        steps, self._plan, self._samples = plan.task.grid.steps, plan, len(events)
        arrays = {
            "parameters": (parameters, plan.dtype),
            "offsets": (events.offsets, np.int64),
            "times": (events.times, np.float64),
            "channels": (events.channels, np.int32),
            "values": (() if events.values is None else events.values, plan.dtype),
            **{f"lags {n}": (x, np.int32) for n, x in enumerate(lags)},
        }
        for n, spikes in enumerate(given or ()):
            arrays[f"given offsets {n}"] = spikes.offsets, np.int64
            arrays[f"given steps {n}"] = spikes.steps, np.int32
            arrays[f"given neurons {n}"] = spikes.neurons, np.int32
        self._arrays = {name: np.ascontiguousarray(*array) for name, array in arrays.items()}
        cells = len(events) * steps * sum(place.width for place in plan.places)
        saves_work = len(events.times) > 4 * len(events) * steps
        self._conditions = Conditions(
            reach=max(int(x.max()) for x in lags),
            alike=tuple(bool((x == x[0]).all()) for x in lags),
            events=1 << int(np.diff(events.offsets).max(initial=0)).bit_length(),
            graded=events.values is not None,
            given=given is not None,
            kept="weights" in learned and saves_work and cells <= _MOST_KEPT,
            learned=frozenset(learned),
        )
        self._arrays["kept"] = _buffer("kept", cells * plan.dtype.itemsize * self._conditions.kept)
        least = _LEAST_A_PART if plan.task.depth is None else _LEAST_STREAMS
        self._parts = gradient_parts(len(events), least, self._arrays["parameters"].nbytes)

    def _run(self, backwards: bool, outputs: Array, gradients: Array, of_events: Array) -> None:
        program = _pass(self._plan, self._conditions, backwards)
        arrays = self._arrays | {"outputs": outputs, "event gradients": of_events}

        def run(part: int) -> None:
            gradients[part] = 0
            room = {"scratch": _buffer("scratch", program.scratch), "gradients": gradients[part]}
            program.run(arrays | room, *self._parts[part])

        thread_map(run, range(len(self._parts)))

    def forward(self) -> Array:
        outputs = aligned((self._samples, sum(self._plan.outputs.values())), self._plan.dtype, None)
        self._run(False, outputs, np.empty((len(self._parts), 0)), outputs)
        return outputs

    def backward(self, cotangents: Any) -> tuple[Array, Array]:
        """The gradient of the parameters in each part of the batch, and of each event's step."""
        dtype, events = self._plan.dtype, len(self._arrays["times"])
        gradients = aligned((len(self._parts), len(self._arrays["parameters"])), dtype, None)
        of_events = np.zeros(events * ("times" in self._conditions.learned), dtype)
        self._run(True, np.ascontiguousarray(cotangents, dtype), gradients, of_events)
        return gradients, of_events
