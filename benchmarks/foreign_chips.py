"""Fine-tuning within a budget, with every other setting left open, on three chips of each kind.

    python benchmarks/foreign_chips.py MODELS [CASE ...]

MODELS has a run of `snnhw train` for each network, in a folder of the network's name. `recurrent`
is spoken-digits with `network.recurrent=true` and no taps. It prints test scores on the chip.
"""

import argparse
import json
import runpy
import time
from pathlib import Path

import snnhw
from snnhw.backends.emulator import Emulator
from snnhw.data.load import load_dataset
from snnhw.pipeline.experiment import load_experiment
from snnhw.scoring.scores import score_of
from snnhw.tuning.in_the_loop import InTheLoop
from snnhw.tuning.job import compile_on_data

FOLDER = Path(__file__).parents[1] / "examples" / "foreign_chips"
FOREIGN = {
    "foreign": runpy.run_path(str(FOLDER / "foreign_chip.py"))["ForeignChip"],
    "conductance": runpy.run_path(str(FOLDER / "conductance_chip.py"))["ConductanceChip"],
}
CASES = {
    "digits": ("spoken-digits", "foreign", 10_000),
    "digits-3000": ("spoken-digits", "foreign", 3000),
    "mnist-lif": ("mnist-lif", "foreign", 10_000),
    "digits-conductance": ("spoken-digits", "conductance", 10_000),
    "recurrent": ("recurrent", "mismatch20", 10_000),
    "ecg": ("ecg", "mismatch20", 5000),  # a recording is five samples long
    "paper": ("mnist", "mismatch30", 2000),
    "convolutions": ("mnist-conv", "mismatch20", 10_000),
}


def measure(models, case, seed):
    name, kind, budget = CASES[case]
    net = snnhw.load(models / name / "model.onnx")
    data = load_dataset(load_experiment(name.replace("recurrent", "spoken-digits")).data)
    target, chip_class = (
        FOLDER / "target.yaml" if kind in FOREIGN else kind,
        FOREIGN.get(kind, Emulator),
    )

    def score(compiled, weights, chip):
        chip.load(compiled)
        loop = InTheLoop(compiled, chip)
        return score_of(
            data.test, (loop.listen if data.test.task else loop.predict)(weights, data.test)
        )

    chip, started = chip_class(chip_seed=seed), time.perf_counter()
    tuned = snnhw.finetune(net, data, target, backend=chip, chip_samples=budget, progress=False)
    seconds = time.perf_counter() - started
    return {
        "case": case,
        "chip": seed,
        "host": json.loads((models / name / "report.json").read_text())["accuracy"]["host"],
        "before": score(
            compile_on_data(net, data, target, "default"), net, chip_class(chip_seed=seed)
        ),
        "after": score(tuned.compiled, tuned.net, chip),
        "samples": tuned.samples,
        "seconds": round(seconds),
        "layers": tuned.on_model["layers"],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", type=Path)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--chips", type=int, nargs="+", default=[0, 1, 2])
    options = parser.parse_args()
    for case in options.cases:
        for seed in options.chips:
            print(json.dumps(measure(options.models, case, seed)), flush=True)


if __name__ == "__main__":
    main()
