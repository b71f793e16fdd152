import numpy as np
import pytest
from support.networks import MODELS, random_events, random_model

from snnhw.compiler.compile import compile_model
from snnhw.graph.spikes import Spikes
from snnhw.graph.target import Recipe
from snnhw.pipeline.gather import gather, pair_spikes
from snnhw.signals.samples import Split


def test_spikes_pair_by_their_rank_within_a_neuron():
    host = np.array([[[1.0, 2.0], [1.5, np.inf]], [[np.inf, np.inf], [0.5, 3.0]]])
    chip = Spikes(np.array([0, 4, 6]), np.array([2, 4, 5, 7, 0, 1]), np.array([0, 1, 0, 0, 1, 0]))
    timing = pair_spikes(host, chip, dt=0.5)
    assert timing.errors.tolist() == [0, 1, 1, -1]
    assert (timing.host_only, timing.chip_only) == (1, 2)


@pytest.mark.slow
@pytest.mark.parametrize("neuron", MODELS)
def test_the_chips_traces_lie_on_the_hosts(neuron):
    model = random_model(neuron)
    compiled, events = compile_model(model, recipe=Recipe(steps=256)), random_events(model, 8)
    evidence = gather(model, compiled, Split(8, events.take))
    assert len(evidence.trial.chip_voltages) == 4
    # Only the first layer has the same input on both sides; later ones inherit its errors.
    for name in list(evidence.trial.chip_voltages)[:2]:
        times, voltages = evidence.trial.chip_voltages[name]
        exact = np.interp(times, *evidence.trial.host_voltages[name])
        assert np.median(np.abs(np.arctan(voltages) - np.arctan(exact))) < 0.03
    assert np.median(np.abs(evidence.timing["layer0"].errors)) < 1
