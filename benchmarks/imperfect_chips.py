"""Fine-tuning the paper's MNIST network on three emulated chips of each imperfect target.

    python benchmarks/imperfect_chips.py --model runs/mnist/model.onnx --other OTHER --results DIR

OTHER is the model of another seed. Settings are those of examples/mnist.yaml, and of
examples/mnist-in-the-loop.yaml for the cases that start from silence. A case whose reports are in
DIR is not run again. It prints test accuracies, and plots them against the chip's samples.
"""

import argparse
import json
import statistics
from pathlib import Path

import yaml
from matplotlib.figure import Figure

from snnhw.files import builtin_files
from snnhw.pipeline.experiment import load_experiment
from snnhw.pipeline.run import finetune_experiment, run

CHIPS = range(3)
THIRTY, BUDGET = {"target": "mismatch30"}, {"chip_samples": 10_000}
MEASURED = {f"30%, measured in {n}": THIRTY | {"chip_samples": n} for n in (1000, 3000, 10_000)}
LOOP_ALONE = {
    f"30%, the loop alone in {n}": THIRTY | {"chip_samples": n, "calibrate": False}
    for n in (1000, 3000, 10_000, 30_000)
} | {"30%, not calibrated": THIRTY | {"calibrate": False}}
CALIBRATED = {"30%, one epoch": THIRTY | {"epochs": 1}, "30%": THIRTY}
CASES = {
    **MEASURED,
    "30%, another network": THIRTY | {"chip_samples": 1000},
    "30%, trimmed": BUDGET | {"target": "mismatch30-trim"},
    "20%, measured": BUDGET,
    "20%, measured from spikes": BUDGET | {"measure": "spikes"},
    "noisy, measured": BUDGET | {"target": "noisy20"},
    "20%, measured with drift": BUDGET | {"flaw": ("drift", 1.0)},
    "20%, a long drift": {"chip_samples": 100_000, "flaw": ("drift", 1.0)},
    **LOOP_ALONE,
    **CALIBRATED,
    "20%": {},
    "20%, spikes alone": {"measure": "spikes"},
    "noisy": {"target": "noisy20"},
    "noisy, outputs dropped too": {"target": "noisy20", "flaw": ("dropped_output_spikes", 0.02)},
    "20%, many chips": {"chips": "many", "epochs": 5},
    "from silence": {},
    "from silence, no pseudodynamics": {"pseudo": False, "epochs": 3},
}


def folder_of(options, case, chip):
    return options.results / "".join(x if x.isalnum() else "_" for x in case) / str(chip)


def with_flaw(name, flaw, folder):
    target = yaml.safe_load(builtin_files("targets")[name].read_text())
    target["imperfections"].update([flaw])
    (folder / "target.yaml").write_text(yaml.safe_dump(target))
    return folder / "target.yaml"


def tune(options, case, chip):
    folder, keys, model = folder_of(options, case, chip), dict(CASES[case]), options.model
    if (folder / "report.json").exists():
        return json.loads((folder / "report.json").read_text())
    folder.mkdir(parents=True, exist_ok=True)
    if "flaw" in keys:
        keys["target"] = with_flaw(keys.get("target", "mismatch20"), keys.pop("flaw"), folder)
    if "another network" in case:
        tune(options, first := "30%, measured in 10000", chip)
        keys["measurements"], model = folder_of(options, first, chip) / "chip.json", options.other
    settings = {f"finetune.{key}": value for key, value in (keys | {"chip_seed": chip}).items()}
    if "many chips" in case:
        settings["train.loss"] = {"temperature": 0.3, "deadline": 0.9}
    if case.startswith("from silence"):
        return run("mnist-in-the-loop", folder, settings, page=False)
    return finetune_experiment(load_experiment("mnist", settings), model, folder, page=False)


def plot(rows, path):
    figure = Figure(figsize=(7, 3.8), layout="constrained")
    axis = figure.subplots()
    methods = {
        "measured, and trained on its model": MEASURED,
        "in the loop, after calibration": CALIBRATED,
        "in the loop alone": LOOP_ALONE,
    }
    for colour, (label, cases) in enumerate(methods.items()):
        samples = [rows[case]["chip_samples"][0] for case in cases]
        scores = [[100 * x for x in rows[case]["after_finetune"]] for case in cases]
        axis.plot(samples, list(map(statistics.fmean, scores)), color=f"C{colour}", label=label)
        axis.plot(samples, scores, ".", color=f"C{colour}")
    axis.axhline(100 * rows["30%"]["host"][0], color="grey", linestyle=":", label="on the host")
    axis.set(xscale="log", xlabel="samples that the chip ran", ylabel="test accuracy (%)")
    axis.legend(fontsize="small")
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", required=True)
    parser.add_argument("--other", required=True)
    parser.add_argument("--results", required=True, type=Path)
    parser.add_argument("--only", choices=CASES, action="append", metavar="CASE")
    options, rows = parser.parse_args(), {}
    for case in options.only or CASES:
        reports = [tune(options, case, chip) for chip in CHIPS]
        costs = ("chip_samples", "calibration_samples", "seconds")
        own = [x["accuracy"] | {key: x["finetune"][key] for key in costs} for x in reports]
        rows[case] = {key: [row[key] for row in own] for key in own[0]}
        means = {key: round(statistics.fmean(values), 4) for key, values in rows[case].items()}
        print(json.dumps({"case": case, "chips": rows[case], "mean": means}), flush=True)
    if not options.only:
        plot(rows, options.results / "chip-samples.png")


if __name__ == "__main__":
    main()
