"""Small networks, a backend that fails on request, and ways to see what a worker left behind."""

import os
import signal
import subprocess
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from snnhw.backends.base import Backend
from snnhw.backends.liveness import BackendLostError, report_progress
from snnhw.errors import SnnhwWarning
from snnhw.graph.spikes import Measurement, Spikes


def small_network(neuron="theta", target="loihi2", steps=16, **structure):
    from snnhw.compiler.compile import compile_model
    from snnhw.graph.target import Recipe
    from snnhw.verification.probes import random_model

    return compile_model(random_model(neuron, **structure), target, Recipe(steps=steps))


def halved(compiled):
    projections = tuple(replace(p, weights=p.weights // 2) for p in compiled.projections)
    return replace(compiled, projections=projections)


def weight_sum(compiled):
    return sum(int(projection.weights.sum()) for projection in compiled.projections)


def register(folder, monkeypatch, **backends):
    """Make `name="module:Class"` entry points visible, to workers too."""
    info = folder / "test_backends-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: test-backends\nVersion: 1\n")
    lines = [f"{name} = {place}" for name, place in backends.items()]
    (info / "entry_points.txt").write_text("\n".join(["[snnhw.backends]", *lines]))
    monkeypatch.syspath_prepend(folder)


class Faulty(Backend):
    """Fires nothing, and reports the sum of its weights. With `once`, a file, it fails once."""

    def __init__(self, *, chip_seed=0, fault=None, once=None):
        self.fault, self.once = fault, once

    def load(self, compiled):
        self.compiled = compiled

    def run(self, inputs, *, first_trial=0, read_state=False):
        if self.fault and not (self.once and Path(self.once).exists()):
            if self.once:
                Path(self.once).touch()
            getattr(self, self.fault)()
        nothing = np.zeros(0, np.int32)
        silence = Spikes(np.zeros(len(inputs) + 1, np.int64), nothing, nothing)
        spikes = {population.name: silence for population in self.compiled.populations}
        facts = {"weights": weight_sum(self.compiled), "jax": int("jax" in sys.modules)}
        return Measurement(spikes, facts)

    def die(self):
        subprocess.Popen(["sleep", "600"])
        os.kill(os.getpid(), signal.SIGKILL)

    def hang(self):
        subprocess.Popen(["sleep", "600"])
        time.sleep(600)

    def lose_the_chip(self):
        raise BackendLostError("the board does not answer")

    def crash(self):
        raise ZeroDivisionError("register 7\nis on fire")

    def chatter(self):
        print("x" * 200_000)
        os.write(1, b"SNHW from C")
        warnings.warn("core 3 is hot", SnnhwWarning, stacklevel=1)

    def dawdle(self):
        for _ in range(40):
            time.sleep(0.1)
            report_progress()

    def forget_a_layer(self):
        self.compiled = replace(self.compiled, populations=self.compiled.populations[1:])


def session_members(leader):
    """The live processes of the session that `leader` began."""
    members = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        try:
            state, _, _, session = stat.read_text().rpartition(")")[2].split()[:4]
        except (OSError, ValueError):
            continue
        if int(session) == leader and state != "Z":
            members.append(int(stat.parent.name))
    return sorted(members)


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.02)
    return True


def all_ended(leader):
    return eventually(lambda: not session_members(leader))


def descriptors(pid="self"):
    return len(os.listdir(f"/proc/{pid}/fd"))


def named_memory(pid):
    """The files under /dev/shm that a process has mapped, and that would outlive it."""
    lines = Path(f"/proc/{pid}/maps").read_text().splitlines()
    return [line for line in lines if "/dev/shm/" in line and "(deleted)" not in line]
