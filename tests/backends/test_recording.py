from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.workers import halved, small_network

from snnhw.backends.registry import open_backend
from snnhw.backends.remote import wire
from snnhw.errors import BackendError, InputError
from snnhw.formats.plain import from_plain
from snnhw.graph.compiled import Compiled
from snnhw.graph.spike_parts import take_samples
from snnhw.graph.spikes import Spikes
from snnhw.verification.backends import compare
from snnhw.verification.probes import random_inputs

VERSION_1 = Path(__file__).parents[1] / "data" / "formats" / "recording-v1.snnrec"


@pytest.fixture(scope="module")
def compiled():
    return small_network(target="mismatch20")


@pytest.fixture(scope="module")
def inputs(compiled):
    return random_inputs(compiled, 3)


def session(compiled, inputs, **options):
    with open_backend(compiled, chip_seed=4, **options) as chip:
        first = chip.run(inputs)
        chip.update(halved(compiled))
        return first, chip.run(inputs, first_trial=3, read_state=True)


@pytest.fixture
def recording(compiled, inputs, tmp_path):
    session(compiled, inputs, record=tmp_path / "night.snnrec")
    return tmp_path / "night.snnrec"


def test_replay_gives_what_the_chip_gave_with_no_chip(compiled, inputs, recording):
    live = session(compiled, inputs)
    replayed = session(compiled, inputs, name="loihi", replay=recording)
    assert all(compare(*pair).passed for pair in zip(live, replayed, strict=True))
    np.testing.assert_equal(replayed[1].state, live[1].state)


def test_replay_names_the_weight_that_departs(compiled, inputs, recording):
    changed = halved(compiled)
    changed.projections[1].weights[2, 4] += 1
    with open_backend(compiled, chip_seed=4, replay=recording) as chip:
        chip.run(inputs)
        with pytest.raises(
            BackendError, match=r"call 3, after 1 batches: .*\[1\].weights\[2, 4\] is"
        ):
            chip.update(changed)


def test_replay_names_other_departures(compiled, inputs, recording):
    for departs, message in [
        (lambda chip: chip.run(take_samples(inputs, [0, 2, 1])), "input spikes of sample 1"),
        (lambda chip: chip.run(take_samples(inputs, [0])), "1 samples, recorded as 3"),
        (lambda chip: chip.run(inputs, first_trial=9), "first_trial is 9, recorded as 0"),
        (lambda chip: chip.update(compiled), "a call of update, recorded as 'run'"),
    ]:
        with (
            open_backend(compiled, chip_seed=4, replay=recording) as chip,
            pytest.raises(BackendError, match=message),
        ):
            departs(chip)
    with pytest.raises(BackendError, match="its start: chip_seed is 0, recorded as 4"):
        open_backend(compiled, replay=recording)
    with pytest.raises(BackendError, match=r"compiled\.steps is 17, recorded as 16"):
        open_backend(replace(compiled, steps=17), chip_seed=4, replay=recording)


def test_a_recording_cut_short_replays_up_to_the_cut(compiled, inputs, recording):
    recording.write_bytes(recording.read_bytes()[:-10])
    with pytest.raises(BackendError, match=r"call 4, after 1 batches.*the recording has ended"):
        session(compiled, inputs, replay=recording)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is not a recording"),
        (b"a,b\n", "cannot be replayed"),
        (wire.pack({"kind": "recording", "version": 2}), "from a newer snnhw"),
    ],
)
def test_other_files_are_refused(compiled, tmp_path, content, message):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=message):
        open_backend(compiled, replay=tmp_path / "file")


def test_version_1_still_replays():
    with VERSION_1.open("rb") as file:
        _, load, run = (wire.unpack(file.read) for _ in range(3))
    with open_backend(from_plain(Compiled, load["compiled"]), replay=VERSION_1) as chip:
        result = chip.run(from_plain(Spikes, run["inputs"]))
    assert all(len(spikes.steps) for spikes in result.spikes.values())
