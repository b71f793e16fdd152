"""Labels over time, as users have them."""

import numpy as np
import pytest
from support.endless import (
    RATE,
    STATES,
    motion,
    motion_chip,
    whistles,
    write_log,
    write_sound,
    write_words,
)

import snnhw
from snnhw.signals.mixing import Bank


def labels_of(data, part="train"):
    """The name of each point's class, or None."""
    names = np.array([*data.classes, None], object)
    recordings = getattr(data, part).recordings
    return [names[x.track.at((np.arange(x.length) + 0.5) / x.rate)].tolist() for x in recordings]


def whole(data):
    parts = (data.train, data.validation, data.test)
    points = np.vstack([x.whole() for part in parts for x in part.recordings])
    return points, [
        x for part in ("train", "validation", "test") for y in labels_of(data, part) for x in y
    ]


@pytest.mark.parametrize("spelling", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}])
def test_one_log_is_split_by_time(tmp_path, spelling):
    data = snnhw.load_data(write_log(tmp_path / "log.csv", **spelling), layout="stream")
    (points, labels), (values, states) = whole(data), motion(6000)
    np.testing.assert_allclose(points, values, atol=1e-3)
    assert labels == STATES[states].tolist()
    assert data.feature_names == ("ax", "ay", "az")
    assert [x.recordings[0].length for x in (data.train, data.validation)] == [3900, 900]
    assert data.train.recordings[0].rate == 50


def test_init_knows_a_log_from_a_table(cli, tmp_path):
    done = cli("init", write_log(tmp_path / "log.csv"), "--out", tmp_path / "log.yaml")
    assert done.status == 0, done.err
    assert "a stream: 78 + 18 + 24 s" in done.out, done.err
    assert snnhw.load_data(tmp_path / "log.yaml").train.task == "classification"
    values, labels = motion(600)
    for order in (np.random.default_rng(0).permutation(600), np.argsort(labels, kind="stable")):
        rows = np.column_stack([values, labels])[order]
        np.savetxt(tmp_path / "rows.csv", rows, "%g", ",", header="a,b,c,label", comments="")
        done = cli("init", tmp_path / "rows.csv", "--out", tmp_path / "rows.yaml", "--force")
        assert done.status == 0
        assert "stream" not in done.out


def test_a_table_of_many_recordings_is_split_by_recording(tmp_path):
    lines = ["recording,time,x,label"]
    for n in range(10):
        _values, labels = motion(400, n)
        lines += [f"r{n},{t / 50},{n}.{t:03},{labels[t] if t > 9 else ''}" for t in range(400)]
    (tmp_path / "all.csv").write_text("\n".join(lines))
    data = snnhw.load_data(tmp_path / "all.csv", layout="stream")
    owners = [
        {int(x) for r in part.recordings for x in r.whole()[:, 0]}
        for part in (data.train, data.test)
    ]
    assert not owners[0] & owners[1]
    assert len(owners[1]) == 2
    assert labels_of(data)[0][:11].count(None) == 10


def test_gaps_are_counted_and_a_missing_value_is_refused(tmp_path):
    lines = write_log(tmp_path / "log.csv").read_text().splitlines(True)
    (tmp_path / "gaps.csv").write_text("".join(lines[:100] + lines[102:3000] + lines[3100:]))
    with pytest.warns(snnhw.SnnhwWarning, match=r"line 101: points are missing before it \(2 gaps"):
        data = snnhw.load_data(tmp_path / "gaps.csv", layout="stream")
    assert len(data.train) == 2
    lines[50] = "0.98,1,,3,walk\n"
    (tmp_path / "hole.csv").write_text("".join(lines))
    with pytest.raises(snnhw.InputError, match="line 51, column 'ay': the value is missing"):
        snnhw.load_data(tmp_path / "hole.csv", layout="stream")


@pytest.mark.parametrize(
    ("name", "header", "row"),
    [
        ("take.txt", "", "{0:.6f}\t{1:.6f}\t{2}\r\n\\\t100\t2000\r\n"),
        ("take.labels.csv", "Start,End,Label\n", "{0},{1},{2}\n"),
        ("take_labels.csv", "label;start_ms;stop_ms\n", "{2};{3};{4}\n"),
    ],
)
def test_intervals_lie_beside_their_sound(tmp_path, name, header, row):
    sound, words = whistles(24, 0)
    rows = (row.format(a, b, word, int(1000 * a), int(1000 * b)) for a, b, word in words)
    (tmp_path / name).write_text(header + "".join(rows))
    data = snnhw.load_data(write_sound(tmp_path / "take.wav", sound))
    assert (data.train.task, data.classes) == ("detection", ("up",))
    assert data.train.recordings[0].track.ends.tolist() == [end for _, end, _ in words[:8]]


def test_intervals_that_cover_the_time_are_classes(tmp_path):
    write_log(tmp_path / "log.csv")
    spans = [f"{4 * n},{4 * n + 3},{'ab'[n % 2]}\n" for n in range(30)]
    (tmp_path / "spans.csv").write_text("start,end,label\n" + "".join(spans))
    data = snnhw.load_data(tmp_path / "log.csv", labels=tmp_path / "spans.csv")
    assert labels_of(data)[0][:400] == ["a"] * 150 + [None] * 50 + ["b"] * 150 + [None] * 50
    for row, fault in (
        ("1,5,b", "overlaps"),
        ("5000,6000,a", "after the end"),
        ("9,8,a", "line 32"),
    ):
        (tmp_path / "spans.csv").write_text("start,end,label\n" + "".join(spans) + row)
        with pytest.raises(snnhw.InputError, match=fault):
            snnhw.load_data(tmp_path / "log.csv", labels=tmp_path / "spans.csv")


def test_arrays_hold_numbers_one_hot_rows_or_quantities(tmp_path):
    rng = np.random.default_rng(0)
    spikes, labels = rng.random((10, 50, 4)) < 0.2, rng.integers(-1, 3, (10, 50))
    np.savez(tmp_path / "own.npz", x=spikes, y=labels)
    one_hot = labels[..., None] == np.arange(3)
    found = [snnhw.make_dataset(spikes, y) for y in (labels, one_hot)]
    found.append(snnhw.load_data(tmp_path / "own.npz"))
    assert all(labels_of(x) == labels_of(found[0]) and x.classes == ("0", "1", "2") for x in found)
    apart = snnhw.make_dataset(spikes[:8], labels[:8], test=(spikes[8:], labels[8:]))
    assert labels_of(apart, "test")[1] == [None if x < 0 else str(x) for x in labels[9]]
    with pytest.warns(snnhw.SnnhwWarning, match="as a quantity"):
        assert snnhw.make_dataset(spikes, rng.random((10, 50, 2))).quantities == (
            "value0",
            "value1",
        )
    with pytest.raises(snnhw.InputError, match="recording 1: has 49 labels for 50 points"):
        snnhw.make_dataset(list(spikes[:2]), [labels[0], labels[1][1:]])


def test_one_hot_labels_of_samples_are_no_stream():
    images = np.random.default_rng(0).random((80, 20, 20))
    assert snnhw.make_dataset(images, np.eye(20)[np.arange(80) % 20]).train.task is None


def test_held_out_sound_is_mixed_from_its_own_share_of_a_folder(tmp_path):
    data = snnhw.load_data(write_words(tmp_path, held_out=False))
    words = [
        sum(len(x.track or ()) for x in s.recordings)
        for s in (data.train, data.validation, data.test)
    ]
    assert sum(words) == 12
    assert min(words) > 0
    (test,) = data.test.recordings
    sound, start = test.whole()[:, 0], int(test.track.starts[0] * RATE)
    assert len(sound) == test.length
    assert sound[start + 500 : start + 3000].std() > 2 * sound[start - 3000 : start].std()


def test_a_scene_says_where_its_words_are(tmp_path):
    bank = Bank.of(snnhw.load_data(write_words(tmp_path)).train.recordings, RATE)
    pitches = []
    for seed in range(30):
        sound, words = bank.scene(np.random.default_rng(seed), 4 * RATE)
        assert np.abs(sound).max() <= 1
        for start, end in zip(words.starts, words.ends, strict=True):
            thirds = np.array_split(sound[int(start * RATE) : int(end * RATE), 0], 3)
            pitches.append([np.abs(np.fft.rfft(x, 2048)).argmax() for x in thirds])
    assert len(pitches) > 20
    assert np.mean((np.diff(pitches) > 0).all(axis=1)) > 0.9


def test_a_folder_of_logs_is_known_for_streams(cli, tmp_path):
    (tmp_path / "logs").mkdir()
    for seed in range(6):
        write_log(tmp_path / f"logs/{seed}.csv", 1000, seed)
    done = cli("init", tmp_path / "logs", "--out", tmp_path / "logs.yaml")
    assert "a stream: 80 + 20 + 20 s" in done.out, done.err
    assert snnhw.load_data(tmp_path / "logs").classes == ("run", "still", "walk")


def test_a_rate_that_rises_on_the_way_is_refused(cli, tmp_path):
    lines = write_log(tmp_path / "log.csv").read_text().splitlines()
    late = (f"{100 + n / 200:.3f},{x.partition(',')[2]}" for n, x in enumerate(lines[5001:]))
    (tmp_path / "log.csv").write_text("\n".join([*lines[:5001], *late]))
    with pytest.raises(snnhw.InputError, match=r"line 5\d{3}: the rows before it come faster"):
        snnhw.load_data(tmp_path / "log.csv", layout="stream")
    snnhw.write_compiled(motion_chip(), tmp_path / "chip.onnx")
    done = cli("predict", tmp_path / "chip.onnx", tmp_path / "log.csv")
    assert done.status == 2
    assert "faster than 50 a second" in done.err
    assert 5000 < len(done.out.splitlines()) < 5100


def test_labels_of_the_wrong_length_are_named():
    recordings = [motion(points)[0] for points in (300, 400)]
    with pytest.raises(snnhw.InputError, match="has 295 labels for 300 points"):
        snnhw.make_dataset(recordings, [np.arange(len(x) - 5) // 100 for x in recordings], rate=50)
