import io
import json
import zlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from support.workers import small_network

from snnhw.backends.remote import wire
from snnhw.backends.worker import Server
from snnhw.errors import InputError
from snnhw.formats.plain import from_plain, to_plain
from snnhw.graph.compiled import Compiled, SparseWeights
from snnhw.signals.encoders import Encoder
from snnhw.verification.probes import random_inputs


def unpack(frame):
    return wire.unpack(io.BytesIO(frame).read)


def raw_frame(text, block=b""):
    return (
        wire.PREFIX.pack(wire.MAGIC, 1, len(text), len(block), zlib.crc32(text + block))
        + text
        + block
    )


def replies(*requests):
    sent = io.BytesIO()
    Server(io.BytesIO(b"".join(map(wire.pack, requests))), sent).serve()
    size = sent.tell()
    sent.seek(0)
    found = []
    while sent.tell() < size:
        found.append(wire.unpack(sent.read))
    return found[1:]


@pytest.fixture(scope="module")
def session():
    compiled = small_network(delays=True)
    inputs = to_plain(random_inputs(compiled, 2))
    return [
        {"kind": "open", "backend": "emulator", "chip_seed": 0, "options": {}},
        {"kind": "load", "compiled": to_plain(compiled)},
        {"kind": "run", "inputs": inputs, "first_trial": 0, "read_state": True},
    ]


@given(
    arrays.arrays(
        st.sampled_from(["?", "i1", ">i4", "u8", "f4"]), arrays.array_shapes(min_dims=0, min_side=0)
    )
)
def test_arrays_come_back_as_they_were(array):
    for back in unpack(wire.pack({"kind": "x", "two": [array.T, array.T]}))["two"]:
        np.testing.assert_array_equal(back, array.T)
        assert (back.shape, back.dtype.kind) == (array.T.shape, array.dtype.kind)


def test_a_network_comes_back_with_its_types():
    compiled = small_network(delays=True)
    sparse = SparseWeights((5, 6), np.array([1]), np.array([2]), np.array([-3], np.int16))
    compiled = replace(
        compiled,
        projections=(replace(compiled.projections[0], weights=sparse), *compiled.projections[1:]),
        encoder=Encoder(kind="events", features=6, bias_times=(0.1,)),
    )
    frame = wire.pack({"kind": "x", "it": to_plain(compiled)})
    back = from_plain(Compiled, unpack(frame)["it"])
    assert wire.pack({"kind": "x", "it": to_plain(back)}) == frame
    assert (back.target, back.encoder) == (compiled.target, compiled.encoder)
    assert back.projections[0].weights.shape == (5, 6)


def test_objects_and_oversized_messages_are_not_sent():
    with pytest.raises(InputError, match="cannot be sent"):
        wire.pack({"kind": "x", "it": np.array([print])})
    with pytest.raises(InputError, match="past the limits"):
        wire.pack({"kind": "x" * wire.MAX_JSON_BYTES})


def test_every_flipped_bit_and_every_cut_is_noticed():
    frame = wire.pack({"kind": "x", "it": np.arange(3)})
    for place in range(len(frame)):
        with pytest.raises(EOFError):
            unpack(frame[:place])
        for bit in range(8):
            with pytest.raises((wire.WireError, EOFError)):
                unpack(frame[:place] + bytes([frame[place] ^ 1 << bit]) + frame[place + 1 :])


@pytest.mark.parametrize(
    "array",
    [
        ["O", [1], 0],
        ["i4", [-1], 0],
        ["i4", [3], 0],
        ["i4", [2**30] * 4, 0],
        ["i4", [0] + [2**30] * 4, 0],
        ["i4", [1] * 100, 0],
        ["i4", [1.0], 0],
        ["i4", 1, 0],
        ["i4", [1], 4],
        None,
    ],
)
def test_a_wrong_array_is_refused(array):
    with pytest.raises(wire.WireError, match="malformed"):
        unpack(raw_frame(json.dumps({"kind": "x", "it": {"$array": array}}).encode(), bytes(8)))


@pytest.mark.parametrize(
    "text", [b"[" * 10**5, b"\xff", b"9" * 10**4, b"[]", b'{"kind": 1}', b""], ids=range(6)
)
def test_wrong_json_is_refused(text):
    with pytest.raises(wire.WireError):
        unpack(raw_frame(text))


def test_requests_out_of_turn_and_unknown_fields_are_named(session):
    opening, load, run = session
    newer = {"kind": "load", "compiled": {**load["compiled"], "colour": 1}}
    early, _, unknown, _, done = replies(run, opening, newer, load, run)
    assert "out of turn" in early["message"]
    assert "'colour', unknown to this version" in unknown["message"]
    assert done["kind"] == "done"


def places(value, path=()):
    """The path to each part of a message."""
    items = (
        value.items()
        if isinstance(value, dict)
        else enumerate(value)
        if isinstance(value, list)
        else ()
    )
    return [path] + [place for key, item in items for place in places(item, (*path, key))]


def with_value(message, path, value):
    if not path:
        return value
    copy = message.copy()
    copy[path[0]] = with_value(message[path[0]], path[1:], value)
    return copy


ODD_VALUES = [
    *(None, True, -1, 0, 2**31, 2**70, 0.5, float("nan"), "", "input", [], [[]], {}),
    *(np.zeros(0, np.int32), np.array([5, -9, 2**30], np.int32), np.ones((2, 2), np.int8)),
    *(np.full(5, -(2**31), np.int32), np.full(6, 2**40), np.array(1), np.ones(3)),
]


@settings(max_examples=100)
@given(st.data())
def test_any_odd_value_gets_a_reply_that_we_worded(session, data):
    path = data.draw(st.sampled_from([p for p in places(session) if len(p) > 1 and p[1] != "kind"]))
    answers = replies(*with_value(session, path, data.draw(st.sampled_from(ODD_VALUES))))
    final = [answer for answer in answers if answer["kind"] not in ("warning", "busy")]
    assert len(final) == 3
    assert not any(".py, line" in answer.get("message", "") for answer in final), final


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ((1, "compiled", "populations", 1, "size"), 2**31, "size: 2,147,483,648 lies outside"),
        ((1, "compiled", "projections", 0, "delays"), np.full(6, -9), "delays: -9 lies outside"),
        ((2, "inputs", "offsets"), np.array(1), "must each be a vector"),
    ],
)
def test_numbers_that_a_kernel_would_index_with_are_refused(session, path, value, message):
    answer = replies(*with_value(session, path, value))[path[0]]
    assert answer["kind"] == "refused"
    assert message in answer["message"]
