"""The core in Verilator against the emulator, on a whole test split, with its cycles and bytes.

    python benchmarks/fpga_core.py COMPILED --data mnist

Exits with 1 if a spike, an overshoot, a saturation or a register differs.
"""

import argparse
import json
import sys
import time

import numpy as np
from timings import spread

import snnhw
from snnhw.graph.ends import readout_of
from snnhw.graph.spike_parts import spike_part
from snnhw.verification.backends import compare

BITS_A_BYTE = 10


def measure(compiled, inputs, labels, method):
    fpga = compiled.target.fpga
    with snnhw.open_backend(compiled) as emulator, snnhw.open_backend(compiled, "rtl") as core:
        before, started = core.traffic, time.perf_counter()
        found = getattr(core, method)(inputs)
        seconds, traffic, cycles = time.perf_counter() - started, core.traffic - before, core.cycles
        expected = getattr(emulator, method)(inputs)
        some = spike_part(inputs, 0, 100)
        states = [chip.run(some, read_state=True).state for chip in (emulator, core)]
    comparison = compare(expected, found, compiled)
    same_state = all(
        np.array_equal(values, states[1][layer][name])
        for layer, registers in states[0].items()
        for name, values in registers.items()
    )
    link_bytes = (traffic["sent"] + traffic["received"]) / len(inputs)
    return {
        "passed": comparison.passed and same_state and expected.saturations == found.saturations,
        "comparison": comparison.describe("rtl", "the emulator"),
        "accuracy": float(np.mean(snnhw.predict(compiled, found) == labels)),
        "cycles": {"mean": round(float(cycles.mean()))} | spread(cycles.tolist()),
        "microseconds": spread(cycles.tolist(), 1 / fpga.clock_mhz),
        "link_bytes_a_sample": round(link_bytes),
        "link_ms_a_sample": round(1e3 * BITS_A_BYTE * link_bytes / fpga.baud, 2),
        "load_bytes": before["sent"] + before["received"],
        "simulated_cycles_a_second": round(cycles.sum() / seconds, -4),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("compiled", help="a network compiled for ecp5")
    parser.add_argument("--data", required=True)
    options = parser.parse_args()
    compiled, test = snnhw.read_compiled(options.compiled), snnhw.load_data(options.data).test
    inputs = snnhw.encode(compiled, test)
    methods = ["run", *["run_until_output"] * readout_of(compiled).ends_at_first_spike]
    results = {method: measure(compiled, inputs, test.labels, method) for method in methods}
    print(json.dumps({"steps": compiled.steps, **results}, indent=2))
    sys.exit(not all(own["passed"] for own in results.values()))


if __name__ == "__main__":
    main()
