"""Small networks, a quick compiler setting, and an ODE solver to test the simulation against."""

import contextlib
import functools
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp

from snnhw.engines.pytree import Layer, Network
from snnhw.graph.network import Pseudo
from snnhw.neurons.lif.settings import LIF
from snnhw.neurons.qif.settings import QIF
from snnhw.neurons.theta.settings import Theta

MODELS = {"theta": Theta(0.8, 1.5), "qif": QIF(0.8, 4.0), "lif": LIF(0.8)}


@functools.cache
def _quick_options():
    options = {"xla_backend_optimization_level": 0}
    with contextlib.suppress(Exception):  # only some versions of XLA have this option
        more = options | {"xla_cpu_use_fusion_emitters": False}
        jax.jit(jnp.negative).lower(1.0).compile(more)
        return more
    return options


def quick(function, **arguments):
    """`jax.jit` with strict promotion, and without the optimiser that is most of a test's time."""
    compiled = jax.jit(function, compiler_options=_quick_options(), **arguments)

    def call(*values):
        with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
            return jax.tree.map(np.asarray, compiled(*values))

    return call


def random_network(model, sizes, seed=0, *, recurrent=False, delays=False, pseudo="rate"):
    """Active enough that neurons fire several times. Only the first layer is recurrent."""
    rng = np.random.default_rng(seed)
    mean, spread = (0.3, 1.0) if model == "theta" else (3.0, 3.0)
    layers = tuple(
        Layer(
            rng.normal(mean, spread, (neurons, inputs)),
            rng.uniform(-0.5, 0.9, neurons),
            None if model == "theta" else rng.normal(1, 2, neurons),
            rng.normal(0, spread / 3, (neurons, neurons)) if recurrent and not index else None,
            rng.uniform(0.1, 0.8, inputs) if delays else None,
        )
        for index, (inputs, neurons) in enumerate(pairwise(sizes))
    )
    return Network(layers, MODELS[model], 4.0, Pseudo(pseudo), max_spikes=24)


def random_input(inputs, samples=2, events=7, seed=0):
    """Unsorted, and with padding in the middle of the first sample."""
    rng = np.random.default_rng(seed)
    times = rng.uniform(0.01, 3.9, (samples, events))
    times[0, 2] = np.inf
    return times, rng.integers(0, inputs, (samples, events))


def score(result):
    """A number that depends on every output time and every ordinary spike, each differently."""
    total = 0.0
    for times in (result.times, *result.spikes):
        weights = jnp.cos(jnp.arange(times.size, dtype=times.dtype)).reshape(times.shape)
        total += jnp.sum(weights * jnp.where(times < jnp.inf, times, 0))
    return total


def integrate(neuron, duration, times, weights, voltage=0.0, current=0.0):
    """One neuron by numerical integration: its spike times, and its last voltage and current."""
    leaky, delta = isinstance(neuron, LIF), isinstance(neuron, Theta)

    def slope(_, state):
        value, current = state  # for quadratic neurons, V = tan(value)
        sin, cos = np.sin(value), np.cos(value)
        drive = neuron.drive if delta else current
        change = current - value if leaky else sin * (sin - cos) + drive * cos**2
        return np.array([change, -2 * current]) / neuron.tau

    def threshold(_, state):
        return state[0] - (1 if leaky else np.pi / 2)

    threshold.terminal, threshold.direction = True, 1
    now, spikes, value = 0.0, [], voltage if leaky else np.arctan(voltage)
    for time, weight in [*sorted(zip(times, weights, strict=True)), (duration, 0.0)]:
        while now < time:
            options = {"events": threshold, "rtol": 1e-11, "atol": 1e-12, "max_step": 0.05}
            run = solve_ivp(slope, (now, time), [value, current], "DOP853", **options)
            now, (value, current) = run.t[-1], run.y[:, -1]
            if run.status == 1:
                spikes.append(now)
                value = 0.0 if leaky else -np.pi / 2
        if delta:
            value = np.arctan(np.tan(value) + weight)
        else:
            current += weight
    return np.array(spikes), value if leaky else np.tan(value), current
