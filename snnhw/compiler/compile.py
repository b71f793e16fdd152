"""From a trained model to a compiled network."""

import numpy as np

from snnhw.compiler.lowering import LayerScale, layer_name, lower, naming, needs_clock
from snnhw.compiler.scales import choose_levels
from snnhw.compiler.steps import STEPS, Widths
from snnhw.data.events import Events
from snnhw.files import PathLike
from snnhw.ir.compiled import CLOCK, Compiled
from snnhw.ir.model import Model
from snnhw.ir.target import Recipe, Target, load_recipe, load_target


def compile_model(
    model: Model,
    target: PathLike | Target = "loihi2",
    recipe: PathLike | Recipe = "default",
    *,
    calibration: Events | None = None,
    weight_range: float = 0.0,
) -> Compiled:
    target, recipe = load_target(target), load_recipe(recipe)
    step = STEPS[model.neuron.model]
    steps, dt = step.grid(model.neuron, model.duration, recipe.steps)
    bits = recipe.weight_bits or min(target.weight_bits, 8)
    output = layer_name(len(model.layers) - 1)
    frame = Compiled(
        model.inputs, steps, dt, (), (), output, bits, target, recipe, model.encoder, model.readout
    )
    exponent = max(0, min(8, target.accumulator_bits - 8) - bits)
    scales = []
    for index, layer in enumerate(model.layers):
        weights = np.hstack([w for w in (layer.weights, layer.recurrent) if w is not None])
        lif = model.neuron.model == "lif"
        level = choose_levels(weights.astype(float), bits, weight_range, None, lif)
        with naming(layer_name(index)):
            unit, shift = step.scale(model.neuron, dt, level, exponent, Widths.of(target))
        scales.append(
            LayerScale(unit, shift, needs_clock(model, layer) or (lif and weight_range > 0))
        )
    return lower(model, scales, frame)


def requantise(compiled: Compiled, model: Model) -> Compiled:
    scales = [
        LayerScale(
            population.weight_unit,
            next(p.exponent for p in compiled.projections if p.target == population.name),
            any(p.source == CLOCK and p.target == population.name for p in compiled.projections),
        )
        for population in compiled.populations
    ]
    return lower(model, scales, compiled)
