"""Statistics of a trained or a compiled network on data, or of a batch's result."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from snnhw.backends.emulator import Emulator
from snnhw.backends.identity import seed_for
from snnhw.engines.statistics import Statistics, of_spikes
from snnhw.engines.statistics import statistics as by_first_spike
from snnhw.errors import InputError
from snnhw.graph.compiled import Compiled
from snnhw.graph.ends import input_encoder, readout_of
from snnhw.graph.network import Network, in_numpy
from snnhw.graph.readouts.base import ListedOutput
from snnhw.messages import warn
from snnhw.pipeline.inference import Predictor
from snnhw.scoring.classify import input_batches
from snnhw.scoring.labelled import labelled_split
from snnhw.signals.encoders import as_trials
from snnhw.signals.samples import Split


def statistics(
    times: Any,
    spikes: Any = None,
    labels: ArrayLike | None = None,
    *,
    chip_seed: int | None = None,
    rate: ArrayLike | None = None,
) -> Statistics:
    """Count a network's right answers and its neurons' spikes.

    `statistics(net, data)` runs a network as `evaluate` does, and answers by its read-out.
    `statistics(times, spikes, labels)` counts a batch that you have simulated. It knows no
    read-out, and takes the first output spike as the answer.

    Args:
        times: A network, or a compiled one for the emulator; or the `times` of a batch's `Result`.
        spikes: The network's data, as `evaluate` takes it; or the `spikes` of that `Result`.
        labels: As for `evaluate`; or the index of the class of each sample of that batch.
        chip_seed: Which chip of an imperfect target; by default the one tuned for, or 0.
        rate: Points a second, if the data is a list of waveforms or time series.

    Returns:
        Counts with the methods `accuracy()`, `silent()` for the fraction of hidden neurons that
            never fire, and `activity()` for a hidden neuron's mean number of spikes in a sample.
            Their `spikes` are each layer's totals by neuron. Those of several batches add up
            with `+`.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> layer = snnhw.Layer(weights=3 * np.eye(2), v_init=np.zeros(2))
        >>> net = snnhw.Network((layer,), snnhw.Theta(), duration=2.0)
        >>> events = snnhw.Events.from_padded(np.array([[0.1], [0.1]]), np.array([[0], [1]]))
        >>> snnhw.statistics(net, events, labels=[0, 1])
        Statistics(2 samples; accuracy 100.0%; silent 0.0%; activity 0.5)
        >>> result = snnhw.simulate(net, events)
        >>> snnhw.statistics(result.times, result.spikes, labels=[0, 0]).accuracy()
        0.5
    """
    if spikes is None or (labels is None and not isinstance(times, Network | Compiled)):
        raise InputError(
            "statistics: lacks an argument; call statistics(net, data) or, to go by the first "
            "output spike, statistics(result.times, result.spikes, labels)"
        )
    if chip_seed and not isinstance(times, Compiled):
        raise InputError("chip_seed: is for a compiled network; use snnhw.compile first")
    if isinstance(times, Network | Compiled):
        network = times if isinstance(times, Compiled) else in_numpy(times)
        return _of_network(network, labelled_split(network, spikes, labels, rate), chip_seed)
    counts = by_first_spike(times, spikes, labels)
    if not np.isfinite(times).any():
        warn(
            "statistics: no output fires, so by the first output spike the accuracy is 0; for "
            "that of a voltage read-out, call snnhw.statistics(net, data)"
        )
    return counts


def _of_network(network: Network | Compiled, split: Split, chip_seed: int | None) -> Statistics:
    readout, labels = readout_of(network), split.labels
    if isinstance(network, Compiled):
        parts = list(_on_emulator(network, split, seed_for(network, chip_seed)))
    else:
        parts = list(_on_host(network, split))
    total = sum(parts[1:], parts[0])
    if labels is None:
        return total
    # From the code behind `evaluate`, which knows each read-out, and runs an import in float64.
    correct = int(np.sum(Predictor(network).predict(split, None, chip_seed) == labels))
    extended = isinstance(network, Network) and readout.ends_at_first_spike and network.dt is None
    lenient = total.correct_with_pseudospikes if extended else correct
    return replace(total, correct=correct, correct_with_pseudospikes=lenient)


def _on_emulator(compiled: Compiled, split: Split, chip_seed: int) -> Iterator[Statistics]:
    emulator = Emulator(chip_seed)
    emulator.load(compiled)
    layers = sorted(compiled.populations, key=lambda x: x.name == compiled.output)
    for first, inputs in input_batches(compiled, split):
        fired = emulator.run(inputs, first_trial=first).spikes
        yield of_spikes(
            [ListedOutput.of_steps(fired[x.name], x.size, compiled.steps, None) for x in layers]
        )


def _on_host(network: Network, split: Split) -> Iterator[Statistics]:
    from snnhw.engines.pytree import on_device
    from snnhw.engines.simulator import Simulator

    net = on_device(network)
    for indices, result in Simulator(net).results(
        net, as_trials(input_encoder(net), split), all_layers=True
    ):
        if split.labels is None:
            yield of_spikes([ListedOutput.of_times(np.asarray(x), np.inf) for x in result.spikes])
        else:
            yield by_first_spike(result.times, result.spikes, split.labels[indices])
