"""Kill the trainer or its worker at random moments, resume, and expect an unbroken run's bytes.

python benchmarks/kills.py

A moment is a piece of the unbroken run's work and a share of its duration. Both are seeded; the
instruction that a kill meets is up to the scheduler. Trainers are forked after the imports.
"""

import argparse
import importlib
import json
import multiprocessing
import os
import signal
import sys
import tempfile
import time
from collections import Counter, defaultdict
from itertools import pairwise
from pathlib import Path

import numpy as np

from snnhw.cli.jax_cache import keeping_compiled_code

SETTINGS = {
    "data.train_limit": 600,
    "network.hidden": [30],
    "train.epochs": 6,
    "verify.backends": ["emulator"],
    "finetune.target": "noisy20",  # its noise depends on the trial's number, which must resume too
    "finetune.epochs": 6,
    "finetune.batch_size": 100,
    "finetune.timeout": 600,  # which puts the backend in a worker
}
FILES = ("model.onnx", "compiled.onnx", "finetuned.onnx", "finetuned-compiled.onnx")
# Those hold the best epoch, which may precede a kill; these hold the last, and the optimiser.
FILES += ("train.checkpoint.npz", "finetune.checkpoint.npz")
KILLS_A_RUN = 20
NEEDS_THE_WORKER = ("in-the-loop batch", "in-the-loop validation", "calibration")
BETWEEN = "between these"


def announce_work(pipe):
    """Have this process say when it begins and ends each piece of work, and who its worker is."""
    from snnhw.backends.remote.client import RemoteBackend
    from snnhw.pipeline import stages
    from snnhw.training.checkpoint import Checkpoint
    from snnhw.training.host import Host
    from snnhw.training.loop import Trainer
    from snnhw.tuning import tuner

    def wrap(owner, name, before, after=lambda *_: (BETWEEN, None)):
        original = getattr(owner, name)

        def announced(*arguments):
            pipe.send(before(*arguments))
            result = original(*arguments)
            pipe.send(after(result))
            return result

        setattr(owner, name, announced)

    def of_trainer(work):
        def piece(trainer):
            place = "host" if isinstance(trainer._forward, Host) else "in-the-loop"
            return f"{place} {work}", trainer.state.progress.step

        return piece

    wrap(Trainer, "step", of_trainer("batch"))
    wrap(Trainer, "_validate", of_trainer("validation"))
    wrap(Checkpoint, "write", lambda c, s: ("writing a checkpoint", (c.path.name, s.progress.step)))
    wrap(tuner, "first_look", lambda *_: ("calibration", None))
    for name in ("write_model", "write_compiled"):
        wrap(stages, name, lambda _, path: ("writing a network", path.name))
    wrap(RemoteBackend, "_connect", lambda _: ("worker", None), lambda new: ("worker", new.pid))
    wrap(RemoteBackend, "_disconnect", lambda *_: ("worker", None), lambda _: ("worker", None))


def command(out, resume, checkpoint_seconds, pipe):
    from snnhw.cli.main import main
    from snnhw.training import loop

    log = os.open(out.with_suffix(".log"), os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
    os.dup2(log, 1)
    os.dup2(log, 2)
    announce_work(pipe)
    loop.CHECKPOINT_SECONDS = checkpoint_seconds
    settings = [f"--set={key}={json.dumps(value)}" for key, value in SETTINGS.items()]
    main(["run", "yinyang", "--out", str(out), *settings, *["--resume"] * resume])


class Run:
    """One `snnhw run`, from its start to its end or its kill."""

    def __init__(self, out, resume=False, checkpoint_seconds=0.0):
        self._log, self.doing, self.worker = out.with_suffix(".log"), BETWEEN, None
        self._pipe, theirs = multiprocessing.Pipe(duplex=False)
        arguments = out, resume, checkpoint_seconds, theirs
        self._process = multiprocessing.get_context("fork").Process(target=command, args=arguments)
        self._process.start()
        theirs.close()

    def pieces(self, wait=True):
        while wait or self._pipe.poll():
            try:
                kind, detail = self._pipe.recv()
            except EOFError:
                return
            if kind == "worker":
                self.worker = detail
            else:
                self.doing = kind
                yield kind, detail

    def kill(self, victim):
        """What the trainer was doing then, or None if the victim had gone by itself."""
        if victim == "trainer":
            self._process.kill()
            self._process.join()
        for _ in self.pieces(wait=False):
            pass
        if victim == "trainer":
            return self.doing if self._process.exitcode == -signal.SIGKILL else None
        worker, self.worker = self.worker, None
        if worker:
            os.kill(worker, signal.SIGKILL)
        return worker and self.doing

    def error(self):
        """Once it has ended: its last words, if it failed."""
        self._process.join()
        failed = self._process.exitcode
        return f"status {failed}: {self._log.read_text()[-300:]}" if failed else None


def unbroken(out):
    """Its pieces of work in order, and the usual duration of each kind."""
    run, seconds = Run(out), defaultdict(list)
    timed = [(piece, time.perf_counter()) for piece in run.pieces()]
    if error := run.error():
        sys.exit(f"the unbroken run failed with {error}")
    for ((kind, _), start), (_, end) in pairwise(timed):
        seconds[kind].append(end - start)
    pieces = [piece for piece, _ in timed if piece[0] != BETWEEN]
    return pieces, {kind: float(np.median(values)) for kind, values in seconds.items()}


def draw_moments(rng, pieces, seconds, count):
    """The place, delay and victim of each kill, in order. Rare kinds of work get more weight."""
    kinds = Counter(kind for kind, _ in pieces)
    weights = np.array([kinds[kind] ** -0.5 for kind, _ in pieces])
    for place in np.sort(rng.choice(len(pieces), count, False, weights / weights.sum())):
        kind = pieces[place][0]
        victim = "worker" if kind in NEEDS_THE_WORKER and rng.random() < 0.6 else "trainer"
        yield place, rng.random() * seconds[kind], victim


def broken(out, rng, pieces, moments, landed):
    """Take a run to its end through the kills. Returns the error, if it fails by itself."""
    places, run = {piece: place for place, piece in enumerate(pieces)}, Run(out)
    for place, delay, victim in moments:
        due = (p for p in run.pieces() if places.get(p, -1) >= place)
        if not any(victim == "trainer" or run.worker for _ in due):
            break
        time.sleep(delay)
        if not (doing := run.kill(victim)):
            break
        landed[victim][doing] += 1
        if victim == "trainer":
            # A checkpoint after each batch resumes within an epoch; rare ones repeat lost batches.
            run = Run(out, True, rng.choice([0.0, np.inf]))
    for _ in run.pieces():
        pass
    return run.error()


def measure(folder, kills, seed):
    pieces, seconds = unbroken(folder / "whole")
    expected = {name: (folder / "whole" / name).read_bytes() for name in FILES}
    tuning = json.loads((folder / "whole" / "report.json").read_text())["finetune"]
    if not tuning["epoch"]:
        sys.exit("fine-tuning kept none of its epochs, so equal weights would prove nothing")
    landed, runs, faults, litter = {"trainer": Counter(), "worker": Counter()}, 0, [], 0
    while (done := sum(c.total() for c in landed.values())) < kills and len(faults) < 10:
        out, rng = folder / f"run{runs}", np.random.default_rng([seed, runs])
        moments = list(draw_moments(rng, pieces, seconds, min(KILLS_A_RUN, kills - done)))
        if error := broken(out, rng, pieces, moments, landed):
            faults.append({"run": runs, "error": error})
        elif differing := [n for n in FILES if (out / n).read_bytes() != expected[n]]:
            faults.append({"run": runs, "differing": differing})
        litter += len(list(out.glob(".*.partial")))
        runs += 1
        print(f"run {runs}: {faults=}, {litter=}, {landed}", file=sys.stderr)
    counts = {"kills": done, "landed": landed, "runs": runs, "identical": runs - len(faults)}
    return counts | {"partial_files_left": litter, "faults": faults}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with keeping_compiled_code(), tempfile.TemporaryDirectory() as folder:
        # JAX starts its threads only when it first computes, so forking is still safe.
        for name in ("cli.main", "pipeline.run", "pipeline.page", "simulation.kernels.theta"):
            importlib.import_module(f"snnhw.{name}")
        result = measure(Path(folder), options.kills, options.seed)
    print(json.dumps(result, indent=2))
    sys.exit(bool(result["faults"]))


if __name__ == "__main__":
    main()
