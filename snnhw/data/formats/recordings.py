"""Files that hold one sample each. A further kind needs a reader, and a line in `KINDS`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from snnhw.arrays import Ints
from snnhw.data.contents import Contents, Request
from snnhw.data.formats import images, nmnist
from snnhw.data.formats.sounds import is_sound, sound_signal
from snnhw.data.tables.long_tables import read_table_files
from snnhw.files import first_bytes
from snnhw.signals import limits
from snnhw.signals.events import Events
from snnhw.signals.sampled import Signals
from snnhw.signals.samples import Split


@dataclass(frozen=True)
class Kind:
    name: str
    suffixes: tuple[str, ...]  # a file of such a name is of this kind, or damaged
    marked: Callable[[bytes], bool]  # whether a file's first 12 bytes show the kind
    read: Callable[[Sequence[Path], Request], Contents]


def _read_sounds(paths: Sequence[Path], request: Request) -> Contents:
    signals = Signals(tuple(map(sound_signal, paths)))
    return Contents(Split(len(paths), signals.take), time_unit="s")


def _read_nmnist(paths: Sequence[Path], request: Request) -> Contents:
    def read(indices: Ints) -> Events:
        return Events.joined([nmnist.read_nmnist(paths[at]) for at in indices])

    held = sum(path.stat().st_size for path in paths) <= limits.STREAM_FROM_BYTES
    split = Split(len(paths), read(np.arange(len(paths))).take if held else read)
    sides = nmnist.SIDE, nmnist.SIDE
    return Contents(split, image_shape=sides, channels=nmnist.CHANNELS, time_unit="us")


_SOUNDS = (".wav", ".wave", ".mp3", ".flac", ".ogg", ".opus", ".aif", ".aiff", ".m4a")
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".csv.gz", ".tsv.gz")
SOUND = Kind("sound", _SOUNDS, is_sound, _read_sounds)
NMNIST = Kind("N-MNIST", (".bin",), lambda start: False, _read_nmnist)
IMAGE = Kind("image", images.SUFFIXES, images.is_image, images.read_images)
TABLE = Kind("table", _TABLES, lambda start: False, read_table_files)
KINDS = (SOUND, NMNIST, IMAGE, TABLE)  # the later ones often accompany the earlier


def kind_of(path: Path) -> Kind | None:
    """A file's kind, judged by its content and else by its name."""
    start = first_bytes(path)
    by_name = (kind for kind in KINDS if path.name.lower().endswith(kind.suffixes))
    by_mark = (kind for kind in reversed(KINDS) if kind.marked(start))  # HEIC starts as M4A does
    return next(by_mark, None) or next(by_name, None)


def read_recordings(kind: Kind, paths: Sequence[Path], folder: Path, request: Request) -> Contents:
    """Read files of one kind as samples, whose ids are their paths from `folder`."""
    contents, depth = kind.read(paths, request), len(folder.parts)
    # A name that is not UTF-8 could not be printed.
    names = ["/".join(path.parts[depth:]).encode(errors="replace").decode() for path in paths]
    split = replace(contents.samples, place=lambda at: str(paths[at]), ids=np.array(names, object))
    return replace(contents, samples=split, files=True)
