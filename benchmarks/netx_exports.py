"""Experiments exported as `.net` files and run by lava-dl's netx, against the emulator.

It needs lava-dl beside Lava (docs/lava.md). One epoch of training is enough for this comparison,
so the accuracies are not the experiments' own.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import snnhw

RUN_NETX = Path(__file__).parent / "tools" / "run_netx.py"
EXAMPLES = Path(__file__).parents[1] / "examples"
CASES = [("mnist-lif", ()), ("spoken-digits", ()), ("spoken-digits", ("network.taps=[0]",))]


def command(*arguments):
    words = [sys.executable, "-m", "snnhw", *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, check=False)


def in_netx(folder, run, rasters):
    """The output's last voltages for each sample, one after another in one graph."""
    period, last = run["reset_interval"], run["last_output_step"]
    padded = np.pad(rasters, ((0, 0), (0, period - rasters.shape[1]), (0, 0)))
    np.save(folder / "input.npy", padded.reshape(-1, padded.shape[2]))
    options = {key: run[key] for key in ("input_message_bits", "reset_interval", "reset_offset")}
    options["read_after"] = [sample * period + last for sample in range(len(rasters))]
    (folder / "options.json").write_text(json.dumps(options))
    subprocess.run([sys.executable, RUN_NETX, folder], check=True)
    return np.load(folder / "output.npz")["voltages"]


def compare(name, settings, folder, epochs, samples):
    keys = [word for key in (f"train.epochs={epochs}", *settings) for word in ("--set", key)]
    command("train", name, "--out", folder / "run", *keys).check_returncode()
    model, file = folder / "run" / "model.onnx", folder / "compiled.onnx"
    test = snnhw.load_data(EXAMPLES / f"{name}.yaml").test
    compiled = snnhw.compile(model, "netx")
    snnhw.write_compiled(compiled, file)
    exported = command("export", file, "--out", folder / "network.net", "--json")
    if exported.returncode:
        return {"refused": exported.stderr.strip().replace(f"{folder}/", "")}
    inputs = snnhw.encode(compiled, test.spread(samples).first(samples))
    with snnhw.open_backend(compiled) as emulator:
        measured = emulator.run(inputs, read_state=True)
    rasters = inputs.raster(compiled.steps, compiled.inputs)
    voltages = in_netx(folder, json.loads(exported.stdout), rasters)
    same_answers = voltages.argmax(axis=1) == snnhw.predict(compiled, measured)
    same_voltages = (voltages == measured.state[compiled.output]["v"]).all(axis=1)
    usual = snnhw.compile(model, "loihi2")
    return {
        "samples": len(voltages),
        "same answers": int(same_answers.sum()),
        "same voltages": int(same_voltages.sum()),
        "accuracy for netx": round(snnhw.evaluate(compiled, test).accuracy, 4),
        "accuracy for loihi2": round(snnhw.evaluate(usual, test).accuracy, 4),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epochs", type=int, default=1)
    parser.add_argument("--samples", type=int, default=20)
    options = parser.parse_args()
    for name, settings in CASES:
        with tempfile.TemporaryDirectory() as folder:
            found = compare(name, settings, Path(folder), options.epochs, options.samples)
        print(json.dumps({"experiment": name, "set": settings, **found}), flush=True)


if __name__ == "__main__":
    main()
