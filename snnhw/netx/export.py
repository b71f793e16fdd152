"""A compiled network as a `.net` file: a chain of dense layers of Lava's own LIF."""

import io
from typing import Any

import numpy as np

from snnhw.arrays import Array, Ints
from snnhw.compiler.compile import compile_model, on_own_grid, translate
from snnhw.compiler.processes import values_of
from snnhw.compiler.schedule import period_of
from snnhw.compiler.targets import load_recipe, load_target
from snnhw.compiler.wiring import SHARED
from snnhw.errors import InputError, naming, quietly
from snnhw.files import PathLike
from snnhw.graph.compiled import CLOCK, Compiled, Population, Projection
from snnhw.graph.ends import readout_of
from snnhw.graph.limits import MAX_SYNAPSES
from snnhw.graph.network import INPUT, Network
from snnhw.messages import warn
from snnhw.netx.layout import HIGHEST_WEIGHT, LOWEST_WEIGHT, MAX_DELAY, NOTES
from snnhw.neurons.lif.step import ALIGN, bias_of
from snnhw.neurons.registry import STEPS

_TARGET = "netx"
_MESSAGE_BITS = 16


def compiled_for_netx(net: Network, path: PathLike) -> Compiled:
    target, recipe = load_target(_TARGET), load_recipe("default")
    with naming(path), quietly():  # what the format lacks says more than a design rule
        _layers(translate(net, target, on_own_grid(net, recipe)))
    return compile_model(net, target, recipe)


def how_to_run(compiled: Compiled) -> dict[str, int]:
    """Arguments of netx's `Network`, and the steps of a sample that hold input and output."""
    resets = {"reset_interval": period_of(compiled), "reset_offset": 1}
    return {
        "input_message_bits": _MESSAGE_BITS * compiled.target.graded_spikes,
        **({} if readout_of(compiled).streams else resets),
        "steps": compiled.steps,
        "first_output_step": len(compiled.populations),
        "last_output_step": compiled.population(compiled.output).start + compiled.steps - 1,
    }


def net_bytes(compiled: Compiled, path: PathLike) -> bytes:
    import h5py

    with naming(path):
        layers = _layers(compiled)
    late = [p for p in compiled.projections if p.source == p.target or np.any(p.delays)]
    late = [p for p in late if values_of(p.weights).any()]
    if not readout_of(compiled).streams and (names := {p.source for p in late} - {INPUT}):
        warn(
            f"{path}: netx's reset does not stop the delayed or recurrent spikes of {min(names)}, "
            "so one sample can change the next; build netx's Network anew for each sample"
        )
    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        for index, layer in enumerate(layers):
            for key, value in layer.items():
                packed = {"compression": "gzip"} if np.ndim(value) == 2 else {}
                file.create_dataset(f"layer/{index}/{key}", data=value, **packed)
        for key, number in how_to_run(compiled).items():
            file[f"{NOTES}/{key}"] = number
    return content.getvalue()


def _lacks(what: str, fix: str) -> InputError:
    return InputError(f"lava-dl's format has no {what}; {fix}")


def _layers(compiled: Compiled) -> list[dict[str, Any]]:
    if compiled.is_graded(INPUT):
        fix = "train with encoder.graded: false, or compile an import with data that is spikes"
        raise _lacks("scale for real-valued input", fix)
    if compiled.populations[-1].name != compiled.output:
        raise _lacks(f"layers beside or after the output {compiled.output}", "remove them")
    layers, source = [], INPUT
    for index, population in enumerate(compiled.populations):
        with naming(population.name):
            # netx resets each layer a step after the one before, and a stream's never.
            in_time = population.start == index + 1 and not readout_of(compiled).streams
            neurons = _neurons(population, in_time)
            layers.append(neurons | _synapses(compiled, population, source))
        source = population.name
    for index, population in enumerate(compiled.populations):  # last, as a new scale mends it
        with naming(population.name):
            _check_range([x for key, x in layers[index].items() if key.startswith("weight")])
    return layers


def _neurons(population: Population, in_time: bool) -> dict[str, Any]:
    step, p = STEPS[population.model], population.parameters
    if step.as_custom:
        raise _lacks("neuron that netx fires at its threshold", "read its source with --tool netx")
    if step.subtracting_form_of:
        fix = "convert it with `snnhw finetune DATA --model MODEL --target loihi1 --out DIR`"
        raise _lacks("reset by subtraction, or a step late", fix)
    if not step.stock:
        raise _lacks(f"{population.label} neurons", "train with network.neuron: {model: lif}")
    bias = bias_of(p) / 2**ALIGN
    if (bias != np.rint(bias)).any():
        raise _lacks("bias that is finer than a weight", "train without a bias")
    if bias.any() and not in_time:
        raise _lacks("way to start this layer's bias in time", "train without a bias")
    du, dv, vth = (p[key] if np.ptp(p[key]) else p[key][0] for key in SHARED)
    return {
        "shape": np.array([population.size]),
        "neuron/type": "CUBA",
        "neuron/iDecay": du + 1,  # netx takes the 1 off again
        "neuron/vDecay": dv,
        "neuron/vThMant": vth,
        "neuron/refDelay": 1,
        "neuron/gradedSpike": False,
        **({"bias": bias.astype(np.int32)} if bias.any() else {}),
    }


def _synapses(compiled: Compiled, population: Population, source: str) -> dict[str, Any]:
    incoming = [p for p in compiled.incoming(population.name) if values_of(p.weights).any()]
    sources, shape = {p.source for p in incoming}, (population.size, compiled.sizes[source])
    if CLOCK in sources or any(population.parameters[key].any() for key in ("u0", "v0")):
        fix = "start from 0, and train with train.frozen: [v_init, i_init]"
        raise _lacks("initial voltage or current", fix)
    if others := sources - {source, population.name}:
        fix = "give each layer synapses only from the one before it"
        raise _lacks(f"synapses that skip or go back, as those from {min(others)} do", fix)
    recurrent = [p for p in incoming if p.source == population.name]
    if shape[0] * (shape[1] + shape[0] * bool(recurrent)) > MAX_SYNAPSES:
        fix = f"keep its neurons × inputs within {MAX_SYNAPSES:,}"
        raise _lacks("sparse matrix, and a compiled network has no kernels", fix)
    weights, delays = _merged([p for p in incoming if p.source == source], shape)
    if delays.max() > MAX_DELAY:
        raise _lacks(f"delay above {MAX_DELAY} steps", "compile with fewer --steps")
    keys = {"weight": weights, "inFeatures": shape[1], "outFeatures": shape[0]}
    if not recurrent:
        return keys | {"type": _text("dense")} | ({"delay": delays} if delays.any() else {})
    back, waits = _merged(recurrent, (shape[0], shape[0]))
    if delays.any() or waits.any():  # netx would give both matrices one delay, and no exponent
        raise _lacks("delays in a recurrent layer", "train it without delays or taps")
    return keys | {"type": _text("dense_rec"), "weight_rec": back}


def _text(kind: str) -> Array:
    return np.array([kind], "S10")


def _merged(projections: list[Projection], shape: tuple[int, int]) -> tuple[Ints, Ints]:
    """One weight and one delay for each pair of neurons."""
    weights, delays = np.zeros(shape, np.int32), np.zeros(shape, np.int32)
    for projection in projections:
        entries = projection.entries()
        used = entries.values != 0
        places = entries.rows[used], entries.columns[used]
        waits = 0 if projection.delays is None else projection.delays[places[1]]
        if ((weights[places] != 0) & (delays[places] != waits)).any():
            raise _lacks("second delay between two neurons", "train with network.taps: [0]")
        weights[places] += entries.values[used].astype(np.int32) << projection.exponent
        delays[places] = waits
    return weights, delays


def _check_range(matrices: list[Ints]) -> None:
    low, high = min(int(x.min()) for x in matrices), max(int(x.max()) for x in matrices)
    if low < LOWEST_WEIGHT or high > HIGHEST_WEIGHT:
        raise _lacks(
            f"weights outside {LOWEST_WEIGHT} to {HIGHEST_WEIGHT}, and these go from {low} to "
            f"{high}",
            f"compile with --target {_TARGET}",
        )
    # netx scales such a lowest weight to -256, which Lava clips in a matrix with no positive one.
    inhibitory = any(x.max() <= 0 and x.min() == low for x in matrices)
    if inhibitory and low.bit_count() <= 1 and high < max(-low, 1) and (low or not high):
        what = f"layer that netx runs exactly with weights from {low} to {high}"
        raise _lacks(what, "give each of its matrices a positive weight")
