"""The scores of the stream experiments, deployed at 8 bits, and a GRU on the same features.

    python benchmarks/streams.py ecg --seeds 0 1 2
    python benchmarks/streams.py wake DIR [DIR ...] --seeds 0 1 2
    python benchmarks/streams.py gru DIR [DIR ...]

Each DIR is a detector's folder with test.wav and test.txt. Runs are kept under --out.
"""

import argparse
import json
import os
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy.io import wavfile

import snnhw
from snnhw.data.builtin.qtdb import read_qtdb
from snnhw.scoring.answers import Answers
from snnhw.training.batches import Scenes
from snnhw.training.stream_losses import detection_loss

QUICK = {"verify.backends": ["onnxruntime"]}
GRU_SIZE, GRU_RATE, UPDATES = 64, 0.005, 20 * 64


def ecg(options, seed):
    folder = options.out / f"ecg-{seed}"
    report = snnhw.run("ecg", folder, {"seed": seed, **QUICK}, progress=False)
    spikes, labels = read_qtdb(Path(os.environ["SNNHW_DATA"]) / "qtdb", "test")
    right = snnhw.predict(snnhw.read_compiled(folder / "compiled.onnx"), spikes) == labels.argmax(2)
    return {
        "parameters": sum(x.size for x in jax.tree.leaves(snnhw.load(folder / "model.onnx"))),
        "host": report["accuracy"]["host"],
        "deployed": right.mean(),
        "labelled steps": right[labels.any(axis=2)].mean(),
        "balanced": report["balanced_accuracy"]["deployed"],
        **common(report),
    }


def common(report):
    verified = all(check["passed"] for check in report["verify"].values())
    seconds, saturations = report["training"]["seconds"], sum(report["saturations"].values())
    work = report["neurobench"]
    return {"seconds": seconds, "verified": verified, "saturations": saturations, **work}


def heard(compiled, sound, words):
    """Counted here from the stream's events, and not by snnhw's scores."""
    with snnhw.open_stream(compiled) as stream:
        times = [e.time for x in np.array_split(sound, 100) for e in stream.feed(x).events]
    hits = sum(any(start <= t <= end + 0.75 for t in times) for start, end in words)
    hours = len(sound) / compiled.encoder.causal.rate / 3600
    return 1 - hits / len(words), (len(times) - hits) / hours


def wake(options, seed, data):
    folder = options.out / f"{data.name}-{seed}"
    report = snnhw.run(
        "wake-word", folder, {"seed": seed, "data.path": data, **QUICK}, progress=False
    )
    compiled, sound = (
        snnhw.read_compiled(folder / "compiled.onnx"),
        wavfile.read(data / "test.wav")[1],
    )
    words = np.loadtxt(data / "test.txt", usecols=(0, 1))
    quiet = np.rint(sound / 10).astype(np.int16)
    at_best = snnhw.evaluate(
        compiled, [quiet], [[(*x, compiled.readout.classes[0]) for x in words]]
    )
    return {
        "missed at 5": 1 - report["detected"]["deployed"],
        "on the host": 1 - report["detected"]["host"],
        "quieter, missed at 5": 1 - at_best.detected,
        "stored: missed, alarms": heard(compiled, sound, words),
        "quieter: missed, alarms": heard(compiled, quiet, words),
        "delay": report["detection"]["deployed"]["median_delay"],
        **common(report),
    }


def gru_logits(weights, features):
    def step(state, inputs):
        reset, keep, new = jnp.split(inputs, 3, axis=-1)
        again = jnp.split(state @ weights["state"], 3, axis=-1)
        reset, keep = jax.nn.sigmoid(reset + again[0]), jax.nn.sigmoid(keep + again[1])
        state = keep * state + (1 - keep) * jnp.tanh(new + reset * again[2])
        return state, state

    inputs = (features / 64 @ weights["input"] + weights["bias"]).swapaxes(0, 1)
    _, states = jax.lax.scan(step, jnp.zeros((len(features), GRU_SIZE)), inputs)
    return states.swapaxes(0, 1) @ weights["output"] + weights["level"]


def gru(options, seed, data):
    """In float32, with the detector's scenes, loss, number of updates and choice of threshold."""
    dataset, rng = snnhw.load_data(data), np.random.default_rng(seed)
    net = snnhw.new_network(dataset)
    front_end, scenes = net.encoder.causal, Scenes(net, dataset, 32, seed)
    shapes = {"input": (front_end.channels, 3 * GRU_SIZE), "state": (GRU_SIZE, 3 * GRU_SIZE)}
    shapes |= {"output": (GRU_SIZE, 1), "bias": (3 * GRU_SIZE,), "level": (1,)}
    weights = {k: rng.uniform(-1, 1, x).astype("f4") / GRU_SIZE**0.5 for k, x in shapes.items()}
    rate = optax.cosine_decay_schedule(GRU_RATE, UPDATES)
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(rate))

    @jax.jit
    def update(weights, state, features, targets):
        gradients = jax.grad(lambda w: detection_loss(gru_logits(w, features), targets))(weights)
        steps, state = optimiser.update(gradients, state)
        return optax.apply_updates(weights, steps), state

    def hearing(split, detector):
        rasters = (x.raster(front_end)[None] for x in split.recordings)
        voltages = [np.asarray(gru_logits(weights, x))[0] for x in rasters]
        return Answers(detector, front_end, split.recordings, voltages).hearing()

    state, started = optimiser.init(weights), time.perf_counter()
    for step in range(UPDATES):
        weights, state = update(weights, state, *scenes.rasters(step))
    test = hearing(dataset.test, hearing(dataset.validation, net.readout).tuned())
    stored = test.figures()
    return {
        "missed at 5": 1 - test.detected(),
        "stored: missed, alarms": (stored["missed"], stored["false_alarms_per_hour"]),
        "multiply-adds a step": sum(x.size for x in weights.values() if x.ndim == 2),
        "seconds": round(time.perf_counter() - started),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=["ecg", "wake", "gru"])
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--out", type=Path, default=Path("runs/streams"))
    options = parser.parse_args()
    case = {"ecg": ecg, "wake": wake, "gru": gru}[options.case]
    for data in [[folder] for folder in options.folders] or [[]]:
        for seed in options.seeds:
            figures = json.dumps(case(options, seed, *data), default=float)
            print(options.case, *(x.name for x in data), f"seed {seed}: {figures}", flush=True)


if __name__ == "__main__":
    main()
