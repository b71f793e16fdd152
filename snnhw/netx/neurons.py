"""The neurons of a layer in a `.net` file, as stepped LIF neurons in the file's own units."""

import math
from typing import Any

import numpy as np

from snnhw.graph.connectivity.base import Shape
from snnhw.netx.fields import Fields
from snnhw.neurons.inclusive_lif.settings import InclusiveLIF
from snnhw.neurons.lif.step import MAX_BIAS_MANTISSA, MAX_THRESHOLD, UNITY
from snnhw.neurons.stepped_lif.settings import SteppedLIF

# For a layer that names no neuron, netx adds up the input.
_SUMMING = {
    "type": "CUBA",
    "iDecay": np.array(UNITY),
    "vDecay": np.array(0),
    "vThMant": np.array(MAX_THRESHOLD),
}
# Each of these keys has a single value that Lava's LIF can follow.
_PLAIN = {
    "gradedSpike": (0, "graded spikes", "train with graded_spike=False"),
    "messageBits": (0, "graded spikes", "train with graded_spike=False"),
    "refDelay": (1, "a refractory period", "train with a refDelay of 1"),
    "wgtExp": (0, "an exponent that netx ignores", "multiply it into the weights"),
    "weight_exp": (0, "an exponent that netx ignores", "train with MeanOnlyBatchNorm, or no norm"),
}


def neuron_keys(layer: Fields, shape: Shape, inclusive: bool) -> dict[str, Any]:
    """The keys of a `Layer`, but for its synapses."""
    fields = layer.group("neuron") if "neuron" in layer else Fields(layer.place, _SUMMING)
    if (kind := fields.text("type")) not in ("CUBA", "LOIHI"):
        text = f"snnhw cannot run the neuron {kind!r:.40}"
        raise fields.refusal("type", text, "train with the blocks of slayer.block.cuba")
    for key, (plain, what, fix) in _PLAIN.items():
        if (fields.whole(key, default=plain) != plain).any():
            raise fields.refusal(key, f"snnhw cannot run a neuron with {what}", fix)
    current, voltage = (
        fields.each_neuron(key, fields.whole(key, 0, UNITY), shape) for key in ("iDecay", "vDecay")
    )
    threshold = fields.each_neuron("vThMant", fields.whole("vThMant", 1), shape)
    bias = layer.whole("bias", -MAX_BIAS_MANTISSA, MAX_BIAS_MANTISSA, default=0)
    fires = bool((threshold < MAX_THRESHOLD).any())
    if fires:
        fields.whole("vThMant", 1, MAX_THRESHOLD - 1)
    elif (voltage == UNITY).all() and not bias.any():
        current, voltage = voltage, current  # the voltage is the current, so it may decay instead
    if not current.all():
        text = "is 0, and the current of Lava's LIF always decays"
        raise fields.refusal("iDecay", text, f"train with a current_decay of 1/{UNITY} or more")
    if (voltage == UNITY).any():
        text = f"is {UNITY}, which the 12 bits of Lava's LIF cannot hold"
        raise fields.refusal("vDecay", text, "train with a voltage_decay of 0.999 or less")
    values = {
        "current_decay": current / UNITY,
        "voltage_decay": voltage / UNITY,
        "bias": layer.each_neuron("bias", bias, shape).astype(np.float64),
        **({"threshold": threshold.astype(np.float64)} if fires else {}),
    }
    shared: dict[str, Any] = {name: x[0] for name, x in values.items() if not np.ptp(x)}
    model = InclusiveLIF if inclusive and fires else SteppedLIF
    size = math.prod(shape)
    return {
        "neuron": model(**shared, fires=fires, fires_once=True, in_integers=True),
        "parameters": {name: x for name, x in values.items() if name not in shared} or None,
        "v_init": np.zeros(size),
        "i_init": np.zeros(size),
    }
