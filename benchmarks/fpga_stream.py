"""Streams on the simulated FPGA core, in chunks of random lengths, against the emulator's whole.

python benchmarks/fpga_stream.py COMPILED --data qtdb
"""

import argparse
import json
import sys
from collections import Counter
from itertools import pairwise

import numpy as np

import snnhw
from snnhw.data.load import load_samples
from snnhw.graph.chunks import joined_chunks, raster_spikes
from snnhw.graph.ends import front_end_of, input_encoder
from snnhw.verification.backends import compare


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("compiled")
    parser.add_argument("--data", required=True)
    parser.add_argument("--steps", type=int, default=5000, help="of each recording, at most")
    options = parser.parse_args()
    compiled, rng = snnhw.read_compiled(options.compiled), np.random.default_rng(0)
    front_end, graded, totals = front_end_of(compiled), compiled.input_scale is not None, Counter()
    split = load_samples(options.data, input_encoder(compiled), labelled=False)
    with snnhw.open_backend(compiled) as emulator, snnhw.open_backend(compiled, "rtl") as core:
        loaded = core.traffic
        for recording in split.recordings:
            raster, state, parts = recording.raster(front_end)[: options.steps], None, []
            lengths = np.cumsum(np.rint(400 ** rng.random(len(raster))), dtype=int)
            for first, last in pairwise([0, *lengths[lengths < len(raster)], len(raster)]):
                chunk = raster_spikes(raster[first:last], graded)
                measured, state = core.run_chunk(chunk, last - first, state)
                parts.append((first, measured))
            expected = emulator.run_chunk(raster_spikes(raster, graded), len(raster))[0]
            found = compare(expected, joined_chunks(parts), compiled)
            totals.update(recordings=1, chunks=len(parts), steps=len(raster), spikes=found.spikes)
            totals.update(differing=found.mismatched_spikes + found.mismatched_voltages)
        traffic = core.traffic - loaded
    seconds = totals["steps"] * front_end.step
    rates = {f"{key}_a_second": round(count / seconds) for key, count in traffic.items()}
    print(json.dumps({**totals, **rates}, indent=2))
    sys.exit(totals["differing"] > 0 or not totals["spikes"])


if __name__ == "__main__":
    main()
