"""What each NIR node means on the chip, held against spikes worked out without the importer."""

import nir
import numpy as np
import pytest
from scipy.signal import correlate2d
from support.model_files import random_model, refusal
from support.nir_graphs import (
    chain,
    checked,
    cuba,
    emulate,
    imported,
    integrate_and_fire,
    li,
    lif,
    linear,
)
from support.stepping import assert_same

import snnhw
from snnhw.backends.onnx_runtime import OnnxRuntime
from snnhw.errors import SnnhwWarning
from snnhw.formats.model_file import write_model
from snnhw.nir.projections import node_inputs
from snnhw.nir.reference import run_graph
from snnhw.nir.synapses import Composer


def firing(graph, *input_steps, dt=1.0, steps=30):
    """The steps of each output neuron's spikes, on which all three runs must agree."""
    compiled = imported(graph, dt, steps)
    raster = np.zeros((1, steps, compiled.inputs), int)
    for channel, own in enumerate(input_steps):
        raster[0, own, channel] = 1
    inputs, measurement = emulate(compiled, raster)
    with OnnxRuntime() as backend:
        backend.load(compiled)
        assert_same(measurement, backend.run(inputs, read_state=True))
    size = compiled.population(compiled.output).size
    spikes = measurement.spikes[compiled.output].raster(steps, size)
    np.testing.assert_array_equal(
        spikes, run_graph(checked(graph), raster, dt)[compiled.output].spikes
    )
    assert not any(p.parameters[r].any() for p in compiled.populations for r in ("u0", "v0"))
    return [np.flatnonzero(train).tolist() for train in spikes[0].T]


def test_integrate_and_fire_has_no_leak_and_a_tie_does_not_fire():
    graph = chain(1, 1, fc=linear([[0.5]]), cell=integrate_and_fire(1))
    assert firing(graph, [0, 300, 600], steps=700) == [[600]]


def test_integrator_gain_is_r_dt_unless_r_is_1():
    graph = chain(1, 1, fc=linear([[0.3]]), cell=integrate_and_fire(1, r=2000))
    assert firing(graph, [0, 5, 9, 12], dt=1e-3) == [[5, 12]]
    graph = chain(1, 1, fc=linear([[0.6]]), cell=integrate_and_fire(1))
    with pytest.warns(SnnhwWarning, match="'cell' .* r = 1"):
        assert firing(graph, [0, 5, 9, 12], dt=1e-3) == [[5, 12]]


def test_rockpools_resistance_means_exponential_decay():
    # One step later, 1 / e of the first input is left; under Euler's rule, nothing would be.
    cell = lif(1, tau=1, r=np.exp(-1), v_threshold=0.45)
    assert firing(chain(1, 1, cell=cell), [0, 1]) == [[1]]


def test_bias_is_kept():
    fc = nir.Affine(np.zeros((2, 1)), np.array([0.15, 0.1]))
    graph = chain(1, 2, fc=fc, gain=nir.Scale(np.array([1.0, 3.0])), cell=integrate_and_fire(2))
    assert firing(graph, steps=15) == [[6, 13], [3, 7, 11]]


def test_leak_reset_and_threshold_of_each_neuron():
    # From rest both fire at once. Then 3 - 4 · 0.8ⁿ passes 2 at n = 7, and 1 - 0.5ⁿ 0.9 at n = 4.
    cell = lif(2, tau=[5, 2], v_leak=[3, 1], v_threshold=[2, 0.9], v_reset=[-1, 0])
    assert firing(chain(2, 2, cell=cell), steps=15) == [[0, 7, 14], [0, 4, 8, 12]]


def test_bias_reaches_a_current_gradually():
    # The current is 1 - 0.9ⁿ, and the voltage follows it at once; it passes 0.5 at n = 7.
    cell = cuba(1, tau_syn=10, tau_mem=1, r=1, w_in=1, v_threshold=0.5)
    graph = chain(1, 1, fc=nir.Affine(np.zeros((1, 1)), np.ones(1)), cell=cell)
    assert firing(graph, steps=9) == [[6, 7, 8]]


def relay(size=1, **values):
    return lif(size, **{"tau": 1, "r": 1, "v_threshold": 0.5} | values)


def test_delays_before_and_after_the_weights_and_at_the_output():
    graph = chain(
        2,
        2,
        axons=nir.Delay(np.array([0.0, 3.0])),
        fc=linear(np.ones((2, 2))),
        dendrites=nir.Delay(np.array([1.0, 5.0])),
        cell=relay(2),
        out=nir.Delay(np.array([2.0, 0.0])),
    )
    assert firing(graph, [0], [10]) == [[3, 16], [5, 18]]


def test_skip_edge_meets_the_long_way_in_the_same_step():
    graph = chain(
        1, 1, a=relay(), b=relay(), both=relay(v_threshold=1.5), edges=[("input", "both")]
    )
    assert firing(graph, [4, 29]) == [[4, 29]]


@pytest.mark.parametrize(("delay", "period"), [(0, 1), (1, 1), (4, 4)])
def test_cycle_takes_its_delay_and_at_least_a_step(delay, period):
    aside = {"back": nir.Delay(np.full(1, float(delay)))}
    graph = chain(1, 1, cell=relay(), aside=aside, edges=[("cell", "back"), ("back", "cell")])
    assert firing(graph, [2], steps=12) == [list(range(2, 12, period))]


def test_cycle_through_two_layers_says_what_it_does():
    graph = chain(1, 1, a=relay(), b=relay(), edges=[("b", "a")])
    with pytest.warns(SnnhwWarning, match="lies on a cycle"):
        assert firing(graph, [2], steps=9) == [[3, 5, 7]]


def test_nested_graphs_and_two_inputs():
    inner = chain(1, 1, fc=linear([[0.4]]), cell=relay(v_threshold=0.6))
    aside = {"other": nir.Input(np.array([1]))}
    graph = chain(1, 1, outer=chain(1, 1, inner=inner), aside=aside, edges=[("other", "outer")])
    assert firing(graph, [1, 5], [5, 7]) == [[5]]
    assert imported(graph).output == "outer.inner.cell"


def test_leaky_integrator_never_fires_and_shows_its_voltage():
    graph = chain(1, 1, fc=linear([[30.0]]), cell=li(1, tau=50, r=1, v_leak=-2))
    compiled = imported(graph, steps=100)
    _, measurement = emulate(compiled, np.ones((1, 100, 1), int))
    assert len(measurement.spikes["cell"].steps) == measurement.saturations["cell"] == 0
    voltage = measurement.state["cell"]["v"] * compiled.population("cell").weight_unit / 64
    np.testing.assert_allclose(voltage, -2 + 30 * (1 - 0.98**100), rtol=2e-3)


def window_outputs(node, shape, outputs):
    """The node's answer to an image, from the lowering's matrix and from the reference."""
    graph = checked(chain(shape, outputs, window=node, cell=li((), tau=1, r=1)))
    image = np.random.default_rng(1).integers(0, 3, shape)
    (synapses,), bias = node_inputs(Composer(graph, 1.0), graph.nodes["cell"])
    lowered = synapses.connectivity.matrix(synapses.weights) @ image.ravel() + bias
    return image, [lowered, run_graph(graph, image.reshape(1, 1, -1), 1.0)["cell"].voltage[0, 0]]


@pytest.mark.parametrize(
    ("stride", "padding", "dilation", "groups", "pads"),
    [
        ((1, 1), "valid", (1, 1), 1, ((0, 0), (0, 0))),
        ((2, 3), (1, 2), (1, 1), 2, ((1, 1), (2, 2))),
        ((1, 1), "same", (1, 2), 2, ((0, 1), (2, 2))),
    ],
)
def test_kernel_is_neither_transposed_nor_flipped(stride, padding, dilation, groups, pads):
    rng = np.random.default_rng(0)
    weight, bias = rng.normal(size=(6, 4 // groups, 2, 3)), rng.normal(size=6)
    spread = np.zeros((*weight.shape[:2], dilation[0] + 1, 2 * dilation[1] + 1))
    spread[:, :, :: dilation[0], :: dilation[1]] = weight

    def correlated(image):
        padded = np.pad(image, ((0, 0), *pads)).reshape(groups, 4 // groups, -1, 8 + sum(pads[1]))
        maps = [
            sum(
                correlate2d(*pair, "valid")
                for pair in zip(padded[out * groups // 6], spread[out], strict=True)
            )
            for out in range(6)
        ]
        return (np.array(maps) + bias[:, None, None])[:, :: stride[0], :: stride[1]]

    node = nir.Conv2d(None, weight, stride, padding, dilation, groups, bias)
    image, results = window_outputs(node, (4, 5, 8), correlated(np.zeros((4, 5, 8))).shape)
    np.testing.assert_allclose(results, [correlated(image).ravel()] * 2, atol=1e-12)


def test_convolution_in_one_dimension():
    node = nir.Conv1d(7, np.array([[[1.0, 10.0, 100.0]]]), 2, 1, 1, 1, np.zeros(1))
    image, results = window_outputs(node, (1, 7), (1, 4))
    np.testing.assert_allclose(results, [np.correlate(np.pad(image[0], 1), [1, 10, 100])[::2]] * 2)


@pytest.mark.parametrize(("kind", "reduce"), [(nir.SumPool2d, np.sum), (nir.AvgPool2d, np.mean)])
def test_pooling(kind, reduce):
    node = kind(np.array([2, 3]), np.array([2, 3]), np.array([0, 0]))
    image, results = window_outputs(node, (2, 4, 9), (2, 2, 3))
    np.testing.assert_allclose(results, [reduce(image.reshape(2, 2, 2, 3, 3), (2, 4)).ravel()] * 2)


@pytest.mark.parametrize(
    ("graph", "cause"),
    [
        (chain(1, 1, slow=li(1), cell=lif(1)), "'slow' (LI) feeds its voltage"),
        (chain(1, 1, cell=lif(1, tau=-1)), "'cell' (LIF) has a negative tau"),
        (chain(1, 1), "'input' (Input) gives an output"),
        (chain(1, 1, cell=lif(1, v_reset=1)), "'cell' (LIF) has a v_threshold"),
        (chain(1, 1, wait=nir.Delay(np.full(1, 1e9)), cell=lif(1)), "'wait' (Delay) delays"),
        (chain(1, 1, wait=nir.Delay(np.full(1, 64.0)), cell=lif(1)), "cell: delay in steps: 64"),
        (chain(1, 1, fc=nir.Affine(np.ones((1, 1)), np.full(1, 1e5)), cell=lif(1)), "too large"),
        (chain(1, 1, fc=linear([[1e300]]), cell=lif(1, r=1e300)), "too large"),
        (chain(1, 1, fc=linear([[1e-9]]), cell=lif(1)), "cell: weights that survive rounding"),
        (chain(1, 1, cell=lif(1, tau=1e4, r=1e4)), "rounds to no decay; a --dt of"),
        (chain(1, 1, clock=lif(1)), "'clock' (LIF) has a reserved name"),
        (
            chain((1, 900, 900), (1, 451, 451), pool=nir.SumPool2d(450, 1, 0), cell=lif(())),
            "'pool' (SumPool2d) takes the network past the limit",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::snnhw.errors.SnnhwWarning")
def test_what_cannot_be_represented_is_refused_by_name(graph, cause):
    assert cause in refusal(imported, graph, steps=1000)


@pytest.mark.parametrize(
    ("graph", "cause"),
    [
        (chain(1, 1, cell=lif(1, tau=0.1, r=2)), "'cell' .* shorter than the step"),
        (chain(1, 1, cell=lif(1, tau=3000, r=3000)), "cell: .* decay is rounded by 27%"),
        (chain(1, 1, wait=nir.Delay(np.full(1, 1.4)), cell=lif(1)), "'wait' .* 0.40 of a step"),
        (chain(1, 2, fc=linear([[3.0], [1e-5]]), cell=lif(2)), "cell: .* 1 of 2 neurons"),
    ],
)
def test_rounding_that_matters_is_reported(graph, cause):
    with pytest.warns(SnnhwWarning, match=cause):
        imported(graph)


@pytest.mark.parametrize("dt", [None, 0.0, -1.0, float("nan")])
def test_step_length_is_asked_for(dt):
    assert "--dt" in refusal(imported, chain(1, 1, cell=lif(1)), dt)


@pytest.mark.filterwarnings("ignore::snnhw.errors.SnnhwWarning")
def test_own_export_fires_when_the_model_does(tmp_path):
    model = random_model("lif", (2, 1), classifier=True)
    layer = model.layers[0]
    layer.weights[:], layer.v_init[:], layer.i_init[:] = [[4.0, 0.0]], 0.3, 0.5
    write_model(model, tmp_path / "net.nir")
    compiled = snnhw.compile(tmp_path / "net.nir", steps=200)
    raster = np.zeros((1, 200, 2), int)
    raster[0, 0, 0] = 1
    # With x = exp(-t / tau), V = 0.3 x + 4.5 (x - x²), which first reaches 1 at the larger root.
    exact = -model.neuron.tau * np.log(np.roots([4.5, -4.8, 1]).max())
    assert abs(emulate(compiled, raster)[1].spikes["layer0"].steps[0] - exact / compiled.dt) < 2
    assert (compiled.encoder, compiled.readout) == (model.encoder, model.readout)
