"""Files that hold one sample each. A further kind needs a reader, and a line in `KINDS`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from snnhw.arrays import Ints
from snnhw.data import limits, nmnist
from snnhw.data.contents import Contents
from snnhw.data.dataset import Split
from snnhw.data.events import Events
from snnhw.data.signals import Signals
from snnhw.data.wav import is_sound, wav_signal
from snnhw.errors import InputError


@dataclass(frozen=True)
class Kind:
    name: str
    suffixes: tuple[str, ...]  # a file of such a name is of this kind, or damaged
    marked: Callable[[bytes], bool]  # whether a file's first 12 bytes show the kind
    read: Callable[[Sequence[Path]], Contents]


def _read_sounds(paths: Sequence[Path]) -> Contents:
    signals = Signals(tuple(map(wav_signal, paths)))
    return Contents(Split(len(paths), signals.take), time_unit="s")


def _read_nmnist(paths: Sequence[Path]) -> Contents:
    def read(indices: Ints) -> Events:
        return Events.joined([nmnist.read_nmnist(paths[at]) for at in indices])

    held = sum(path.stat().st_size for path in paths) <= limits.STREAM_FROM_BYTES
    split = Split(len(paths), read(np.arange(len(paths))).take if held else read)
    sides = nmnist.SIDE, nmnist.SIDE
    return Contents(split, image_shape=sides, channels=nmnist.CHANNELS, time_unit="us")


SOUND = Kind("WAV", (".wav", ".wave", ".mp3", ".flac", ".ogg", ".m4a"), is_sound, _read_sounds)
NMNIST = Kind("N-MNIST", (".bin",), lambda start: False, _read_nmnist)
KINDS = (SOUND, NMNIST)


def kind_of(path: Path) -> Kind | None:
    """By the file's content, and else by its name."""
    start = first_bytes(path)
    by_name = (kind for kind in KINDS if path.suffix.lower() in kind.suffixes)
    return next((kind for kind in KINDS if kind.marked(start)), None) or next(by_name, None)


def first_bytes(path: Path) -> bytes:
    try:
        with path.open("rb", buffering=0) as file:
            return file.read(12)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None


def read_recordings(kind: Kind, paths: Sequence[Path], folder: Path) -> Contents:
    """The samples' ids are their paths from `folder`."""
    contents, depth = kind.read(paths), len(folder.parts)
    # A name that is not UTF-8 could not be printed.
    names = ["/".join(path.parts[depth:]).encode(errors="replace").decode() for path in paths]
    split = replace(contents.samples, place=lambda at: str(paths[at]), ids=np.array(names, object))
    return replace(contents, samples=split)
