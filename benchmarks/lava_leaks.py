"""A thousand updates and fifty restarts of Lava, under a limit of 1024 descriptors (Linux).

    python benchmarks/lava_leaks.py

Every batch is checked against the emulator. Exits with 1 if anything is left over.
"""

import argparse
import json
import os
import resource
import signal
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

from snnhw.backends.registry import local_worker
from snnhw.backends.remote.client import RemoteBackend
from snnhw.compiler.compile import compile_model
from snnhw.errors import SnnhwWarning
from snnhw.graph.target import Recipe
from snnhw.verification.backends import verify
from snnhw.verification.probes import random_inputs, random_model


def members(sessions: set[int]) -> list[Path]:
    """The folders under /proc of the live processes in those sessions."""
    found = []
    for folder in Path("/proc").glob("[0-9]*"):
        try:
            if os.getsid(int(folder.name)) in sessions and (folder / "cmdline").read_bytes():
                found.append(folder)
        except OSError:  # it has just ended
            continue
    return found


def usage(processes: list[Path]) -> dict[str, int]:
    maps = [line for folder in processes for line in (folder / "maps").read_text().splitlines()]
    return {
        "processes": len(processes),
        "descriptors": sum(len(os.listdir(folder / "fd")) for folder in processes),
        "shared_mappings": sum(line.split()[1].endswith("s") for line in maps),
        # Only these could outlive their process.
        "named_segments": sum("/dev/shm/" in line and "(deleted)" not in line for line in maps),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--updates", type=int, default=1000)
    parser.add_argument("--restarts", type=int, default=50)
    arguments = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, 1024))
    compiled = compile_model(random_model("theta"), "loihi2", Recipe(steps=8))
    halved = tuple(replace(p, weights=p.weights // 2) for p in compiled.projections)
    networks = compiled, replace(compiled, projections=halved)
    inputs = random_inputs(compiled, 4)
    own = {"before": usage([Path("/proc/self")])["descriptors"]}
    sessions, worker, wrong = set(), {}, 0

    with RemoteBackend(local_worker(), "lava-batched") as lava:
        lava.load(compiled)
        for update in range(arguments.updates):
            lava.update(networks[update % 2])
            wrong += not verify(networks[update % 2], inputs, lava).passed
            if update in (0, arguments.updates - 1):
                worker["last" if update else "first"] = usage(members({lava.pid or 0}))
        with warnings.catch_warnings(record=True) as notices:
            warnings.simplefilter("always", SnnhwWarning)
            for restart in range(arguments.restarts):
                assert lava.pid is not None
                sessions.add(lava.pid)
                lava.update(networks[restart % 2])
                os.kill(lava.pid, signal.SIGKILL)
                wrong += not verify(networks[restart % 2], inputs, lava).passed
        sessions.add(lava.pid or 0)
    time.sleep(1)
    own["after"] = usage([Path("/proc/self")])["descriptors"]
    left = len(members(sessions))
    figures = {
        "updates": arguments.updates,
        "restarts": sum(notice.category is SnnhwWarning for notice in notices),
        "wrong_batches": wrong,
        "worker_after_update": worker,
        "own_descriptors": own,
        "processes_left": left,
    }
    print(json.dumps(figures, indent=2))
    grew = own["before"] != own["after"] or worker["first"] != worker["last"]
    sys.exit(bool(wrong or left or grew or worker["last"]["named_segments"]))


if __name__ == "__main__":
    main()
