"""A whole backend for snnhw. A real one would call its chip's driver in `load` and `run`."""

import numpy as np

from snnhw import Backend, Compiled, Measurement, Spikes
from snnhw.backends.kit import (
    CLOCK,
    INPUT,
    NUMPY,
    STEPS,
    Chip,
    Widths,
    advance,
    check_inputs,
    check_readable,
)


class ToyChip(Backend):
    def __init__(self, *, chip_seed: int = 0) -> None:
        super().__init__(chip_seed=chip_seed)
        self.chip = Chip(chip_seed)  # draws the target's imperfections; a real chip has its own

    def load(self, compiled: Compiled) -> None:
        self.network = self.chip.realise(compiled)

    def run(self, inputs: Spikes, *, first_trial: int = 0, read_state: bool = False) -> Measurement:
        net = self.network
        check_inputs(net, inputs)
        if read_state:
            check_readable(net)
        # What each source fires, as samples × the chip's steps × neurons.
        shape = len(inputs), net.total_steps
        fired = {name: np.zeros((*shape, size), int) for name, size in net.sizes.items()}
        fired[INPUT] += inputs.raster(net.total_steps, net.inputs)
        fired[CLOCK] += np.eye(net.total_steps, net.clock_channels, dtype=int)
        state = {p.name: STEPS[p.model].initial(p.parameters) for p in net.populations}
        widths, trials = Widths.of(net.target), first_trial + np.arange(len(inputs))[:, None]

        for tick in range(net.total_steps):
            for p in net.populations:
                if 0 <= (now := tick - p.start) < net.steps:
                    total = np.zeros((len(inputs), p.size), int)
                    for synapses in (s for s in net.projections if s.target == p.name):
                        w, delays = synapses.entries(), synapses.delays
                        sent = tick - 1 - (0 if delays is None else delays[w.columns])
                        came = fired[synapses.source][:, np.maximum(sent, 0), w.columns]
                        charge = came * (sent >= 0) * w.values << synapses.exponent
                        np.add.at(total.T, w.rows, charge.T)
                    arguments = state[p.name], p.parameters, total, widths, trials, now
                    after = advance(NUMPY, p.model, *arguments)
                    state[p.name], fired[p.name][:, tick] = after.registers, after.spike

        # Each layer reports on its own clock. Saturations and overshoots are optional.
        spikes = {p.name: Spikes.from_raster(fired[p.name][:, p.start :]) for p in net.populations}
        return Measurement(spikes, saturations={}, state=state if read_state else None)
