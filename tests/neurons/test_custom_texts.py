"""What a neuron's texts mean, and how a mistake in them is told."""

import pickle

import numpy as np
import pytest
from support.equations import published, small_network

import snnhw
from snnhw.errors import quietly
from snnhw.trace.reals import NUMPY_REALS

KEYS = {
    "name": "mine",
    "state": {"v": 0.0, "w": 0.0},
    "parameters": {"tau": 5.0, "jump": 0.3},
    "step": "v += dt / tau * (-v - w) + input; w *= 0.9",
    "spike": "v > 1",
    "reset": "v = 0; w += jump",
}
MISTAKES = [
    ({"step": "v += input\nw *= exp(-dt / Tau)"}, r"step: line 2, column 16: `Tau`.*mean tau"),
    ({"step": "v += input\nif v > 1: w = 0"}, r"line 2, column 1: .*cannot branch.*where"),
    ({"step": "v += input if w > 0 else 0"}, "column 6: .*cannot branch"),
    ({"step": "v += tanh(input)"}, r"column 6: `tanh\(input\)`: only min"),
    ({"step": "v += np.exp(input)"}, "only min"),
    ({"step": "v += __import__('os').getpid() + input"}, "only min"),
    ({"step": "import os"}, "expected an assignment"),
    ({"step": "v += input[0]"}, "is not allowed"),
    ({"step": "v += input + 'a'"}, "is not allowed"),
    ({"step": "v += input ^ 2"}, r"written with \*\*"),
    ({"step": "v += input ** 0.5"}, "whole number"),
    ({"step": "v += input ** 99"}, "at most 8"),
    ({"step": "v += input + 9 ** 9 ** 9"}, "no finite number"),
    ({"step": "v += input / 0"}, "no finite number"),
    ({"step": "v += input + " + "9" * 400}, "no finite number"),
    ({"step": "v += min(input)"}, "takes 2 arguments"),
    ({"step": "v += where(w, input, 0)"}, "`w`: is a number"),
    ({"step": "dv/dt = input"}, "line 1, column 1: .*as an assignment"),
    ({"step": "V = v + input"}, r"`V`: is set but not used \(did you mean v"),
    ({"step": "tau = 1; v += input"}, "`tau`: cannot be assigned"),
    ({"step": "v *= 0.9"}, "never uses input"),
    ({"step": "v += input" + " " * 2000}, "the limit is 2,000"),
    ({"step": "v += " + "-" * 60 + "input"}, "more than 50 deep"),
    ({"step": "v += " + "(" * 900 + "input" + ")" * 900}, "step: .*nested"),
    ({"step": "v += input\n" + "v *= v\n" * 200 + "v*=v**8\n" * 30}, "limit of 300 operations"),
    ({"spike": "v"}, "spike: .*expected a comparison"),
    ({"spike": "v = 1"}, "expected one condition"),
    ({"spike": "v == 1"}, "needs a threshold"),
    ({"spike": "tau > 1"}, "must depend on a state"),
    ({"spike": "input > 1"}, "known only in step"),
    ({"state": {}}, "state: is empty"),
    ({"state": ["v"]}, "names with numbers"),
    ({"state": {"v": 0, "w": "zero"}}, "state: w must be one number"),
    ({"state": {"v": 0, "w": 0, "noise": 0}}, "noise is taken"),
    ({"state": {"v": 0, "w": 0, "v0": 0}}, "v0 is taken"),
    ({"parameters": {"tau": 5, "jump": 1, "v": 1}}, "v is taken"),
    ({"parameters": {"tau": -1, "jump": 1}}, "tau is -1.0; it must be above 0"),
    ({"parameters": {"tau": np.nan, "jump": 1}}, "must be finite"),
    ({"bounds": {"jmp": (0, 1)}}, "did you mean 'jump'"),
    ({"bounds": {"jump": (1, 2)}}, "outside 1 to 2"),
    ({"voltage": "u"}, "voltage: 'u' is no state"),
    ({"time_constants": ["t"]}, "'t' is no parameter"),
    ({"name": 'a"; b'}, "name: expected"),
]


@pytest.mark.parametrize(("change", "message"), MISTAKES, ids=range(len(MISTAKES)))
def test_a_mistake_is_pointed_at(change, message):
    with pytest.raises(snnhw.SnnhwError, match=message):
        snnhw.CustomNeuron(**KEYS | change)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (
            "v += input - 0.1 * v\nw = 1.05 * w + v",
            "line 2, column 1: `w = .*w grows without bound",
        ),
        ("v += input - 0.1 * sqrt(v)", "v becomes NaN"),
        ("v += input / (tau - 5)", r"no finite number with dt = 1|v becomes NaN"),
    ],
)
def test_a_state_that_runs_away_is_refused_before_it_is_trained_or_compiled(step, message):
    net = small_network(snnhw.CustomNeuron(**KEYS | {"step": step}))
    for use in (snnhw.compile, lambda net: snnhw.simulate(net, np.zeros(8), np.arange(8))):
        with pytest.raises(snnhw.SnnhwError, match=message), quietly():
            use(net)


def test_the_texts_mean_what_they_do_in_python():
    step = """
        # a comment
        x = -v**2 + abs(w) / 3 - (v > w) * 2
        v, w = w + input + min(v, w, 0.1), where(not v <= 0 or w != w, x, cos(pi * v)) ** -2
    """
    equations = snnhw.CustomNeuron(**KEYS | {"step": step}).equations
    for v, w, total in np.random.default_rng(0).normal(size=(50, 3)):
        x = -(v**2) + abs(w) / 3 - (v > w) * 2
        expected = w + total + min(v, w, 0.1), (x if v > 0 else np.cos(np.pi * v)) ** -2
        named = {"v": v, "w": w, "input": total}
        found = equations.evaluate(NUMPY_REALS, equations.stepped.values(), named)
        np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize("suffix", ["onnx", "yaml", "json"])
def test_a_model_file_carries_the_neuron(suffix, tmp_path):
    net = small_network(published("alif"), dt=0.008)
    snnhw.save(net, tmp_path / f"model.{suffix}")
    assert snnhw.load(tmp_path / f"model.{suffix}").neuron == net.neuron != published("adex")
    assert pickle.loads(pickle.dumps(net.neuron)) == net.neuron  # as Ray sends it


@pytest.mark.parametrize("tool", [None, "nir", "snntorch"])
def test_nir_refuses_it_by_name(tool, tmp_path):
    with pytest.raises(snnhw.SnnhwError, match="NIR cannot express the neuron mine"):
        snnhw.save(small_network(snnhw.CustomNeuron(**KEYS)), tmp_path / "x.nir", tool=tool)
