"""A link that repeats replies, callers that share a worker, and state that is no state."""

import multiprocessing
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from support.workers import register, small_network

import snnhw
from snnhw.backends.emulator import Emulator
from snnhw.backends.measurements import checked_run
from snnhw.graph.origin import TunedFor
from snnhw.graph.spike_parts import spike_part
from snnhw.verification.probes import random_inputs

# A worker that sends its nth message twice. As `released`, it knows no ids, like 32448b3's.
REPEATING = """
import sys
from snnhw.backends import worker
from snnhw.backends.remote import wire
nth, released, pack, sent = int(sys.argv[1]), sys.argv[2] == "released", wire.pack, []
def repeating(message):
    sent.append(pack({k: x for k, x in message.items() if not (released and k in ("id", "ids"))}))
    return sent[-1] * (1 + (len(sent) == nth))
wire.pack = repeating
worker.main()
"""


@pytest.fixture(scope="module")
def compiled():
    return small_network()


@pytest.fixture(scope="module")
def batches(compiled):
    inputs = random_inputs(compiled, 24)
    with snnhw.open_backend(compiled) as emulator:
        parts = [spike_part(inputs, first, 2) for first in range(0, 24, 2)]
        found = [(part, spikes_of(emulator.run(part))) for part in parts]
    assert len({str(spikes) for _, spikes in found}) == len(found)
    return found


def spikes_of(measured):
    return [(x.steps.tolist(), x.neurons.tolist()) for x in measured.spikes.values()]


@pytest.mark.parametrize(("kind", "nth"), [("today", 5), ("released", 8), ("released", 9)])
def test_a_repeated_reply_is_passed_over(compiled, batches, kind, nth):
    command = [sys.executable, "-c", REPEATING, str(nth), kind]
    with snnhw.open_backend(compiled, command=command, restarts=0) as chip:
        assert [spikes_of(chip.run(part)) for part, _ in batches] == [x for _, x in batches]


def test_threads_get_their_own_answers_and_a_forked_child_an_error(compiled, batches):
    def child():
        with pytest.raises(snnhw.BackendError, match="forked copy"):
            chip.run(batches[0][0])
        chip.close()

    with snnhw.open_backend(compiled, restarts=0) as chip:
        (process := multiprocessing.get_context("fork").Process(target=child)).start()
        process.join(30)
        assert process.exitcode == 0
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(lambda x: spikes_of(chip.run(x[0])), batches * 5))
    assert found == [x for _, x in batches * 5]


class Misreading(Emulator):
    def __init__(self, *, chip_seed=0, how="nan"):
        super().__init__(chip_seed)
        self.how = how

    def run(self, inputs, **options):
        measured = super().run(inputs, **options | {"read_state": True})

        def wrong(registers):
            if self.how == "nan":
                return {name: np.nan * x for name, x in registers.items()}
            return {name.upper(): x for name, x in registers.items()}

        return replace(measured, state={name: wrong(x) for name, x in measured.state.items()})


@pytest.mark.parametrize(
    ("how", "message"),
    [("nan", "has NaN or infinity in its register u"), ("name", "U, V, not u, v")],
)
def test_a_wrong_state_is_named(how, message, tmp_path, monkeypatch):
    layer = snnhw.Layer(np.eye(2), np.zeros(2))
    compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(fires=False), 4.0))
    events = snnhw.Events.from_padded([[0.5]], [[0]])
    with pytest.raises(snnhw.BackendError, match=message):
        snnhw.predict(compiled, events, backend=Misreading(how=how))
    (tmp_path / "misreading.py").write_text(
        f"import runpy\nMisreading = runpy.run_path({__file__!r})['Misreading']\n"
    )
    register(tmp_path, monkeypatch, misreading="misreading:Misreading")
    monkeypatch.syspath_prepend(__file__.rsplit("/", 2)[0])
    for options in ({}, {"restarts": 0}):
        chip = snnhw.open_backend(compiled, "misreading", how=how, **options)
        with chip, pytest.raises(snnhw.BackendError, match=message):
            checked_run(chip, compiled, snnhw.encode(compiled, events), 0, True)


def test_a_tuned_file_runs_on_its_chip_and_warns_on_any_other(batches, tmp_path):
    plain = small_network(target="mismatch30")
    chip = TunedFor(target="mismatch30", backend="emulator", chip_seed=5)
    snnhw.write_compiled(replace(plain, tuned_for=chip), tmp_path / "tuned.onnx")
    tuned, inputs = snnhw.read_compiled(tmp_path / "tuned.onnx"), batches[0][0]
    fifth, first = (spikes_of(snnhw.open_backend(plain, chip_seed=n).run(inputs)) for n in (5, 0))
    with snnhw.open_backend(tuned, restarts=0) as worker:
        assert spikes_of(worker.run(inputs)) == fifth != first
    with pytest.warns(snnhw.SnnhwWarning, match="tuned for chip 5 .* runs on chip 0"):
        assert spikes_of(snnhw.open_backend(tuned, chip_seed=0).run(inputs)) == first
