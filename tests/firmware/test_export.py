"""`net.c` and `net.h` as an embedded engineer meets them."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.endless import STORED, heard, whistles, write_sound
from support.firmware import STRICT, WITH_GCC, program, sanitized, tool, with_arm  # noqa: F401
from support.graphs import mixed_graph
from support.networks import random_model

import snnhw
from snnhw.graph.readouts.first_spike import FirstSpike

pytestmark = WITH_GCC
DETECTOR = STORED / "detector-compiled.onnx"
EXAMPLE = Path(__file__).parents[2] / "examples/firmware/main.c"
SELF_TEST = """
#include <stdio.h>
#include "net.h"
int main(void) { static net_state state; return printf("%d", net_self_test(&state)) < 0; }
"""


def small():
    return snnhw.compile(random_model(), steps=16)


@pytest.mark.slow
def test_the_example_hears_the_hosts_events(cli, tmp_path):
    done = cli("export", DETECTOR, "--out", tmp_path / "net.c")
    assert (done.status, "takes samples" in done.out, done.err) == (0, True, "")
    sound = np.rint(whistles(12, 5)[0] * 2**15).astype("<i2")
    events = heard(snnhw.read_compiled(DETECTOR), [sound])[1]
    printed = program(tmp_path, EXAMPLE.read_text(), "net.c", given=sound.tobytes())
    assert printed.splitlines() == [f"{round(1000 * time)} ms: {word}" for time, word in events]
    assert events


@pytest.mark.slow
@with_arm
@pytest.mark.parametrize("name", ["detector", "sensors", "graph", "flawed"])
def test_it_builds_strictly_for_a_cortex_m0_and_as_c_plus_plus(name, tmp_path):
    made = {"graph": "loihi2", "flawed": "noisy20"}
    compiled = (
        snnhw.compile(mixed_graph(), made[name], steps=24)
        if name in made
        else snnhw.read_compiled(STORED / f"{name}-compiled.onnx")
    )
    snnhw.write_compiled(compiled, tmp_path / "net.c")
    m0 = "-mcpu=cortex-m0", "-mthumb", "-ffreestanding", *STRICT, "-c", "net.c"
    tool(tmp_path, "arm-none-eabi-g++", "-x", "c++", "-std=c++11", "-O2", *m0)
    tool(tmp_path, "arm-none-eabi-gcc", "-std=c99", "-Os", *m0)
    symbols = [
        line.split()[-2:] for line in tool(tmp_path, "arm-none-eabi-nm", "net.o").splitlines()
    ]
    assert {kind.lower() for kind, _ in symbols} <= set("tru")  # so nothing global changes
    integers = re.compile(r"__aeabi_(u?[il]div(mod)?|l(mul|asr|lsl|lsr))|__clzsi2|__gnu_thumb1_.*")
    assert all(integers.fullmatch(name) for kind, name in symbols if kind == "U")
    assert all(name.startswith("net_") for kind, name in symbols if kind in "TR")


def test_two_networks_run_side_by_side_and_their_names_stay_text(tmp_path):
    names = ('"; */ int x; /* ??/', "größe\\\n#error", "net_state %s {{ 1 }}", "\\")
    first = replace(small(), readout=FirstSpike(classes=names))
    layers = tuple(replace(x, name=f"*/ {n}") for n, x in enumerate(random_model("lif").layers))
    second = snnhw.compile(replace(random_model("lif"), layers=layers), steps=16)
    snnhw.write_compiled(first, tmp_path / "Mein Netz-1.c")
    snnhw.write_compiled(second, tmp_path / "2nd.c")
    main = r"""
    #include <stdio.h>
    #include "Mein Netz-1.h"
    #include "2nd.h"
    int main(void) {
        static mein_netz_1_state a;
        static net_2nd_state b;
        int n;
        for (n = 0; n < MEIN_NETZ_1_OUTPUTS; ++n) printf("%s|", mein_netz_1_names[n]);
        return !(mein_netz_1_self_test(&a) && net_2nd_self_test(&b));
    }
    """
    assert program(tmp_path, main, "Mein Netz-1.c", "2nd.c").split("|")[:-1] == list(names)


@pytest.mark.slow
def test_the_self_test_finds_a_wrong_weight_and_a_wrong_table(tmp_path):
    snnhw.write_compiled(snnhw.read_compiled(DETECTOR), source := tmp_path / "net.c")
    text = source.read_text()
    assert program(tmp_path, SELF_TEST, "net.c") == "1"
    for table in "weights0", "shares":
        start = re.search(rf"{table}\[\d+\] = {{\s+(?:\d+,\s+){{9}}", text).end()
        value = int(text[start : (end := text.index(",", start))])
        source.write_text(f"{text[:start]}{value ^ 128}{text[end:]}")
        assert program(tmp_path, SELF_TEST, "net.c") == "0"


@pytest.mark.filterwarnings("always::snnhw.SnnhwWarning")
def test_what_the_c_leaves_out_or_adds_is_said(tmp_path):
    data = snnhw.make_dataset(np.random.default_rng(0).random((30, 3)), np.arange(30) % 2)
    with pytest.warns(snnhw.SnnhwWarning) as said:
        snnhw.write_compiled(snnhw.compile(snnhw.new_network(data), "mismatch20"), tmp_path / "a.c")
    sentences = " ".join(str(x.message) for x in said)
    assert re.search("encoder is not included.*takes input spikes.*flaws of chip 0", sentences)
    assert "encoder is not included" in (header := (tmp_path / "a.h").read_text())
    assert "a_feed" not in header


def test_what_cannot_be_exported_is_refused_and_nothing_is_lost(cli, tmp_path):
    snnhw.write_compiled(small(), compiled := tmp_path / "compiled.onnx")
    snnhw.save(random_model(), model := tmp_path / "model.onnx")
    (tmp_path / "main.h").write_text("mine")
    for given, name, options, message in (
        (model, "net.c", (), "run snnhw compile"),
        (compiled, "main.c", (), "main.h: is not an export"),
        (compiled, 'a"b.c', (), "cannot include"),
        (compiled, "net.h", (), "end it in .c"),
        (compiled, "net.c", ("--steps", 9), "to snnhw compile"),
        (compiled, "net.c", ("--max-ram", "lots"), "such as 65536, 64K"),
        (model, "net.nir", ("--max-ram", "1K"), "only to C"),
    ):
        done = cli("export", given, "--out", tmp_path / name, *options)
        assert (done.status, message in done.err) == (2, True), done.err
    assert {x.name for x in tmp_path.iterdir()} == {"compiled.onnx", "model.onnx", "main.h"}
    for _ in range(2):  # an earlier export is replaced
        assert cli("export", compiled, "--out", tmp_path / "net.c").status == 0


@pytest.mark.slow
@with_arm
def test_inspect_measures_it_and_a_budget_names_the_largest_part(cli, tmp_path):
    sound = write_sound(tmp_path / "day.wav", whistles(3, 0)[0])
    inspect = "inspect", DETECTOR, "--backend", "cortex-m4", "--data", sound
    found = json.loads(cli(*inspect, "--json").out)["firmware"]
    cli("export", DETECTOR, "--out", tmp_path / "net.c")
    m4 = "-std=c99", "-O2", "-mcpu=cortex-m4", "-mthumb", "-ffreestanding", "-c", "net.c"
    tool(tmp_path, "arm-none-eabi-gcc", *m4)
    assert (
        0
        <= found["flash_bytes"] - int(tool(tmp_path, "arm-none-eabi-size", "net.o").split()[6])
        < 999
    )
    state = int(
        program(tmp_path, SELF_TEST.replace("net_self_test(&state)", "(int)sizeof state"), "net.c")
    )
    assert 50 < found["ram_bytes"] - state < 999
    # An FFT of 256 points has 448 butterflies, of at least ten instructions each.
    assert (
        4480
        < found["instruction_parts"]["the front end"] * 0.016
        < found["worst_step_instructions"]
    )

    done = cli(*inspect, "--max-instructions", found["instructions_per_second"] - 1)
    assert (done.status, "the largest part is the front end" in done.err) == (2, True)
    out = "export", DETECTOR, "--out", tmp_path / "tight.c"
    done = cli(*out, "--max-flash", "1M", "--max-ram", "1 kB")
    assert re.search("bytes of RAM.*budget is 1,024; the largest part is the front end", done.err)
    assert not (tmp_path / "tight.h").exists()
    assert cli(*out, "--max-flash", found["flash_bytes"], "--max-ram", "16K").status == 0
