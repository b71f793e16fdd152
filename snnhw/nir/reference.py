"""A floating-point run of a NIR graph, node by node, under the conventions of nir-rules.md.

It shares only the file's reading with the importer: no matrix is composed, no bias is folded and no
neuron is rescaled here, so a fault in any of those shows as a difference.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from snnhw.arrays import Array, Floats
from snnhw.nir.graph import NirGraph
from snnhw.nir.nodes import NEURONS, POOLS, Node, Window
from snnhw.nir.reading import Reading
from snnhw.nir.rule import Rule


@dataclass(frozen=True, eq=False)
class Trace:
    """One node of neurons, as samples × steps × neurons."""

    spikes: Array
    voltage: Floats  # after each step's input and before its reset
    traffic: Floats  # the voltage that its input would have built up, had it all been positive


def run_graph(
    source: NirGraph | Reading, raster: Array, dt: float, forced: Mapping[str, Array] | None = None
) -> dict[str, Trace]:
    """Run input, samples × steps × channels, through the graph.

    With `forced`, the neurons send and are reset by those spikes instead of their own, and the
    traces say where they would have fired.
    """
    reading = source if isinstance(source, Reading) else Reading.of(source, dt)
    graph, (samples, steps, _) = reading.graph, raster.shape
    sent = {name: raster[:, :, part] for name, part in graph.input_slices().items()}
    traces = {}
    for stage in graph.stages:
        layers = {name: _Neurons(graph.nodes[name], reading.rules[name], samples) for name in stage}
        for name in stage:
            shape = (samples, steps, graph.nodes[name].size)
            traces[name] = Trace(np.zeros(shape, np.int16), np.zeros(shape), np.zeros(shape))
            sent[name] = traces[name].spikes if forced is None else forced[name]
        for step in range(steps):
            signals = _Signals(graph, sent, dt, stage, step)
            for name, layer in layers.items():
                lag = layer.rule.lag
                signal = signals.into(layer.node, step - lag) * (step >= lag)
                traces[name].spikes[:, step] = layer.step(signal)
                traces[name].voltage[:, step] = layer.voltage
                traces[name].traffic[:, step] = layer.traffic
                layer.reset(sent[name][:, step])
    return traces


class _Neurons:
    """A node's neurons. A step updates the current, then the voltage, then the spike."""

    def __init__(self, node: Node, rule: Rule, samples: int) -> None:
        self.node, self.rule, self.p = node, rule, node.parameters
        zeros = np.zeros((samples, node.size))
        self.voltage: Floats = zeros + self.p.get("v_init", self.p.get("v_leak", 0.0))
        self.current: Floats = zeros + self.p.get("i_init", 0.0)
        self.traffic: Floats = zeros
        self.fired: Array = zeros

    def step(self, signal: Floats) -> Array:
        p, rule = self.p, self.rule
        self.current += rule.intake * signal - rule.current_decay * self.current
        change = rule.charge * self.current
        self.voltage += rule.voltage_decay * (p.get("v_leak", 0.0) - self.voltage) + change
        self.traffic = self.traffic + np.abs(change) - rule.voltage_decay * self.traffic
        if not rule.fires:
            return np.zeros(self.voltage.shape, bool)
        if rule.reset.endswith("late"):
            self._apply_reset()
        if rule.floor is not None:
            self.voltage = np.maximum(self.voltage, rule.floor)
        threshold = p["v_threshold"]
        fires = self.voltage >= threshold if rule.inclusive else self.voltage > threshold
        if rule.reset != "subtract-at-once" or rule.fires_once:
            return fires
        spans = (self.voltage - p["v_reset"]) / (threshold - p["v_reset"])
        count = np.floor(spans) if rule.inclusive else np.ceil(spans) - 1
        return np.asarray(fires * count.clip(1, np.iinfo(np.int16).max))

    def reset(self, fired: Array) -> None:
        self.fired = fired
        if self.rule.fires and self.rule.reset.endswith("at-once"):
            self._apply_reset()

    def _apply_reset(self) -> None:
        if self.rule.reset.startswith("subtract"):
            self.voltage -= self.fired * (self.p["v_threshold"] - self.p["v_reset"])
        else:
            self.voltage = np.where(self.fired, self.p["v_reset"], self.voltage)
            self.traffic = np.where(self.fired, 0.0, self.traffic)


@dataclass(eq=False)
class _Signals:
    """What the nodes put out, now or earlier, as the neurons of `stage` see it at step `now`."""

    graph: NirGraph
    sent: Mapping[str, Array]
    dt: float
    stage: tuple[str, ...]
    now: int
    known: dict[tuple[str, int], Floats] = field(default_factory=dict)

    def into(self, node: Node, step: int) -> Floats:
        step = max(step, -1)  # before the sample, every step is the same
        for source in node.sources:
            if (source, step) not in self.known:
                self.known[source, step] = self._out_of(self.graph.nodes[source], step)
        return np.asarray(sum(self.known[source, step] for source in node.sources))

    def _out_of(self, node: Node, step: int) -> Floats:
        p = node.parameters
        if node.kind in ("Input", *NEURONS):
            step = min(step, self.now - 1) if node.name in self.stage else step
            height = self.graph.spike_height(self.dt)
            spikes: Floats = self.sent[node.name][:, max(step, 0)].astype(np.float64)
            return spikes * (height if step >= 0 else 0.0)
        if node.kind == "Delay":
            lags = np.floor(p["delay"] / self.dt + 0.5)
            parts = ((lags == lag) * self.into(node, step - int(lag)) for lag in np.unique(lags))
            return np.asarray(sum(parts))
        signal = self.into(node, step)
        if node.window is not None:
            return _slide(node, node.window, signal)
        if "weight" in p:
            return signal @ p["weight"].T + p["bias"]
        return signal * p["scale"] if node.kind == "Scale" else signal


def _slide(node: Node, window: Window, signal: Floats) -> Floats:
    """Cross-correlation, which is what the frameworks mean by convolution; or pooling."""
    samples, channels = len(signal), node.shape[0]
    height, width = (1, *node.shape[1:])[-2:]
    padding = [(0, 0), (0, 0), *zip(window.before, window.after, strict=True)]
    image = np.pad(signal.reshape(samples, *node.input_shape), padding)
    result = np.zeros((samples, channels, height * width))
    for row, column in itertools.product(*map(range, window.kernel)):
        shifted = image[:, :, row * window.dilation[0] :, column * window.dilation[1] :]
        under = shifted[:, :, :: window.stride[0], :: window.stride[1]][:, :, :height, :width]
        under = under.reshape(samples, window.groups, -1, height * width)
        if node.kind not in POOLS:
            taps = node.parameters["weight"][:, :, row, column]
            under = taps.reshape(window.groups, channels // window.groups, -1) @ under
        result += under.reshape(result.shape)
    if node.kind == "AvgPool2d":
        result /= np.prod(window.kernel)
    return (result + node.parameters["bias"][:, None]).reshape(samples, -1)
