"""The built-in data sets: where their files are found, and how they are split."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import platformdirs

from snnhw.arrays import Array
from snnhw.data.builtin import yinyang
from snnhw.data.builtin.fsdd import load_fsdd
from snnhw.data.builtin.qtdb import load_qtdb
from snnhw.data.config import DataConfig
from snnhw.data.dataset import Dataset
from snnhw.data.formats.idx import parse_idx, unpack
from snnhw.data.formats.npy import read_npy
from snnhw.errors import InputError
from snnhw.messages import warn
from snnhw.parallel import thread_map
from snnhw.signals.samples import Split

FILES = (
    "train-images-idx3-ubyte",
    "train-labels-idx1-ubyte",
    "t10k-images-idx3-ubyte",
    "t10k-labels-idx1-ubyte",
)
_MAX_BYTES = 2**28


@dataclass(frozen=True)
class ImageSet:
    url: str
    checksums: tuple[str, ...]  # SHA-256 of FILES unpacked, since gzip wrappers differ
    system_folder: str | None = None


IMAGE_SETS = {
    "mnist": ImageSet(
        "https://ossci-datasets.s3.amazonaws.com/mnist/",
        (
            "ba891046e6505d7aadcbbe25680a0738ad16aec93bde7f9b65e87a2fc25776db",
            "65a50cbbf4e906d70832878ad85ccda5333a97f0f4c3dd2ef09a8a9eef7101c5",
            "0fa7898d509279e482958e8ce81c8e77db3f2f8254e26661ceb7762c4d494ce7",
            "ff7bcfd416de33731a308c3f266cc351222c34898ecbeaf847f06e48f7ec33f2",
        ),
    ),
    "fashion-mnist": ImageSet(
        "https://raw.githubusercontent.com/zalandoresearch/fashion-mnist/master/data/fashion/",
        (
            "c59f468a2f672dc815687fe0f83887768d799fd8a3f3276145d20f83aa44d888",
            "bad3541b69d912435c50bb6ba87bec294ff4f6a2e1246121d8633921760443d9",
            "5b4141f0afbad91edebe8549f8fcffe087ea10ca49f1dbef5c9a5cd8815ce37b",
            "0402a96d92fd2663957122ceb108a494c5af83dab82d92729df917d7dec38c34",
        ),
        "/usr/share/datasets/fashion-mnist",  # Debian's dataset-fashion-mnist
    ),
}


def load_builtin(config: DataConfig, base: Path) -> Dataset:
    folder = None if config.path is None else base / Path(config.path).expanduser()
    if config.name in IMAGE_SETS:
        return _load_images(config.name, folder, config.url)
    if config.name == "fsdd":
        return load_fsdd(config, folder, _folders("fsdd"))
    if config.name == "qtdb":
        return load_qtdb(config, folder or _folders("qtdb")[0])
    if config.name == "yinyang" and folder is None:
        streams = np.random.default_rng(config.seed).spawn(3)
        parts = list(map(yinyang.generate, yinyang.SIZES.values(), streams))
    else:
        parts = _read_yinyang(folder or _folders("yinyang")[0])
    train, validation, test = (_split(*part) for part in parts)
    return Dataset(train, validation, test, ("0", "1", "2"))


def _split(samples: Array, labels: Array) -> Split:
    rows = samples.reshape(len(samples), -1)
    return Split(len(rows), lambda indices: rows.take(indices, axis=0), labels.astype(np.int64))


def _folders(name: str) -> list[Path]:
    """The folder under $SNNHW_DATA, if that is set, and then the one in the user's cache."""
    roots = [os.environ.get("SNNHW_DATA"), platformdirs.user_cache_dir("snnhw")]
    return [Path(root).expanduser() / name for root in roots if root]


def _read_yinyang(folder: Path) -> list[tuple[Array, Array]]:
    parts = []
    for split in yinyang.SIZES:
        paths = [folder / f"{split}_{part}.npy" for part in ("samples", "labels")]
        if not all(path.is_file() for path in paths):
            raise InputError(
                f"{folder}: lacks the published Yin-Yang split; put {{train,validation,test}}_"
                "{samples,labels}.npy from github.com/lkriener/yin_yang_data_set there, or set "
                "data.path to their folder"
            )
        samples, labels = (read_npy(path)[:] for path in paths)
        if labels.ndim != 1 or samples.shape != (len(labels), 4) or set(labels) - {0, 1, 2}:
            raise InputError(f"{paths[0]}: expected 4 values a sample, and labels 0, 1 and 2")
        parts.append((samples, labels))
    return parts


def _find(folder: Path, file: str) -> Path | None:
    # Some unpackers write train-images.idx3-ubyte.
    names = (file, f"{file}.gz", file.replace("-idx", ".idx"))
    return next((folder / name for name in names if (folder / name).is_file()), None)


def _locate(name: str, given: Path | None, url: str | None) -> list[Path]:
    image_set, folders = IMAGE_SETS[name], _folders(name)
    system = [Path(image_set.system_folder)] if image_set.system_folder else []
    for folder in [given] if given else folders + system:
        found = [_find(folder, file) for file in FILES]
        if all(found):
            return [path for path in found if path]
        if given or (folder in folders[:-1] and any(found)):
            lacking = ", ".join(f for f, path in zip(FILES, found, strict=True) if not path)
            raise InputError(f"{folder}: lacks {lacking}; put them there, as .gz or unpacked")
    try:
        return [
            _find(folders[-1], file) or _download(url or image_set.url, file, checksum, folders[-1])
            for file, checksum in zip(FILES, image_set.checksums, strict=True)
        ]
    except (OSError, ValueError) as error:
        cause = str(error) if isinstance(error, InputError) else type(error).__name__
        raise InputError(
            f"{name}: cannot be downloaded from {url or image_set.url} ({cause}); put "
            f"{', '.join(f'{file}.gz' for file in FILES)} in {folders[0]}, or set data.path to "
            "their folder"
        ) from None


def _download(url: str, file: str, checksum: str, folder: Path) -> Path:
    import pooch

    fetch = pooch.HTTPDownloader(timeout=20)

    def fetch_and_check(source: str, partial: str, owner: object) -> None:
        # Pooch gives the file its name only after this returns, so no bad file is ever cached.
        fetch(source, partial, owner)
        if hashlib.sha256(unpack(Path(partial), _MAX_BYTES)).hexdigest() != checksum:
            raise InputError(f"{file} came with the wrong checksum")

    name = f"{file}.gz"
    store = pooch.create(folder, url.rstrip("/") + "/", registry={name: None})
    return Path(store.fetch(name, downloader=fetch_and_check))


def _load_images(name: str, folder: Path | None, url: str | None) -> Dataset:
    paths = _locate(name, folder, url)

    def read(path: Path) -> tuple[Array, str]:
        content = unpack(path, _MAX_BYTES)
        return parse_idx(content, path), hashlib.sha256(content).hexdigest()

    arrays, checksums = zip(*thread_map(read, paths), strict=True)
    for at in (0, 2):
        images, labels = arrays[at : at + 2]
        digits = labels.dtype == np.uint8 and labels.ndim == 1 and labels.max() < 10
        if not digits or images.shape != (len(labels), 28, 28) or images.dtype != np.uint8:
            raise InputError(
                f"{paths[at]}: expected 28 × 28 bytes for each label (0 to 9) of "
                f"{paths[at + 1].name}; copy both again"
            )
    standard = IMAGE_SETS[name].checksums
    if odd := [p.name for p, a, b in zip(paths, checksums, standard, strict=True) if a != b]:
        warn(
            f"{paths[0].parent}: not the standard {name} by checksum ({', '.join(odd)}); results "
            "will not compare with published ones"
        )
    images, labels = arrays[:2]
    cut = len(images) - len(images) // 12  # 55,000 and 5,000
    return Dataset(
        _split(images[:cut], labels[:cut]),
        _split(images, labels).subset(np.arange(cut, len(images))),
        _split(*arrays[2:]),
        tuple("0123456789"),
        image_shape=(28, 28),
    )
