"""On ordinary data: how many test samples are called unlike training's, and the baselines' time.

It needs $SNNHW_DATA. `sensors.py` gives both figures for series. Exits with 1 if 1% or more of the
test samples of any data are called unlike.
"""

import json
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from sklearn import datasets

import snnhw
from snnhw.data.dataset import Dataset
from snnhw.signals.input_checks import statistics_of
from snnhw.training.judgement import Judge


def all_data() -> Iterator[tuple[str, list[Dataset]]]:
    for name in ("iris", "wine", "breast_cancer", "digits", "diabetes"):
        table = getattr(datasets, f"load_{name}")(return_X_y=True)
        yield name, [snnhw.make_dataset(*table, seed=seed) for seed in range(5)]
    for name in (
        "yinyang",
        "mnist",
        "fashion-mnist",
        "fsdd",
        Path(os.environ["SNNHW_DATA"], "nmnist"),
    ):
        yield Path(name).name, [snnhw.load_data(name)]


def measure(data: Dataset) -> tuple[float, float]:
    net = snnhw.new_network(data)
    encoder, batches = net.encoder, data.test.batches()
    found = np.concatenate([statistics_of(encoder, encoder.usual, x) for _, x in batches])
    return encoder.usual.unlike(found).any(axis=1).mean(), Judge(
        net, data, data.test
    ).baselines.seconds


def main() -> int:
    warnings.simplefilter("ignore", snnhw.SnnhwWarning)
    results = {}
    for name, splits in all_data():
        unlike, seconds = np.mean(list(map(measure, splits)), axis=0)
        results[name] = {"unlike": round(unlike, 5), "baseline_seconds": round(seconds, 2)}
        print(name, results[name], file=sys.stderr)
    print(json.dumps(results, indent=2))
    return 0 if all(result["unlike"] < 0.01 for result in results.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
