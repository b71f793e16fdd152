"""Spike times and gradients against numerical integration of the paper's equations."""

import functools
import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support.simulation import quick

import snnhw

CASES = json.loads((Path(__file__).parents[1] / "data" / "spike_cases.json").read_text())
# Each of these needs a long compilation of its own.
SLOW = ("_deep-jax", "qif_other_tau-jax", "lif_active-jax", "qif_inhibition-jax")
RUNS = [
    pytest.param(case, engine, id=name, marks=[pytest.mark.slow] * name.endswith(SLOW))
    for case in CASES
    for engine in (["jax", "kernel"] if case["name"].startswith("theta") else ["jax"])
    for name in [f"{case['name']}-{engine}"]
]


@functools.cache
def differentiate(n_spikes, engine):
    def total(net, times, channels):
        out = snnhw.simulate(net, times, channels, n_spikes, engine=engine).times
        return jnp.where(out < jnp.inf, out, 0).sum(), out

    return quick(jax.grad(total, argnums=(0, 1), has_aux=True))


def assert_gradient(found, expected):
    """On the array's own scale. The cases are rounded to seven decimals; their zeros are exact."""
    largest = np.abs(expected).max()
    np.testing.assert_allclose(found, expected, 0, 5e-8 + 1e-6 * largest if largest else 0)


@pytest.mark.parametrize(("case", "engine"), RUNS)
def test_reference_case(case, engine, x64, tmp_path):
    path = tmp_path / "net.json"
    path.write_text(json.dumps(case["network"]))
    events = (np.array(case["input"][key]) for key in ("times", "channels"))
    (by_net, by_times), times = differentiate(case["n_spikes"], engine)(snnhw.load(path), *events)

    expected = np.array(case["times"], float)
    np.testing.assert_allclose(times, np.where(np.isnan(expected), np.inf, expected), 0, 1e-6)
    gradients = case["gradients"]
    pairs = [
        (getattr(layer, name), value)
        for layer, values in zip(by_net.layers, gradients["layers"], strict=True)
        for name, value in values.items()
    ]
    if "input_times" in gradients:
        pairs.append((by_times, gradients["input_times"]))
    for found, value in pairs:
        assert_gradient(found, value)


@pytest.mark.parametrize("factor", [0, 0.99])
def test_no_array_is_too_small_to_be_checked(factor):
    arrays = [case["gradients"].get("input_times", 0) for case in CASES]
    arrays += [x for case in CASES for each in case["gradients"]["layers"] for x in each.values()]
    for value in filter(np.any, arrays):
        with pytest.raises(AssertionError):
            assert_gradient(factor * np.array(value), value)
