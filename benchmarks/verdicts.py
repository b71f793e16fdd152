"""How often the verdict is right, on generated tables and logs that go through `init` and `train`.

Those of one kind have nothing to learn, and most of them a leak. Those of the other have a weak or
a rare signal. Exits with 1 if over 2% of the first, or under 90% of the second, are called learned.
"""

import argparse
import json
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import jax
import numpy as np
from scipy.signal import lfilter

from snnhw.errors import SnnhwWarning
from snnhw.pipeline.experiment import load_experiment
from snnhw.pipeline.run import train_experiment
from snnhw.pipeline.template import make_template

Table = dict[str, np.ndarray]


def columns(rows: np.ndarray, label: np.ndarray, **others: np.ndarray) -> Table:
    named = label if label.dtype.kind == "f" else np.char.add("c", label.astype(str))
    return others | {f"s{n}": x for n, x in enumerate(rows.T.round(4))} | {"label": named}


def wandering(rng: np.random.Generator, count: int, width: int, memory: float) -> np.ndarray:
    rows = lfilter([1], [1, 1 / memory - 1], rng.normal(size=(count, width)), axis=0)
    return rows / rows.std(axis=0)


def runs(rng: np.random.Generator, count: int, classes: int, length: int) -> np.ndarray:
    return np.repeat(rng.integers(classes, size=count), rng.integers(1, 2 * length, count))[:count]


def nothing(rng: np.random.Generator, kind: str) -> Table:
    count, width, classes = rng.choice([100, 400, 1000]), rng.choice([4, 8]), rng.choice([2, 3])
    rows, labels = rng.normal(size=(count, width)), rng.integers(classes, size=count)
    if kind == "quantity":
        labels = rng.normal(size=count)
    elif kind == "uneven":
        labels = (np.arange(count) % 10 == 0)[rng.permutation(count)].astype(int)
    elif "copies" in kind:
        copied = rng.integers(count // 5, size=count)
        rows, labels = rows[copied] + rows * 0.02 * (kind == "near copies"), labels[copied]
    elif kind == "sorted with an id":
        order = rng.permutation(count)
        return columns(rows, np.sort(labels)[order], serial_id=1000 + order)
    elif kind == "log of a quantity":
        slow = wandering(rng, count, 1, rng.choice([5, 50]))[:, 0]
        return columns(wandering(rng, count, width, 20), slow, time=np.arange(count) / 10)
    elif kind.startswith("log"):
        rows, labels = (
            wandering(rng, count, width, 30),
            runs(rng, count, classes, rng.choice([4, 20])),
        )
        labels[:classes] = range(classes)
        return columns(rows, labels, **({"time": np.arange(count) / 10} if "time" in kind else {}))
    elif kind == "one run a class":
        rows, labels = wandering(rng, count, width, 50), np.sort(labels)
    return columns(rows, labels)


def signal(rng: np.random.Generator, kind: str) -> Table:
    """The best possible accuracy of two classes is 65 to 72%, and the best R² 0.15 to 0.3."""
    count, width = rng.choice([1000, 2000]), rng.choice([4, 8])
    rows, way = rng.normal(size=(count, width)), rng.normal(size=width)
    way /= np.linalg.norm(way)
    if kind == "quantity":
        share = rng.uniform(0.15, 0.3)
        return columns(rows, share**0.5 * rows @ way + (1 - share) ** 0.5 * rng.normal(size=count))
    if kind == "rare":  # the best possible balanced accuracy is 77 to 89%
        labels = (rng.random(count) < rng.uniform(0.03, 0.08)).astype(int)
        return columns(rows + np.outer(labels, way) * rng.uniform(1.5, 2.5), labels)
    if kind == "curved":
        inside = np.square(rows[:, :2]).sum(axis=1) < 1.4
        return columns(rows, (inside ^ (rng.random(count) < 0.28)).astype(int))
    labels = runs(rng, count, 2, 6) if kind == "log" else rng.integers(2, size=count)
    rows += np.outer(labels, way) * rng.uniform(0.77, 1.17)
    return columns(rows, labels, **({"time": np.arange(count) / 10} if kind == "log" else {}))


KINDS = {
    nothing: (
        "classes", "quantity", "uneven", "copies", "near copies", "sorted with an id",
        "log of a quantity", "log with time", "log", "one run a class",
    ),
    signal: ("classes", "quantity", "rare", "curved", "log"),
}  # fmt: skip


def verdict(table: Table, folder: Path) -> dict:
    rows = (",".join(map(str, row)) for row in zip(*table.values(), strict=True))
    (folder / "data.csv").write_text("\n".join([",".join(table), *rows]))
    (folder / "a.yaml").write_text(make_template(folder / "data.csv", folder).text)
    report = train_experiment(
        load_experiment(folder / "a.yaml"), folder, progress=False, page=False
    )
    return report["learning"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", choices=["nothing", "signal"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", SnnhwWarning)
    results, passed = {}, True
    for make, kinds in KINDS.items():
        if arguments.only not in (None, make.__name__):
            continue
        states = Counter()
        for seed in range(arguments.first_seed, arguments.first_seed + arguments.count):
            kind = kinds[seed % len(kinds)]
            with tempfile.TemporaryDirectory() as folder:
                found = verdict(make(np.random.default_rng(seed), kind), Path(folder))
            states[found["state"]] += 1
            print(make.__name__, seed, kind, found["state"], found["verdict"], file=sys.stderr)
            if seed % 10 == 9:
                jax.clear_caches()  # each compiled function takes memory maps
        share, results[make.__name__] = states["learned"] / arguments.count, states
        passed &= share <= 0.02 if make is nothing else share >= 0.9
    print(json.dumps(results, indent=2))
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
