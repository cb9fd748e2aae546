import struct
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.formats import link
from gateway.formats.link import Batch, Echo, Hello, Message, Region, Request


def sealed(kind, body, version=1, clock=2.5):
    """A message as docs/site-links.md lays it out."""
    data = struct.pack(">2sBBQd", b"DG", version, kind, 7, clock) + body
    return data + zlib.crc32(data).to_bytes(4)


@pytest.mark.parametrize(
    ("body", "kind", "data"),
    [
        (Hello("süd", True, None), 1, b"\1" + bytes(24) + "süd".encode()),
        (Hello("a", False, Region(1, 2, 3)), 1, struct.pack(">B3d1s", 0, 1, 2, 3, b"a")),
        (Echo("b", 1.5, 3, 9), 2, struct.pack(">dQQ1s", 1.5, 3, 9, b"b")),
        (Request(True, 3, 9), 3, struct.pack(">BQQ", 1, 3, 9)),
        (
            Batch(3, 9, [(b"abc", 0.25)], may_lack_events=True),
            4,
            struct.pack(">BQQHH3s", 2, 3, 9, 3, 250, b"abc"),
        ),
    ],
)
def test_messages_have_the_documented_layout(body, kind, data):
    assert link.encode(Message(7, 2.5, body)) == sealed(kind, data)
    assert link.decode(sealed(kind, data)) == Message(7, 2.5, body)


@pytest.mark.parametrize(
    ("data", "reason", "words"),
    [
        (b"", "bad_message", "not a site link's"),
        (sealed(3, bytes(17))[:-1] + b"?", "bad_message", "checksum"),
        (sealed(3, bytes(17), version=2), "other_version", "version 2"),
        (sealed(3, bytes(17), clock=float("nan")), "bad_message", "clock"),
        (sealed(3, bytes(16)), "bad_message", "too soon"),
        (sealed(9, bytes(17)), "bad_message", "kind 9"),
        (sealed(4, struct.pack(">BQQHH", 0, 0, 1, 5, 0)), "bad_message", "lacks 5 bytes"),
        (sealed(4, struct.pack(">BQQ", 0, 5, 1)), "bad_message", "numbered"),
        (sealed(1, struct.pack(">B3d", 1, 91, 0, 5)), "bad_message", "invalid region"),
        (sealed(4, bytes(70_000)), "oversized_message", "70,024 bytes"),
    ],
    ids=range(10),
)
def test_a_bad_message_says_what_is_wrong(data, reason, words):
    with pytest.raises(link.BadMessage, match=words) as refusal:
        link.decode(data)
    assert refusal.value.reason == reason


@given(st.lists(st.tuples(st.integers(1, 3), st.integers(12, 150))))
def test_a_split_batch_fits_and_accounts_for_every_number(steps):
    numbers = [sum(step for step, _ in steps[: n + 1]) for n in range(len(steps))]
    whole = Batch(0, 3 * len(steps) + 1, [(bytes(size), 0.0) for _, size in steps])
    parts = list(link.split_batch(whole, numbers, 200))
    assert [part.first for part in parts] + [whole.end] == [0] + [part.end for part in parts]
    assert [record for part in parts for record in part.records] == whole.records
    for part in parts:
        assert len(link.encode(Message(1, 0.0, part))) <= 200
        assert len(part.records) == sum(part.first <= number < part.end for number in numbers)
