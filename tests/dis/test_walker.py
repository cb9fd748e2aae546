import pytest
from hypothesis import given

from gateway.dis.datagrams import Datagrams
from gateway.dis.walker import sole_type, split, walk
from tests.support import wire
from tests.support.hostile import batches

STATE, SIGNAL, PART = wire.state(), wire.signal(), wire.part(4107, 1.0)
CASES = {
    "bundle": (STATE + SIGNAL + STATE, [STATE, SIGNAL, STATE], []),
    "padded bundle": (SIGNAL + bytes(4) + STATE, [SIGNAL, STATE], []),
    "short state": (wire.state(length=140) + SIGNAL, [STATE, SIGNAL], ["length_repaired"]),
    "long state": (wire.state(length=14064), [STATE], ["length_repaired"]),
    "state that swallows the next": (
        wire.state(length=180) + SIGNAL,
        [STATE, SIGNAL],
        ["length_repaired"],
    ),
    "records left out of the length": (
        wire.state(records=[PART], length=144),
        [wire.state(records=[PART])],
        ["length_repaired"],
    ),
    "update of length 0": (
        wire.update(length=0) + STATE,
        [wire.update(), STATE],
        ["length_repaired"],
    ),
    "length 0": (STATE + wire.signal(length=0), [STATE, SIGNAL], ["length_repaired"]),
    "vendor extension": (
        wire.state(extension=b"\xff" * 16),
        [wire.state(extension=b"\xff" * 16)],
        [],
    ),
    "trailing bytes": (STATE + b"\xff" * 13, [STATE], ["trailing_bytes"]),
    "second cut short": (SIGNAL + STATE[:100], [SIGNAL], ["truncated"]),
    "missing records": (wire.state(records=[PART])[:150], [], ["truncated"]),
    "half a header": (STATE[:7], [], ["truncated"]),
    "length inside the header": (wire.signal(length=5), [], ["bad_length"]),
    "empty": (b"", [], ["not_dis"]),
    "text": (b"GET / HTTP/1.1\r\n\r\n", [], ["not_dis"]),
}


@pytest.mark.parametrize("copies", [1, 30])
@pytest.mark.parametrize("name", CASES)
def test_the_rules_for_bad_input(name, copies):
    datagram, expected, reasons = CASES[name]
    pdus, faults = walk(Datagrams.of([datagram, STATE] * copies))
    assert [pdus.pdu(row) for row in range(len(pdus))] == [*expected, STATE] * copies
    assert [fault.reason for fault in faults] == reasons * copies


def test_a_length_error_says_what_was_expected_and_found():
    assert (
        walk(Datagrams.of([STATE[:100]]))[1][0].detail == "entity_state needs 144 bytes, found 100"
    )


@given(batches)
def test_the_quick_test_for_a_lone_pdu_agrees_with_the_rules(payloads):
    for payload in payloads:
        faults = []
        pieces = split(payload, 0, faults)
        assert pieces or faults
        if sole_type(payload) is not None:
            assert (pieces, faults) == ([(payload, b"", b"")], [])
