"""From a trained model to a compiled network."""

import math
import warnings
from dataclasses import replace

import numpy as np

from snnhw.compiler.finish import finish, run_nominally
from snnhw.compiler.io import to_spikes
from snnhw.compiler.lowering import LayerScale, layer_name, lower, naming, needs_clock
from snnhw.compiler.rules import Design, delay_range
from snnhw.compiler.scales import activity, choose_levels
from snnhw.compiler.steps import STEPS, Widths
from snnhw.data.events import Events
from snnhw.errors import InputError, SnnhwWarning
from snnhw.files import PathLike
from snnhw.ir.compiled import Compiled
from snnhw.ir.model import Model
from snnhw.ir.model_checks import check_model
from snnhw.ir.spikes import Spikes
from snnhw.ir.target import Recipe, Target, load_recipe, load_target

_FINEST_BITS = 9


def compile_model(
    model: Model,
    target: PathLike | Target = "loihi2",
    recipe: PathLike | Recipe = "default",
    *,
    calibration: Events | None = None,
    weight_range: float = 0.0,
) -> Compiled:
    """Compile `model` for a chip, or raise an error that lists every design rule it breaks.

    With `calibration`, weight scales fit that input, and saturation and silence are measured on it.
    For a network that will go on learning, every neuron can hold weights up to `weight_range`.
    """
    target, recipe = load_target(target), load_recipe(recipe)
    if calibration is None or not len(calibration):
        return finish(translate(model, target, recipe, None, weight_range))

    # What each layer receives is measured with the finest weights, on registers that hold them.
    roomy = target.model_copy(update={"weight_bits": _FINEST_BITS, "accumulator_bits": 24})
    finest = load_recipe(recipe, weight_bits=_FINEST_BITS)
    reference = translate(model, roomy, finest, None, weight_range)
    if Design(reference, target).check(delay_range):  # it could not be run
        Design(translate(model, target, recipe), target).enforce()
    inputs = to_spikes(reference, calibration)
    expected = run_nominally(reference, inputs).spikes
    compiled = translate(model, target, recipe, [inputs, *expected.values()], weight_range)

    notes = dict(compiled.notes)
    for name, spikes in run_nominally(compiled, inputs).spikes.items():
        if len(spikes.steps) or weight_range:
            continue
        if len(expected[name].steps):
            notes[name] = notes[name].model_copy(update={"silenced": True})
        else:
            message = (
                f"{name}: fires on none of the {len(inputs)} calibration samples, even with "
                f"{_FINEST_BITS}-bit weights; check that the model is trained for this data"
            )
            warnings.warn(message, SnnhwWarning, stacklevel=2)
    return finish(replace(compiled, notes=notes), inputs)


def translate(
    model: Model,
    target: Target,
    recipe: Recipe,
    received: list[Spikes] | None = None,
    weight_range: float = 0.0,
) -> Compiled:
    """The integer network, not yet checked or placed. `received`: the input, then each layer."""
    check_model(model, "model")
    if not 0 <= weight_range < math.inf:
        raise InputError(f"weight_range must be 0 or more, got {weight_range}")
    step, widths = STEPS[model.neuron.model], Widths.of(target)
    steps, dt = step.grid(model.neuron, model.duration, recipe.steps)
    bits = recipe.bits_on(target)
    # Narrow weights are shifted up, so that mismatch and drift have bits to act on.
    exponent = max(0, min(8, target.accumulator_bits - 8) - bits)
    lif = model.neuron.model == "lif"
    scales = []
    for index, layer in enumerate(model.layers):
        matrices = [w for w in (layer.weights, layer.recurrent) if w is not None]
        seen = None
        if received is not None:
            sources = zip(received[index:], matrices, strict=False)
            seen = np.hstack([activity(spikes, w.shape[1], steps) for spikes, w in sources])
        weights = np.hstack(matrices, dtype=np.float64)
        # The initial current counts in the weights' unit, so that must not be too fine for it.
        current = np.zeros(len(weights)) if layer.i_init is None else np.abs(layer.i_init)
        least = np.maximum(weight_range, current / 3)
        level = choose_levels(weights, bits, least, seen, shared=lif)
        with naming(layer_name(index)):
            unit, shift = step.scale(model.neuron, dt, level, exponent, widths)
        learning = weight_range > 0
        clocked = needs_clock(model, layer) or (lif and learning)
        scales.append(LayerScale(unit, shift, clocked, weight_range))
    output = layer_name(len(model.layers) - 1)
    frame = Compiled(
        model.inputs, steps, dt, (), (), output, bits, target, recipe, model.encoder, model.readout
    )
    return lower(model, scales, frame)
