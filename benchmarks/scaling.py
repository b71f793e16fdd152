"""Time and peak memory at ten times the width, the events, the steps and the samples, in turn.

The base is a random 200-100-10 theta network in which about half of the hidden neurons fire, with
100 input events a sample at distinct times, 64 steps and 1000 samples. Each case has its own
process; memory is what the work adds to that process's peak after a small warm-up.
"""

import json
import resource
import subprocess
import sys

import numpy as np
from timings import seconds, spread

import snnhw

BASE = {"width": 100, "events": 100, "steps": 64, "samples": 1000}


def peak_mb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measure(job, width, events, steps, samples):
    from snnhw.training.host import Host
    from snnhw.training.objective import make_objective
    from snnhw.training.settings import LossSettings

    rng = np.random.default_rng(0)
    layers = tuple(
        snnhw.Layer(
            np.float32(rng.normal(0, 0.3 / active**0.5, shape)), np.full(shape[0], 1.1, "f4")
        )
        for shape, active in (((width, 200), events), ((10, width), width))
    )
    net = snnhw.Network(layers, snnhw.Theta(6 / np.pi, 1.25), 2.0, max_spikes=2)
    times, channels = rng.random(samples * events), rng.integers(0, 200, samples * events, np.int32)
    batch = snnhw.Events(np.arange(samples + 1) * events, times, channels)
    if job == "gradient":
        data = snnhw.make_dataset(batch.take(np.arange(100)), np.arange(100) % 10)
        objective, host = make_objective(LossSettings(), data.train, net), Host(net)

        def work(batch):
            host.gradients(net, batch, np.arange(len(batch)) % 10, objective)
    else:
        compiled = snnhw.compile(net, steps=steps)
        chip = snnhw.open_backend(compiled)

        def work(batch):
            chip.run(snnhw.encode(compiled, batch))

    work(batch.take(np.arange(2)))
    before = peak_mb()
    spent = seconds(lambda: work(batch), 5, warm_ups=1)
    return {"ms": spread(spent, 1e3), "added_mb": round(peak_mb() - before)}


def main():
    if len(sys.argv) > 1:
        print(json.dumps(measure(sys.argv[1], **json.loads(sys.argv[2]))))
        return
    cases = {"base": BASE} | {f"10x {key}": BASE | {key: 10 * BASE[key]} for key in BASE}
    results = {
        job: {
            name: json.loads(
                subprocess.check_output([sys.executable, __file__, job, json.dumps(sizes)])
            )
            for name, sizes in cases.items()
            if (job, name) != ("gradient", "10x steps")  # exact gradients have no steps
        }
        for job in ("gradient", "emulator")
    }
    print(json.dumps(results, indent=2))


if __name__ == "__main__":
    main()
