"""Repeated timings, as a median with its range."""

import statistics
import time
from collections.abc import Callable, Iterable


def seconds(work: Callable[[], object], repeats: int, warm_ups: int = 0) -> list[float]:
    times = []
    for _ in range(warm_ups + repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return times[warm_ups:]


def spread(values: Iterable[float], factor: float = 1) -> dict[str, float]:
    scaled = [factor * value for value in values]
    picks = {"median": statistics.median, "least": min, "most": max}
    return {name: float(f"{pick(scaled):.4g}") for name, pick in picks.items()}
