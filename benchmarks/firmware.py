"""A detector as firmware under QEMU: its events, size and work, beside dense int8 synapses.

python benchmarks/firmware.py RUN/compiled.onnx SOUND.wav --minutes 10

QEMU counts instructions, and not cycles or energy.
"""

import argparse
import json
import re
import sys
from dataclasses import replace

import numpy as np
from scipy.io import wavfile

import snnhw
from snnhw.firmware.footprint import footprint_of
from snnhw.firmware.runner import Runner
from snnhw.firmware.schedule import Schedule
from snnhw.firmware.source import firmware_of
from snnhw.firmware.toolchains import CORTEX_M4
from snnhw.signals.listener import Listener

# Four rows at a time, as libraries of int8 layers do it in plain C.
DENSE = """
APART static void dense(uint32_t *sums, const int8_t *w, const int16_t *x, int rows, int columns,
                        int scale, int shift)
{
    int row = 0, n;

    for (; row + 4 <= rows; row += 4) {
        int32_t a = 0, b = 0, c = 0, d = 0;

        UNROLLED
        for (n = 0; n < columns; ++n, w += 4)
            a += w[0] * x[n], b += w[1] * x[n], c += w[2] * x[n], d += w[3] * x[n];
        sums[row] += a * scale >> shift, sums[row + 1] += b * scale >> shift;
        sums[row + 2] += c * scale >> shift, sums[row + 3] += d * scale >> shift;
    }
    for (; row < rows; ++row) {
        int32_t a = 0;

        for (n = 0; n < columns; ++n)
            a += *w++ * x[n];
        sums[row] += a * scale >> shift;
    }
}
"""


def dense_call(compiled, projection):
    """The block of C that adds one projection."""
    schedule, (rows, columns) = Schedule(compiled), projection.weights.shape
    whole, (lag,) = rows - rows % 4, np.unique(schedule.lags(projection))
    blocks = projection.weights[:whole].reshape(-1, 4, columns).swapaxes(1, 2)
    table = ",".join(map(str, np.r_[blocks.ravel(), projection.weights[whole:].ravel()]))
    depth, names = schedule.depth(projection.source), [x.name for x in compiled.populations]
    if projection.source in names:
        layer = names.index(projection.source)
        place = f"back(state->newest{layer}, {lag}, {depth})" if depth > 1 else 0
        fill = f"const uint32_t *bits = state->fired{layer}[{place}]; int16_t x[{columns}];"
        fill += f"for (n = 0; n < {columns}; ++n) x[n] = bits[n >> 5] >> (n & 31) & 1;"
    else:
        place = f"state->inputs[back(state->newest_input, {lag}, {depth})]"
        fill = f"const int16_t *x = {place if depth > 1 else 'input'};"
    shift = 8 * compiled.is_graded(projection.source)
    call = f"dense(state->sums, w, x, {rows}, {columns}, {2**projection.exponent}, {shift});"
    return f"{{ static const int8_t w[] = {{{table}}}; {fill} {call} }}\n"


def with_dense_synapses(firmware):
    """The same front end, neurons and read-out."""
    compiled = firmware.compiled
    source = firmware.source.replace("/* Sums the input", DENSE + "/* Sums the input", 1)
    for layer in firmware.layers:
        calls = "".join(dense_call(compiled, p) for p in compiled.learned(layer.population.name))
        start = rf"(void gather{layer.number}\(.*?state->sums\[n\] = .*?\n)"
        source = re.sub(start + r".*?\n}\n", rf"\1{calls}}}\n", source, count=1, flags=re.S)
    return replace(firmware, source=source)


def work(runner, sound, raster, rate):
    steps, alone = runner.signal(sound)["steps"][0], runner.steps(raster[None])["steps"][0]
    each = steps["instructions"]
    return steps, {
        "instructions_per_second": round(each.mean() * rate),
        "of_the_network": round(alone["instructions"].mean() * rate),
        "mean_frame": round(each.mean()),
        "worst_frame": int(each.max()),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("compiled")
    parser.add_argument("sound", help="16-bit, in one channel, at the network's rate")
    parser.add_argument("--minutes", type=float, default=10)
    options = parser.parse_args()
    firmware = firmware_of(compiled := snnhw.read_compiled(options.compiled))
    mel, (rate, samples) = compiled.encoder.causal, wavfile.read(options.sound)
    assert (rate, samples.dtype) == (mel.rate, np.int16)
    sound = samples[: round(60 * options.minutes * rate), None] / 2**15
    raster = Listener(mel).feed(sound)
    with snnhw.open_stream(compiled) as stream:
        heard = stream.feed(sound[:, 0])
    with Runner(firmware, CORTEX_M4) as runner:
        flash, ram = footprint_of(runner)
        steps, spiking = work(runner, sound, raster, 1 / mel.step)
    with Runner(with_dense_synapses(firmware), CORTEX_M4) as runner:
        dense_steps, dense = work(runner, sound, raster, 1 / mel.step)
    events = [
        (heard.times[n], compiled.readout.classes[k]) for n, k in np.argwhere(steps["events"])
    ]
    scores = compiled.readout.step_scores(np.ldexp(steps["scores"], -firmware.readout.shift))
    same = {
        "same_events": events == heard.events,
        "same_scores": bool(np.allclose(scores, heard.scores, rtol=0, atol=1e-9)),
        "dense_fires_the_same": np.array_equal(steps["fired"], dense_steps["fired"]),
    }
    ratios = {key: round(dense[key] / spiking[key], 2) for key in spiking}
    sizes = {"flash_bytes": flash.total(), "ram_bytes": ram.total()}
    figures = {"seconds": len(sound) / rate, "events": len(events), **same, **sizes}
    print(json.dumps(figures | {"firmware": spiking, "dense": dense, "ratio": ratios}, indent=2))
    sys.exit(not (events and all(same.values())))


if __name__ == "__main__":
    main()
