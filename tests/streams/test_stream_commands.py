"""From files to a verified network that `snnhw predict` runs as the signal comes."""

import csv
import io
import json
import subprocess
import sys

import numpy as np
import pytest
from scipy.signal import resample_poly
from support.endless import (
    RATE,
    STATES,
    STORED,
    heard,
    motion,
    motion_chip,
    whistles,
    write_log,
    write_sound,
    write_words,
)

import snnhw
from snnhw.data.streams import live

DETECTOR = STORED / "detector-compiled.onnx"
SOUND, WORDS = whistles(8, 5)
SAMPLES = np.rint(SOUND * 2**15).astype("<i2")


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def piped(monkeypatch, content):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(content))))


def assert_hits(rows):
    assert [row["label"] for row in rows] == ["up"] * len(WORDS)
    assert all(
        a <= float(row["time"]) <= b + 0.75 for row, (a, b, _) in zip(rows, WORDS, strict=True)
    )


@pytest.fixture(scope="module")
def sensors(tmp_path_factory):
    path = tmp_path_factory.mktemp("sensors") / "compiled.onnx"
    snnhw.write_compiled(motion_chip(), path)
    return path


def test_a_file_a_piped_file_and_raw_samples_give_the_streams_events(cli, tmp_path, monkeypatch):
    path = write_sound(tmp_path / "long.wav", SOUND)
    done = cli("predict", DETECTOR, path, "--out", tmp_path / "events.csv")
    text = (tmp_path / "events.csv").read_text()
    assert text.startswith("time,label,score\n"), done.err
    assert done.out.startswith(text), done.err
    assert_hits(table(text))
    events = heard(snnhw.read_compiled(DETECTOR), [SAMPLES])[1]
    assert [float(row["time"]) for row in table(text)] == [time for time, _ in events]
    for content in (path.read_bytes(), SAMPLES.tobytes()):
        piped(monkeypatch, content)
        assert cli("predict", DETECTOR, "-").out == text
    assert_hits(
        json.loads(cli("predict", STORED / "detector-model.onnx", path, "--json").out)["events"]
    )


def test_sound_of_another_rate_is_resampled_with_a_warning(cli, tmp_path, monkeypatch):
    path = write_sound(tmp_path / "fast.wav", resample_poly(SOUND, 2, 1), 2 * RATE)
    done = cli("predict", DETECTOR, path)
    assert "resampled from 16,000 Hz" in done.err
    assert_hits(table(done.out))
    piped(monkeypatch, path.read_bytes()[44:])
    assert cli("predict", DETECTOR, "-", "--rate", 16000).out == done.out


@pytest.mark.slow
def test_an_event_is_printed_while_the_pipe_is_open():
    command = [sys.executable, "-m", "snnhw", "predict", DETECTOR, "-"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(SAMPLES[: 3 * RATE].tobytes())
        process.stdin.flush()
        lines = [process.stdout.readline() for _ in range(2)]
        process.stdin.close()
    assert b",up," in lines[1]
    assert process.returncode == 0


def test_rows_from_a_file_in_parts_or_a_pipe_give_the_same(cli, sensors, tmp_path, monkeypatch):
    path = write_log(tmp_path / "log.csv", 500, 9)
    done = cli("predict", sensors, path)
    rows = table(done.out)
    assert [float(row["time"]) for row in rows] == [n / 50 for n in range(500)], done.err
    assert np.mean([row["prediction"] for row in rows] == STATES[motion(500, 9)[1]]) > 0.8

    class Trickle(io.BufferedReader):
        def read1(self, size):
            return super().read1(37)

    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(Trickle(io.BytesIO(path.read_bytes()))))
    assert cli("predict", sensors, "-").out == done.out
    monkeypatch.setattr(live, "_READ_WHOLE", 0)
    assert cli("predict", sensors, path).out == done.out


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ("6.00,1,nan,3,run", "line 302: a value is missing"),
        ("6.00,1,x,3,run", "line 302, column 'ay': 'x' is not a number"),
        ("6.00,1,2", "line 302: has 3 fields"),
        ("1.00,1,2,3,run", "line 302: the time does not rise"),
    ],
)
def test_a_bad_row_keeps_what_was_answered(cli, sensors, tmp_path, row, fault):
    lines = write_log(tmp_path / "log.csv", 500).read_text().splitlines()
    (tmp_path / "bad.csv").write_text("\n".join([*lines[:301], row, *lines[302:]]))
    done = cli("predict", sensors, tmp_path / "bad.csv", "--out", tmp_path / "out.csv")
    assert done.status == 2, done.err
    assert fault in done.err, done.err
    assert len(table((tmp_path / "out.csv").read_text())) == 300


def test_a_gap_is_counted_and_a_wrong_rate_or_width_leaves_an_older_file(cli, sensors, tmp_path):
    lines, out = write_log(tmp_path / "log.csv", 500).read_text().splitlines(), tmp_path / "out.csv"
    (tmp_path / "gaps.csv").write_text("\n".join(lines[:50] + lines[60:99] + lines[101:]))
    done = cli("predict", sensors, tmp_path / "gaps.csv", "--out", out)
    assert "line 51: was the first of 2 gaps" in done.err
    assert table(out.read_text())[-1]["time"] == "9.98"
    before = out.read_text()
    (tmp_path / "slow.csv").write_text("\n".join(lines[::2]))
    (tmp_path / "narrow.csv").write_text("1,2\n3,4\n")
    for name, fault in (("slow", "has 25 points a second"), ("narrow", "has 2 sensors")):
        done = cli("predict", sensors, tmp_path / f"{name}.csv", "--out", out)
        assert (done.status, out.read_text()) == (2, before), done.err
        assert fault in done.err, done.err


@pytest.mark.slow
def test_a_wake_word_from_wav_files_to_checks(cli, tmp_path):
    folder, run = write_words(tmp_path / "words"), tmp_path / "run"
    keys = (
        f"data.path={folder}",
        "train.epochs=2",
        "network.hidden=[16]",
        "verify.backends=[onnxruntime]",
    )
    done = cli("run", "wake-word", "--out", run, *(x for key in keys for x in ("--set", key)))
    assert done.status == 0, done.out + done.err
    assert done.out.startswith("learned"), done.out + done.err
    report, compiled = json.loads((run / "report.json").read_text()), run / "compiled.onnx"
    assert (
        report["detection"]["deployed"]["threshold"]
        == snnhw.read_compiled(compiled).readout.threshold
        != 0.5
    )
    page = (run / "report.html").read_text()
    assert all(
        x in page for x in ("Signal, labels, spikes", "Misses and false alarms", "Size and work")
    )
    assert_hits(table(cli("predict", compiled, write_sound(tmp_path / "new.wav", SOUND / 10)).out))
    check = "check", compiled, "--data", folder / "test.wav", "--max-missed", 0.1, "--agree"
    more = "--source", run / "model.onnx", "--max-drop", 0.1, "--max-operations", 1e7
    done = cli(*check, *more, "--snapshot", tmp_path / "spikes.json", "--update-snapshot")
    assert done.status == 0, done.out + done.err
    (folder / "test.txt").write_text("10\t10.2\tup\n")
    assert cli(*check).status == 1
    assert (
        "100.0% of 1 events are missed"
        in cli("evaluate", compiled, "--data", folder / "test.wav").out
    )


@pytest.mark.slow
def test_a_log_from_init_to_stock_lava_and_the_loop(cli, tmp_path):
    pytest.importorskip("lava")
    experiment, run = tmp_path / "log.yaml", tmp_path / "run"
    assert (
        cli("init", write_log(tmp_path / "log.csv"), "--out", experiment, "--neuron", "lif").status
        == 0
    )
    keys = (
        "train.epochs=60",
        "encoder.graded=false",
        "compile.target=loihi1",
        "verify.samples=1",
        "finetune.epochs=1",
        "finetune.calibrate=false",
    )
    done = cli("run", experiment, "--out", run, *(x for key in keys for x in ("--set", key)))
    assert done.status == 0, done.out + done.err
    assert done.out.startswith("learned"), done.out + done.err
    report = json.loads((run / "report.json").read_text())
    assert report["verify"]["lava"]["passed"]
    assert report["verify"]["lava"]["each_step"]
    assert report["balanced_accuracy"].keys() == report["accuracy"].keys()
    assert cli("report", run).err == ""
    assert "Confusion matrix" in (run / "report.html").read_text()
    for command in (
        ("inspect", "--data", experiment),
        ("check", "--data", experiment, "--min-accuracy", 0.8),
    ):
        assert cli(command[0], run / "compiled.onnx", *command[1:]).status == 0


def test_16_bit_samples_in_32_bits_are_not_silence_without_a_word():
    with pytest.warns(snnhw.SnnhwWarning, match="give 16-bit samples as int16"):
        heard(snnhw.read_compiled(DETECTOR), [SAMPLES.astype(np.int32)])
