"""What makes a `Model` sound. Every reader and writer of models applies it."""

import math

import numpy as np

from snnhw.arrays import Floats
from snnhw.data.encoders import Encoder
from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.ir.limits import MAX_LAYERS, MAX_NEURONS
from snnhw.ir.model import Model, ModelLayer, Readout


def check_model(model: Model, source: PathLike) -> None:
    """Raise `InputError` for the first fault, with `source` and the field in the message."""
    if not (math.isfinite(model.duration) and model.duration > 0):
        raise InputError(f"{source}: duration: expected a positive number, got {model.duration}")
    if model.max_spikes is not None and model.max_spikes < 1:
        raise InputError(f"{source}: max_spikes: expected 1 or more, got {model.max_spikes}")
    if not 1 <= len(model.layers) <= MAX_LAYERS:
        raise InputError(f"{source}: layers: expected 1 to {MAX_LAYERS}, got {len(model.layers)}")
    width = None
    for index, layer in enumerate(model.layers):
        width = _check_layer(layer, width, model.neuron.model, f"{source}: layers.{index}")
    check_ends(model.encoder, model.readout, model.inputs, len(model.layers[-1].weights), source)


def check_ends(
    encoder: Encoder | None, readout: Readout | None, inputs: int, outputs: int, source: PathLike
) -> None:
    """The encoder and the read-out must fit the network between them."""
    if readout is not None and len(readout.classes) != outputs:
        raise InputError(
            f"{source}: readout.classes: names {len(readout.classes)} classes for {outputs} "
            "output neurons; give one for each"
        )
    if encoder is None:
        return
    if encoder.channels != inputs:
        raise InputError(
            f"{source}: encoder: makes {encoder.channels} channels for a network of {inputs} "
            "inputs; they must be equal"
        )
    if encoder.features > MAX_NEURONS:
        raise InputError(f"{source}: encoder.features: is past the limit of {MAX_NEURONS:,}")


def _check_layer(layer: ModelLayer, inputs: int | None, neuron: str, where: str) -> int:
    shape = np.shape(layer.weights)
    if len(shape) != 2 or 0 in shape:
        raise InputError(f"{where}.weights: has the shape {shape}; expected neurons × inputs")
    size, inputs = shape[0], inputs or shape[1]
    _check_array(layer.weights, (size, inputs), "neurons × inputs", f"{where}.weights")
    _check_array(layer.v_init, (size,), "one for each neuron", f"{where}.v_init")
    if layer.i_init is not None:
        if neuron == "theta":
            raise InputError(
                f"{where}.i_init: theta neurons have no current; remove it, or use model: qif"
            )
        _check_array(layer.i_init, (size,), "one for each neuron", f"{where}.i_init")
    if layer.recurrent is not None:
        _check_array(layer.recurrent, (size, size), "neurons × neurons", f"{where}.recurrent")
    if layer.delays is not None:
        _check_array(layer.delays, (inputs,), "one for each input", f"{where}.delays")
        if np.min(layer.delays) < 0:
            raise InputError(f"{where}.delays: holds {np.min(layer.delays)}; expected 0 or more")
    return int(size)


def _check_array(values: Floats, shape: tuple[int, ...], meaning: str, where: str) -> None:
    values = np.asarray(values)
    if values.shape != shape:
        raise InputError(f"{where}: has the shape {values.shape}; expected {shape}, {meaning}")
    if values.dtype not in (np.float32, np.float64):
        raise InputError(f"{where}: has the type {values.dtype}; expected float32 or float64")
    if not np.isfinite(values).all():
        first = np.argwhere(~np.isfinite(values))[0]
        value = "NaN" if np.isnan(values[tuple(first)]) else "an infinity"
        raise InputError(f"{where}: holds {value} at {first.tolist()}; expected finite numbers")
