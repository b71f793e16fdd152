"""Running compiled networks in tests. `run_plainly` is NumPy, dense matrices and whole rasters."""

import numpy as np

from snnhw.backends.emulator import Emulator
from snnhw.compiler.targets import load_target
from snnhw.graph.compiled import CLOCK, Compiled, Population, Projection
from snnhw.graph.inputs import to_spikes
from snnhw.graph.network import INPUT
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.graph.target import Recipe
from snnhw.integer.arithmetic import NUMPY, Widths
from snnhw.integer.step import overshoot
from snnhw.neurons.registry import STEPS, advance


def run_plainly(compiled, inputs, first_trial=0, op=NUMPY):
    samples, total = len(inputs), compiled.total_steps
    fired = {name: np.zeros((samples, total, n), np.int64) for name, n in compiled.sizes.items()}
    fired[INPUT][:, : compiled.steps] = inputs.raster(compiled.steps, compiled.inputs)
    fired[CLOCK][:] = np.eye(total, compiled.clock_channels, dtype=np.int64)
    trials = first_trial + np.arange(samples)[:, None]
    state, saturations = {}, {}
    for p in compiled.populations:
        initial = STEPS[p.model].initial(p.parameters)
        state[p.name] = {k: np.tile(v, (samples, 1)).astype(np.int64) for k, v in initial.items()}
        saturations[p.name] = 0
    leads = np.zeros_like(fired[compiled.output])
    for tick in range(total):
        for p in compiled.populations:
            if not 0 <= tick - p.start < compiled.steps:
                continue
            summed = np.zeros((samples, p.size), np.int64)
            for projection in compiled.projections:
                if projection.target == p.name:
                    summed += _arriving(projection, fired[projection.source], tick)
            parameters = {k: v.astype(np.int64) for k, v in p.parameters.items()}
            widths, now = Widths.of(compiled.target), tick - p.start
            outcome = advance(op, p.model, state[p.name], parameters, summed, widths, trials, now)
            state[p.name], fired[p.name][:, tick] = outcome.registers, outcome.spike
            saturations[p.name] += int(outcome.saturated.sum())
            if p.name == compiled.output:
                leads[:, tick] = overshoot(op, outcome.excess, outcome.slope)
    spikes = {p.name: Spikes.from_raster(fired[p.name][:, p.start :]) for p in compiled.populations}
    return Measurement(spikes, saturations, leads[fired[compiled.output] > 0], state)


def _arriving(projection, fired, tick):
    entries = projection.entries()
    matrix = np.zeros(entries.shape, np.int64)
    matrix[entries.rows, entries.columns] = entries.values
    columns = np.arange(entries.shape[1])
    sent = tick - 1 - (0 * columns if projection.delays is None else projection.delays)
    return (fired[:, np.maximum(sent, 0), columns] * (sent >= 0)) @ matrix.T << projection.exponent


def assert_same(a, b):
    """Two measurements agree in every spike, overshoot, saturation and register that both hold."""
    assert a.spikes.keys() == b.spikes.keys()
    for name in a.spikes:
        for field in ("offsets", "steps", "neurons"):
            ours, theirs = getattr(a.spikes[name], field), getattr(b.spikes[name], field)
            np.testing.assert_array_equal(ours, theirs, f"{name}: {field}")
        for register in a.state[name] if a.state and b.state else ():
            np.testing.assert_array_equal(a.state[name][register], b.state[name][register])
    np.testing.assert_array_equal(a.overshoot, b.overshoot)
    assert a.saturations == b.saturations


def emulate(compiled, inputs, chip_seed=0, first_trial=0):
    """Run `Spikes` or `Events` on a fresh emulator, and read its state."""
    emulator = Emulator(chip_seed)
    emulator.load(compiled)
    spikes = inputs if isinstance(inputs, Spikes) else to_spikes(compiled, inputs)
    return emulator.run(spikes, first_trial=first_trial, read_state=True)


def first_times(compiled, measured, name, which=0):
    """Samples × neurons: the time of each neuron's spike number `which`, or inf."""
    so_far = measured.spikes[name].raster(compiled.steps, compiled.sizes[name]).cumsum(axis=1)
    return np.where(so_far[:, -1] > which, np.argmax(so_far > which, axis=1) * compiled.dt, np.inf)


def with_target(name="loihi2", **changes):
    return load_target(name).model_copy(update=changes)


def lif_population(name, size, start, **values):
    values = dict.fromkeys(STEPS["lif"].parameters, 0) | values
    parameters = {key: np.full(size, value, np.int32) for key, value in values.items()}
    return Population(name, "lif", size, start, parameters, np.ones(size))


def lif_network(weights, steps, exponent=0, **values):
    """One population, `lif`, straight from its integers."""
    weights = np.array(weights, np.int32)
    populations = (lif_population("lif", len(weights), 1, **values),)
    projections = (Projection(INPUT, "lif", weights, exponent),)
    chip = with_target(), Recipe()
    return Compiled(weights.shape[1], steps, 1.0, populations, projections, "lif", 8, *chip)
