import json

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.config.load import parse_settings
from gateway.dis.datagrams import Datagrams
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
def test_a_route_that_changes_nothing_changes_no_sound_datagram(payloads):
    for payload in payloads:
        rig = Rig()
        sent = rig.send(payload)
        if not rig.endpoint["dropped"] and "length_repaired" not in rig.endpoint["notes"]:
            assert sent == [payload]
        rig.assert_accounted()
