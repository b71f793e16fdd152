"""Times snnhw's whole training steps on one case of temporal_speed.py, or exports that case."""

import argparse
import ctypes
import gc
import json
import sys
import threading
from pathlib import Path

import numpy as np
from export_task import export_task
from generated_digits import generated_digits
from trainers import encoded_data, new_trainer, trainer_in_the_loop

from snnhw.engines.simulator import events_for
from snnhw.pipeline.experiment import load_experiment
from snnhw.training.host import Host

sys.path.append(str(Path(__file__).parent / "rivals"))
from stopwatch import memory_mb, step_seconds


def load_case(case):
    if "generated" in case:
        return generated_digits(**case["generated"])
    experiment = load_experiment(case["experiment"], case.get("set", {}))
    return experiment, *encoded_data(experiment)


def hidden_spikes(net, data):
    host, events = Host(net), events_for(net, data.train.take(np.arange(64)))
    if host.stepped:
        counts = host.run(net, events).counts
    else:
        counts = [np.asarray(x) < net.duration for x in host.run(net, events, 1, True).spikes]
    return float(sum(own.sum() for own in counts[:-1])) / len(events)


def at_rest_mb():
    """The RSS once all freed memory is returned to the system. The peak starts again from there."""
    if engine := sys.modules.get("snnhw.engines.stepped.kernel.batch"):
        assert isinstance(engine._buffers, threading.local)
        engine._buffers = threading.local()  # its scratch arrays belong to the work, not the rest
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    return memory_mb("VmRSS")


def measure(case, warm_up, steps, repeats):
    experiment, data, encoder = load_case(case)
    trainer = new_trainer(experiment, data, encoder)
    step_seconds(trainer.step, warm_up, 1)
    if case.get("in_the_loop"):
        trainer = trainer_in_the_loop(experiment, data, trainer.state.net)
        step_seconds(trainer.step, 2, 1)
    earlier_peak, at_rest = memory_mb(), at_rest_mb()
    trainer.step()  # takes that memory back, as the rivals never gave theirs up
    seconds, peak = step_seconds(trainer.step, steps, repeats), memory_mb()
    return {
        "seconds": seconds,
        "peak_mb": max(peak, earlier_peak),
        "added_mb": peak - at_rest,
        "hidden_spikes": hidden_spikes(trainer.state.net, data),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=json.loads)
    parser.add_argument("counts", type=int, nargs="*", help="warm-up steps, steps, and repeats")
    parser.add_argument("--export", help="write an epoch to this file, for the rivals")
    options = parser.parse_args()
    if options.export:
        experiment, data, encoder = load_case(options.case)
        train = experiment.train.model_copy(update={"epochs": 1})
        export_task(options.export, experiment.model_copy(update={"train": train}), data, encoder)
    else:
        print(json.dumps(measure(options.case, *options.counts)))


if __name__ == "__main__":
    main()
