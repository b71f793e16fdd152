"""A compiled network's registers and spikes after every step."""

from snnhw.emulator.chip import Chip
from snnhw.emulator.program import Program
from snnhw.graph.compiled import Compiled
from snnhw.graph.spikes import Spikes
from snnhw.graph.traces import Trace, step_times
from snnhw.neurons.float_step import FloatStep
from snnhw.neurons.registry import FLOAT_STEPS, end_state


def emulated_traces(
    compiled: Compiled, inputs: Spikes, chip_seed: int = 0, first_trial: int = 0
) -> tuple[Trace, ...]:
    """Each on its layer's own clock, like the host's. The output comes last."""
    realised = Chip(chip_seed).realise(compiled)
    measured = Program(realised).run(inputs, first_trial=first_trial, every_step=True)
    layers = []
    for population in sorted(realised.populations, key=lambda x: x.name == compiled.output):
        name, reach = population.name, FLOAT_STEPS.get(population.model, FloatStep).reach
        registers = dict((measured.state or {})[name])
        spikes = measured.spikes[name].raster(compiled.steps, population.size)
        times = step_times(compiled.steps, compiled.dt, reach)
        layers.append(Trace(*end_state(population, registers), spikes, registers, times, name))
    return tuple(layers)
