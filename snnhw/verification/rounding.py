"""How many predictions compiling changes on data; and where that is many, why, and what helps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from snnhw.arrays import Array
from snnhw.backends.registry import open_backend
from snnhw.compiler.compile import PROFILED_SAMPLES, compile_model, profile_events
from snnhw.compiler.requantise import dequantise
from snnhw.compiler.targets import load_recipe
from snnhw.errors import InputError, quietly
from snnhw.graph.compiled import Compiled
from snnhw.graph.ends import readout_of
from snnhw.graph.network import Network, in_numpy
from snnhw.graph.target import Imperfections
from snnhw.messages import warn
from snnhw.scoring.classify import emulated_predictions, input_batches, input_spikes, listen
from snnhw.scoring.host import predict_on_host
from snnhw.signals.samples import Split
from snnhw.verification.fidelity import compare_with_model, missing_reference

# Samples near a boundary change class under any rounding, as often for the better as for the worse.
_USUAL, _BY_LUCK = 0.02, 2
_USUAL_IN_A_STREAM, _RECORDINGS = 0.1, 50
_COMPARED = 20  # samples, layer by layer
_FINETUNE = "train it with the chip in the loop, by finetune"
_IN_THE_LOOP = f"{_FINETUNE} or compile.aware.epochs"


@dataclass(frozen=True, eq=False)
class _HostAnswers:
    """The host's predictions, which others are held against."""

    split: Split
    predictions: Array

    def changed(self, other: Array) -> float:
        """The share of the classes, or of the quantities' variance."""
        if other.ndim == 1:
            return float(np.mean(other != self.predictions))
        errors = np.mean((other - self.predictions) ** 2, axis=0)
        spread = self.predictions.var(axis=0)
        return float(np.divide(errors, spread, out=0 * errors, where=spread > 0).max())

    def changed_by(self, compiled: Compiled) -> float:
        """On a chip without flaws, which are not the compiler's doing."""
        compiled = without_flaws(compiled)
        return self.changed(emulated_predictions(compiled, input_batches(compiled, self.split), 0))

    @property
    def usual(self) -> float:
        return _USUAL + _BY_LUCK / len(self.split) * (self.predictions.ndim == 1)


def check_rounding(net: Network, compiled: Compiled, data: Split) -> dict[str, Any] | None:
    """The share that `changed` on so many `samples`, with a warning if it is more than is usual.

    None for a network without classes or quantities to compare.
    """
    readout, net = readout_of(compiled), in_numpy(net)
    unread = readout.reads_voltage and not compiled.target.readable_state
    if readout.gives_times or unread or not len(data):
        return None
    if readout.streams:
        return _check_stream(net, compiled, data)
    split = data.spread(PROFILED_SAMPLES)
    try:
        with quietly():
            host = _HostAnswers(split, predict_on_host(net, split))
    except InputError as error:
        warn(f"the predictions could not be compared with the host's: {error}")
        return None
    if (changed := host.changed_by(compiled)) > host.usual:
        what = "the predictions" if readout.names_classes else "a quantity's variance"
        with quietly():
            cause, remedy = _cause(net, compiled, host, changed), _remedy(net, compiled, host)
        warn(
            f"compiling changes {changed:.1%} of {what} on {len(split):,} samples of the data, "
            f"which is more than rounding should; {cause}{remedy}"
        )
    return {"changed": changed, "samples": len(split)}


def _check_stream(net: Network, compiled: Compiled, data: Split) -> dict[str, Any]:
    """Its samples are steps. One spike that moves changes later ones, so more of them differ."""
    split, flawless = data.spread(_RECORDINGS), without_flaws(compiled)
    host = _HostAnswers(split, predict_on_host(net, split).in_steps())
    with open_backend(flawless) as emulator:
        changed = host.changed(listen(flawless, emulator, split).predictions.in_steps())
    if changed > _USUAL_IN_A_STREAM:
        warn(
            f"compiling changes the answer in {changed:.1%} of the data's steps, which is more "
            f"than rounding should; evaluate it, and if it is worse, {_IN_THE_LOOP}"
        )
    return {"changed": changed, "samples": len(host.predictions)}


def with_threshold(compiled: Compiled, data: Split) -> Compiled:
    """A detector with the threshold that suits its integers on this data; any other as it is."""
    if data.task != "detection" or not len(data):
        return compiled
    with open_backend(without_flaws(compiled)) as emulator:
        hearing = listen(compiled, emulator, data).predictions.hearing()
    return replace(compiled, readout=hearing.tuned())


def without_flaws(compiled: Compiled) -> Compiled:
    flawless = compiled.target.model_copy(update={"imperfections": Imperfections()})
    return replace(compiled, target=flawless, tuned_for=None)


def _cause(net: Network, compiled: Compiled, host: _HostAnswers, changed: float) -> str:
    if net.dt is None:  # an import's integers are split and merged, so they map to no one weight
        alone = {}
        for index, layer in enumerate(dequantise(compiled, net).layers):
            one = replace(net, layers=(*net.layers[:index], layer, *net.layers[index + 1 :]))
            alone[net.populations[index].name] = host.changed(predict_on_host(one, host.split))
        if (most := max(alone.values())) >= changed / 3:
            name = max(alone, key=alone.__getitem__)
            return f"rounding the synapses of layer {name!r} alone changes {most:.1%}; "
    if missing_reference(net):
        return ""
    inputs = input_spikes(compiled, host.split.first(_COMPARED))
    layers = compare_with_model(compiled, net, inputs).layers
    worst = max(layers, key=lambda layer: (not layer.passed, layer.shift))
    if worst.passed and net.dt is None and net.steps != compiled.steps:
        return f"no one layer is at fault, but all spikes are rounded to {compiled.steps} steps; "
    why = worst.figures() if worst.passed else worst.cause()
    return f"layer {worst.name!r} departs most from the trained one ({why}); "


def _remedy(net: Network, compiled: Compiled, host: _HostAnswers) -> str:
    profile, failed = profile_events(net, host.split), []
    for text, keys in _other_recipes(net, compiled):
        try:
            recipe = load_recipe(compiled.recipe, **keys)
            other = compile_model(net, compiled.target, recipe, profile=profile)
        except InputError:  # it does not fit the target
            continue
        if (changed := host.changed_by(other)) <= host.usual:
            return f"with {text}, it changes {changed:.1%}"
        failed.append(f"with {text} it still changes {changed:.1%}")
    last = _FINETUNE if net.origin else _IN_THE_LOOP  # an experiment trains no import
    return f"{failed[-1]}, so {last}" if failed else last


def _other_recipes(net: Network, compiled: Compiled) -> Iterator[tuple[str, dict[str, Any]]]:
    """The cheapest first. A network that states its steps is best at those."""
    bits, steps = compiled.weight_bits, compiled.recipe.steps
    widths = sorted({bits, max(bits, min(8, compiled.target.weight_bits))})
    finer = [steps, *(length for length in (64, 128, 256) if length > steps)]
    lengths = [steps] if net.dt else [net.steps] if net.steps else finer
    for length in lengths:
        for width in widths:
            keys = {"steps": length} if length != steps else {}
            if keys := keys | ({"weight_bits": width} if width != bits else {}):
                yield " and ".join(f"{key} {value}" for key, value in keys.items()), keys
