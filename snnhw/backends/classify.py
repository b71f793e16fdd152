"""A compiled classifier over a whole split."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from snnhw.arrays import Ints
from snnhw.backends.base import Backend
from snnhw.compiler.io import predict, to_spikes
from snnhw.data.dataset import Samples, Split
from snnhw.data.encoders import encode
from snnhw.data.events import Events
from snnhw.errors import InputError
from snnhw.ir.compiled import Compiled
from snnhw.ir.spikes import Spikes


@dataclass(frozen=True, eq=False)
class Classified:
    predictions: Ints  # -1 where no output fired
    saturations: dict[str, int]


def input_spikes(compiled: Compiled, samples: Samples) -> Spikes:
    """A batch, encoded as in training and put on the step grid."""
    if compiled.encoder is not None:
        return to_spikes(compiled, encode(compiled.encoder, samples))
    if not isinstance(samples, Events):
        raise InputError("the network has no encoder, so its samples must be spike events")
    return to_spikes(compiled, samples)


def input_batches(compiled: Compiled, split: Split) -> Iterator[tuple[int, Spikes]]:
    """All input spikes in parts, each with the number of its first sample."""
    for indices, samples in split.batches():
        yield int(indices[0]), input_spikes(compiled, samples)


def classify(compiled: Compiled, backend: Backend, split: Split) -> Classified:
    """Run `split` on a backend that holds `compiled`."""
    parts: list[Ints] = [np.empty(0, np.int64)]
    saturations: Counter[str] = Counter()
    for first, inputs in input_batches(compiled, split):
        measured = backend.run(inputs, first_trial=first)
        parts.append(predict(compiled, measured))
        saturations.update(measured.saturations)
    return Classified(np.concatenate(parts), dict(saturations))
