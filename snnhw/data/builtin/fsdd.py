"""The Free Spoken Digit Dataset (Jackson and contributors, CC BY-SA 4.0)."""

import hashlib
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from snnhw.data.config import DataConfig
from snnhw.data.contents import Request
from snnhw.data.dataset import Dataset
from snnhw.data.formats.recordings import SOUND, read_recordings
from snnhw.errors import InputError
from snnhw.files import read_bytes
from snnhw.messages import listing, quote, warn
from snnhw.signals.limits import MAX_RECORDING_BYTES

URL = "https://github.com/Jakobovski/free-spoken-digit-dataset/archive/refs/tags/"
ARCHIVE = "v1.0.10.zip"
# It covers the recordings and their names, since GitHub does not promise an archive's bytes.
CHECKSUM = "dbd573d7cafe79c4b49f65718115e1304e24e067fa39eff18a660dc6cb9c360f"
_NAME = re.compile(r"([0-9])_([A-Za-z]{1,40})_([0-9]{1,6})\.wav")
_MAX_BYTES = 2**28


def load_fsdd(config: DataConfig, given: Path | None, folders: Sequence[Path]) -> Dataset:
    """Load the set from `given`, else from the first of `folders` that has it, else download."""
    paths = _locate(given, folders, config.url)
    folder = paths[0].parent
    if checksum((path.name, read_bytes(path, MAX_RECORDING_BYTES)) for path in paths) != CHECKSUM:
        warn(
            f"{folder}: not the standard fsdd by checksum ({len(paths):,} recordings); results "
            "will not compare with published ones"
        )
    digits, speakers, numbers = np.array([path.stem.split("_") for path in paths]).T
    numbers = numbers.astype(np.int64)
    whole = replace(
        read_recordings(SOUND, paths, folder, Request()).samples, labels=digits.astype(np.int64)
    )
    held_out = config.held_out_speaker
    if held_out is not None and held_out.lower() not in np.char.lower(speakers):
        raise InputError(
            f"data.held_out_speaker: fsdd has no {quote(held_out)}; give one of "
            f"{listing(np.unique(speakers))}"
        )
    test = numbers < 5 if held_out is None else np.char.lower(speakers) == held_out.lower()
    validation = (numbers >= 5) & (numbers < 10) & ~test
    if (test | validation).all():
        raise InputError(f"{folder}: has no recordings left to train on; copy all of fsdd again")
    order = np.lexsort((digits, speakers, numbers))  # so that a limit keeps every digit
    parts = (whole.subset(order[mask[order]]) for mask in (~test & ~validation, validation, test))
    return Dataset(next(parts), next(parts), next(parts), tuple("0123456789"), time_unit="s")


def checksum(recordings: Iterable[tuple[str, bytes]]) -> str:
    digests = sorted(f"{name} {hashlib.sha256(body).hexdigest()}\n" for name, body in recordings)
    return hashlib.sha256("".join(digests).encode()).hexdigest()


def _find(folder: Path) -> list[Path]:
    for candidate in (folder, folder / "recordings"):
        if paths := [path for path in candidate.glob("*.wav") if _NAME.fullmatch(path.name)]:
            return sorted(paths, key=lambda path: path.name)
    return []


def _locate(given: Path | None, folders: Sequence[Path], url: str | None) -> list[Path]:
    for folder in [given] if given else folders:
        if paths := _find(folder):
            return paths
    if given:
        raise InputError(f"{given}: has no files like 0_george_0.wav; put fsdd's recordings there")
    url = url or URL
    url = url if url.endswith(".zip") else f"{url.rstrip('/')}/{ARCHIVE}"
    try:
        _download(url, folders[-1])
    except (OSError, ValueError) as error:
        cause = str(error) if isinstance(error, InputError) else type(error).__name__
        raise InputError(
            f"fsdd: cannot be downloaded from {url} ({cause}); put its recordings in "
            f"{folders[0]}, or set data.path to their folder"
        ) from None
    return _find(folders[-1])


def _download(url: str, folder: Path) -> None:
    """Download the recordings into `folder`: all at once, and only if their checksum is right."""
    import pooch

    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".partial") as scratch:
        archive, unpacked = Path(scratch, ARCHIVE), Path(scratch, "recordings")
        pooch.HTTPDownloader(timeout=20)(url, str(archive), None)
        recordings = _unpack(archive)
        if checksum(recordings.items()) != CHECKSUM:
            raise InputError("the recordings came with the wrong checksum")
        unpacked.mkdir()
        for name, body in recordings.items():
            (unpacked / name).write_bytes(body)
        try:
            unpacked.replace(folder / "recordings")
        except OSError:
            if not _find(folder):  # or another process was quicker
                raise


def _unpack(path: Path) -> dict[str, bytes]:
    """The archive's recordings by bare name, so that no path in it says where a file goes."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = {member.filename.rpartition("/")[2]: member for member in archive.infolist()}
            members = {name: member for name, member in members.items() if _NAME.fullmatch(name)}
            if sum(member.file_size for member in members.values()) > _MAX_BYTES:
                raise InputError("the archive is far too large")
            return {name: archive.read(member) for name, member in members.items()}
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        raise InputError("it is no ZIP archive, or a damaged one") from None
