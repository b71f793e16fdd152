"""A folder of recordings: flat, with a folder for each class, or with one for each split."""

import os
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from snnhw.data.contents import Contents, Request
from snnhw.data.formats.foreign import foreign_format, refuse_foreign
from snnhw.data.formats.recordings import (
    IMAGE,
    KINDS,
    NMNIST,
    SOUND,
    TABLE,
    Kind,
    kind_of,
    read_recordings,
)
from snnhw.data.groups import group_name, groups_of_paths, warn_of_inner_folders
from snnhw.errors import InputError, refusing_os_errors
from snnhw.messages import listing, quote, warn
from snnhw.signals.limits import MAX_FOLDER_DEPTH

_CLUTTER = re.compile(r"\..*|__macosx|thumbs\.db|desktop\.ini|icon\r|@eadir", re.I | re.DOTALL)
_NOTES = re.compile(r"(readme|licen[cs]e)(\.\w+)?", re.I)
_PARTS = {
    **dict.fromkeys(("train", "training"), "train"),
    **dict.fromkeys(("val", "valid", "validation"), "validation"),
    **dict.fromkeys(("test", "testing"), "test"),
}
_USUAL = 0.1  # share of a folder's files; a kind with fewer counts as strays
_NEXT_BEST = {"train": (), "validation": ("train",), "test": ("validation",)}


def read_folder(root: Path, request: Request) -> Contents:
    ignore = request.options.ignore
    parts = _parts(root, ignore)
    folder = _choose(root, parts, request.part) if parts else root
    classes, loose = entries(folder, ignore)
    files = [*loose, *(x for class_folder in classes for x in files_below(class_folder, ignore))]
    found = _recordings(folder, files, request)
    depth = len(folder.parts)
    labelled = request.labelled and any(len(path.parts) > depth + 1 for path in found)
    if labelled and (stray := [path for path in loose if found.pop(path, None)]):
        warn(
            f"{folder}: left out, since they are in no class's folder: "
            f"{listing(path.name for path in stray)}"
        )
    names = [path.parts[depth] for path in found]
    if labelled and (empty := sorted({class_folder.name for class_folder in classes} - set(names))):
        warn(f"{folder}: no classes, since they hold no recordings: {listing(empty)}")
    if labelled and not request.classes and len(set(names)) == 1:
        raise InputError(
            f"{folder}: holds only the class {quote(names[0])}; give the folder that has a "
            "folder for each class"
        )
    if not found:
        raise InputError(f"{folder}: has no recordings in its classes' folders; move them there")
    contents = read_recordings(next(iter(found.values())), list(found), root, request)
    paths = [path.relative_to(folder).as_posix() for path in found]
    group = group_name(request.options.group)
    if group is not None and contents.samples.groups is None:
        if request.labelled or not request.trained:
            groups = groups_of_paths(paths, group, folder)
            contents = replace(contents, samples=replace(contents.samples, groups=groups))
    elif request.options.group is None and labelled and not (request.trained or "test" in parts):
        warn_of_inner_folders(paths, folder)
    if TABLE in found.values() and not request.trained:
        _warn_of_numbered_folders(folder, ignore)
    # Listed in `ignore`, such a column would take a class or a file with it.
    names_used = {part for path in found for part in path.relative_to(root).parts}
    unused = [
        x for x in contents.unused if not any(_is_ignored(entry, (x,)) for entry in names_used)
    ]
    return replace(
        contents,
        unused=tuple(unused),
        labels=np.array(names, object) if labelled else None,
        named_classes=labelled,
        parts=tuple(parts) if len(parts) > 1 else (),
    )


def entries(folder: Path, ignore: tuple[str, ...]) -> tuple[list[Path], list[Path]]:
    """A folder's subfolders and files, sorted so that no file system decides the order."""
    with refusing_os_errors(f"{folder}: cannot be read"), os.scandir(folder) as listed:
        found = sorted((entry.name, entry.is_dir()) for entry in listed)
    kept = [entry for entry in found if not (_is_clutter(*entry) or _is_ignored(entry[0], ignore))]
    return [folder / n for n, inner in kept if inner], [folder / n for n, x in kept if not x]


def _is_ignored(name: str, ignore: tuple[str, ...]) -> bool:
    return any(name == pattern or fnmatchcase(name, pattern) for pattern in ignore)


def _warn_of_numbered_folders(folder: Path, ignore: tuple[str, ...]) -> None:
    """Warn if a number in `ignore` drops a class's folder; it may mean a table's column."""
    if numbered := [name for name in ignore if name.isdigit() and (folder / name).is_dir()]:
        warn(
            f"{folder}: data.ignore leaves out the folders {listing(numbered)}; if you meant the "
            "tables' columns, give those folders other names"
        )


def _is_clutter(name: str, is_folder: bool) -> bool:
    """Whether an entry is a system file or a note. A class or a sample may be `license` too."""
    sample = is_folder or name.lower().endswith(SOUND.suffixes + NMNIST.suffixes + IMAGE.suffixes)
    return bool(_CLUTTER.fullmatch(name) or (_NOTES.fullmatch(name) and not sample))


def files_below(folder: Path, ignore: tuple[str, ...], depth: int = 1) -> Iterator[Path]:
    if depth > MAX_FOLDER_DEPTH:
        raise InputError(
            f"{folder}: lies over {MAX_FOLDER_DEPTH} folders deep; remove any link that leads back"
        )
    folders, files = entries(folder, ignore)
    yield from files
    for inner in folders:
        yield from files_below(inner, ignore, depth + 1)


def _parts(root: Path, ignore: tuple[str, ...]) -> dict[str, Path]:
    """The folders of the splits. One `train` among other folders is a class."""
    folders, files = entries(root, ignore)
    named = [folder for folder in folders if folder.name.lower() in _PARTS]
    others = [folder for folder in folders if folder not in named]
    if not named or (others and sum(bool(entries(folder, ignore)[0]) for folder in named) < 2):
        return {}
    parts: dict[str, Path] = {}
    for folder in named:
        if (first := parts.setdefault(_PARTS[folder.name.lower()], folder)) != folder:
            raise InputError(
                f"{root}: {quote(first.name)} and {quote(folder.name)} are the same split; join "
                "them, or name one in data.ignore"
            )
    if others or files:
        warn(
            f"{root}: left out, since they are in no split's folder: "
            f"{listing(path.name for path in others + files)}; data.ignore silences this"
        )
    return parts


def _choose(root: Path, parts: dict[str, Path], wanted: str) -> Path:
    if wanted in parts or len(parts) == 1:
        return parts.get(wanted) or next(iter(parts.values()))
    for part in _NEXT_BEST[wanted]:
        if part in parts:
            warn(f"{root}: has no {wanted} folder, so {quote(parts[part].name)} is used")
            return parts[part]
    raise InputError(f"{root}: has no {wanted} folder; add one, or give one of its folders")


def _recordings(folder: Path, files: list[Path], request: Request) -> dict[Path, Kind]:
    """The files of the one kind that the folder is taken to hold."""
    kinds = {path: kind_of(path) if path.is_file() else None for path in files}
    # Prophesee's files have a table's suffix, and may lie beside their conversions.
    kinds |= {
        x: None for x in files if x.suffix.lower() == ".dat" and kinds[x] and foreign_format(x)
    }
    counts = Counter(filter(None, kinds.values()))
    if not counts:
        for path in filter(Path.is_file, files):
            refuse_foreign(path)
        names = (path.relative_to(folder).as_posix() for path in files)
        held = f" (only {listing(names, 3)})" if files else ""
        raise InputError(
            f"{folder}: is a folder with no images, sounds, tables or N-MNIST files{held}; give "
            "a file, or a folder of those"
        )
    if counts[SOUND] and counts[NMNIST]:
        examples = {kind: path for path, kind in kinds.items()}
        mixed = " and ".join(f"{x.name} ({quote(examples[x].name)})" for x in (SOUND, NMNIST))
        raise InputError(f"{folder}: mixes files of {mixed}; keep one kind")
    usual = next(kind for kind in KINDS if counts[kind] >= _USUAL * counts.total())
    chosen = asked if (asked := _asked_for(request)) and counts[asked] else usual
    if others := [x.relative_to(folder).as_posix() for x in files if kinds[x] is not chosen]:
        warn(
            f"{folder}: left out, since they are not {chosen.name} files: {listing(others)}; "
            "data.ignore silences this, and takes patterns such as '*.png'"
        )
    return {path: chosen for path in files if kinds[path] is chosen}


def _asked_for(request: Request) -> Kind | None:
    if request.trained:
        reading = request.reading
        return None if reading is None else IMAGE if reading.image else TABLE
    return TABLE if request.options.layout in ("camera", "series") else None
