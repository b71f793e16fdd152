"""What a compiled network costs on data, as numbers."""

from typing import Any

from numpy.typing import ArrayLike

from snnhw.backends.identity import chosen_chip
from snnhw.compiler.rules import Design
from snnhw.errors import InputError
from snnhw.graph.compiled import Compiled, require_compiled
from snnhw.graph.ends import readout_of
from snnhw.pipeline.inference import warn_of_saturation
from snnhw.scoring.labelled import labelled_split
from snnhw.scoring.usage import measure_usage


def cost(
    compiled: Compiled,
    data: Any,
    *,
    until_output: bool = False,
    chip_seed: int | None = None,
    rate: ArrayLike | None = None,
) -> dict[str, float]:
    """Count on the emulator what a sample costs, as `snnhw inspect --data` does.

    Args:
        compiled: The network.
        data: Samples as `evaluate` takes them, with or without labels. Of a data set, the test
            split.
        until_output: Count only up to each sample's first output spike, for a network that is read
            by that.
        chip_seed: Which chip of an imperfect target; by default the one tuned for, or 0.
        rate: Points a second, if `data` is a list of waveforms or time series.

    Returns:
        The `cores` that the network takes, and a sample's mean `steps`, `input_spikes`, `spikes`,
            `synaptic_operations` and `neuron_updates`. The `filters` encoder adds its
            `front_end_operations`, a target with energy figures
            `estimated_energy_nj`, and an FPGA's core `cycles` and `microseconds`.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> layer = snnhw.Layer(np.array([[6.0, 0.0], [1.0, 6.0]]), v_init=np.zeros(2))
        >>> compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), duration=4.0))
        >>> found = snnhw.cost(compiled, snnhw.Events.from_padded([[0.5], [0.5]], [[0], [1]]))
        >>> found["synaptic_operations"], found["spikes"], found["cores"]
        (1.5, 1.0, 1)
    """
    require_compiled(compiled)
    if until_output and not (readout := readout_of(compiled)).ends_at_first_spike:
        raise InputError(
            f"until_output: the read-out {readout.kind} needs the whole trial; leave it out"
        )
    chip_seed = chosen_chip(compiled, chip_seed)
    usage = measure_usage(compiled, labelled_split(compiled, data, None, rate), chip_seed=chip_seed)
    warn_of_saturation(usage.counts)
    means = (usage.early if until_output else usage.whole).per_sample(compiled.target)
    return means | {"cores": Design(compiled, compiled.target).cores_used}
