import sys

import numpy as np
import pytest
import soundfile
from support.data_files import everything, read, write

from snnhw.errors import InputError
from snnhw.signals import limits

TONE = 0.5 * np.sin(2 * np.pi * 440 * np.arange(8000) / 16000)


def saved(path):
    soundfile.write(path, np.stack([1.5 * TONE, 0.5 * TONE], axis=1), 16000)
    return path


@pytest.mark.parametrize(
    ("suffix", "error"), [("flac", 1e-4), ("aiff", 1e-4), ("ogg", 0.03), ("mp3", 0.03)]
)
def test_compressed_sound_is_mixed_down(tmp_path, suffix, error):
    (signal,) = everything(read(saved(tmp_path / f"a.{suffix}")).samples)
    assert signal.rate == 16000
    assert np.std(signal.read()[:, 0] - TONE) < error


@pytest.mark.parametrize("suffix", ["flac", "ogg"])
def test_a_file_that_is_cut_short(tmp_path, suffix):
    path = saved(tmp_path / f"a.{suffix}")
    with pytest.raises(InputError, match="damaged, cut short or empty"):
        read(write(path, path.read_bytes()[:-500]))


def test_the_limit_and_the_command_that_installs_the_library(tmp_path, monkeypatch):
    path = saved(tmp_path / "a.flac")
    monkeypatch.setattr(limits, "MAX_SOUND_VALUES", 15999)
    with pytest.raises(InputError, match="limit of 15,999 values"):
        read(path)
    monkeypatch.setitem(sys.modules, "soundfile", None)
    with pytest.raises(InputError, match=r"is FLAC sound.* -m pip install soundfile$"):
        read(path)
