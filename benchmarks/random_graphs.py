"""Hold backends to the emulator's spikes, overshoots, saturations and end state on random graphs.

python benchmarks/random_graphs.py --graphs 10000 --lava-graphs 200 --c-graphs 1000 --qemu-graphs 50

Graph `n` depends only on its seed `n`: `--first-seed n` with counts of 1 or 0 repeats it.
"""

import argparse
import json
import sys
import warnings
from collections import Counter
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from graph_draws import draw_case

from snnhw.backends.emulator import Emulator
from snnhw.backends.onnx_runtime import OnnxRuntime
from snnhw.backends.registry import create_backend
from snnhw.compiler.compile import compile_model
from snnhw.errors import InputError, SnnhwWarning
from snnhw.graph.inputs import to_spikes
from snnhw.graph.network_checks import check_network
from snnhw.graph.target import Imperfections

# Looking these up by name would take a third of the time.
IN_PROCESS = {"emulator": Emulator, "onnxruntime": OnnxRuntime}


@dataclass
class Tally:
    compared: int = 0  # graphs, the silent ones and those with a backend's error included
    refused: int = 0  # by the compiler, and not among the compared
    silent: int = 0
    saturating: int = 0
    spikes: int = 0  # the emulator's
    mismatches: list = field(default_factory=list)
    errors: list = field(default_factory=list)
    features: Counter = field(default_factory=Counter)  # how many compared graphs have each


def compile_case(case):
    check_network(case.net, "the drawn graph")  # a bad draw must not pass for a refusal
    try:
        profile = case.events if case.profiled else None
        return compile_model(case.net, case.target, case.recipe, profile=profile)
    except InputError:
        return None


def measure(name, compiled, case):
    inputs = to_spikes(compiled, case.events)
    with IN_PROCESS.get(name, partial(create_backend, name))(chip_seed=case.chip_seed) as backend:
        backend.load(compiled)
        return backend.run(inputs, first_trial=case.first_trial, read_state=True)


def values(measured):
    found = {"overshoot": measured.overshoot}
    for layer, spikes in measured.spikes.items():
        found |= {f"{layer}: spike {key}": array for key, array in vars(spikes).items()}
    for layer, registers in (measured.state or {}).items():
        found |= {f"{layer}: register {key}": array for key, array in registers.items()}
    return found | {f"{layer}: saturations": n for layer, n in measured.saturations.items()}


def differences(name, compiled, expected, measured):
    ours, theirs = values(expected), values(measured)
    keys = ours.keys() | theirs.keys()
    if name == "lava" and compiled.target.imperfections == Imperfections():
        # Lava's stock LIF does not count saturations.
        stock = {f"{p.name}: saturations" for p in compiled.populations if p.model == "lif"}
        keys -= stock - theirs.keys()
    return sorted(key for key in keys if not np.array_equal(ours.get(key), theirs.get(key)))


def compare(seed, case, compiled, backends, tally):
    results = {}
    for name in ("emulator", *backends):
        try:
            results[name] = measure(name, compiled, case)
        except Exception as error:
            tally.errors.append({"seed": seed, "backend": name, "error": repr(error)[:300]})
    tally.compared += 1
    tally.features.update(case.features)
    if (expected := results.pop("emulator", None)) is None:
        return
    spikes = sum(len(layer.steps) for layer in expected.spikes.values())
    tally.spikes += spikes
    tally.silent += not spikes
    tally.saturating += any(expected.saturations.values())
    for name, measured in results.items():
        if differing := differences(name, compiled, expected, measured):
            tally.mismatches.append({"seed": seed, "backend": name, "in": differing})


def survey(backends, count, seed):
    tally = Tally()
    while tally.compared < count:
        try:
            case = draw_case(seed)
            compiled = compile_case(case)
        except Exception as error:
            raise RuntimeError(f"the graph of seed {seed} broke before any backend") from error
        if compiled is None:
            tally.refused += 1
        else:
            compare(seed, case, compiled, backends, tally)
        seed += 1
        if seed % 250 == 0:
            print({k: v for k, v in vars(tally).items() if k != "features"}, file=sys.stderr)
    return vars(tally) | {"features": dict(sorted(tally.features.items()))}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--graphs", type=int, default=10_000, help="for onnxruntime")
    parser.add_argument("--lava-graphs", type=int, default=200, help="for lava and lava-batched")
    parser.add_argument("--c-graphs", type=int, default=1000, help="for c")
    parser.add_argument("--qemu-graphs", type=int, default=50, help="for cortex-m4")
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore", SnnhwWarning)  # of clipping and saturation, which are wanted
    results = {
        "onnxruntime": survey(["onnxruntime"], options.graphs, options.first_seed),
        "lava": survey(["lava", "lava-batched"], options.lava_graphs, options.first_seed),
        "c": survey(["c"], options.c_graphs, options.first_seed),
        "cortex-m4": survey(["cortex-m4"], options.qemu_graphs, options.first_seed),
    }
    print(json.dumps(results, indent=2))
    sys.exit(any(result["mismatches"] or result["errors"] for result in results.values()))


if __name__ == "__main__":
    main()
