"""One MNIST epoch in the loop through the core in Verilator, against the same on the emulator.

    python benchmarks/fpga_epoch.py --model runs/mnist/model.onnx

A board's time follows from the bytes, the baud rate and the core's cycles. It leaves out the host's
own work and the delays of USB. Exits with 1 if the weights differ.
"""

import argparse
import json
import statistics
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

import snnhw
from snnhw.backends.core.rtl import Rtl

BITS_A_BYTE, BATCH = 10, 250


class Counted(Rtl):
    def __init__(self):
        super().__init__()
        self.calls, self.all_cycles = defaultdict(list), 0

    def _counted(self, name, call, *arguments, **keys):
        before = self.traffic
        result = call(*arguments, **keys)
        used = self.traffic - before
        self.calls[name].append(used["sent"] + used["received"])
        return result

    def update(self, compiled):
        self._counted("update", super().update, compiled)

    def run(self, inputs, **keys):
        name = "batch" if len(inputs) == BATCH else "other"
        measured = self._counted(name, super().run, inputs, **keys)
        self.all_cycles += int(self.cycles.sum())
        return measured


def epoch(net, data, backend, steps):
    """The result, and the bytes of the master weights and the optimiser after the last batch."""
    with tempfile.TemporaryDirectory() as folder:
        keys = {"steps": steps, "epochs": 1, "batch_size": BATCH, "backend": backend}
        tuned = snnhw.finetune(
            net, data, "ecp5", calibrate=False, checkpoint=Path(folder, "a.npz"), **keys
        )
        with np.load(Path(folder, "a.npz")) as arrays:
            return tuned, {name: arrays[name].tobytes() for name in arrays}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", required=True)
    parser.add_argument("--steps", type=int, default=64)
    options = parser.parse_args()
    net, data = snnhw.load(options.model), snnhw.load_data("mnist")
    _, emulated = epoch(net, data, None, options.steps)
    with Counted() as core:
        tuned, simulated = epoch(net, data, core, options.steps)
    fpga = tuned.compiled.target.fpga
    total = sum(map(sum, core.calls.values()))
    figures = {
        "same_weights": emulated == simulated,
        "weights_changed": simulated["arr_0"] != np.asarray(net.layers[0].weights).tobytes(),
        "history": tuned.history,
        "samples": tuned.samples,
        "median_bytes": {name: statistics.median(own) for name, own in core.calls.items()},
        "calls": {name: len(own) for name, own in core.calls.items()},
        "all_bytes": total,
        "link_seconds": round(BITS_A_BYTE * total / fpga.baud),
        "core_seconds": round(core.all_cycles / fpga.clock_mhz / 1e6, 1),
    }
    print(json.dumps(figures, indent=2))
    sys.exit(not (figures["same_weights"] and figures["weights_changed"]))


if __name__ == "__main__":
    main()
