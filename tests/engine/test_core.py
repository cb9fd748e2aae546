"""Properties of the whole engine, over generated exercises."""

import gc
import itertools
import random

import numpy as np
import pytest

from gateway.dis.datagrams import Datagrams
from gateway.engine.entities.entity import Entity
from gateway.engine.offline import OfflineRoute
from gateway.engine.pdu import RoutedPdu
from gateway.engine.segment import Segment
from tests.support import wire
from tests.support.exercise import CIRCLE, STATIONARY_TIMEOUT_S, TIMEOUT_S, exercise
from tests.support.rig import SENDER, Rig, parsed, settings_of

MODES = ["forward", "extrapolate", "interpolate", "thin"]
LIMITS = {"entities": {"timeout": TIMEOUT_S, "stationary_timeout": STATIONARY_TIMEOUT_S}}
INSIDE = {"within": CIRCLE}
EVERY_CASE = pytest.mark.parametrize(("mode", "seed"), list(itertools.product(MODES, range(4))))


def emit(mode, seed=0):
    return {"mode": mode, "rate": 5, "heartbeat": 0.7, "derive_rates": seed % 2 == 1}


def pieces(timed, rng):
    while timed:
        size = rng.choice([1, 2, 7, 40, 300])
        yield timed[:size]
        timed = timed[size:]


def assert_alike(ours, theirs):
    """To the bit, but for the last bits of what arrays have converted."""
    assert [(time, len(data)) for time, data in ours] == [(t, len(data)) for t, data in theirs]
    for (_, a), (_, b) in zip(ours, theirs, strict=True):
        if a != b:
            assert a[:36] + a[84:104] + a[128:] == b[:36] + b[84:104] + b[128:]
            one, other = (np.hstack(wire.read_state(data)[2:7]) for data in (a, b))
            assert one == pytest.approx(other, abs=1e-6, rel=0)


@EVERY_CASE
def test_convert_gives_what_the_daemon_would_however_its_input_is_cut(mode, seed):
    frame = {"frame": {"vectors": "ned", "tangent_at": "entity"}} if seed > 1 else {}
    settings = settings_of(frame, top=LIMITS, allow=INSIDE, emit=emit(mode, seed))
    timed, _ = exercise(seed)
    # `convert` sends no loop probes, so they would be the one difference in the counters.
    live = Rig(settings=settings.model_copy(update={"loop_window": 0}))
    live.play(timed, extra=settings.routes[0].emit.delay_s)
    for batches in ([timed], pieces(timed, random.Random(seed))):
        offline = OfflineRoute(settings, "r")
        out = offline.run(
            Datagrams.of([p for _, p in b], [t for t, _ in b], SENDER) for b in batches
        )
        assert_alike([(each.time, each.payload) for batch in out for each in batch], live.sent)
        assert offline.engine.snapshot() == live.engine.snapshot()


@EVERY_CASE
def test_any_batches_give_the_same_output_from_routes_that_share_an_endpoint(mode, seed):
    routes = [
        {"from": "a", "to": ["b", "c"], "allow": INSIDE, "emit": emit(mode, seed)},
        {"from": "a", "to": "b", "deny": INSIDE},
    ]
    endpoints = {"a": {}, "b": {"frame": {"vectors": "enu"}}, "c": {"bundle": "off"}}
    settings = parsed(endpoints=endpoints, routes=routes, **LIMITS)
    # A batch cannot span a tick, so each second's datagrams come at one instant.
    timed = [(time // 1, payload) for time, payload in exercise(seed, entities=40, seconds=12)[0]]
    singly, batched, rng = Rig(settings=settings), Rig(settings=settings), random.Random(seed)
    singly.play(timed)
    for time, together in itertools.groupby(timed, lambda each: each[0]):
        for batch in pieces(list(together), rng):
            batched.send(*(payload for _, payload in batch), at=time)
    batched.until(time)
    for name in "bc":
        assert_alike(batched.sent_to[name], singly.sent_to[name])
    assert batched.engine.snapshot() == singly.engine.snapshot()


@pytest.mark.parametrize("routes", ["all", "inside", "both"])
@EVERY_CASE
def test_a_receiver_has_exactly_the_live_entities_and_the_counters_add_up(mode, seed, routes):
    rules = {
        "all": [{}],
        "inside": [{"allow": INSIDE}],
        "both": [{"allow": INSIDE}, {"deny": INSIDE}],
    }
    each = [{"from": "a", "to": "b", "emit": emit(mode)} | rule for rule in rules[routes]]
    rig = Rig(settings=parsed(endpoints={"a": {}, "b": {}}, routes=each, **LIMITS))
    timed, truth = exercise(seed)
    for instant, alive in truth:
        for time, payload in timed:
            if instant - 1 < time < instant:
                rig.send(payload, at=time)
        rig.until(instant)
        assert rig.engine.entity_count() == len(alive)
        wanted = {n for n, is_inside in alive.items() if is_inside or routes != "inside"}
        last = {
            s.entity[2]: (t, s.appearance & wire.DEACTIVATED) for t, s in wire.states_in(rig.sent)
        }
        undeactivated = {n for n, (_, ended) in last.items() if not ended}
        if mode == "forward":  # It makes nothing, so the receiver has its own timeout to go by.
            assert wanted <= undeactivated
            lapsed = {
                n for t, then in truth for n in last if last[n][0] < t < instant and n not in then
            }
            assert not (alive.keys() - wanted - lapsed) & undeactivated
        else:
            assert undeactivated == wanted
    rig.assert_accounted()
    snapshot = rig.engine.snapshot()
    owed = sum(route["forwarded"] + route["generated"] for route in snapshot["routes"].values())
    found = sum(1 + (data[10] == 8 or data[2] == 26) for _, data in rig.sent)
    assert snapshot["endpoints"]["b"]["pdus_out"] == owed == found


def held_objects():
    gc.collect()
    return sum(isinstance(each, Entity | Segment | RoutedPdu) for each in gc.get_objects())


@pytest.mark.parametrize("mode", MODES)
def test_nothing_is_kept_of_entities_that_have_ended(mode):
    before, rig = held_objects(), Rig(top=LIMITS, allow=INSIDE, emit=emit(mode, 1))
    rig.play(exercise(1, seconds=10)[0])
    assert held_objects() > before
    rig.until(30)
    assert (held_objects(), rig.engine.deadline) == (before, np.inf)
    assert rig.engine.routes["r"].carried == set()
