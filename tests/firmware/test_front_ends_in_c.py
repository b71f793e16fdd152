"""The front ends in C against the host's, value for value and under the sanitizers."""

from dataclasses import replace

import numpy as np
import pytest
from support.endless import STORED, whistles
from support.firmware import WITH_GCC, program, sanitized  # noqa: F401

import snnhw
from snnhw.firmware.runner import Runner
from snnhw.firmware.source import firmware_of
from snnhw.firmware.toolchains import HOST
from snnhw.graph.readouts.detector import Trigger
from snnhw.neurons.registry import end_state
from snnhw.scoring.classify import output_voltage
from snnhw.signals.causal import VALUE_UNIT, Filter, Filters, Mel, Sensors
from snnhw.signals.encoders import Encoder
from snnhw.signals.listener import Listener

pytestmark = [*WITH_GCC, pytest.mark.slow]
SCALED = {"rate": 50, "offsets": (101325.0, -0.003, 0.0), "units": (0.37, 2e-7, 2.0)}
FILTERS = (Filter(3, 1, -40, (1,)), Filter(84, 5, 9, (-2, 3, 1)), Filter(85, 2, 0, (3, -1)))


def mel(window, hop, bands, **keys):
    edges = np.unique(np.rint(np.geomspace(5, 8 * window, bands + 2)).astype(int)).tolist()
    return Mel(rate=8000, window=window, hop=hop, edges=edges, **keys)


def same_values(front_end, points):
    layer = snnhw.Layer(np.ones((1, front_end.channels)), np.zeros(1))
    net = snnhw.Network((layer,), snnhw.LIF(fires=False), 8, steps=8, readout="each_step")
    encoder = Encoder(kind=front_end.kind, features=front_end.channels, causal=front_end)
    scale = VALUE_UNIT if front_end.graded else None
    compiled = replace(snnhw.compile(net), encoder=encoder, input_scale=scale)
    expected, state, found = Listener(front_end).feed(points), None, []
    with Runner(firmware_of(compiled), HOST) as runner:
        assert runner.self_test().passed
        for step in points.reshape(-1, front_end.hop, front_end.sensors):
            state = runner.signal(step, state)["state"]
            found.append(state["input"][0])
    np.testing.assert_array_equal(found, expected)
    assert expected.std(axis=0).any()
    return state


@pytest.mark.parametrize(
    "front_end",
    [
        mel(256, 128, 32, memory=6),
        mel(16, 16, 3, memory=0, each_band=False),
        mel(4096, 999, 80, memory=3, graded=False),
    ],
    ids=lambda x: str(x.window),
)
def test_mel_bands_at_any_loudness(front_end):
    rng, n = np.random.default_rng(0), np.arange(10 * front_end.hop)
    squares = [np.where(np.cos(x * n + 0.1) > 0, 1, -1) for x in (0, np.pi, np.pi / 2, 1, 0.02)]
    noises = [rng.normal(0, x, len(n)) for x in (0, 3e-5, 0.01, 5)]
    same_values(front_end, np.concatenate([*squares, -squares[0], *noises])[:, None].astype("f4"))


@pytest.mark.parametrize(
    "front_end",
    [
        Sensors(**SCALED, scales=range(900, 912)),
        Sensors(**SCALED, scales=[1, 2**31 - 1, 700, 50] * 3, hop=4, memory=5, graded=False),
        Filters(**SCALED, filters=FILTERS),
        Filters(**SCALED, filters=FILTERS, hop=3),
    ],
    ids=lambda x: f"{x.kind}-{x.hop}",
)
def test_sensors_in_their_own_units_and_far_out_of_range(front_end):
    rng = np.random.default_rng(0)
    readings = rng.normal(0, 1, (600, 3)) * np.repeat([300, 2, 1e5, 1e9, 0, 900], 100)[:, None]
    readings[:200, 2] = rng.integers(-600, 600, 200) / 2  # ties
    points = (readings * front_end.units + front_end.offsets).astype(np.float32)
    assert same_values(front_end, points)["clipped"] > 100


def test_a_detector_whose_level_lies_right_on_a_voltage():
    compiled = snnhw.read_compiled(STORED / "detector-compiled.onnx")
    points = whistles(4, 0)[0][:, None]

    def heard(network):
        with Runner(firmware_of(network), HOST) as runner:
            return runner.signal(points)["steps"][0]

    registers = dict(zip("uv", np.moveaxis(heard(compiled)["registers"], 2, 0), strict=True))
    voltage = end_state(compiled.population(compiled.output), registers)[0]
    for level, pause in (voltage.max(), 1.0), (np.median(voltage), 0.1), (voltage[9, 0], 0.0):
        rule = compiled.readout.at_level(level).model_copy(update={"pause": pause})
        steps = heard(replace(compiled, readout=rule))
        expected = Trigger(rule.level, pause / compiled.dt, 1).feed(voltage)
        assert np.argwhere(steps["events"]).tolist() == expected.tolist()
        assert steps["answer"].tolist() == rule.step_predictions(voltage).tolist()
    assert len(expected) > 1


SERIES = r"""
#include <stdio.h>
#include "net.h"

int main(void)
{
    static net_state state;
    float value[NET_SENSORS];
    net_sample point[NET_SENSORS];
    int n, sensor;

    for (;;) {
        net_reset(&state);
        for (n = 0; n < 151; ++n) {
            if (fread(value, sizeof value, 1, stdin) != 1)
                return !net_self_test(&state);
            for (sensor = 0; sensor < NET_SENSORS; ++sensor)
                point[sensor] = NET_SAMPLE(sensor, value[sensor]);
            if (net_feed(&state, point, 1, NULL, NULL) != 1)
                return 2;
        }
        net_finish(&state);
        if (net_step(&state, NULL) || net_feed(&state, point, 1, NULL, NULL))
            return 3;
        printf("%d %.9g\n", net_class(&state), (double)net_score(&state, 0) / NET_ONE);
    }
}
"""


@pytest.mark.parametrize("encoder", [{"filters": 24}, {"kind": "sensors"}], ids=str)
def test_whole_series_go_in_as_the_sensors_give_them(encoder, tmp_path, cli):
    rng, labels = np.random.default_rng(0), np.arange(40) % 3
    waves = np.sin(np.arange(151)[:, None] * (0.1 + 0.2 * labels[:, None, None]) + [0, 1])
    series = (waves + rng.normal(9.8, 1, waves.shape) + rng.normal(0, 9, (40, 1, 2))).astype("f4")
    data = snnhw.make_dataset(list(series), labels, rate=50)
    net = snnhw.new_network(data, {"kind": "filters", "hop": 2} | encoder, hidden=[8])
    compiled = snnhw.compile(net, data=data)
    snnhw.write_compiled(compiled, tmp_path / "net.c")
    series[:8, 70] = [3e38, -1e12]  # glitches, which the macro must clip
    found = program(tmp_path, SERIES, "net.c", given=series.tobytes()).split()
    measured = snnhw.open_backend(compiled).run(snnhw.encode(compiled, list(series), rate=50))
    assert list(map(int, found[::2])) == snnhw.predict(compiled, measured).tolist()
    voltage = output_voltage(compiled, measured)[:, 0]
    np.testing.assert_allclose(list(map(float, found[1::2])), voltage, rtol=1e-7, atol=1e-9)
    assert len(set(voltage)) > 20
