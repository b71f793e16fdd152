"""The stepped LIF neuron on a chip: the LIF's integer step, with a lowering of its own."""

import numpy as np

from snnhw.arrays import Floats, Ints
from snnhw.errors import InputError
from snnhw.graph.compiled import Population
from snnhw.integer.scales import Incoming, Scale
from snnhw.integer.step import Parameters, Site
from snnhw.neurons.lif.step import (
    ALIGN,
    MAX_THRESHOLD,
    SAFE_CURRENT,
    UNITY,
    LIFStep,
    bias_registers,
    report_decay,
    stock_parameters,
)
from snnhw.neurons.stepped_lif.integers import kept_scale
from snnhw.neurons.stepped_lif.scaling import Dynamics, Rounding, choose_rounding

_NOTABLE_ROUNDING = 0.05  # of the size of a neuron's weights, or of its bias
_LARGEST_VALUE = 1e30  # far past any register, and safe to square


class SteppedLIFStep(LIFStep):
    """Its steps are the chip's, so its spikes have no lead. `weight_unit` is in volts."""

    lead = 0.0

    def grid(self, neuron: object, duration: float, steps: int) -> tuple[int, float]:
        return steps, duration / steps

    def gain(self, site: Site) -> Floats:
        return np.full(len(site.v_init), site.neuron.gain)

    def scale(self, site: Site, weights: Incoming, exponent: int) -> Scale:
        for what in ("voltage", "current"):
            decay = np.ravel(getattr(site.neuron, f"{what}_decay"))
            enough = site.dt * 25 / UNITY / decay[decay > 0].min(initial=25 / UNITY)
            report_decay(site, what, decay, f"a --dt of {enough:.3g} or more keeps it within 2%")
        if site.neuron.in_integers and (kept := kept_scale(site, weights, self.stock)):
            return kept
        dynamics, (rows, values), rounding = Dynamics.of(site), weights.entries(), None
        values = values / dynamics.span[rows]
        parts = values, dynamics.bias, dynamics.starting_inputs
        if all((np.abs(part) < _LARGEST_VALUE).all() for part in parts):
            memory = np.minimum(1 / dynamics.current_decay, site.steps)
            current = weights.most_summed(memory) / dynamics.span
            limits = weights.bits, current, weights.highest_threshold, _ceiling(weights, dynamics)
            rounding = choose_rounding(
                site, dynamics, rows, values, *limits, weights.largest_weight
            )
        if rounding is None:
            raise InputError(
                "has a weight, bias, current or resting voltage that is too large beside its "
                "threshold for the chip's registers; check --dt, or scale it down"
            )
        if weights.measured_current is not None:
            site.warn(
                "has a current that would wrap round on the data, and turn inhibition into "
                "spikes, so its scale is coarser than usual; see what that costs with "
                "`snnhw evaluate`"
            )
        _report_weights(site, rows, values, rounding, weights.bits)
        _report_bias(site, dynamics, rounding.unit)
        unit = dynamics.span / rounding.unit
        return Scale(unit, rounding.exponent, rounding.fine_exponent, clocked=self.stock)

    def lower(self, site: Site, unit: Floats) -> Parameters:
        dynamics = Dynamics.of(site)
        threshold = integer_threshold(site, dynamics, unit)
        vth = threshold - site.neuron.inclusive if site.neuron.fires else MAX_THRESHOLD
        decays = dynamics.current_decay, dynamics.voltage_decay
        stock = stock_parameters(len(unit), *decays, vth, dynamics.bias * threshold)
        once = site.neuron.fires and site.neuron.fires_once
        return stock | ({"fires_once": np.ones(len(unit), np.int32)} if once else {})

    def starting_inputs(self, site: Site, population: Population) -> Floats:
        dynamics = Dynamics.of(site)
        threshold = integer_threshold(site, dynamics, population.weight_unit)
        return np.rint(dynamics.starting_inputs * threshold[:, None])

    def voltage_map(self, site: Site, p: Parameters, unit: Floats) -> Floats | None:
        dynamics = Dynamics.of(site)
        gain = dynamics.span if site.neuron.fires and not site.neuron.inclusive else unit * p["vth"]
        differs = dynamics.reset.any() or np.any(gain != 1)
        return np.stack([gain, dynamics.reset]) if differs else None


def integer_threshold(site: Site, dynamics: Dynamics, unit: Floats) -> Floats:
    """The summed input that stands for the `span`."""
    exact = dynamics.span / unit
    return np.asarray(np.rint(exact) if site.neuron.fires else exact)


def _ceiling(weights: Incoming, dynamics: Dynamics) -> float:
    """The highest threshold at which the current that was measured fits its register."""
    if weights.measured_current is None:
        return np.inf
    return float(SAFE_CURRENT / (weights.measured_current / dynamics.span).max())


def _report_weights(site: Site, rows: Ints, weights: Floats, rounding: Rounding, bits: int) -> None:
    size = len(site.v_init)
    error, whole = (np.bincount(rows, x**2, size) for x in (rounding.error(weights), weights))
    shares = np.sqrt(error / np.maximum(whole, np.finfo(float).tiny))
    if count := np.count_nonzero(shares > _NOTABLE_ROUNDING):
        site.warn(
            f"has {count:,} of {size:,} neurons whose weights are rounded by more than "
            f"{_NOTABLE_ROUNDING:.0%} (up to {shares.max():.0%}) at {bits} bits; "
            + "raise --weight-bits, or " * (bits < site.most_bits)
            + "see what that costs with `snnhw evaluate`, and win it back with `snnhw finetune`"
        )


def _report_bias(site: Site, dynamics: Dynamics, unit: float) -> None:
    mantissa, exponent = bias_registers(dynamics.bias * unit)
    error = np.abs(mantissa * 2.0 ** (exponent - ALIGN) / unit - dynamics.bias)
    drift = error / np.maximum(dynamics.voltage_decay, 1 / site.steps)
    notable = (error > _NOTABLE_ROUNDING * np.abs(dynamics.bias)) & (drift > 0.01)
    if count := np.count_nonzero(notable):
        site.warn(
            f"has {count:,} biases so small that rounding moves the voltage by up to "
            f"{drift.max():.2g} of the threshold; see what that costs with `snnhw evaluate`"
        )
