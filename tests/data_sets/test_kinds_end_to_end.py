"""Each kind of data, from `init` to a compiled file that reads later files as training did."""

import json
import shutil

import numpy as np
import pytest
from PIL import Image
from support.data_files import write
from support.data_inputs import INPUTS, csv_text

pytestmark = pytest.mark.slow


def categories(folder):
    shutil.copy(INPUTS / "categories.csv", folder / "data")
    return write(folder / "new.csv", "colour,x\nblue,0.1\nred,0.1\n"), ["c", "a"]


def images(folder):
    rng = np.random.default_rng(0)
    for n in range(61):
        pixels = rng.integers(0, 60, (70 + n, 90, 3), np.uint8)
        pixels[..., 2 * (n % 2)] += 180
        path = folder / "data" / ("red", "blue")[n % 2] / f"{n}.png"
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(pixels).save(path if n < 60 else folder / "new.jpg")
    return folder / "new.jpg", ["red"]


def series(folder):
    def rows(k):
        return [
            (k, 20 * n, np.sin(n / 3) * (k % 2), np.sin(n / 3) * (1 - k % 2)) for n in range(30)
        ]

    table = [(*row, "yx"[k % 2]) for k in range(40) for row in rows(k)]
    write(folder / "data", csv_text("recording,time_ms,ax,ay,label", table))
    later = [(ay, ax, t / 1000) for _, t, ax, ay in rows(1)]
    return write(folder / "new.csv", csv_text("ay,ax,time_s", later)), ["x"]


@pytest.mark.parametrize("make", [categories, images, series])
def test_a_compiled_file_reads_later_files(cli, tmp_path, monkeypatch, make):
    monkeypatch.chdir(tmp_path)
    later, expected = make(tmp_path)
    for command in (
        "init data --out a.yaml",
        "train a.yaml --out run --set train.epochs=30",
        "compile run/model.onnx --data a.yaml --out compiled.onnx",
        f"predict compiled.onnx {later.name} --json",
    ):
        result = cli(*command.split())
        assert result.status == 0, result.err
    assert json.loads(result.out)["predictions"] == expected
