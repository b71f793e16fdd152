"""The flaws of one chip of an imperfect target, drawn from a seed and applied to a network.

Every draw is a hash of the seed and of what it is drawn for, not the output of a generator. So it
is the same under every NumPy, and a synapse keeps its mismatch whatever its weight becomes.
"""

import hashlib
import math
from dataclasses import replace
from functools import cache
from statistics import NormalDist

import numpy as np

from snnhw.arrays import Array, Floats, Ints
from snnhw.graph.compiled import CLOCK, Compiled, Population, Projection, SparseWeights
from snnhw.graph.ends import readout_of
from snnhw.graph.target import Imperfections
from snnhw.integer.arithmetic import Widths
from snnhw.integer.disturbance import CERTAIN_LOSS, DRIFT_ONE, KEY_MASK, NOISE_PER_JOLT
from snnhw.neurons.registry import STEPS

_QUANTILE_BITS = 12
_STREAM_STEPS = 64  # over which a stream, having no trial, gathers the stated noise
_MAX_NOISE = (1 << 23) - 1  # the multiplier's wide operand


class Chip:
    """One emulated chip of an imperfect target, whose flaws follow from a seed.

    Args:
        seed: Which chip. The same seed has the same flaws on every machine.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> from snnhw.backends import kit
        >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
        >>> compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), duration=4.0))
        >>> kit.Chip(seed=3).realise(compiled) is compiled  # the target loihi2 has no flaws
        True
    """

    def __init__(self, seed: int = 0) -> None:
        self._seed = int(seed)
        self._dense_factors: dict[tuple[object, ...], Floats] = {}
        self._neuron_hashes: dict[tuple[str, str, int], Array] = {}

    def __repr__(self) -> str:
        return f"Chip(seed={self._seed})"

    def realise(self, compiled: Compiled) -> Compiled:
        """Apply this chip's flaws to a network. It is for backends, never for the trainer.

        Args:
            compiled: A network, whose target states the kinds and sizes of the flaws.

        Returns:
            The network that this chip runs, or `compiled` itself if the target is perfect.
                Mismatched weights have the exponent 0 and are wider than `weight_bits`.
                Populations with noise, lost spikes or drift gain parameters that `advance` applies.

        Examples:
            >>> import numpy as np
            >>> import snnhw
            >>> from snnhw.backends import kit
            >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
            >>> net = snnhw.Network((layer,), snnhw.LIF(), duration=4.0)
            >>> flawed = kit.Chip(seed=1).realise(snnhw.compile(net, "mismatch20"))
            >>> flawed.projections[0].weights.tolist()  # two weights that were equal
            [[1109, 0], [0, 934]]
        """
        flaws = compiled.target.imperfections
        if compiled.target.perfect:
            return compiled
        return replace(
            compiled,
            populations=tuple(self._population(p, compiled) for p in compiled.populations),
            projections=tuple(self._projection(p, flaws) for p in compiled.projections),
        )

    def _projection(self, projection: Projection, flaws: Imperfections) -> Projection:
        # Clock synapses stand for an initial state, which has a mismatch of its own.
        if projection.source == CLOCK or not (flaws.synapse_mismatch or flaws.gain_mismatch):
            return projection
        weights = projection.weights
        height, width = weights.shape

        def factors(rows: Ints, columns: Ints) -> Floats:
            synapses = (rows.astype(np.int64) << 32) + columns
            hashes = self._hash(("synapse", projection.source, projection.target), synapses)
            gains = _quantiles(self._hash(("gain", projection.target), np.arange(height)))
            gain = _log_normal(flaws.gain_mismatch)[gains] * 2**projection.exponent
            return np.asarray(_log_normal(flaws.synapse_mismatch)[_quantiles(hashes)] * gain[rows])

        if isinstance(weights, SparseWeights):
            values = np.rint(weights.values * factors(weights.rows, weights.columns))
            return replace(
                projection, weights=replace(weights, values=values.astype("i4")), exponent=0
            )
        key = projection.source, projection.target, projection.exponent, height, width, flaws
        if key not in self._dense_factors:
            self._dense_factors[key] = factors(np.arange(height)[:, None], np.arange(width))
        scaled = weights * self._dense_factors[key]
        return replace(projection, weights=np.rint(scaled, out=scaled).astype(np.int32), exponent=0)

    def _population(self, population: Population, compiled: Compiled) -> Population:
        flaws, widths = compiled.target.imperfections, Widths.of(compiled.target)
        step = STEPS[population.model]
        parameters = dict(population.parameters)

        def hashes(what: str) -> Array:
            key = what, population.name, population.size
            if key not in self._neuron_hashes:
                self._neuron_hashes[key] = self._hash(key[:2], np.arange(population.size))
            return self._neuron_hashes[key]

        def draw(what: str) -> Ints:
            return _quantiles(hashes(what))

        if flaws.tau_mismatch:
            factor = _log_normal(flaws.tau_mismatch)[draw("tau")]
            parameters |= step.mismatched(population, factor, widths)
        if flaws.initial_state_mismatch:
            volts = flaws.initial_state_mismatch * _normal()[draw("initial state")]
            parameters |= step.jolted(parameters, volts * step.jolt_per_volt(population), widths)

        hidden = population.name != compiled.output
        dropped = flaws.dropped_spikes if hidden else flaws.dropped_output_spikes
        dead = round(flaws.dead_neurons * population.size) if hidden else 0
        if flaws.noise or flaws.drift or dropped or dead:
            loss = np.full(population.size, round(dropped * CERTAIN_LOSS))
            loss[np.argsort(hashes("dead"))[:dead]] = CERTAIN_LOSS
            steps = _STREAM_STEPS if readout_of(compiled).streams else compiled.steps
            jolt = flaws.noise / math.sqrt(steps) * step.jolt_per_volt(population)
            disturbances = {
                "key": hashes("key") & np.uint64(KEY_MASK),
                "noise": np.minimum(np.rint(jolt * NOISE_PER_JOLT), _MAX_NOISE),
                "loss": loss,
                "drift": np.rint(
                    np.clip(flaws.drift * _normal()[draw("drift")], -1, 1) * DRIFT_ONE
                ),
            }
            parameters |= {name: value.astype(np.int32) for name, value in disturbances.items()}
        return replace(population, parameters=parameters)

    def _hash(self, purpose: tuple[str, ...], indices: Ints) -> Array:
        """SplitMix64 at the given positions of a stream that seed and purpose select."""
        digest = hashlib.sha256("\0".join((str(self._seed), *purpose)).encode()).digest()
        stream = np.uint64(int.from_bytes(digest[:8], "little"))
        bits = indices.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + stream
        for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(multiplier)
        return np.asarray(bits ^ (bits >> np.uint64(31)))


def _quantiles(hashes: Array) -> Ints:
    return (hashes >> np.uint64(64 - _QUANTILE_BITS)).astype(np.intp)


def _on_grid(values: list[float]) -> Floats:
    """Round to 14 binary places, so that all maths libraries agree and products are exact."""
    return np.asarray(np.rint(np.array(values) * 2**14) / 2**14)


@cache
def _normal() -> Floats:
    count, normal = 1 << _QUANTILE_BITS, NormalDist()
    return _on_grid([normal.inv_cdf((index + 0.5) / count) for index in range(count)])


@cache
def _log_normal(sigma: float) -> Floats:
    return _on_grid([math.exp(sigma * z) for z in _normal()])
