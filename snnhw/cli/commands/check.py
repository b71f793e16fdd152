"""`snnhw check`."""

import time
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from snnhw.cli.app import AsJson, ChipSeed, command, finish
from snnhw.errors import InputError, SnnhwError
from snnhw.files import write_atomically

if TYPE_CHECKING:
    from snnhw.verification.checks.result import CheckResult

_CHECKS = (
    "--fits, --source, --expected, --min-accuracy, --min-r2, --max-missed, --agree, --snapshot, "
    "--min-chip-accuracy or --max-operations"
)


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _require_owner(owner: str, asked: bool, **options: Any) -> None:
    """Refuse an option whose check was not asked for, as it would be ignored in silence."""
    for name in () if asked else _given(**options):
        raise InputError(f"--{name.replace('_', '-')}: belongs to {owner}; give that too")


@command("check")
def check(
    path: Annotated[Path, typer.Argument(metavar="COMPILED", help="A compiled network.")],
    data: Annotated[
        str | None,
        _option(
            "NAME|FILE", "A data file or folder, or a built-in set's or experiment's test split."
        ),
    ] = None,
    samples: Annotated[int | None, _option("N", "Use only the first so many.")] = None,
    fits: Annotated[bool, typer.Option("--fits", help="Check the design rules.")] = False,
    target: Annotated[str | None, _option("NAME|FILE", "Check that it fits this target.")] = None,
    source: Annotated[
        Path | None, _option("MODEL", "Check each layer against this trained model or NIR file.")
    ] = None,
    source_samples: Annotated[int | None, _option("N", "On so many samples (100).")] = None,
    max_drop: Annotated[
        float | None, _option("X", "Check the drop from its score on the host, as in 0.01.")
    ] = None,
    expected: Annotated[
        Path | None, _option("FILE", "Check an import against its tool's input and output (.npz).")
    ] = None,
    min_accuracy: Annotated[float | None, _option("X", "Check accuracy, as in 0.95.")] = None,
    min_r2: Annotated[float | None, _option("X", "Check the R² of a regression.")] = None,
    max_missed: Annotated[
        float | None, _option("X", "Check the share of events that a detector misses, as in 0.1.")
    ] = None,
    max_false_alarms: Annotated[float | None, _option("N", "With so many an hour (10).")] = None,
    agree: Annotated[
        bool, typer.Option("--agree", help="Check that onnxruntime fires as the emulator does.")
    ] = False,
    backend: Annotated[
        list[str] | None, _option("NAME", "Check that this backend agrees; may be repeated.")
    ] = None,
    agree_samples: Annotated[int | None, _option("N", "On so many samples (100).")] = None,
    snapshot: Annotated[Path | None, _option("FILE", "Check every spike against this.")] = None,
    snapshot_samples: Annotated[int | None, _option("N", "On so many samples (20).")] = None,
    update_snapshot: Annotated[
        bool, typer.Option("--update-snapshot", help="Write it if it is missing or differs.")
    ] = False,
    min_chip_accuracy: Annotated[
        float | None, _option("X", "Check the accuracy of each of several mismatched chips.")
    ] = None,
    chips: Annotated[int | None, _option("N", "So many chips (10).")] = None,
    mismatch: Annotated[
        str | None, _option("NAME|FILE", "With this target's imperfections (the network's own).")
    ] = None,
    max_operations: Annotated[
        float | None, _option("N", "Check the mean of synaptic operations a sample.")
    ] = None,
    chip_seed: ChipSeed = None,
    junit: Annotated[Path | None, _option("FILE", "Write the results as JUnit XML too.")] = None,
    as_json: AsJson = False,
) -> None:
    """Check a compiled network on the emulator, for CI. Exits with 1 if a check fails."""
    from snnhw.verification.checks.chip import EmulatedChip
    from snnhw.verification.checks.junit import junit_xml

    backends = [*["onnxruntime"] * agree, *(backend or ())]
    asked: list[Callable[[], CheckResult]] = []  # they run once `chip` is made
    if fits or target is not None:
        asked.append(lambda: chip.check_fits(target))
    if source is not None:
        asked.append(lambda: chip.check_follows_source(source, **_given(samples=source_samples)))
    if source is not None and max_drop is not None:
        asked.append(lambda: chip.check_drop(source, max_drop))
    if expected is not None:
        asked.append(lambda: chip.check_follows_tool(expected, source=source))
    if min_accuracy is not None:
        asked.append(lambda: chip.check_accuracy(min_accuracy))
    if min_r2 is not None:
        asked.append(lambda: chip.check_r2(min_r2))
    if max_missed is not None:
        alarms = 10 if max_false_alarms is None else max_false_alarms
        asked.append(lambda: chip.check_detection(max_missed, alarms))
    if backends:
        asked.append(lambda: chip.check_backends_agree(*backends, **_given(samples=agree_samples)))
    if snapshot is not None:
        asked.append(lambda: chip.check_snapshot(snapshot, **_given(samples=snapshot_samples)))
    if min_chip_accuracy is not None:
        which_chips = _given(chips=chips, mismatch=mismatch)
        asked.append(lambda: chip.check_accuracy_over_chips(min_chip_accuracy, **which_chips))
    if max_operations is not None:
        asked.append(lambda: chip.check_operations(max_operations))
    timed: list[tuple[CheckResult, float]] = []
    try:
        _require_owner(
            "--source", source is not None, source_samples=source_samples, max_drop=max_drop
        )
        _require_owner("--max-missed", max_missed is not None, max_false_alarms=max_false_alarms)
        _require_owner("--agree", bool(backends), agree_samples=agree_samples)
        stored = {"snapshot_samples": snapshot_samples, "update_snapshot": update_snapshot or None}
        _require_owner("--snapshot", snapshot is not None, **stored)
        over_chips = min_chip_accuracy is not None
        _require_owner("--min-chip-accuracy", over_chips, chips=chips, mismatch=mismatch)
        if not asked:
            raise InputError(f"no check was asked for; give {_CHECKS}")
        chip = EmulatedChip(
            path, data, samples=samples, chip_seed=chip_seed, update_snapshots=update_snapshot
        )
        for run_check in asked:
            started = time.perf_counter()
            timed.append((run_check(), time.perf_counter() - started))
    except SnnhwError as error:
        if junit:  # or CI would show an earlier run's file
            write_atomically(junit, junit_xml(str(path), timed, str(error)))
        raise
    if junit:
        write_atomically(junit, junit_xml(str(path), timed))

    results = [result for result, _ in timed]
    lines = [f"{'passed' if result else 'FAILED'} {result}" for result in results]
    lines.append(f"{sum(map(bool, results))} of {len(results)} passed, in emulation")
    summary = {"passed": all(results), "file": str(path), "checks": list(map(asdict, results))}
    finish(summary, "\n".join(lines), as_json, all(results))
