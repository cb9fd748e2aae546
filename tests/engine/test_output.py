import itertools

import pytest

from tests.support import wire
from tests.support.physics import world
from tests.support.rig import Rig, parsed

MODES = ["forward", "extrapolate", "interpolate", "thin"]
INSIDE = {"within": {"lat": 36, "lon": -123, "radius": 10_000}}
CROSSINGS = [
    (t, wire.state(1, world(36 + 0.1 * (t // 2 % 2), -123.0), stamp=wire.stamp_of(t)))
    for t in range(8)
]


def crossing(near, far):
    routes = [{"from": "a", "to": "b", "allow": INSIDE} | near]
    routes += [{"from": "a", "to": "b", "deny": INSIDE} | far]
    rig = Rig(settings=parsed(endpoints={"a": {}, "b": {}, "c": {}}, routes=routes))
    rig.play(CROSSINGS, extra=1)
    rig.assert_accounted()
    return rig


def deactivations(sent):
    return [state.entity for _, state in wire.states_in(sent) if state.appearance]


@pytest.mark.parametrize(("near", "far"), list(itertools.product(MODES, MODES)))
def test_crossing_to_the_complement_ends_nothing(near, far):
    rig = crossing({"emit": {"mode": near, "rate": 5}}, {"emit": {"mode": far, "rate": 5}})
    assert len(rig.sent) >= 4
    assert deactivations(rig.sent) == []


def test_only_the_endpoint_that_loses_the_entity_is_told():
    rig = crossing({"to": ["b", "c"]}, {})
    assert deactivations(rig.sent_to["b"]) == []
    assert deactivations(rig.sent_to["c"]) == [(1, 1, 1)] * 2


@pytest.mark.parametrize("rewrite", [{"ids": {"1:1": "2:2"}}, {"exercise": 2}])
def test_it_is_another_entity_under_another_id(rewrite):
    assert len(deactivations(crossing({}, {"rewrite": rewrite}).sent)) == 3
    assert deactivations(crossing({"rewrite": rewrite}, {"rewrite": rewrite}).sent) == []


def test_an_entity_that_another_source_now_brings_is_not_ended_by_the_first_ones_timeout():
    routes = [
        {"from": name, "to": "c", "emit": {"mode": "extrapolate", "rate": 1}} for name in "ab"
    ]
    rig = Rig(settings=parsed(endpoints={"a": {}, "b": {}, "c": {}}, routes=routes))
    for t in range(20):
        state = wire.state(velocity=(1e-3, 0, 0), stamp=wire.stamp_of(t))
        rig.send(state, at=t, endpoint="a" if t < 3 else "b")
    assert deactivations(rig.sent) == []
    assert deactivations(rig.until(60)) == [(1, 1, 1)]
