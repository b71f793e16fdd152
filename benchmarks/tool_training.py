"""Networks trained in snnTorch: deployed as they are, and converted or tuned in the loop.

`--python` is the interpreter of an environment made from tools/requirements.txt. Trained networks
are kept in `--work`, and only missing ones are trained.
"""

import argparse
import json
import subprocess
import warnings
from pathlib import Path

import numpy as np
from tools.rasters import write_rasters

import snnhw

TRAINER = Path(__file__).parent / "tools/train_snntorch.py"
STEPS = {"mnist": 25, "digits": 112}


def trained(task, seed, options):
    data, stem = options.work / f"{task}.npz", options.work / f"{task}-{seed}"
    if not data.exists():
        write_rasters(task, data)
    if not stem.with_suffix(".json").exists():
        subprocess.run([options.python, TRAINER, task, data, stem, str(seed)], check=True)
    net = snnhw.load(stem.with_suffix(".nir"), tool="snntorch", steps=STEPS[task])
    return net, snnhw.load_data(data), stem


def figures(task, seed, options):
    net, data, stem = trained(task, seed, options)

    def accuracy(network, **chip):
        return round(
            float(np.mean(snnhw.predict(network, data.test, **chip) == data.test.labels)), 4
        )

    compiled, saved = snnhw.compile(net, data=data.validation), np.load(stem.with_suffix(".npz"))
    row = {
        "task": task,
        "seed": seed,
        "snnTorch": round(json.loads(stem.with_suffix(".json").read_text())["test"], 4),
        "deployed": accuracy(compiled),
        "distance": round(
            snnhw.compare_with_tool(compiled, saved["input"], saved["output"]).distance, 4
        ),
    }
    if task == "digits":
        row["host"] = accuracy(net)
        for target in ("loihi1", "mismatch20"):
            chip = snnhw.open_backend(compiled, chip_seed=seed)
            for when, epochs in {"before": {"epochs": 0}, "after": {}}.items():
                tuned = snnhw.finetune(
                    net, data, target, backend=chip, calibrate=False, progress=False, **epochs
                )
                row[f"{target} {when}"] = accuracy(tuned.compiled, chip_seed=seed)
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", required=True)
    parser.add_argument("--work", type=Path, required=True)
    parser.add_argument("--tasks", nargs="+", choices=STEPS, default=list(STEPS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    options = parser.parse_args()
    options.work.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", snnhw.SnnhwWarning)
    for task in options.tasks:
        for seed in options.seeds:
            print(json.dumps(figures(task, seed, options)), flush=True)


if __name__ == "__main__":
    main()
