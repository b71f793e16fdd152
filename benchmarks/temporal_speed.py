"""The speed and memory of training through time: snnhw, snnTorch and Spyx. For Linux.

    python benchmarks/temporal_speed.py [PART ...] --snntorch PYTHON --spyx PYTHON

Each PYTHON has that rival's file of rivals/requirements-*.txt installed; a rival without one is
left out. Every row has a process of its own, with all cores. Warm-up steps, which compile, are not
timed. Compiling Numba's kernels does raise the peak memory, so run with --quick once beforehand.

snnhw's steps read, augment and encode a batch, take the gradient, and apply the optimiser. The
rivals get their batches augmented and dense, in memory. Their time does not depend on how many
spikes there are, and snnhw's does, so each row gives the hidden spikes at its end.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).parent
RIVALS = {"snntorch": "snnTorch", "spyx": "Spyx"}
HEIDELBERG = {"samples": 512, "events": 8000, "steps": 250, "width": 256, "recurrent": True}
SMALL = {"samples": 64, "events": 800, "steps": 50, "width": 32}


class Part(NamedTuple):
    title: str
    cases: dict[str, dict]  # snnhw's; the rivals run the first
    rivals: tuple[str, ...]
    warm_up: int
    steps: int  # in one timing
    epoch: int | None = None  # its steps


def mnist_cases():
    cases = {"theta, kernel": {"experiment": "mnist"}}
    for model in ("lif", "qif"):
        case = {"experiment": "mnist", "set": {"network.neuron": {"model": model}}}
        cases[f"{model}, grid"] = case
        cases[f"{model}, grid, emulator in the loop"] = case | {"in_the_loop": True}
    return cases


def spoken_cases():
    case, surrogate = {"experiment": "spoken-digits"}, {"train.gradient": "surrogate"}
    return {
        "snnhw": case,
        "snnhw, surrogate": case | {"set": surrogate},
        "snnhw, surrogate, plain JAX": case | {"set": surrogate | {"train.engine": "grid-jax"}},
    }


def parts(sizes):
    base = sizes | {"samples": min(128, sizes["samples"]), "recurrent": False}
    larger = {f"10 × {key}": base | {key: 10 * base[key]} for key in ("events", "steps", "width")}
    generated = "generated data: 700-{width}-20, {events:,} events, {steps} steps, batches of 64"
    return {
        "spoken": Part(
            "spoken-digits, batches of 32",
            spoken_cases(),
            ("snntorch",),
            warm_up=75,
            steps=75,
            epoch=75,
        ),
        "heidelberg": Part(
            f"The size of the Heidelberg digits, recurrent, on {generated.format_map(sizes)}",
            {"snnhw": {"generated": sizes}},
            ("snntorch", "spyx"),
            warm_up=8,
            steps=4,
            epoch=128,  # for its 8,156 training samples
        ),
        "mnist": Part(
            "MNIST, 784-100-100-10, batches of 1,000", mnist_cases(), (), warm_up=55, steps=10
        ),
        "scaling": Part(
            f"The grid engine, feedforward, on {generated.format_map(base)}",
            {name: {"generated": own} for name, own in ({"base": base} | larger).items()},
            (),
            warm_up=2,
            steps=2,
        ),
    }


def output(*command):
    return subprocess.check_output(list(map(str, command)))


def measure(part, pythons, repeats):
    ours, counts = (sys.executable, HERE / "time_snnhw.py"), (part.warm_up, part.steps, repeats)
    cases = {name: json.dumps(case) for name, case in part.cases.items()}
    rows = {name: json.loads(output(*ours, case, *counts)) for name, case in cases.items()}
    with tempfile.TemporaryDirectory() as folder:
        task = Path(folder, "task.npz")
        for rival in filter(pythons.get, part.rivals):
            if not task.exists():
                output(*ours, cases["snnhw"], "--export", task)
            script = HERE / "rivals" / f"time_{rival}.py"
            rows[RIVALS[rival]] = json.loads(output(pythons[rival], script, task, *counts))
    return rows


def spread(seconds, factor, digits):
    low, middle, high = (factor * pick(seconds) for pick in (min, statistics.median, max))
    return f"{middle:.{digits}f} ({low:.{digits}f}–{high:.{digits}f})"


def cells(part, row, first):
    seconds, found = row["seconds"], {"A step, ms": spread(row["seconds"], 1e3, 1)}
    if part.epoch:
        how = "" if part.steps == part.epoch else f", extrapolated to {part.epoch} steps"
        found[f"An epoch, s{how}"] = spread(seconds, part.epoch, 2)
    ratio = statistics.median(seconds) / statistics.median(first["seconds"])
    found |= {"Time against the first row": f"{ratio:.1f}", "Peak RSS, MB": str(row["peak_mb"])}
    if not part.rivals:
        found["Above the process at rest, MB"] = str(row["added_mb"])
    return found | {"Hidden spikes a sample": f"{row['hidden_spikes']:,.0f}"}


def table(part, rows, repeats):
    first = next(iter(rows.values()))
    heads = ["", *cells(part, first, first)]
    lines = [heads, ["---"] * len(heads)]
    lines += [[name, *cells(part, row, first).values()] for name, row in rows.items()]
    method = (
        f"Median and range of {repeats} timings of {part.steps} steps, after {part.warm_up} to "
        f"warm up. Cores: {len(os.sched_getaffinity(0))}."
    )
    return f"{part.title}. {method}\n\n" + "".join(f"| {' | '.join(x)} |\n" for x in lines)


def main():
    names = list(parts(HEIDELBERG))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(names)}; or all")
    for rival in RIVALS:
        parser.add_argument(f"--{rival}", metavar="PYTHON")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(names):
        parser.error(f"no part {min(unknown)}; choose from {', '.join(names)}")
    chosen = parts(HEIDELBERG | SMALL if options.quick else HEIDELBERG)
    for name in options.parts or names:
        part = chosen[name]._replace(warm_up=2, steps=1) if options.quick else chosen[name]
        rows = measure(part, {rival: getattr(options, rival) for rival in RIVALS}, options.repeats)
        print(table(part, rows, options.repeats), flush=True)


if __name__ == "__main__":
    main()
