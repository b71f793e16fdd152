"""The emulator's kernel against the plain NumPy run."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.networks import MODELS, random_events, random_graph, random_model
from support.stepping import assert_same, emulate, lif_network, run_plainly, with_target

from snnhw.backends.emulator import Emulator
from snnhw.compiler.compile import compile_model
from snnhw.compiler.cost import Meter
from snnhw.compiler.requantise import requantise
from snnhw.emulator.chip import Chip
from snnhw.emulator.kernel import run_samples
from snnhw.emulator.steps import compile_step
from snnhw.errors import BackendError, InputError
from snnhw.graph.inputs import to_spikes
from snnhw.graph.spikes import Spikes
from snnhw.graph.target import Imperfections, Recipe
from snnhw.scoring.classify import predict

EVERY_FLAW = Imperfections(**dict.fromkeys(Imperfections.model_fields, 0.2))


@pytest.mark.parametrize("neuron", MODELS)
@given(
    seed=st.integers(0, 999),
    extreme=st.booleans(),
    flawed=st.booleans(),
    trial=st.integers(0, 2**33),
)
def test_it_equals_the_plain_run(neuron, seed, extreme, flawed, trial):
    target = with_target(imperfections=EVERY_FLAW if flawed else Imperfections())
    model = random_model(neuron, seed, (6, 19, 4), recurrent=True, delays=True, extreme=extreme)
    compiled = compile_model(model, target, Recipe(steps=24))
    inputs = to_spikes(compiled, random_events(model, 3, seed, repeats=True))
    expected = run_plainly(Chip(seed).realise(compiled), inputs, trial)
    assert_same(emulate(compiled, inputs, seed, trial), expected)


@given(seed=st.integers(0, 999))
def test_it_runs_any_graph(seed):
    compiled = random_graph(seed)
    rng = np.random.default_rng(seed)
    inputs = Spikes.from_raster(rng.poisson(0.3, (3, compiled.steps, compiled.inputs)))
    measured = emulate(compiled, inputs)
    assert sum(len(spikes.steps) for spikes in measured.spikes.values())
    assert_same(measured, run_plainly(compiled, inputs))


def test_threads_and_a_record_that_fills_up_change_nothing(monkeypatch):
    compiled = lif_network([[100], [30], [-3]], 40, du=900, dv=100, vth=40)
    inputs = Spikes.from_raster(np.random.default_rng(0).random((400, 40, 1)) < 0.4)
    expected = run_plainly(compiled, inputs)
    assert len(expected.spikes["lif"].steps) > 400 * 40
    for threads in ("1", "3"):
        monkeypatch.setenv("SNNHW_THREADS", threads)
        assert_same(emulate(compiled, inputs), expected)


@pytest.mark.parametrize("samples", [0, 2])
def test_empty_batches_and_samples(samples):
    compiled = compile_model(random_model())
    inputs = Spikes.from_raster(np.zeros((samples, 64, 6), int))
    assert_same(emulate(compiled, inputs), run_plainly(compiled, inputs))
    assert predict(compiled, emulate(compiled, inputs)).shape == (samples,)


def test_stopping_at_the_first_output_keeps_the_predictions_and_saves_work():
    model = random_model("qif")
    compiled, emulator = compile_model(model, "noisy20"), Emulator()
    emulator.load(compiled)
    inputs = to_spikes(compiled, random_events(model, 30))
    whole, short = emulator.run(inputs), emulator.run_until_output(inputs)
    np.testing.assert_array_equal(predict(compiled, short), predict(compiled, whole))
    needed = Meter(compiled).cost(inputs, whole, until_output=True).spikes
    assert Meter(compiled).cost(inputs, short).spikes == needed
    assert needed < Meter(compiled).cost(inputs, whole).spikes


def test_an_update_equals_a_fresh_load():
    model, emulator = random_model(), Emulator(4)
    compiled = compile_model(model, "noisy20")
    emulator.load(compiled)
    renewed = requantise(compiled, random_model(seed=1))
    emulator.update(renewed)
    inputs = to_spikes(compiled, random_events(model))
    assert_same(emulator.run(inputs), emulate(renewed, inputs, chip_seed=4))


def test_only_the_steps_that_a_network_uses_are_compiled_and_the_loops_only_once():
    compile_step.cache_clear()
    for count, neuron in enumerate(MODELS, start=1):
        model = random_model(neuron)
        emulate(compiled := compile_model(model), to_spikes(compiled, random_events(model)))
        assert compile_step.cache_info().currsize == count
    assert len(run_samples.signatures) == 1


def test_misuse_is_refused():
    model, emulator = random_model(), Emulator()
    compiled = compile_model(model, with_target(readable_state=False))
    inputs = to_spikes(compiled, random_events(model))
    with pytest.raises(BackendError, match="load"):
        emulator.run(inputs)
    emulator.load(compiled)
    assert emulator.run(inputs).state is None
    with pytest.raises(InputError, match="readable_state"):
        emulator.run(inputs, read_state=True)
