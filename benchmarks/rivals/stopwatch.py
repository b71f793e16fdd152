"""Repeated timings of training steps, and a process's memory on Linux, for every trainer alike."""

import argparse
import itertools
import json
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from task import Task


def memory_mb(field: str = "VmHWM") -> int:
    """By default the peak RSS. `getrusage` would include that of the parent process."""
    (kilobytes,) = re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(kilobytes) // 1024


def step_seconds(step: Callable[[], float], steps: int, repeats: int) -> list[float]:
    """The mean of each run of `steps`. A step returns its loss, so no work is left pending."""
    means = []
    for _ in range(repeats):
        start = time.perf_counter()
        for _ in range(steps):
            step()
        means.append((time.perf_counter() - start) / steps)
    return means


def time_rival(set_up: Callable[[Task], Any]) -> None:
    """The command line that temporal_speed.py calls. All batches are dense in memory beforehand."""
    parser = argparse.ArgumentParser()
    parser.add_argument("task")
    for name in ("warm_up", "steps", "repeats"):
        parser.add_argument(name, type=int)
    options = parser.parse_args()
    task = Task(options.task)
    learner = set_up(task)
    batches = [learner.prepare(*batch) for batch in task.batches("train")]
    endless = itertools.cycle(batches)

    def step() -> float:
        return learner.step(*next(endless))

    step_seconds(step, options.warm_up, 1)
    result = {"seconds": step_seconds(step, options.steps, options.repeats), "peak_mb": memory_mb()}
    print(json.dumps(result | {"hidden_spikes": learner.hidden_spikes(batches[0][0])}))
