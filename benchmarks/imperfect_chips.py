"""Fine-tuning the paper's MNIST network on three emulated chips of each imperfect target.

    python benchmarks/imperfect_chips.py --model runs/mnist/model.onnx

Settings are those of examples/mnist.yaml, and of examples/mnist-in-the-loop.yaml for the cases that
start from silence. It prints test accuracies, and plots validation accuracy against chip samples.
"""

import argparse
import json
import statistics
import tempfile
from pathlib import Path

from matplotlib.figure import Figure

from snnhw.files import builtin_files
from snnhw.pipeline.experiment import load_experiment
from snnhw.pipeline.run import finetune_experiment, run

CASES = {
    "20%": {},
    "20%, spikes alone": {"finetune.measure": "spikes"},
    "30%": {"finetune.target": "mismatch30"},
    "30%, not calibrated": {"finetune.target": "mismatch30", "finetune.calibrate": False},
    "noisy": {"finetune.target": "noisy20"},
    "noisy, outputs dropped too": {"finetune.target": "lossy.yaml"},
    "20%, many chips": {
        "finetune.chips": "many",
        "finetune.epochs": 5,
        "train.loss": {"temperature": 0.3, "deadline": 0.9},
    },
    "from silence": {},
    "from silence, no pseudodynamics": {"finetune.pseudo": False, "finetune.epochs": 3},
}


def tune(case, chip_seed, model, folder):
    settings = CASES[case] | {"finetune.chip_seed": chip_seed}
    if settings.get("finetune.target") == "lossy.yaml":
        noisy = builtin_files("targets")["noisy20"].read_text()
        lossy = noisy.replace("imperfections:\n", "imperfections:\n  dropped_output_spikes: 0.02\n")
        settings["finetune.target"] = folder / "lossy.yaml"
        settings["finetune.target"].write_text(lossy)
    if case.startswith("from silence"):
        return run("mnist-in-the-loop", folder, settings, page=False)
    return finetune_experiment(load_experiment("mnist", settings), model, folder, page=False)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", required=True)
    parser.add_argument("--only", choices=CASES, action="append", metavar="CASE")
    parser.add_argument("--plot", default="chip-samples.png")
    options = parser.parse_args()
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    trained, silent = figure.subplots(1, 2)
    for colour, case in enumerate(options.only or CASES):
        rows = []
        for chip_seed in range(3):
            with tempfile.TemporaryDirectory() as folder:
                report = tune(case, chip_seed, options.model, Path(folder))
            rows.append(report["accuracy"] | {"chip_samples": report["finetune"]["chip_samples"]})
            history = report["finetune"]["history"]
            if "many" not in case:  # that costs no chip time
                (silent if "silence" in case else trained).plot(
                    [entry["samples"] / 1000 for entry in history],
                    [100 * entry["validation_accuracy"] for entry in history],
                    color=f"C{colour}",
                    linewidth=1,
                    label=None if chip_seed else case,
                )
        columns = {key: [row[key] for row in rows] for key in rows[0]}
        means = {key: round(statistics.fmean(values), 4) for key, values in columns.items()}
        print(json.dumps({"case": case, "chips": columns, "mean": means}), flush=True)
    for axis in (trained, silent):
        axis.set(xlabel="chip samples (thousands)", ylabel="validation accuracy (%)")
        if axis.lines:
            axis.legend(fontsize="small")
    figure.savefig(options.plot, dpi=90)


if __name__ == "__main__":
    main()
