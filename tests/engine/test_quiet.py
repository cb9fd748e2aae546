import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gateway.config.load import parse_settings
from gateway.dis.datagrams import address_from_text
from gateway.engine import waiting
from gateway.engine.source import Source
from tests.support import wire
from tests.support.flights import Weave
from tests.support.hostile import batches
from tests.support.rig import Rig

SOUND = [payload for _, payload in Weave().reports(np.arange(3.0))]

LOCAL = {
    "position": "enu",
    "attitude": "enu",
    "angles": "degrees",
    "origin": {"lat": 36, "lon": -123},
}
FRAMES = [{}, {"attitude": "ned"}, LOCAL]
KNOWN = [wire.state((1, application, n)) for application in (1, 2) for n in (1, 2, 3)]


def outcome(settings, script, few):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(waiting, "FEW", few)
        patch.setattr(Rig, "takes_shortcut", bool(few))
        rig = Rig(settings=settings)
        for time, endpoint, host, payloads in script:
            rig.send(
                *payloads,
                at=time,
                endpoint=endpoint,
                sender=address_from_text(f"127.0.0.{host}", 1),
            )
        rig.until(time + 0.5)
    table = rig.engine.sources["a"].table
    table.earlier.reserve(table.slots.issued)
    live = np.flatnonzero(table.live)
    columns = (
        table.key[live],
        table.seen[live],
        table.earlier.angles_received[live],
        table.states(live),
    )
    return rig.sent, rig.engine.snapshot(), [column.tobytes() for column in columns]


def two_way(source, destination):
    endpoints = {"a": {"frame": source}, "b": {"frame": destination}}
    routes = [{"from": "a", "to": ["b", "a"]}, {"from": "b", "to": "a"}]
    return parse_settings(
        json.dumps({"endpoints": endpoints, "routes": routes, "monitor": {"listen": "127.0.0.1:0"}})
    )


@given(
    st.sampled_from(FRAMES),
    st.sampled_from(FRAMES),
    st.lists(st.tuples(st.sampled_from("ab"), st.integers(1, 2), batches), max_size=4),
)
def test_the_shortcut_gives_what_the_array_path_gives(source, destination, steps):
    script = [(0.0, "a", 1, [p]) for p in KNOWN + SOUND] + [(0.1, "b", 2, [p]) for p in KNOWN]
    script += [(0.3, "a", 2, SOUND[:1]), (0.4, "b", 1, SOUND[1:2])]
    script += [
        (1.5 + n, *place, [payload])
        for n, (*place, payloads) in enumerate(steps)
        for payload in payloads
    ]
    settings = two_way(source, destination)
    assert outcome(settings, script, 8) == outcome(settings, script, 0)


@pytest.mark.parametrize("mode", ["extrapolate", "interpolate"])
def test_reports_that_wait_for_a_tick_give_the_same_path(mode):
    settings = Rig(emit={"mode": mode, "smoothing": 0}).engine.settings
    script = [(time, "a", 1, [payload]) for time, payload in Weave().reports(np.arange(300) / 97)]
    (waited, counts, _), (direct, same_counts, _) = (
        outcome(settings, script, few) for few in (8, 0)
    )
    assert counts == same_counts
    assert_allclose(
        *([s.position for _, s in wire.states_in(sent)] for sent in (waited, direct)),
        atol=1e-3,
        rtol=0,
    )


def test_the_shortcut_is_taken(monkeypatch):
    rig = Rig({"frame": LOCAL})
    first = rig.send(*KNOWN)
    monkeypatch.delattr(Source, "ingest")
    assert [rig.send(payload, at=1)[0] for payload in KNOWN] == first
    assert rig.send(wire.state(99), at=1)
