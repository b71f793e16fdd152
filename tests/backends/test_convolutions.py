"""The emulator reorders a convolution's neurons and skips those at rest; onnxruntime does not."""

import nir
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.nir_graphs import chain, checked, integrate_and_fire, lif, linear

import snnhw
from snnhw.graph.origin import Origin
from snnhw.nir.importer import import_graph

pytestmark = pytest.mark.filterwarnings("ignore::snnhw.errors.SnnhwWarning")


@settings(max_examples=12)
@given(
    seed=st.integers(0, 999),
    maps=st.sampled_from([3, 8, 16]),
    neuron=st.sampled_from([integrate_and_fire, lif]),
    reset=st.sampled_from(["zero", "subtract", "subtract-late"]),
    bias=st.sampled_from([0, 0.05]),
    real=st.booleans(),
    target=st.sampled_from(["loihi2", "mismatch20", "noisy20"]),
)
def test_every_spike_and_register_is_the_same(seed, maps, neuron, reset, bias, real, target):
    rng = np.random.default_rng(seed)

    def convolution(inputs):
        weights = rng.normal(0.3, 1, (maps, inputs, 3, 3)) / inputs**0.5
        return nir.Conv2d((7, 7), weights, 1, 1, 1, 1, rng.normal(0, bias, maps))

    graph = chain(
        (1, 7, 7),
        3,
        first=convolution(1),
        early=neuron((maps, 7, 7)),
        second=convolution(maps),
        late=neuron((maps, 7, 7)),
        fc=linear(rng.normal(0.02, 0.1, (3, maps * 49))),
        cell=neuron(3),
    )
    x = (rng.random((3, 20, 49)) < 0.02) * (rng.normal(1, 1, (3, 20, 49)) if real else 1)
    net = import_graph(checked(graph), 1.0, 20, Origin(tool="nir", reset=reset))
    compiled = snnhw.compile(net, target, data=x)
    ours, theirs = (
        snnhw.open_backend(compiled, name).run(snnhw.encode(compiled, x), read_state=True)
        for name in ("emulator", "onnxruntime")
    )
    assert len(ours.spikes["late"].steps)
    assert ours.saturations == theirs.saturations
    for name, spikes in ours.spikes.items():
        np.testing.assert_equal(vars(spikes), vars(theirs.spikes[name]))
        np.testing.assert_equal(ours.state[name], theirs.state[name])
