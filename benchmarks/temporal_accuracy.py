"""Deployed accuracy on speech, event streams and MNIST, for networks trained on the chip's grid.

    python benchmarks/temporal_accuracy.py [CASE ...] --late-order FILE --nmnist FOLDER

Each case is a whole `snnhw run` for each seed, with all its checks. The cases on a file or folder
run what `snnhw init` writes, unchanged. Finished runs in `--out` are read and not run again.
"""

import argparse
import json
import statistics
from pathlib import Path

import snnhw
from snnhw.pipeline.template import make_template

NO_LOOP = {"finetune": None}
SILENT_QIF = {
    "network.neuron": {"model": "qif", "tau": 0.016},
    "network.init.weight_scale": 0.1,
    "train.relative_steps": False,
    "train.learning_rate": 0.03,
    "compile.target": "loihi2",
}
TUNED = {
    "spoken-digits": ("spoken-digits", {}),
    "qif-from-silence": ("spoken-digits", NO_LOOP | SILENT_QIF),
    "recurrent": ("spoken-digits", NO_LOOP | {"network.recurrent": True}),
    "mnist-lif": ("mnist-lif", {}),
}
UNTUNED = ("late-order", "nmnist")


def report_of(case, seed, options):
    folder = options.out / f"{case}-{seed}"
    finished = folder / "finished.json"
    if not finished.exists():
        if case in TUNED:
            experiment, keys = TUNED[case]
        else:
            folder.mkdir(parents=True, exist_ok=True)
            data = getattr(options, case.replace("-", "_"))
            experiment, keys = folder / "experiment.yaml", {}
            experiment.write_text(make_template(data, folder).text)
        keys = keys | {"seed": seed}
        if case == "spoken-digits":
            keys |= {"finetune.chip_seed": seed, "finetune.calibrate": False}
        report = snnhw.run(experiment, folder, keys, progress=False, page=False)
        finished.write_text(json.dumps(report))
    return json.loads(finished.read_text())


def accuracies(reports, name):
    found = [100 * report["accuracy"][name] for report in reports]
    each = ", ".join(f"{value:.2f}" for value in found)
    return f"{each} | {statistics.mean(found):.2f}% | {statistics.median(found):.2f}%"


def rows(case, reports):
    passed = all(check["passed"] for report in reports for check in report["verify"].values())
    seconds = statistics.median(report["training"]["seconds"] for report in reports)
    host = statistics.mean(report["accuracy"]["host"] for report in reports)
    deployed = accuracies(reports, "deployed")
    yield f"| {case} | {deployed} | {host:.2%} | {seconds:.0f} s | {passed} |"
    if "finetune" in reports[0]:
        for name in ("before_finetune", "after_finetune"):
            yield f"| {name} | {accuracies(reports, name)} | | | |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join([*TUNED, *UNTUNED]))
    parser.add_argument("--late-order", type=Path, help="the table of events")
    parser.add_argument("--nmnist", type=Path, help="a folder with Train and Test")
    parser.add_argument("--seeds", nargs="+", type=int, default=(0, 1, 2))
    parser.add_argument("--out", type=Path, default=Path("runs/temporal"))
    options = parser.parse_args()
    given = [*TUNED, *(case for case in UNTUNED if getattr(options, case.replace("-", "_")))]
    if missing := set(options.cases) - set(given):
        parser.error(f"{min(missing)} is no case, or its data is not given")
    print("| Case | Deployed, by seed | Mean | Median | Host | Training | Checks passed |")
    print("| --- " * 7 + "|")
    for case in options.cases or given:
        reports = [report_of(case, seed, options) for seed in options.seeds]
        print(*rows(case, reports), sep="\n", flush=True)


if __name__ == "__main__":
    main()
