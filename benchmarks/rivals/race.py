"""The one stopwatch for all trainers. It needs only NumPy, so it runs in each environment.

The clock runs during training steps alone, with their batching and encoding. The first step, in
which a trainer compiles, is timed apart, and so is the set-up before it. Imports are not timed.
"""

import argparse
import json
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np

GOAL = 0.97
CHECKS_PER_EPOCH = 5
SIZES = (784, 100, 100, 10)
SPLITS = ("train", "validation", "test")


@dataclass(frozen=True)
class Entrant:
    step: Callable[[], float]  # returns the loss as a number, so no work is left pending
    accuracy: Callable[[str], float]  # of the split with that name
    steps_per_epoch: int
    settings: dict[str, Any]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def shuffled_batches(samples: int, size: int, seed: int) -> Iterator[Any]:
    """Indices without end. Only full batches, since another shape would be compiled again."""
    rng = np.random.default_rng(seed)
    while True:
        yield from rng.permutation(samples)[: samples // size * size].reshape(-1, size)


def timed(work: Callable[[], Any]) -> tuple[Any, float, float]:
    """The result, the wall seconds and the CPU seconds."""
    wall, cpu = time.perf_counter(), time.process_time()
    return work(), time.perf_counter() - wall, time.process_time() - cpu


def race(name: str, set_up: Callable[[], Entrant], minutes: float, packages: Sequence[str]) -> None:
    """Train to the goal or for `minutes` of training time, and print one line of JSON."""
    entrant, set_up_seconds, _ = timed(set_up)
    _, first_seconds, _ = timed(entrant.step)
    per_epoch = entrant.steps_per_epoch
    steps, seconds, cpu_seconds, accuracy, history = 1, 0.0, 0.0, 0.0, []
    while accuracy < GOAL and seconds < 60 * minutes:
        check_at = max(steps + 1, (len(history) + 1) * per_epoch // CHECKS_PER_EPOCH)
        while steps < check_at and seconds < 60 * minutes:
            loss, wall, cpu = timed(entrant.step)
            steps, seconds, cpu_seconds = steps + 1, seconds + wall, cpu_seconds + cpu
        accuracy = entrant.accuracy("validation")
        history.append([round(steps / per_epoch, 2), round(seconds, 2), round(accuracy, 4)])
        print(
            f"{name}: epoch {steps / per_epoch:.2f}, {seconds:.1f} s, loss {loss:.4f}, "
            f"validation {accuracy:.2%}",
            file=sys.stderr,
        )
    step_seconds = seconds / (steps - 1)
    seconds += step_seconds  # the first step trains too, so it is charged as an average one
    result = {
        "name": name,
        "seconds_to_97": round(seconds, 2) if accuracy >= GOAL else None,
        "training_seconds": round(seconds, 2),
        "set_up_seconds": round(set_up_seconds, 2),
        "compile_seconds": round(max(0.0, first_seconds - step_seconds), 2),
        "seconds_per_epoch": round(step_seconds * per_epoch, 2),
        "cpu_seconds_per_epoch": round(cpu_seconds / (steps - 1) * per_epoch, 2),
        "steps": steps,
        "epochs": round(steps / per_epoch, 3),
        "validation_accuracy": round(accuracy, 4),
        "test_accuracy": round(entrant.accuracy("test"), 4),
        "cores": cores(),
        "versions": {package: version(package) for package in packages},
        "settings": entrant.settings,
        "epoch_seconds_validation": history,
    }
    print(json.dumps(result), flush=True)


def race_rival(
    set_up: Callable[[str, dict[str, Any], int], Entrant], packages: Sequence[str]
) -> None:
    """The command line of a rival's script, which time_to_97.py calls."""
    parser = argparse.ArgumentParser()
    parser.add_argument("name")
    parser.add_argument("data", help="an .npz file with SPLIT_images and SPLIT_labels")
    parser.add_argument("seed", type=int)
    parser.add_argument("minutes", type=float)
    options = parser.parse_args()
    with np.load(options.data) as file:
        data = {split: (file[f"{split}_images"], file[f"{split}_labels"]) for split in SPLITS}
    race(options.name, lambda: set_up(options.name, data, options.seed), options.minutes, packages)
