"""Streams: the speed of training and of listening, a whole day, and NeuroBench's counts.

    python benchmarks/stream_speed.py epoch [--torch PYTHON]
    python benchmarks/stream_speed.py listen COMPILED SOUND
    python benchmarks/stream_speed.py day COMPILED SOUND
    python benchmarks/stream_speed.py neurobench COMPILED SOUND --torch PYTHON

COMPILED is a detector, and SOUND a 16-bit WAV file at its rate. PYTHON has PyTorch and neurobench.
"""

import argparse
import json
import resource
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.io import wavfile
from timings import seconds, spread

import snnhw
from snnhw.graph.chunks import raster_spikes
from snnhw.graph.compiled import CLOCK
from snnhw.graph.network import INPUT
from snnhw.scoring.neurobench import neurobench_measures
from snnhw.signals.listener import Listener


def in_torch(options, script, arrays):
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := f"{folder}/arrays.npz", **arrays)
        subprocess.run([options.torch, Path(__file__).parent / "rivals" / script, path], check=True)


def epoch(options):
    """Without validation. Only snnhw's time includes making the batches."""
    from rivals.ecg_scan import epoch_of

    from snnhw.training.batches import Chunks
    from snnhw.training.host import Host
    from snnhw.training.loop import Trainer
    from snnhw.training.settings import TrainSettings
    from snnhw.training.suggestions.open_keys import filled, training_keys

    data = snnhw.load_data("qtdb")
    net = snnhw.new_network(data, hidden=[36, 36])
    keys = filled(TrainSettings(), training_keys(net, data))
    trainer = Trainer(net, data, keys, Host(net, keys.engine, keys.frozen, keys.gradient))
    chunks, dt = Chunks(net, data, keys.batch_size, 0), net.duration / net.steps
    batches = [chunks.batch(step) for step in range(trainer.steps_per_epoch)]
    rasters = np.zeros((len(batches), net.steps, keys.batch_size, 4))
    for raster, (events, *_) in zip(rasters, batches, strict=True):
        samples = np.repeat(np.arange(len(events)), np.diff(events.offsets))
        raster[np.rint(events.times / dt).astype(int), samples, events.channels] = 1
    arrays = {"rasters": rasters, "labels": np.array([x.targets.T for x in batches]), "dt": dt}
    for n, layer in enumerate(net.layers):
        own = {"weights": layer.weights, "recurrent": layer.recurrent, **layer.parameters}
        arrays |= {f"{name}{n}": x for name, x in own.items() if x is not None}
    epochs = {"snnhw": lambda: [trainer.step() for _ in batches], "lax.scan": epoch_of(arrays)}
    times = {name: [] for name in epochs}
    for _ in range(6):  # in turns, so that a busy machine slows all alike
        for name, work in epochs.items():
            times[name] += seconds(work, 1)
    for name, found in times.items():
        print(name, "s an epoch:", spread(found[1:]), flush=True)
    if options.torch:
        in_torch(options, "ecg_torch.py", arrays)


def listen(compiled, sound, _):
    front_end = compiled.encoder.causal
    with snnhw.open_stream(compiled) as stream:
        blocks = np.array_split(sound, len(sound) // int(10 * front_end.rate))
        times = seconds(lambda: [stream.feed(x).events for x in blocks], 5, warm_ups=1)
        print("times real time:", spread(len(sound) / front_end.rate / x for x in times))
        steps = iter(sound[: 5100 * front_end.hop].reshape(-1, front_end.hop))
        times = seconds(lambda: stream.feed(next(steps)), 5000, warm_ups=100)
        print("ms for a step:", spread(times, 1e3), f"99%: {1e3 * np.quantile(times, 0.99):.3f}")


def day(compiled, sound, _):
    """The same hour 24 times. Drift would show as events that differ between the hours."""
    warnings.simplefilter("error", snnhw.SnnhwWarning)  # such as that of a saturated register
    start, rate = time.perf_counter(), int(compiled.encoder.causal.rate)
    with snnhw.open_stream(compiled) as stream:
        for hour in range(24):
            heard = map(stream.feed, sound[: 3600 * rate].reshape(360, -1))
            events = [round(event.time - 3600 * hour, 3) for x in heard for event in x.events]
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(f"hour {hour}: {len(events)} events, sum {sum(events):.3f}, {peak:.1f} MiB")
    print(f"no saturation, in {time.perf_counter() - start:.0f} s")


def neurobench(compiled, sound, options):
    front_end = compiled.encoder.causal
    raster = Listener(front_end).feed(sound[: compiled.steps * front_end.hop, None] / 2**15)
    inputs = raster_spikes(raster, front_end.graded)
    with snnhw.open_backend(compiled) as chip:
        spikes = chip.run(inputs).spikes
    sent = {x.name: spikes[x.name].raster(compiled.steps, x.size)[0] for x in compiled.populations}
    arrays = {f"fired{name}": x for name, x in sent.items() if name != compiled.output}
    sent[INPUT] = raster
    for n, projection in enumerate(x for x in compiled.projections if x.source != CLOCK):
        weights = np.zeros((entries := projection.entries()).shape)
        weights[entries.rows, entries.columns] = entries.values
        arrays |= {f"weights{n}": weights, f"sent{n}": sent[projection.source]}
    print("snnhw:", json.dumps(neurobench_measures(compiled, inputs)), flush=True)
    in_torch(options, "neurobench_counts.py", arrays)


def main():
    parts = {x.__name__: x for x in (epoch, listen, day, neurobench)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("files", nargs="*")
    parser.add_argument("--torch", metavar="PYTHON")
    options = parser.parse_args()
    readers = snnhw.read_compiled, lambda path: wavfile.read(path)[1]
    parts[options.part](
        *(read(x) for read, x in zip(readers, options.files, strict=False)), options
    )


if __name__ == "__main__":
    main()
