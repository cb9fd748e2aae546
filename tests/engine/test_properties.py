import json

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.config.load import parse_settings
from gateway.dis.datagrams import Datagrams
from gateway.dis.pdu_types import PDU_TYPES
from gateway.dis.walker import DROPS, walk
from tests.support import wire
from tests.support.hostile import EVERYTHING, batches
from tests.support.rig import Rig

SETTINGS = parse_settings(json.dumps(EVERYTHING))


@settings(max_examples=150)
@given(st.lists(st.tuples(st.sampled_from([0, 0.01, 0.3, 2.5]), batches), max_size=5))
def test_every_pdu_is_accounted_for_and_what_leaves_is_sound(script):
    rig, now = Rig(settings=SETTINGS), 0.0
    for wait, payloads in script:
        rig.send(*payloads, at=(now := now + wait))
    rig.until(now + 10)
    rig.assert_accounted()
    assert rig.engine.deadline == np.inf

    pdus, faults = walk(Datagrams.of([data for _, data in rig.sent]))
    assert [fault for fault in faults if fault.reason in DROPS] == []
    snapshot = rig.engine.snapshot()
    routes = zip(snapshot["routes"].values(), EVERYTHING["routes"], strict=True)
    owed = sum((c["forwarded"] + c["generated"]) * len(route["to"]) for c, route in routes)
    assert len(pdus) == owed == sum(entry["pdus_out"] for entry in snapshot["endpoints"].values())
    for row in np.flatnonzero(pdus.kind == 1):
        state = wire.read_state(pdus.pdu(row))
        assert np.isfinite([state.position, state.angles]).all()


@given(batches)
def test_a_route_that_changes_nothing_sends_or_counts_every_pdu_and_changes_no_valid_one(payloads):
    for payload in payloads:
        rig = Rig(top={"loop_window": 0})
        sent, (pdus, faults) = rig.send(payload), walk(Datagrams.of([payload]))
        sent += [data for _, data in rig.probes]  # Here they are Comments like any other.
        dropped = rig.endpoint["dropped"]
        assert set(dropped) <= {"non_finite", *(fault.reason for fault in faults)}
        assert len(walk(Datagrams.of(sent))[0]) >= len(pdus) - dropped.get("non_finite", 0)
        if not dropped and "length_repaired" not in rig.endpoint["notes"]:
            assert sent == [payload]
        rig.assert_accounted()


@given(st.lists(st.tuples(st.integers(0, 255), st.binary(max_size=300)), min_size=1, max_size=6))
def test_valid_pdus_of_any_type_all_pass_unchanged(bodies):
    """The types with a place get one that is valid, and the others keep their random bodies."""
    placed = {1: wire.state(), 67: wire.update()}
    pdus = [
        placed.get(kind) or wire.pdu(kind, bytes(len(body)) if has_place(kind) else body)
        for kind, body in bodies
    ]
    rig = Rig()
    assert rig.send(*pdus) == pdus
    assert rig.endpoint["dropped"] == {}


def has_place(kind):
    return kind in PDU_TYPES and PDU_TYPES[kind].geometry is not None


def test_an_entity_state_that_is_padded_far_past_the_standards_limit_is_not_cut():
    padded = wire.state(extension=b"\xaa" * 20_000)
    assert Rig().send(padded) == [padded]
