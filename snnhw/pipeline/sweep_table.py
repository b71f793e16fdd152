"""A sweep's results: a row a trial, and the mean and spread over seeds and chips."""

import csv
import io
import json
import statistics
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from snnhw.data.tables.predictions import as_text
from snnhw.files import write_atomically
from snnhw.messages import warn
from snnhw.pipeline.folder import Report, read_report
from snnhw.pipeline.verdict import Summarised, measure_in, passed, stalled

VERSION = 1
REPEATS = ("seed", "data.seed", "finetune.chip_seed")  # what the summary averages over
Outcome = tuple[Mapping[str, Any], Path, str | None]


def _figures(report: Report) -> dict[str, float]:
    """A trial's scores. Validation comes first, as settings should be chosen by it."""
    kind, figures = measure_in(report), {}
    for stage, name in (("training", "validation"), ("finetune", "validation_finetuned")):
        if stage in report:
            kept = report[stage]["history"][report[stage]["epoch"]]
            if f"validation_{kind}" in kept:
                figures[name] = kept[f"validation_{kind}"]
    figures |= {f"test_{name}": value for name, value in report[kind].items()}
    deployed = report.get("chips", {}).get("deployed", ())
    return figures | {f"test_deployed_chip{chip['chip_seed']}": chip[kind] for chip in deployed}


def _failure(report: Report) -> str:
    if stalled(report):
        return str(report["learning"]["verdict"])
    failed = [name for name, check in report.get("verify", {}).items() if not check["passed"]]
    if failed and "model" not in failed:
        return "a backend differs from the emulator"
    return "the compiled network is not the trained one"


def trial_name(varied: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in varied.items()) or "the trial"


def _row(out: Path, varied: Mapping[str, Any], folder: Path, error: str | None) -> dict[str, Any]:
    if error:
        return {"settings": varied, "figures": {}, "folder": None, "error": error}
    report = read_report(folder)
    if not (found := report.get("learning", {})).get("passed", True):
        warn(f"{trial_name(varied)}: {found['verdict']}. {found['remedy']}")
    return {
        "settings": varied,
        "figures": _figures(report),
        "folder": folder.relative_to(out).as_posix(),
        "error": None if passed(report) else _failure(report),
    }


def _groups(rows: Sequence[Mapping[str, Any]]) -> dict[str, dict[str, list[float]]]:
    groups: dict[str, dict[str, list[float]]] = {}
    for row in rows:
        varied = (f"{key}={value}" for key, value in row["settings"].items() if key not in REPEATS)
        group = groups.setdefault(", ".join(varied) or "all", {})
        for name, value in row["figures"].items():
            group.setdefault(name, []).append(value)
    return groups


def _table(rows: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    names = list(dict.fromkeys(name for row in rows for name in row["figures"]))
    table = [[*rows[0]["settings"], *names, "folder", "error"]]
    for row in rows:
        figures = (f"{row['figures'][n]:.4g}" if n in row["figures"] else "" for n in names)
        texts = (row[key] or "" for key in ("folder", "error"))
        table.append([*map(str, row["settings"].values()), *figures, *texts])
    return table


def _spread(values: Sequence[float]) -> dict[str, float | None]:
    return {
        "mean": statistics.fmean(values),
        "median": statistics.median(values),
        "std": statistics.stdev(values) if values[1:] else None,
        "count": len(values),
    }


def _summary_table(summary: Mapping[str, Mapping[str, Mapping[str, Any]]]) -> list[list[str]]:
    """A row for each figure that several trials have."""
    keys = "count", "mean", "median", "std"
    rows = [
        [label, name, *(f"{spread[key]:.4g}" for key in keys)]
        for label, group in summary.items()
        for name, spread in group.items()
        if spread["count"] > 1
    ]
    return [["settings", "figure", "trials", *keys[1:]], *rows] if rows else []


def _aligned(table: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)


def describe(result: Mapping[str, Any]) -> str:
    tables = _table(result["trials"]), _summary_table(result["summary"])
    return "\n\n".join(_aligned(table) for table in tables if table)


class Tabled(Summarised):
    """A sweep's result that prints as its tables."""

    def __repr__(self) -> str:
        whole = self.keys() >= {"trials", "summary"}
        return describe(self) if whole else super().__repr__()


def write_results(out: Path, outcomes: Sequence[Outcome]) -> dict[str, Any]:
    from snnhw.report.sweep import plot_sweep

    rows = [_row(out, *outcome) for outcome in outcomes]
    groups = _groups(rows)
    summary = {
        label: {name: _spread(values) for name, values in group.items()}
        for label, group in groups.items()
    }
    result = {"version": VERSION, "trials": rows, "summary": summary}
    text, picture = io.StringIO(), io.BytesIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL)
    writer.writerows(map(as_text, row) for row in _table(rows))
    plot_sweep(groups).savefig(picture, format="png", dpi=120)
    write_atomically(out / "sweep.csv", text.getvalue())
    write_atomically(out / "sweep.png", picture.getvalue())
    write_atomically(out / "sweep.json", json.dumps(result, indent=2) + "\n")
    return result
