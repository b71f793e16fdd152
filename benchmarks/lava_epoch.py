"""One whole MNIST epoch in the loop through Lava, against the same epoch on the emulator.

python benchmarks/lava_epoch.py --model runs/mnist/model.onnx
"""

import argparse
import json
import tempfile
from pathlib import Path

from timings import spread

from snnhw.pipeline.experiment import load_experiment
from snnhw.pipeline.run import finetune_experiment

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--model", required=True)
model = parser.parse_args().model

results, files = {}, set()
for backend in ("emulator", "lava-batched"):
    settings = {"finetune.backend": backend, "finetune.epochs": 1, "finetune.batch_size": 1000}
    settings["finetune.calibrate"] = False
    times = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as out:
            report = finetune_experiment(load_experiment("mnist", settings), model, out, page=False)
            files.add((Path(out) / "finetuned.onnx").read_bytes())
        times.append(report["finetune"]["seconds"])
    results[backend] = {key: report["finetune"][key] for key in ("chip_samples", "epoch")}
    results[backend] |= {"seconds": spread(times)} | report["accuracy"]
print(json.dumps(results | {"same_weights": len(files) == 1}, indent=2))
