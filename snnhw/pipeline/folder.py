"""A run's folder and its `report.json`."""

import itertools
import json
import platform
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import Any

from snnhw import __version__
from snnhw.errors import InputError, refusing_os_errors
from snnhw.files import PathLike, read_json, write_atomically
from snnhw.messages import warn
from snnhw.settings import check_version

REPORT_VERSION = 1
MODEL, COMPILED, REPORT, PAGE = "model.onnx", "compiled.onnx", "report.json", "report.html"
FINETUNED, FINETUNED_COMPILED = "finetuned.onnx", "finetuned-compiled.onnx"
AWARE = "aware.onnx"  # what COMPILED was made from, after quantisation-aware training
MEASUREMENTS = "chip.json"  # not among RESULTS, as it holds for later runs too
RESULTS = (MODEL, AWARE, COMPILED, FINETUNED, FINETUNED_COMPILED, REPORT, PAGE)
CHECKPOINTS = {stage: f"{stage}.checkpoint.npz" for stage in ("train", "aware", "finetune")}
PREVIOUS, UNFINISHED = "previous", "unfinished"
_UNDER_WAY, _STAGED = ".snnhw.unfinished", ".snnhw.previous"
_PACKAGES = ("jax", "optax", "numpy", "numba", "onnx", "onnxruntime", "nir", "lava-nc", "ray")

Report = dict[str, Any]


def versions() -> dict[str, str | None]:
    """The versions of Python, snnhw and its packages; None for one that is not installed."""

    def installed(package: str) -> str | None:
        try:
            return metadata.version(package)
        except metadata.PackageNotFoundError:
            return None

    basics = {"snnhw": __version__, "python": platform.python_version()}
    return {**basics, **{package: installed(package) for package in _PACKAGES}}


def set_aside(folder: Path, names: Iterable[str], into: str = PREVIOUS) -> None:
    with refusing_os_errors(f"{folder}: cannot be used as a folder", "choose another --out"):
        for name in names:
            if (folder / name).exists():
                (folder / into).mkdir(exist_ok=True)
                (folder / name).replace(folder / into / name)


def begin_run(folder: Path, names: tuple[str, ...]) -> None:
    """Clear the folder of these files. Only a finished run's replace those in `previous/`.

    A kill at any point leaves that run whole, and the next call goes on from there.
    """
    with refusing_os_errors(f"{folder}: cannot be used as a folder", "choose another --out"):
        folder.mkdir(parents=True, exist_ok=True)
        under_way, staged = folder / _UNDER_WAY, folder / _STAGED
        set_aside(folder, names, UNFINISHED if under_way.exists() else _STAGED)
        if staged.exists() and not under_way.exists():
            for name in names:
                (folder / PREVIOUS / name).unlink(missing_ok=True)
        under_way.touch()
        if staged.exists():
            set_aside(staged, [path.name for path in staged.iterdir()], f"../{PREVIOUS}")
            staged.rmdir()


def end_run(folder: Path) -> None:
    (folder / _UNDER_WAY).unlink(missing_ok=True)


def keep_earlier_part(recording: Path) -> None:
    """Rename an earlier recording, so that a resumed run does not overwrite its chip time."""
    if not recording.is_file():
        return
    names = (recording.with_stem(f"{recording.stem}-part{n}") for n in itertools.count(1))
    kept = next(name for name in names if not name.exists())
    with refusing_os_errors(f"finetune.record: {recording} cannot be moved aside", "name another"):
        recording.rename(kept)
    warn(f"{recording}: the earlier recording is now {kept.name}")


def write_report(folder: Path, report: Report) -> None:
    write_atomically(folder / REPORT, json.dumps(report, indent=2, allow_nan=False) + "\n")


def read_report(folder: PathLike) -> Report:
    path = Path(folder) / REPORT
    report = read_json(path, 2**28)
    if not isinstance(report, dict):
        raise InputError(f"{path}: is damaged or no report; run the experiment again")
    check_version(report.get("version"), REPORT_VERSION, path)
    return report
