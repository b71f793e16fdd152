"""`snnhw init` and `run`, untuned, on six public sets of sensors' series and on Braille.

FOLDER is `aeon/datasets/data` of the package aeon, whose official splits are used. Braille is
`$SNNHW_DATA/braille.npz`, split at random for each seed. `rivals/rocket_aeon.py` gives ROCKET's
figures. Exits with 1 if the six have a deployed mean under 94%, or one is under 78%, or Braille
under 98.5%.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import snnhw
from snnhw.signals.input_checks import statistics_of

SETS = ("JapaneseVowels", "BasicMotions", "ItalyPowerDemand", "GunPoint", "OSULeaf", "ArrowHead")


def command(*words: object) -> str:
    line = [sys.executable, "-m", "snnhw", *map(str, words)]
    return subprocess.run(line, check=True, capture_output=True, text=True).stdout


def measure(data: Path, seed: int, keys: list[str], folder: Path) -> dict:
    experiment, started = folder / "a.yaml", time.perf_counter()
    command("init", data, "--out", experiment, f"--set=data.seed={seed}")
    if keys:  # the other settings must then follow from these
        experiment.write_text(experiment.read_text().partition("\nencoder:")[0])
    keys = [f"--set={key}" for key in (f"seed={seed}", *keys)]
    report = json.loads(command("run", experiment, "--out", folder, "--json", *keys))
    seconds = time.perf_counter() - started
    encoder, test = snnhw.load(folder / "model.onnx").encoder, snnhw.load_data(experiment).test
    unlike = encoder.usual.unlike(statistics_of(encoder, encoder.usual, test.first(len(test))))
    cost = report["cost"]["per_sample"]
    return {
        "deployed": report["accuracy"]["deployed"],
        "host": report["accuracy"]["host"],
        "linear": report["baseline"]["raw"],
        "unlike": float(unlike.any(axis=1).mean()),
        "seconds": seconds,
        "baseline_seconds": report["baseline"]["seconds"],
        "epoch": report["training"]["epoch"],
        "state": report["learning"]["state"],
        **{key: cost.get(key, 0) for key in ("synaptic_operations", "front_end_operations")},
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--sets", nargs="+", default=[*SETS, "braille"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--set", action="append", default=[], help="as in encoder.kind=sensors")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", snnhw.SnnhwWarning)
    results = {}
    for name in arguments.sets:
        data = arguments.folder / name / f"{name}_TRAIN.ts"
        data = Path(os.environ["SNNHW_DATA"], "braille.npz") if name == "braille" else data
        runs = []
        for seed in range(arguments.seeds):
            with tempfile.TemporaryDirectory() as folder:
                runs.append(measure(data, seed, arguments.set, Path(folder)))
            print(name, seed, runs[-1], file=sys.stderr, flush=True)
        results[name] = {"mean": float(np.mean([x["deployed"] for x in runs])), "runs": runs}
    six = [results[name]["mean"] for name in SETS if name in results] or [1.0]
    print(json.dumps(results | {"mean": float(np.mean(six))}, indent=2))
    braille = results.get("braille", {}).get("mean", 1.0)
    return 0 if np.mean(six) >= 0.94 and min(six) >= 0.78 and braille >= 0.985 else 1


if __name__ == "__main__":
    sys.exit(main())
