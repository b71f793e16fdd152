"""A made-up analogue chip for feedforward LIF networks, whose flaws are not foreign_chip.py's.

Its synapses are conductances, a crowded bus loses spikes, some axons are slow, some synapses are
stuck, and some neurons are dead or restless. A spike raises the threshold for a while and only
half empties the membrane. As the chip warms up, its leak grows.
"""

import zlib

import numpy as np

import snnhw

SPREAD = 0.15  # of each synapse, each threshold and both time constants
REVERSALS = 6.0, -3.0  # of excitation and inhibition, in thresholds
BUS = 12  # spikes of a layer in a step; beyond them, each is the likelier to be lost
SLOW_AXONS, STUCK_SYNAPSES, DEAD, RESTLESS = 0.3, 0.02, 0.03, 0.03  # as shares
JUMP, JUMP_KEPT, LEFT_BY_A_SPIKE = 0.3, 0.9, 0.5
WARMING = 0.15  # of the leak, in 10,000 samples
READ_NOISE = 0.02  # of a voltage


class ConductanceChip(snnhw.Backend):
    def __init__(self, *, chip_seed=0):
        super().__init__(chip_seed=chip_seed)
        self.seed, self.samples = chip_seed, 0

    def _made(self, *what):
        """The generator of one property of this chip."""
        return np.random.default_rng([self.seed, zlib.crc32(repr(what).encode())])

    def _mismatch(self, shape, *what):
        return self._made(*what).lognormal(0, SPREAD, shape).astype("f4")

    def load(self, compiled):
        self.net, self.wires = compiled, []
        for n, projection in enumerate(compiled.projections):
            entries = projection.entries()
            weights = np.zeros(entries.shape, "f4")
            weights[entries.rows, entries.columns] = entries.values * 2.0**projection.exponent
            lags = np.ones(entries.shape[1], int)
            lags += 0 if projection.delays is None else projection.delays
            if projection.source != "clock":
                weights *= self._mismatch(weights.shape, "synapses", n)
                weights *= self._made("stuck", n).random(weights.shape) > STUCK_SYNAPSES
                lags += self._made("axons", projection.source).random(len(lags)) < SLOW_AXONS
            self.wires.append((projection.source, projection.target, weights, lags))

    def run(self, inputs, *, first_trial=0, read_state=False):
        net, samples, steps = self.net, len(inputs), self.net.total_steps
        rng, spikes, state = np.random.default_rng([self.seed, first_trial]), {}, {}
        clock = np.eye(steps, net.clock_channels, dtype="f4")[None].repeat(samples, axis=0)
        sent = {"input": inputs.raster(steps, net.inputs).astype("f4"), "clock": clock}
        for layer in net.populations:
            arriving = np.zeros((2, samples, steps + 66, layer.size), "f4")  # by sign
            for source, target, weights, lags in self.wires:
                for lag in np.unique(lags) if target == layer.name else ():
                    these, matrix = sent[source][:, :, lags == lag], weights[:, lags == lag].T
                    arriving[0, :, lag : lag + steps] += these @ np.maximum(matrix, 0)
                    arriving[1, :, lag : lag + steps] += these @ np.minimum(matrix, 0)
            fired, state[layer.name] = self._integrate(layer, arriving, rng)
            spikes[layer.name] = snnhw.Spikes.from_raster(fired[:, layer.start :][:, : net.steps])
            room = BUS / np.maximum(fired.sum(axis=2, keepdims=True), 1)
            sent[layer.name] = (fired & (rng.random(fired.shape, "f4") < room)).astype("f4")
        self.samples += samples
        return snnhw.Measurement(spikes, saturations={}, state=state if read_state else None)

    def _integrate(self, layer, arriving, rng):
        design, shape = layer.parameters, (arriving.shape[1], layer.size)
        unit, fires = design["vth"].astype("f4"), design["vth"].max() < 2**17 - 1
        warmth = 1 + WARMING * self.samples / 10_000
        leak, fading, threshold = (self._mismatch(layer.size, x, layer.name) for x in "vut")
        voltage_kept = (1 - design["dv"] / 4096) ** (warmth * leak)
        current_kept = (1 - (design["du"] + 1) / 4096) ** fading
        lot = self._made("lot", layer.name).random(layer.size)
        noise = unit * np.where(lot > 1 - RESTLESS, 0.3, 0.01)
        currents, voltage, raised = np.zeros((2, *shape)), np.zeros(shape), np.zeros(shape)
        fired = np.zeros((shape[0], self.net.total_steps, layer.size), bool)
        for step in range(layer.start, layer.start + self.net.steps):
            currents = current_kept * currents + arriving[:, :, step]
            voltage = voltage_kept * voltage + design["bias_mant"] * 2.0 ** design["bias_exp"] / 64
            if not fires:
                voltage += currents.sum(axis=0)
                continue
            for current, reversal in zip(currents, REVERSALS, strict=True):
                voltage -= (reversal * unit - voltage) * np.expm1(-current / (reversal * unit))
            voltage += noise * rng.standard_normal(shape, "f4")
            fired[:, step] = spike = (voltage > unit * (threshold + raised)) & (lot > DEAD)
            voltage = np.where(spike, LEFT_BY_A_SPIKE * voltage, voltage)
            raised = JUMP_KEPT * raised + JUMP * spike
        voltage *= 1 + READ_NOISE * rng.standard_normal(shape)
        registers = {"u": currents.sum(axis=0), "v": voltage}
        return fired, {
            k: np.clip(64 * x, 1 - 2**23, 2**23 - 1).astype("i4") for k, x in registers.items()
        }
