"""From a trained network to a compiled one."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial

import numpy as np

from snnhw.arrays import Floats
from snnhw.compiler.finish import finish
from snnhw.compiler.lowering import lower, needs_clock
from snnhw.compiler.overflow import fires_once
from snnhw.compiler.profiling import Ranges, profiled_ranges
from snnhw.compiler.rules import Design, delay_range, graded_input
from snnhw.compiler.schedule import steps_for_half_period
from snnhw.compiler.targets import load_recipe, load_target
from snnhw.compiler.timing import time_grid
from snnhw.compiler.wrapping import wrapping_current
from snnhw.errors import InputError, quietly
from snnhw.files import PathLike
from snnhw.graph.compiled import Compiled
from snnhw.graph.connectivity.base import Matrix
from snnhw.graph.ends import check_readout, input_encoder, readout_doubts, readout_of
from snnhw.graph.graded import input_scale
from snnhw.graph.inputs import to_spikes
from snnhw.graph.limits import DEEP
from snnhw.graph.network import INPUT, Network, Population, in_numpy
from snnhw.graph.network_checks import check_network
from snnhw.graph.saturations import Saturations
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.graph.target import Recipe, Target
from snnhw.integer.scales import Incoming, Scale
from snnhw.integer.step import Site
from snnhw.messages import warn
from snnhw.neurons.registry import step_of
from snnhw.signals.encoders import as_trials, encode
from snnhw.signals.events import Events
from snnhw.signals.samples import Split

PROFILED_SAMPLES = 1000
_PROFILED_STEPS = 2**15  # of a stream
FINEST_BITS = 9
_ROOM_ATTEMPTS = 2
_DEEP_STEPS = 256
_PARTS = 4


def profile_events(net: Network, split: Split) -> Events:
    encoder = input_encoder(net)
    count = _PROFILED_STEPS // (net.steps or 1) + 1 if encoder.causal else PROFILED_SAMPLES
    return encode(encoder, as_trials(encoder, split).spread(count).first(count))


def compile_model(
    net: Network,
    target: PathLike | Target = "loihi2",
    recipe: PathLike | Recipe = "default",
    *,
    profile: Events | None = None,
    weight_range: float = 0.0,
    learning: bool = False,
) -> Compiled:
    """Compile `net` for a chip, or raise an error that lists every design rule it breaks.

    With a `profile`, weight scales fit that input, and saturation and silence are measured on it.
    A network that will go on `learning` gets the nearest levels, as `requantise` gives them, and
    every neuron can hold weights up to `weight_range`.
    """
    net, target, recipe = in_numpy(net), load_target(target), load_recipe(recipe)
    check_network(net, "model")
    for doubt in readout_doubts(net):
        warn(doubt)
    for population in net.populations if target.imperfections.tau_mismatch else ():
        if step_of(population.neuron).profiled and not population.neuron.times:
            warn(
                f"{population.name}: {target.name} varies time constants, but the neuron "
                f"{population.neuron.label} names none, so its chips lack that flaw; "
                "give time_constants"
            )
    recipe = with_settled_steps(net, target, recipe)
    if profile is None or not len(profile):
        for name in (x.name for x in net.populations if step_of(x.neuron).profiled):
            warn(f"{name}: its registers' ranges are guessed from random spikes; give data")
        return finish(translate(net, target, recipe, None, weight_range))
    scale = input_scale(profile) if net.dt else None
    make = partial(translate, net, weight_range=weight_range, input_scale=scale)
    # What each layer receives is measured with the finest weights, on registers that hold them.
    roomy = target.model_copy(update={"weight_bits": FINEST_BITS, "accumulator_bits": 24})
    with quietly():  # the real compilation gives the warnings
        finest = load_recipe(recipe, weight_bits=FINEST_BITS)
        reference = make(roomy, finest)
    if Design(reference, target).check(delay_range, graded_input):  # it could not be run
        Design(make(target, recipe), target).enforce()
    inputs = to_spikes(reference, profile)
    if any(population.fixed_point for population in reference.populations):
        ranges = profiled_ranges(net, lambda x: make(roomy, finest, ranges=x), inputs)
        make = partial(make, ranges=ranges)
        with quietly():
            reference = make(roomy, finest)
    with quietly():
        expected = _unwrapped(net, partial(make, roomy, finest), reference, inputs)[1].spikes
    make = partial(make, target, recipe, {INPUT: inputs, **expected}, compensates=not learning)
    compiled, measured = _with_room(net, make, inputs)
    notes = dict(compiled.notes)
    for name in (population.name for population in net.populations if population.neuron.can_fire):
        if len(measured.spikes[name].steps) or weight_range:
            continue
        if len(expected[name].steps):
            notes[name] = notes[name].model_copy(update={"silenced": True})
        else:
            warn(
                f"{name}: fires on none of the {len(inputs)} samples of the data, even with "
                f"{FINEST_BITS}-bit weights; check that the model is trained for this data"
                + ", and read as its tool meant it: `snnhw verify --expected`"
                * bool(net.origin)
            )
    return finish(replace(compiled, notes=notes), measured)


def finish_on(compiled: Compiled, profile: Events) -> Compiled:
    """`finish`, with saturation measured on that input."""
    return finish(compiled, _run_nominally(compiled, to_spikes(compiled, profile)))


def _with_room(
    net: Network, make: Callable[..., Compiled], inputs: Spikes
) -> tuple[Compiled, Measurement]:
    """A stepped layer whose registers fill on the data gets a coarser scale, if it can spare it."""
    highest: dict[str, float] = {}
    stepped = [population.name for population in net.populations if population.neuron.stepped]
    compiled = make()
    measured = _run_nominally(compiled, inputs)
    for _ in range(_ROOM_ATTEMPTS):
        counts = Saturations.of(measured).registers
        full = [name for name in stepped if counts[name]]
        before = {name: int(compiled.population(name).parameters["vth"].max()) for name in full}
        highest |= {name: threshold / 4 for name, threshold in before.items()}
        with quietly():  # the first attempt gave the warnings
            coarser = make(highest_thresholds=highest) if full else compiled
        if all(coarser.population(name).parameters["vth"].max() == before[name] for name in full):
            break
        compiled, measured = coarser, _run_nominally(coarser, inputs)
    return _unwrapped(net, partial(make, highest_thresholds=highest), compiled, inputs, measured)


def _unwrapped(
    net: Network,
    make: Callable[..., Compiled],
    compiled: Compiled,
    inputs: Spikes,
    measured: Measurement | None = None,
) -> tuple[Compiled, Measurement]:
    """A stepped layer whose current wraps round on the data gets the scale that holds it."""
    currents: dict[str, Floats] = {}
    stepped = [population.name for population in net.populations if population.neuron.stepped]
    measured = measured or _run_nominally(compiled, inputs)
    # Mending a layer changes what the later ones receive.
    for _ in range(len(stepped) + _ROOM_ATTEMPTS):
        counts, sent = Saturations.of(measured).registers, {INPUT: inputs, **measured.spikes}
        peaks = {name: wrapping_current(compiled, name, sent) for name in stepped if counts[name]}
        if not (wrapped := {name: peak for name, peak in peaks.items() if peak is not None}):
            return compiled, measured
        currents |= wrapped
        compiled = make(measured_currents=currents)
        measured = _run_nominally(compiled, inputs)
    raise InputError(
        f"{', '.join(wrapped)}: its current wraps round on the data, which turns inhibition into "
        "spikes; train it with smaller weights or a shorter tau_syn"
    )


def on_own_grid(net: Network, recipe: Recipe) -> Recipe:
    """A recipe that leaves its steps open takes those that the network was trained on, if any."""
    deep = net.suggested and len(net.layers) > DEEP  # its layers fire in turn, in a longer trial
    steps = net.steps or (_DEEP_STEPS if deep else None)
    return recipe if "steps" in recipe.model_fields_set else load_recipe(recipe, steps=steps)


def with_settled_steps(net: Network, target: Target, recipe: Recipe) -> Recipe:
    """A recipe that leaves its steps open gets a few less, where that halves a sample's time."""
    recipe = on_own_grid(net, recipe)
    if readout_of(net).streams and net.steps not in (None, recipe.steps):
        raise InputError(
            "steps: a stream keeps the step that it was trained with; leave the steps open"
        )
    if net.steps not in (None, recipe.steps):
        message = (
            f"steps: the network was trained on {net.steps} steps, so at {recipe.steps} it may be "
            "less accurate; leave the steps open, or evaluate the result"
        )
        warn(message, stacklevel=3)
    steps, stock = None, any(step_of(population.neuron).stock for population in net.populations)
    if stock and target.perfect and net.dt is None and "steps" not in recipe.model_fields_set:
        with quietly():  # the real compilation gives the warnings
            steps = steps_for_half_period(translate(net, target, recipe))
    return load_recipe(recipe, steps=steps or recipe.steps)


def translate(
    net: Network,
    target: Target,
    recipe: Recipe,
    fired: Mapping[str, Spikes] | None = None,
    weight_range: float = 0.0,
    input_scale: float | None = None,
    highest_thresholds: Mapping[str, float] | None = None,
    compensates: bool = False,
    ranges: Ranges | None = None,
    measured_currents: Mapping[str, Floats] | None = None,
) -> Compiled:
    """The integer network, not yet checked or placed. `fired` is what each source did on data."""
    check_network(net, "model")
    check_readout(net)
    if (causal := net.encoder and net.encoder.integer_front_end) and causal.graded:
        input_scale = causal.unit
    if not 0 <= weight_range < math.inf:
        raise InputError(f"weight_range must be 0 or more, got {weight_range}")
    (steps, dt), bits = time_grid(net, recipe.steps), recipe.bits_on(target)
    recipe = recipe if net.dt is None else load_recipe(recipe, steps=steps)
    # Narrow weights are shifted up, so that mismatch and drift have bits to act on.
    exponent = max(0, min(8, target.accumulator_bits - 8) - bits)

    def choose(trained: Population, site: Site, matrices: list[Matrix]) -> Scale:
        @cache
        def activity() -> list[Floats] | None:
            if fired is None:
                return None
            counts = site.neuron.counts_spikes(steps * dt, dt)
            return [
                (_counts if counts else _activity)(fired[p.source], p.shape[1], steps)
                for p in trained.incoming
            ]

        # The initial current counts in the weights' unit, so that must not be too fine for it.
        least = np.maximum(weight_range, np.abs(site.i_init) / 3)
        step = step_of(trained.neuron)
        once = [fires_once(p.source, net.encoder) for p in trained.incoming]
        highest = (highest_thresholds or {}).get(trained.name, math.inf)
        current = (measured_currents or {}).get(trained.name)
        widest = target.largest_weight or math.inf
        incoming = Incoming(matrices, bits, least, activity, once, highest, current, widest)
        scale = step.scale(site, incoming, exponent)
        if needs_clock(step, site) and readout_of(net).streams:
            raise InputError("in a stream, its neurons start from zero; set v_init and i_init to 0")
        clocked = scale.clocked or needs_clock(step, site) or (step.stock and weight_range > 0)
        # Only in a voltage that nothing resets do the errors of all spikes add up, and cancel.
        if compensates and not (trained.neuron.can_fire or scale.final) and (seen := activity()):
            scale = replace(scale, activity=np.hstack(seen))
        return replace(scale, clocked=clocked, weight_range=weight_range)

    output = net.populations[-1]
    readout = net.readout if output.neuron.can_fire else readout_of(net)
    frame = Compiled(
        net.inputs, steps, dt, (), (), output.name, bits, target, recipe, net.encoder, readout
    )
    frame = replace(
        frame, input_scale=input_scale, origin=net.origin, tuned_for=net.training.tuned_for
    )
    return lower(net, frame, choose, ranges or {})


def _activity(spikes: Spikes, size: int, steps: int) -> Floats:
    """Samples × sources: spikes, each counted by the share of the trial that it can affect."""
    share = 1 - spikes.steps / steps
    cells = spikes.samples * size + spikes.neurons
    return np.bincount(cells, share, len(spikes) * size).reshape(-1, size).astype(np.float64)


def _counts(spikes: Spikes, size: int, steps: int) -> Floats:
    """As `_activity`, but plain counts, with a row for each sample after each part of the trial."""
    cells = (spikes.samples * _PARTS + spikes.steps * _PARTS // steps) * size + spikes.neurons
    parts = np.bincount(cells, spikes.values, len(spikes) * _PARTS * size).reshape(-1, _PARTS, size)
    return parts.cumsum(axis=1, dtype=np.float64).reshape(-1, size)


def _run_nominally(compiled: Compiled, inputs: Spikes) -> Measurement:
    """Run on a perfect chip. Numba is imported only if there is something to measure."""
    from snnhw.emulator.program import Program

    return Program(compiled).run(inputs)
