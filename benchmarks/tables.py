"""`snnhw init`, untuned, against logistic regression on four tables that scikit-learn ships.

Each table is saved as CSV and goes through `init` and `run` for five splits. Logistic regression
gets standardised features and the same training and test rows. Exits with 1 if a deployed mean is
more than 3 points behind.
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
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from snnhw.data.dataset import Dataset
from snnhw.errors import SnnhwWarning
from snnhw.pipeline.run import run
from snnhw.pipeline.template import make_template

TABLES = ("iris", "wine", "breast-cancer", "digits")
ALLOWED_GAP = 0.03


def save_csv(name: str, folder: Path) -> Path:
    table = getattr(datasets, f"load_{name.replace('-', '_')}")()
    path = folder / f"{name}.csv"
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow([*table.feature_names, "label"])
        for row, label in zip(table.data, table.target, strict=True):
            writer.writerow([*row, table.target_names[label]])
    return path


def logistic_accuracy(dataset: Dataset) -> float:
    train, test = dataset.train, dataset.test
    model = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))
    model.fit(train.take(np.arange(len(train))), train.labels)
    return float(model.score(test.take(np.arange(len(test))), test.labels))


def measure(path: Path, seed: int) -> dict[str, float]:
    template = make_template(path, path.parent, {"seed": seed})
    experiment = path.with_suffix(".yaml")
    experiment.write_text(template.text, encoding="utf-8")
    out = path.parent / f"{path.stem}-{seed}"
    accuracy = run(experiment, out, {"verify.backends": []}, progress=False, page=False)["accuracy"]
    return {
        "host": accuracy["host"],
        "deployed": accuracy["deployed"],
        "logistic": logistic_accuracy(template.dataset),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    parser.add_argument("--splits", type=int, default=5)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", ".*fitted range", SnnhwWarning)  # usual for held-out rows
    results = {}
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.tables:
            path = save_csv(name, Path(folder))
            splits = [measure(path, seed) for seed in range(arguments.splits)]
            each = {key: [round(split[key], 4) for split in splits] for key in splits[0]}
            mean = {key: float(np.mean([split[key] for split in splits])) for key in each}
            results[name] = {
                "mean": {key: round(value, 4) for key, value in mean.items()},
                "splits": each,
                "within_3_points": mean["deployed"] >= mean["logistic"] - ALLOWED_GAP,
            }
            print(name, results[name]["mean"], file=sys.stderr)
    print(json.dumps(results, indent=2))
    return 0 if all(result["within_3_points"] for result in results.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
