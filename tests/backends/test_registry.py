import sys

import pytest
from support.workers import Faulty, register, small_network

from snnhw.backends.lava import install
from snnhw.backends.registry import backend_status, create_backend, open_backend
from snnhw.errors import BackendError, InputError


def test_an_unknown_name_or_option_is_bad_input():
    with pytest.raises(InputError, match="lavva: no such backend; give one of: emulator, lava,"):
        create_backend("lavva")
    with pytest.raises(InputError, match=r"options of the backend emulator.*'board'"):
        create_backend("emulator", board=2)


@pytest.mark.parametrize("name", ["lava", "lava-batched"])
def test_missing_lava_gives_the_command_that_adds_it(monkeypatch, name):
    monkeypatch.setattr(install, "_exists", lambda module: not module.startswith("lava"))
    command = f"{sys.executable} -m pip install --no-deps --ignore-requires-python lava-nc==0.10.0"
    assert command in backend_status()[name]
    with pytest.raises(BackendError) as error:
        create_backend(name)
    assert command in str(error.value)


@pytest.mark.parametrize(("extension", "reason"), [(False, "not installed"), (True, "no driver")])
def test_loihi_never_falls_back_to_a_cpu(monkeypatch, extension, reason):
    monkeypatch.setattr(install, "_exists", lambda module: extension)
    assert reason in backend_status()["loihi"]
    with pytest.raises(BackendError, match=reason):
        open_backend(small_network("lif"), "loihi")


def test_entry_points_add_backends_but_replace_none(tmp_path, monkeypatch):
    ours = "support.workers:Faulty"
    register(tmp_path, monkeypatch, loihi=ours, emulator=ours, broken="gone:Chip", odd="os:getcwd")
    status = backend_status()
    assert status["loihi"] is None
    assert "No module named 'gone'" in status["broken"]
    assert "subclass" in status["odd"]
    assert isinstance(create_backend("loihi"), Faulty)
    assert not isinstance(create_backend("emulator"), Faulty)
