"""The kernel from Python: NumPy arrays in, spike times and their gradients out."""

import threading
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from snnhw.arrays import Array, aligned
from snnhw.engines.exact.kernel.layout import (
    Batch,
    FirstSpikeLoss,
    Gradients,
    Measured,
    Packed,
    Workspace,
    make_workspace,
)
from snnhw.engines.exact.kernel.passes import run_backward, run_forward
from snnhw.engines.pytree import Network, by_layer
from snnhw.engines.result import NO_CHIP, ChipRun
from snnhw.errors import InputError
from snnhw.neurons.theta.settings import Theta
from snnhw.parallel import chunks, gradient_parts, thread_map
from snnhw.trace.llvm import LANES

# Beyond this a voltage is as good as at its spike, and its square still fits float32.
_LARGEST_VOLTAGE = 1e6
_SUMMED_AT_ONCE = 2**15  # the fewest weights for which a thread is worth waking


def _pack(net: Network, budget: int, tau_factors: Sequence[Array] | None) -> Packed:
    neuron = cast(Theta, net.neuron)
    real = np.dtype(net.layers[0].weights.dtype).type
    r = real(np.sqrt(neuron.drive - 0.25))
    sizes, inputs = np.array([layer.weights.shape for layer in net.layers]).T.copy()
    widths = -(-sizes // LANES) * LANES
    starts = np.append(0, np.cumsum(inputs * widths))
    weights = aligned(starts[-1], real)
    reach, delays = np.zeros((2, len(sizes), inputs.max()), real)
    y, p = np.zeros((2, len(sizes), widths.max()), real)
    omega = aligned(y.shape, real, r / neuron.tau)
    for n, layer in enumerate(net.layers):
        scaled = np.asarray(layer.weights) / r
        weights[starts[n] : starts[n + 1]].reshape(inputs[n], -1)[:, : sizes[n]] = scaled.T
        reach[n, : inputs[n]] = np.abs(scaled).max(axis=0)
        if layer.delays is not None:
            delays[n, : inputs[n]] = np.asarray(layer.delays)
        angle = np.arctan2(r, 0.5 - np.asarray(layer.v_init, np.float64))
        y[n, : sizes[n]], p[n, : sizes[n]] = np.sin(angle), np.cos(angle)
        if tau_factors is not None:
            omega[n, : sizes[n]] /= tau_factors[n]
    return Packed(
        weights, starts, inputs, sizes, widths, reach, delays, y, p, omega,
        duration=real(net.duration),
        r=r,
        budget=budget,
        pseudo=net.pseudo.kind != "off",
        delayed=any(layer.delays is not None for layer in net.layers),
    )  # fmt: skip


def _pack_measured(net: Packed, chip: ChipRun) -> Measured:
    real = net.weights.dtype.type
    nothing, no_spikes = np.empty((0, 0, 0), real), np.empty(0, np.int32)
    if chip.spikes is None:
        no_offsets = np.empty((0, 0), np.int64)
        return Measured(real(0), no_offsets, no_spikes, no_spikes, nothing, nothing, nothing)
    layers = ((x.offsets, x.steps, x.neurons) for x in chip.spikes)
    offsets, steps, neurons = zip(*layers, strict=True)
    bases = np.cumsum([0, *map(len, steps[:-1])])
    voltages = nothing
    if chip.seen.end_states:
        voltages = np.zeros((len(net.sizes), len(offsets[0]) - 1, net.widths.max()), real)
        for into, (voltage, _) in zip(voltages, chip.seen.end_states, strict=True):
            np.clip(voltage, -_LARGEST_VOLTAGE, _LARGEST_VOLTAGE, out=into[:, : voltage.shape[1]])
    gaps = np.arange(round(2 * net.duration / chip.dt) + 2, dtype=real) * real(chip.dt / 2)
    # Past half a turn every neuron is held at threshold, which a negative sine signals.
    turns = np.minimum(gaps[None, :, None] * net.omega[:, None, :], real(1.5 * np.pi))
    return Measured(
        real(chip.dt),
        np.stack(offsets) + bases[:, None],
        np.concatenate(steps, dtype=np.int32),
        np.concatenate(neurons, dtype=np.int32),
        voltages,
        np.sin(turns),
        np.cos(turns),
    )


class KernelPass:
    """A batch through a network. Sample `n` has the events `offsets[n]:offsets[n + 1]`.

    The caller checks that times and channels are in range: the kernel does not.
    """

    def __init__(
        self,
        net: Network,
        offsets: Array,
        times: Array,
        channels: Array,
        budget: int,
        chip: ChipRun = NO_CHIP,
    ) -> None:
        self._network = net
        self._net = _pack(net, budget, chip.seen.tau_factors)
        self._measured = _pack_measured(self._net, chip)
        self._real = self._net.weights.dtype
        self._events = (
            np.array(offsets, np.int64),
            np.array(times, self._real),
            np.array(channels, np.int32),
        )
        self._samples = len(offsets) - 1
        self._scratch = threading.local()
        self._chunks = gradient_parts(self._samples, 60, self._net.weights.nbytes)

    def _workspace(self) -> Workspace:
        scratch = self._scratch
        if not hasattr(scratch, "workspace"):
            longest = int(np.diff(self._events[0]).max(initial=0))
            scratch.workspace = make_workspace(self._net, self._measured, longest)
        return cast(Workspace, scratch.workspace)

    def forward(self, n_spikes: int, all_layers: bool) -> tuple[Array, tuple[Array, ...], int]:
        """Output times, each layer's ordinary spikes if wanted, and the most spikes of a neuron."""
        sizes = self._net.sizes
        output = np.full((self._samples, sizes[-1], n_spikes), np.inf, self._real)
        shape = (self._samples * all_layers, sizes.sum(), self._net.budget)
        batch = Batch(*self._events, output, np.full(shape, np.inf, self._real))
        most = thread_map(
            lambda part: run_forward(self._net, self._measured, batch, self._workspace(), *part),
            self._chunks,
        )
        spikes = np.split(batch.spikes, np.cumsum(sizes[:-1]), axis=1) if all_layers else ()
        return output, tuple(spikes), max(most)

    def backward(
        self, output: Array, layers: Sequence[Array] = (), input_times: bool = False
    ) -> tuple[Network, Array]:
        """Turn cotangents of spike times into gradients of the network and the input times."""
        real = self._real
        spikes = np.concatenate(layers, axis=1) if layers else np.empty((0, 0, 0), real)
        cotangents = Batch(*self._events, np.array(output, real, order="C"), spikes)
        time_cotangent = np.zeros(len(cotangents.times) * input_times, real)
        no_loss = FirstSpikeLoss(np.empty(0, np.int64))
        return self._gradients(cotangents, time_cotangent, no_loss)[0], time_cotangent

    def descend(self, loss: FirstSpikeLoss) -> tuple[Network, float, int]:
        """In one pass: the gradients, the mean loss, and the most spikes of a neuron."""
        real, labels = self._real, np.array(loss.labels, np.int64)
        outputs = int(self._net.sizes[-1])
        if labels.shape != (self._samples,) or not 0 <= labels.min() <= labels.max() < outputs:
            raise InputError(f"labels: must be one for each sample, from 0 to {outputs - 1}")
        times, no_spikes = np.empty((self._samples, outputs, 1), real), np.empty((0, 0, 0), real)
        batch = Batch(*self._events, times, no_spikes)
        return self._gradients(batch, np.empty(0, real), loss._replace(labels=labels))

    def _gradients(
        self, batch: Batch, time_cotangent: Array, loss: FirstSpikeLoss
    ) -> tuple[Network, float, int]:
        net, parts = self._net, len(self._chunks)
        like = net.weights, net.y_init, net.delays
        weights, v_init, delays = (aligned((parts, *x.shape), self._real, None) for x in like)

        def run(part: int) -> tuple[int, float]:
            share = Gradients(weights[part], v_init[part], delays[part], time_cotangent)
            for array in share[:3]:
                array.fill(0)
            work, samples = self._workspace(), self._chunks[part]
            return run_backward(net, self._measured, batch, work, *samples, share, loss)

        def add_up(span: tuple[int, int]) -> None:
            for other in weights[1:]:
                weights[0, slice(*span)] += other[slice(*span)]

        most, losses = zip(*thread_map(run, range(parts)), strict=True)
        thread_map(add_up, chunks(len(net.weights), _SUMMED_AT_ONCE, parts // 4))
        total = Gradients(weights[0], v_init.sum(axis=0), delays.sum(axis=0), time_cotangent)
        return self._unpack(total), sum(losses) / max(self._samples, 1), max(most)

    def _unpack(self, total: Gradients) -> Network:
        net = self._net

        def gradient(n: int, name: str, leaf: Any) -> Any:
            if name == "delays":
                return total.delays[n, : len(leaf)]
            if name == "v_init":
                return np.divide(total.v_init[n, : len(leaf)], net.r)
            rows = total.weights[net.weight_start[n] : net.weight_start[n + 1]]
            return np.divide(rows.reshape(net.inputs[n], -1)[:, : len(leaf)].T, net.r, order="C")

        return by_layer(self._network, gradient)
