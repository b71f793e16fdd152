"""The backend `fpga` on a pseudo-terminal, bit by bit through the core's own serial port."""

import struct
import warnings
from dataclasses import replace

import numpy as np
import pytest
from support.cores import SMALL, WITH_TOOLS, SimulatedBoard, assert_same
from support.networks import random_model

import snnhw
from snnhw.backends.core import driver
from snnhw.fpga.core import core_of
from snnhw.fpga.simulator import simulator
from snnhw.graph.chunks import steps_of
from snnhw.graph.spike_parts import spike_part
from snnhw.verification.probes import random_inputs

pytestmark = WITH_TOOLS
NETWORK = snnhw.compile(random_model("qif", recurrent=True, delays=True), SMALL, steps=24)
INPUTS = random_inputs(NETWORK, 4)


@pytest.fixture
def board():
    own = SimulatedBoard(simulator(core_of(SMALL), serial=True))
    yield own
    own.close()


def opened(board, network=NETWORK):
    return snnhw.open_backend(network, "fpga", port=board.port, patience=0.6)


def runs_right(chip, inputs=INPUTS, batches=1):
    expected = snnhw.open_backend(NETWORK).run(inputs, read_state=True)
    for _ in range(batches):
        assert_same(expected, chip.run(inputs, read_state=True), NETWORK)


def test_a_command_finds_the_port_in_the_environment(board, cli, tmp_path, monkeypatch):
    snnhw.write_compiled(NETWORK, path := tmp_path / "compiled.onnx")
    monkeypatch.setenv("SNNHW_FPGA_PORT", board.port)
    done = cli("verify", path, "--backend", "fpga", "--samples", 3)
    assert (done.status, "fpga matches" in done.out) == (0, True)


@pytest.mark.parametrize("fault", ["corrupt", "lose", "repeat", "delay", "reset", "power_cycle"])
@pytest.mark.parametrize("way", ["to", "from"])
def test_a_fault_in_a_batch_ends_in_a_repeat(board, way, fault):
    with opened(board) as chip:
        board.after(way, 40, getattr(board, fault))
        with pytest.warns(snnhw.SnnhwWarning, match="trying again"):
            runs_right(chip, batches=2)  # a reset may strike only after the first reply has left


@pytest.mark.parametrize("fault", ["lose", "reset", "power_cycle"])
def test_a_fault_while_loading_ends_in_a_repeat(board, fault, monkeypatch):
    monkeypatch.setattr(driver, "MOST_COMMANDS", 220)  # so that the network takes several frames
    board.after("to", 600, getattr(board, fault))
    with pytest.warns(snnhw.SnnhwWarning, match="trying again"), opened(board) as chip:
        runs_right(chip)


@pytest.mark.parametrize("fault", ["corrupt", "reset"])
def test_a_fault_late_in_a_long_sample_repeats_all_of_it(board, fault, monkeypatch):
    inputs = snnhw.Spikes.from_raster(np.random.default_rng(0).random((2, 24, 6)) < 0.5)
    with opened(board) as chip:
        monkeypatch.setattr(driver, "MOST_COMMANDS", 30)
        board.after("to", 170, getattr(board, fault))
        with pytest.warns(snnhw.SnnhwWarning, match="trying again"):
            runs_right(chip, inputs)


def test_no_reply_outruns_the_adapters_buffer(board):
    with opened(board) as chip:
        runs_right(chip, random_inputs(NETWORK, 30))
        assert chip.traffic["pauses"] > 10
    assert 400 < board.longest_burst <= 512


@pytest.mark.parametrize(("way", "at"), [("from", 480), ("from", 481), ("from", 700), ("to", -1)])
def test_a_fault_at_a_pause_ends_in_a_repeat_of_fewer_samples(board, way, at):
    inputs = random_inputs(NETWORK, 8)
    with opened(board) as chip:
        before = chip.traffic
        runs_right(chip, inputs)
        clean = chip.traffic - before
        board.after(way, at if at > 0 else clean["sent"] - clean["pauses"], board.lose)
        with pytest.warns(snnhw.SnnhwWarning, match="trying again"):
            runs_right(chip, inputs)
        assert clean["frames"] == 1
        assert (chip.traffic - before)["frames"] >= 4  # those two, and both halves


@pytest.mark.parametrize(("way", "fault"), [("to", "lose"), ("from", "corrupt"), ("from", "reset")])
def test_a_fault_in_a_stream_leaves_no_trace(board, way, fault):
    inputs, emulator, ours, theirs = (
        spike_part(INPUTS, 0, 1),
        snnhw.open_backend(NETWORK),
        None,
        None,
    )
    with opened(board) as chip, pytest.warns(snnhw.SnnhwWarning, match="trying again"):  # noqa: PT031
        for first in range(0, 24, 6):
            if first == 6:
                board.after(way, 12, getattr(board, fault))
            expected, ours = emulator.run_chunk(
                chunk := steps_of(inputs, first, first + 6), 6, ours
            )
            found, theirs = chip.run_chunk(chunk, 6, theirs)
            state = {NETWORK.output: expected.state[NETWORK.output]}
            assert_same(replace(expected, state=state), found, NETWORK)


def test_an_update_of_the_settings_does_not_hide_a_power_cut(board):
    with opened(board, replace(NETWORK, steps=20)) as chip, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        board.after("to", 0, board.power_cycle)
        chip.update(NETWORK)
        runs_right(chip)


def test_a_wire_that_always_corrupts_gives_an_error(board):
    with opened(board) as chip, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        board.faults["to"] = dict.fromkeys(range(0, 10**5, 50), board.corrupt)
        with pytest.raises(snnhw.BackendError, match=r"6 times in a row; check .* 1,152,000 baud"):
            chip.run(INPUTS)


def test_an_unplugged_board_gives_an_error(board):
    with opened(board) as chip:
        board.after("to", 40, board.unplug)
        with pytest.raises(snnhw.BackendError, match="has gone"):
            chip.run(INPUTS)


def test_another_core_is_refused(board):
    other = SMALL.model_copy(update={"accumulator_bits": 15})
    with pytest.raises(snnhw.BackendError, match="but the target small describes"):
        opened(board, snnhw.compile(random_model(), other))


def test_another_version_of_the_protocol_is_named_and_not_carried_out(board):
    with opened(board) as chip:
        chip._link.version = 3
        before = chip.traffic["received"]
        with pytest.raises(snnhw.BackendError, match="speaks version 2"):
            chip.run(INPUTS)
        assert chip.traffic["received"] - before < 2 * struct.calcsize("4I")


def test_a_missing_or_busy_port_says_what_to_check(board, tmp_path, monkeypatch):
    monkeypatch.delenv("SNNHW_FPGA_PORT", raising=False)
    with pytest.raises(snnhw.BackendError, match="set SNNHW_FPGA_PORT"):
        snnhw.open_backend(NETWORK, "fpga")
    with pytest.raises(snnhw.BackendError, match=r"No such file.*Check its name"):
        snnhw.open_backend(NETWORK, "fpga", port=tmp_path / "ttyUSB0")
    with opened(board), pytest.raises(snnhw.BackendError, match="Close the program"):
        opened(board)
