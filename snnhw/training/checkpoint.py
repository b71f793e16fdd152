"""The state of a training run, and its file: NumPy arrays and a JSON header in a ZIP archive."""

import hashlib
import io
import json
import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import jax
import numpy as np

from snnhw.arrays import Array
from snnhw.data.copies import fingerprints
from snnhw.data.dataset import Dataset
from snnhw.engines.pytree import Network
from snnhw.errors import InputError, refusing
from snnhw.files import remove_partials, write_atomically
from snnhw.messages import warn
from snnhw.settings import check_version
from snnhw.signals.samples import Split

VERSION = 2  # of a file with a model of a chip; any other is version 1
_ARRAY = "$array"  # in the header, it stands for the array of that name
GRID = "the grid's steps"  # among the settings; None where training is exact
_ALL_DATA = "the data's digest"
_RESTART = "start again without --resume"
_DAMAGE = (
    OSError, EOFError, ValueError, LookupError, TypeError, AttributeError, MemoryError,
    NotImplementedError, zipfile.BadZipFile, zlib.error,
)  # fmt: skip


@dataclass
class Progress:
    """All of the state that is not an array."""

    step: int = 0
    samples: int = 0  # run so far, validation included: the number of a chip's next trial
    loss_sum: float = 0.0  # over the samples of this epoch
    best_epoch: int = 0
    best_score: float | None = None
    history: list[dict[str, Any]] = field(default_factory=list)
    probed: Any = field(default_factory=dict)  # what a chip showed, or what has that `as_dict`


@dataclass
class State:
    net: Network
    best: Network
    optimiser: Any
    progress: Progress
    carried: Any = None  # the layers' state at the end of a stream's last chunk

    def arrays(self) -> tuple[Network, Network, Any, Any]:
        return self.net, self.best, self.optimiser, self.carried


def digest(tree: Any) -> str:
    content = b"".join(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(tree))
    return hashlib.sha256(content).hexdigest()[:16]


def _checks_all_data(stored: Mapping[str, Any]) -> bool:
    return not stored or _ALL_DATA in stored


def as_it_was_split(dataset: Dataset, stored: Mapping[str, Any]) -> Dataset:
    """A run of a release that did not guard against leaks goes on with the splits that it had."""
    return dataset if _checks_all_data(stored) else dataset.unguarded or dataset


def as_it_was_encoded(net: Network, stored: Mapping[str, Any]) -> Network:
    """Such a release stored no bounds of the usual input, and its run's files stay the same."""
    if _checks_all_data(stored) or net.encoder is None:
        return net
    return replace(net, encoder=net.encoder.model_copy(update={"usual": None}))


def data_digest(dataset: Dataset, stored: Mapping[str, Any]) -> dict[str, str]:
    """Of all samples and labels, unless the run began with that of a few."""
    if _checks_all_data(stored):
        splits = dataset.train, dataset.validation, dataset.test
        return {_ALL_DATA: digest([[fingerprints(x), _targets(x)] for x in splits])}
    train = dataset.train
    if recordings := train.recordings:
        starts = [next(x.blocks(), None) for x in recordings[:100]]
        return {"the training data's digest": digest([_targets(train), starts])}
    first = train.take(np.arange(min(len(train), 100)))
    seen = [
        train.labels,
        train.target_times,
        train.values,
        getattr(first, "times", getattr(first, "values", first)),
    ]
    return {"the training data's digest": digest(seen)}


def _targets(split: Split) -> Any:
    tracks = [list(vars(x.track).values()) for x in split.recordings or () if x.track is not None]
    return [split.targets, tracks]


def _flat(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _was_corrected(key: str, before: Any, now: Any) -> bool:
    """The first release gave loihi2 128 cores and delays of 63; its checkpoints must resume."""
    if key == "the longest delay":
        return now is not None and math.isclose(before * 62, now * 63)
    if key == "target.neuron_models":  # a chip that runs more of them is the same chip
        return set(before) <= set(now or ())
    limits = ("target.cores", 128, 120), ("target.max_delay", 63, 62)
    no_matter = "target.sources.", "target.version", "target.delay_slots_per_core"
    return key.startswith(no_matter) or (key, before, now) in limits


def _first_weights_may_differ(stored: Mapping[str, Any]) -> bool:
    """They are fitted to spikes on the grid, of which another last bit may move one."""
    older = "gradient" not in stored.get("train", {})
    return older and bool(stored.get(GRID)) and "finetune" not in stored


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, Any]]:
    """The file's header and its arrays. Damage that shows while they are read is refused too."""
    refusal = refusing(f"{path}: is damaged or no checkpoint; {_RESTART}", *_DAMAGE)
    with refusal, path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        yield json.loads(archive["header"].tobytes()), archive


def stored_settings(path: Path) -> Mapping[str, Any]:
    """None if the file is missing or damaged, which `Checkpoint.stored` will say."""
    with suppress(InputError), _opened(path) as (header, _):
        return dict(header["settings"])
    return {}


@dataclass(frozen=True)
class Checkpoint:
    """A file, and the settings of the run that may resume from it."""

    path: Path
    settings: Mapping[str, Any]
    resume: bool = False

    def write(self, state: State) -> None:
        named: dict[str, Any] = {}

        def plain(part: Any) -> Any:
            if not hasattr(part, "dtype"):
                return part.as_dict()
            named[name := f"chip_{len(named)}"] = np.asarray(part)
            return {_ARRAY: name}

        version = VERSION if state.progress.probed else 1
        header = {"version": version, "settings": self.settings, **vars(state.progress)}
        text = json.dumps(header, default=plain)
        leaves = [np.asarray(leaf) for leaf in jax.tree.leaves(state.arrays())]
        content = io.BytesIO()
        np.savez(content, *leaves, header=np.frombuffer(text.encode(), np.uint8), **named)
        remove_partials(self.path)
        write_atomically(self.path, content.getvalue())
        self.answers.unlink(missing_ok=True)

    @property
    def answers(self) -> Path:
        """Where a chip's answers since the last `write` are kept."""
        return self.path.with_name(f"{self.path.name}.answers")

    @property
    def predates_grids(self) -> bool:
        """Whether the run began in a release that had only the exact engines."""
        stored = stored_settings(self.path) if self.resume else {}
        return bool(stored) and GRID not in stored

    @cached_property
    def stored(self) -> tuple[Progress, list[Array]] | None:
        """What the file holds, if there is one and the run is to resume from it."""
        if not self.resume:
            return None
        if not self.path.exists():
            warn(f"{self.path}: no checkpoint yet; starting anew")
            return None
        with _opened(self.path) as (header, archive):
            check_version(header.pop("version"), VERSION, self.path)
            self._check_settings(header.pop("settings"))
            count = sum(name.startswith("arr_") for name in archive.files)
            leaves = [archive[f"arr_{n}"] for n in range(count)]
            header["probed"] = json.loads(
                json.dumps(header.get("probed", {})),
                object_hook=lambda part: archive[part[_ARRAY]] if _ARRAY in part else part,
            )
            return Progress(**header), leaves

    def restore(self, fresh: State) -> State:
        """The stored state, or else `fresh`."""
        if self.stored is None:
            return fresh
        progress, leaves = self.stored
        like, tree = jax.tree.flatten(fresh.arrays())
        if [(x.shape, x.dtype) for x in leaves] != [(x.shape, x.dtype) for x in like]:
            raise InputError(f"{self.path}: holds another network or optimiser; {_RESTART}")
        net, best, optimiser, carried = jax.tree.unflatten(tree, jax.device_put(leaves))
        return State(net, best, optimiser, progress, carried)

    def _check_settings(self, stored: Mapping[str, Any]) -> None:
        """Keys that the file lacks are newer than it, and their defaults are the old behaviour."""
        current = dict(_flat(json.loads(json.dumps(self.settings))))
        if current.get(GRID) and GRID not in stored:  # its first weights were not from the data
            current |= {
                key: value for key, value in stored.items() if key == "the network's digest"
            }
        for key, before in _flat(stored):
            if current.get(key) == before or _was_corrected(key, before, current.get(key)):
                continue
            if key == _ALL_DATA:
                raise InputError(
                    f"{self.path}: was written with other data, as its digest shows; restore "
                    f"that data, or {_RESTART}"
                )
            change = f"{self.path}: was written with {key} = {before!r}, not {current.get(key)!r}"
            section, _, name = key.rpartition(".")
            if key == "the network's digest" and _first_weights_may_differ(stored):
                note = "an earlier release fitted its first weights, so it resumes all the same"
                warn(f"{change}; {note}")
                continue
            if name != "epochs":
                raise InputError(f"{change}; set it back, or {_RESTART}")
            if current.get(f"{section}.schedule") == "cosine":
                note = "the cosine schedule stretches, so the result differs from an unbroken run"
                warn(f"{change}; {note}")
