"""From a target file to a bitstream."""

import json

import yaml
from support.cores import SMALL_FILE, WITH_TOOLS

from snnhw.fpga import build as building
from snnhw.fpga.boards import BOARDS

pytestmark = WITH_TOOLS


def tiny(folder, **fpga):
    keys = yaml.safe_load(SMALL_FILE.read_text())
    keys |= {"neuron_models": ["lif"], "neurons_per_core": 16, "input_axons_per_core": 32}
    keys |= {"synaptic_bytes_per_core": 256, "fpga": {"lanes": 1, "pending_sums": 16} | fpga}
    (path := folder / "tiny.yaml").write_text(yaml.safe_dump(keys))
    return path


def test_a_build_that_misses_its_clock_removes_an_older_bitstream(cli, tmp_path, monkeypatch):
    """The tools' own verdict is tested with the released files, where they route a core."""
    cells = {cell: {"used": 1, "available": 2} for cell in building._CELLS.values()}
    report = {"utilization": cells, "fmax": {"clk": {"achieved": 74.999}}}
    monkeypatch.setattr(building, "synthesise", lambda *given, **options: {})
    monkeypatch.setattr(building, "_place_and_route", lambda *given: report)
    (out := tmp_path / "core").mkdir()
    (out / "core.bit").write_bytes(b"older")
    done = cli("fpga", "build", "--out", out, "--target", tiny(tmp_path))
    assert (done.status, "timing is not met" in done.out) == (1, True)
    assert not (out / "core.bit").exists()
    assert json.loads((out / "build.json").read_text())["passed"] is False


def test_a_clock_or_a_board_that_cannot_be_had_is_refused(cli, tmp_path):
    odd = tiny(tmp_path, clock_mhz=71.3, baud=115200)
    for option, message in (("--target", odd), "cannot make 71.3"), (("--board", "x"), "ulx3s-85f"):
        done = cli("fpga", "build", "--out", tmp_path / "out", *option)
        assert (done.status, message in done.err) == (2, True)


def test_the_pins_are_those_of_amaranths_description_of_the_board():
    from amaranth_boards.ulx3s import ULX3S_85F_Platform

    platform, board = ULX3S_85F_Platform(), BOARDS["ulx3s-85f"]
    named = {"oscillator": "clk25", "button": "button_fire", "led": "led"}
    pins = {port: platform.lookup(name).ios[0].names[0] for port, name in named.items()}
    pins["esp32_boot"] = (
        next(x for x in platform.lookup("esp32").ios if x.name == "gpio0").ios[0].names[0]
    )
    pins["esp32_boot_v31"] = "F1"  # which that description, of version 3.0, does not have
    pins |= {x.name: x.ios[0].names[0] for x in platform.lookup("uart").ios[:2]}
    assert board.pins == pins
    assert board.oscillator_mhz == platform.default_clk_frequency / 1e6
    assert board.part[-1] == platform.speed
