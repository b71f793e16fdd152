"""ROCKET (Dempster et al., arXiv 1910.13051) with aeon's defaults, on the sets of `sensors.py`.

Run it in an environment of its own, with `pip install aeon`. Shorter series are padded with zeros.
"""

import json

import numpy as np
from aeon.classification.convolution_based import RocketClassifier
from aeon.datasets import load_classification

SETS = ("JapaneseVowels", "BasicMotions", "ItalyPowerDemand", "GunPoint", "OSULeaf", "ArrowHead")


def accuracies(name: str) -> list[float]:
    splits = [load_classification(name, split) for split in ("train", "test")]
    longest = max(series.shape[1] for samples, _ in splits for series in samples)
    train, test = (
        (np.array([np.pad(x, ((0, 0), (0, longest - x.shape[1]))) for x in samples]), labels)
        for samples, labels in splits
    )
    return [RocketClassifier(random_state=seed).fit(*train).score(*test) for seed in range(3)]


if __name__ == "__main__":
    found = {name: accuracies(name) for name in SETS}
    print(json.dumps(found | {"mean": np.mean(list(found.values()))}))
