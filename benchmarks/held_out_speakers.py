"""`spoken-digits` on a speaker whom it never heard: snnhw against snnTorch.

    python benchmarks/held_out_speakers.py snnhw --results runs/speakers
    python benchmarks/held_out_speakers.py snntorch --results runs/speakers --python PYTHON
    python benchmarks/held_out_speakers.py summary --results runs/speakers

Each of FSDD's six speakers is held out in turn, for three seeds. snnhw's accuracy is that of the
deployed network with 8-bit weights. snnTorch trains the same network in floating point, on the same
augmented batches of spikes; PYTHON has rivals/requirements-snntorch.txt installed. Each side adds a
line to its own file for each run, and skips the runs that are there.

`trials` compares settings for snnTorch on the official split, and never sees a test sample.
"""

import argparse
import itertools
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from export_task import export_task
from trainers import encoded_data

from snnhw.pipeline.experiment import load_experiment

SPEAKERS = ("george", "jackson", "lucas", "nicolas", "theo", "yweweler")
SIDES = {"snnhw": "snnhw, deployed", "snntorch": "snnTorch, floating point"}
RIVAL = Path(__file__).parent / "rivals" / "temporal_snntorch.py"
TRIALS = (
    {"learning_rate": 0.006, "readout": "ramp", "logit_scale": 0.25},
    {"learning_rate": 0.002, "readout": "ramp", "logit_scale": 0.25},
    {"learning_rate": 0.006, "readout": "ramp", "logit_scale": 0.05},
    {"learning_rate": 0.006, "readout": "leaky", "logit_scale": 0.25},
    {"learning_rate": 0.015, "readout": "ramp", "logit_scale": 0.25},
    {"learning_rate": 0.006, "readout": "ramp", "logit_scale": 1.0},
)


def run_snnhw(experiment):
    from snnhw.pipeline.run import run

    with tempfile.TemporaryDirectory() as folder:
        report = run(experiment, Path(folder, "run"), progress=False, page=False)
    return {
        "accuracy": report["accuracy"]["deployed"],
        "host_accuracy": report["accuracy"]["host"],
        "weight_bits": report["compiled"]["weight_bits"],
    }


def run_snntorch(experiment, python, splits=("validation", "test"), trials=({},)):
    with tempfile.TemporaryDirectory() as folder:
        task = Path(folder, "task.npz")
        export_task(task, experiment, *encoded_data(experiment), splits)
        for settings in trials:
            yield json.loads(subprocess.check_output([python, RIVAL, task, json.dumps(settings)]))


def conditions(experiment):
    """What the two sides must share."""
    train = {"epochs", "batch_size", "augment"}
    network = {"neuron", "duration", "steps", "taps", "hidden", "recurrent"}
    shared = {"encoder": True, "network": network, "train": train}
    return experiment.model_dump(mode="json", include=shared, exclude_defaults=True)


def read_runs(folder, side):
    path = folder / f"{side}.jsonl"
    return list(map(json.loads, path.read_text().splitlines())) if path.exists() else []


def run_missing(side, options):
    done = {(own["seed"], own["speaker"]): own for own in read_runs(options.results, side)}
    options.results.mkdir(parents=True, exist_ok=True)
    path = options.results / f"{side}.jsonl"
    for seed, speaker in itertools.product(options.seeds, options.speakers):
        own = [f"seed={seed}", f"data.held_out_speaker={speaker}", "verify.backends=[]"]
        own += ["finetune=null"]
        experiment = load_experiment(options.experiment, options.set + own)
        line = {"speaker": speaker, "seed": seed, "conditions": conditions(experiment)}
        if side == "snnhw":
            keys = {"network", "train", "compile"}
            line["settings"] = experiment.model_dump(mode="json", include=keys, exclude_unset=True)
        if before := done.get((seed, speaker)):
            if before | line != before:
                sys.exit(f"{path}: holds runs with other settings; remove it to start again")
            continue
        start = time.perf_counter()
        if side == "snnhw":
            line |= run_snnhw(experiment)
        else:
            (result,) = run_snntorch(experiment, options.python)
            line |= result
        line["seconds"] = round(time.perf_counter() - start)
        with path.open("a") as file:
            print(json.dumps(line), file=file)
        print(f"{speaker}, seed {seed}: {line['accuracy']:.1%}", flush=True)


def cell(by_seed):
    each = ", ".join(f"{100 * by_seed[seed]:.1f}" for seed in sorted(by_seed))
    return f"{statistics.mean(by_seed.values()):.1%} ({each})" if by_seed else "–"


def summary(folder):
    runs, columns = [read_runs(folder, side) for side in SIDES], []
    for own in runs:
        column = {speaker: {} for speaker in SPEAKERS}
        for run in own:
            column[run["speaker"]][run["seed"]] = run["accuracy"]
        whole = set.intersection(*map(set, column.values()))
        means = {seed: statistics.mean(x[seed] for x in column.values()) for seed in whole}
        columns.append(column | {"all six": means})
    print(f"| Held out | {' | '.join(SIDES.values())} |\n|---|---|---|")
    for row in columns[0]:
        print(f"| {row} | {' | '.join(cell(column[row]) for column in columns)} |")
    print("\nThe mean over the seeds, and each seed.")
    if len({json.dumps(run["conditions"], sort_keys=True) for own in runs for run in own}) > 1:
        print("\nNot a fair comparison: the runs differ in their `conditions`.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=(*SIDES, "trials", "summary"))
    parser.add_argument("--results", type=Path, default=Path("runs/speakers"), help="a folder")
    parser.add_argument("--python", default=sys.executable, help="one that has snnTorch")
    parser.add_argument("--experiment", default="spoken-digits")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--speakers", nargs="+", choices=SPEAKERS, default=SPEAKERS)
    parser.add_argument("--seeds", nargs="+", type=int, default=(0, 1, 2))
    options = parser.parse_args()
    if options.job == "summary":
        summary(options.results)
    elif options.job == "trials":
        experiment = load_experiment(options.experiment, ["train.epochs=6", *options.set])
        for result in run_snntorch(experiment, options.python, ("validation",), TRIALS):
            print(json.dumps(result), flush=True)
    else:
        run_missing(options.job, options)


if __name__ == "__main__":
    main()
