"""`snnhw init`, untuned, against a linear model on five tables that scikit-learn ships.

Each table is saved as CSV and goes through `init` and `run` for five splits. Logistic regression,
or ridge regression for diabetes, gets standardised features and the same training and test rows.
Exits with 1 if a deployed mean is more than 3 points behind in accuracy, or 0.05 in R².
"""

import argparse
import csv
import json
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from sklearn import datasets
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from snnhw.data.dataset import Dataset
from snnhw.errors import SnnhwWarning
from snnhw.pipeline.run import run
from snnhw.pipeline.template import make_template

TABLES = dict.fromkeys(("iris", "wine", "breast-cancer", "digits"), "accuracy") | {"diabetes": "r2"}
ALLOWED_GAP = {"accuracy": 0.03, "r2": 0.05}


def save_csv(name: str, folder: Path) -> Path:
    table = getattr(datasets, f"load_{name.replace('-', '_')}")()
    path, classes = folder / f"{name}.csv", TABLES[name] == "accuracy"
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow([*table.feature_names, "label"])
        for row, label in zip(table.data, table.target, strict=True):
            writer.writerow([*row, table.target_names[label] if classes else label])
    return path


def linear_score(dataset: Dataset) -> float:
    train, test = (
        (split.take(np.arange(len(split))), split.targets.ravel())
        for split in (dataset.train, dataset.test)
    )
    linear = (
        RidgeCV(np.logspace(-2, 4)) if dataset.quantities else LogisticRegression(max_iter=1000)
    )
    return float(make_pipeline(StandardScaler(), linear).fit(*train).score(*test))


def measure(path: Path, seed: int, neuron: str | None) -> dict[str, float]:
    template = make_template(path, path.parent, {"seed": seed}, neuron)
    experiment = path.with_suffix(".yaml")
    experiment.write_text(template.text, encoding="utf-8")
    out = path.parent / f"{path.stem}-{seed}"
    report = run(experiment, out, {"verify.backends": []}, progress=False, page=False)
    return report[TABLES[path.stem]] | {"linear": linear_score(template.dataset)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--neuron", help="as for snnhw init")
    parser.add_argument("--splits", type=int, default=5)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", ".*fitted range", SnnhwWarning)  # usual for held-out rows
    results = {}
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.tables:
            path = save_csv(name, Path(folder))
            splits = [measure(path, seed, arguments.neuron) for seed in range(arguments.splits)]
            each = {key: [round(split[key], 4) for split in splits] for key in splits[0]}
            mean = {key: float(np.mean([split[key] for split in splits])) for key in each}
            results[name] = {
                "mean": {key: round(value, 4) for key, value in mean.items()},
                "median": {key: float(np.median(values)) for key, values in each.items()},
                "splits": each,
                "close": mean["deployed"] >= mean["linear"] - ALLOWED_GAP[TABLES[name]],
            }
            print(name, results[name]["mean"], file=sys.stderr)
    print(json.dumps(results, indent=2))
    return 0 if all(result["close"] for result in results.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
