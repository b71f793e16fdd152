import jax
import numpy as np
import pytest
from support.simulation import quick, random_input, random_network, score

from snnhw import simulate
from snnhw.engines.exact.replay import replay
from snnhw.engines.pytree import Layer, Network
from snnhw.neurons.lif.settings import LIF
from snnhw.neurons.qif.settings import QIF
from snnhw.neurons.theta.settings import Theta

INF = np.inf
ONE_INPUT = np.array([[0.5]]), np.zeros((1, 1), np.int32)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "sizes", "options"),
    [
        ("theta", (3, 3, 2), {"delays": True}),
        ("qif", (3, 3), {"recurrent": True}),
        ("lif", (3, 3), {"recurrent": True}),
    ],
)
def test_exact_spikes_give_the_exact_gradient(model, sizes, options, x64):
    net, (times, channels) = random_network(model, sizes, **options), random_input(3)

    def exact(net, times):
        result = simulate(net, times, channels, 8, engine="jax")
        return score(result), result

    def replayed(net, times, measured):
        result, _ = replay(net, times, np.int32(channels), measured, n_spikes=8)
        return score(result), result

    expected, truth = quick(jax.grad(exact, (0, 1), has_aux=True))(net, times)
    run = quick(jax.grad(replayed, (0, 1), has_aux=True))
    assert all(np.isfinite(spikes[..., 1]).any() for spikes in truth.spikes)
    for last_bits in range(-3, 4):  # which decide on what side of the threshold the model is
        found, result = run(net, times, [x * (1 + last_bits * 2.0**-53) for x in truth.spikes])
        np.testing.assert_allclose(result.times, truth.times, atol=1e-9)
        for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
            np.testing.assert_allclose(a, b, rtol=1e-7, atol=1e-8)


def one_neuron(neuron, weights):
    weights = np.array(weights, float)[:, None]
    return Network((Layer(weights, np.zeros(len(weights))),), neuron, 2.0)


@pytest.mark.parametrize(
    ("neuron", "strong"), [(Theta(2.0), 30.0), slow(QIF(), 9.0), slow(LIF(), 6.0)]
)
def test_chip_and_model_may_disagree(neuron, strong, x64):
    """Only the chip fires neuron 0; only the model would fire neuron 1."""
    measured = [np.array([[[1.25], [INF]]])]

    def first(net):
        times = replay(net, *ONE_INPUT, measured)[0].times[0, :, 0]
        return times[0], times

    by_net, times = quick(jax.grad(first, has_aux=True))(one_neuron(neuron, [0.1, strong]))
    assert times[0] == 1.25
    assert -100 < by_net.layers[0].weights[0, 0] < 0
    assert times[1] == (INF if isinstance(neuron, LIF) else pytest.approx(2.0))


def test_pseudospikes_start_from_the_measured_state_and_time_constant(x64):
    def first(net, voltage):
        options = {"end_state": [(voltage, None)], "tau_factors": [np.array([1.5])]}
        return replay(net, *ONE_INPUT, [np.full((1, 1, 1), INF)], **options)[0].times.sum()

    run = quick(jax.value_and_grad(first))
    time, by_net = run(one_neuron(Theta(2.0), [0.1]), np.array([[1.5]]))
    assert time == pytest.approx(2 + 3 * np.pi / 4)
    # With τ = 3, V = 1/2 + tan(t/3 - arctan(1/2)) until the input.
    after = np.tan(0.5 / 3 - np.arctan(0.5)) + 0.1
    assert by_net.layers[0].weights[0, 0] == pytest.approx(-3 / (1 + after**2))
