"""`snnhw check` of a compiled MNIST network on the 10,000 test images, as a whole process.

A first run fills the caches and is not counted. Exits with 1 if the median of the accuracy check
is not under 5 seconds.
"""

import argparse
import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

LIMIT_SECONDS = 5.0


def snnhw(*arguments: object, flags: tuple[str, ...] = ()) -> subprocess.CompletedProcess[str]:
    command = [sys.executable, *flags, "-m", "snnhw", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return done


def cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(arguments: list[object], repeats: int) -> dict[str, Any]:
    walls, cpu = [], cpu_seconds()
    for _ in range(repeats):
        started = time.perf_counter()
        snnhw(*arguments)
        walls.append(round(time.perf_counter() - started, 2))
    cpu = (cpu_seconds() - cpu) / repeats
    return {"median_seconds": statistics.median(walls), "seconds": walls, "cpu": round(cpu, 2)}


def import_seconds(profile: str) -> dict[str, float]:
    """The packages that take longest to import, from the output of `-X importtime`."""
    own: Counter[str] = Counter()
    for line in profile.splitlines()[1:]:
        if line.startswith("import time:"):
            microseconds, _, module = line.removeprefix("import time:").split("|")
            own[module.strip().split(".")[0]] += int(microseconds)
    return {
        name: round(total / 1e6, 2) for name, total in [("all", own.total()), *own.most_common(6)]
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", type=Path, required=True, help="the trained MNIST network")
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        compiled = Path(folder, "compiled.onnx")
        snnhw("compile", options.model, "--target", "loihi2", "--out", compiled)
        accuracy = ["check", compiled, "--data", "mnist", "--min-accuracy", 0.9]
        five = [*accuracy, "--fits", "--agree", "--max-operations", 10**6]
        five += ["--snapshot", Path(folder, "spikes.json")]
        six = [*five, "--min-chip-accuracy", 0.1, "--chips", 10, "--mismatch", "mismatch20"]
        first = json.loads(snnhw(*six, "--update-snapshot", "--json").stdout)
        commands = {"accuracy": accuracy, "all_but_chips": five, "all_with_10_chips": six}
        timings = {name: measure(command, options.repeats) for name, command in commands.items()}
        imports = import_seconds(snnhw(*accuracy, flags=("-X", "importtime")).stderr)
    print(
        json.dumps(
            {"checked": first["checks"][1]["figures"], **timings, "imports": imports}, indent=2
        )
    )
    sys.exit(timings["accuracy"]["median_seconds"] >= LIMIT_SECONDS)


if __name__ == "__main__":
    main()
