"""No topology floods, every LAN gets the traffic, and nothing honest is lost."""

import itertools
import random
import struct
from collections import Counter

import numpy as np
import pytest

from tests.support import wire
from tests.support.exercise_networks import Gateway, Networks, bridge, one_way

TIMEOUT_S = 12.0
TIMED = ["extrapolate", "interpolate", "thin"]
FRAMES = [{"attitude": "ned"}, {"attitude": "enu", "vectors": "enu", "angles": "degrees"}]


def emit(mode):
    return {"mode": mode, "rate": 4}


def simulator(lan, times, application=1, name=None, stamp=wire.stamp_of, speed=100.0, events=True):
    """An aircraft that fires with each report. Event numbers count from 1."""
    script, velocity, entity = [], np.array([speed, 0, 0]), (1, application, application)
    for number, t in enumerate(map(float, times), 1):
        place = wire.HERE + velocity * t
        payloads = [wire.state(entity, place, (1, 0.2, 0), velocity, stamp=stamp(t))]
        fields = {
            12: wire.entity_id(entity),
            34: number.to_bytes(2),
            40: struct.pack(">3d", *place),
        }
        payloads += [wire.filled(2, 96, fields, stamp=stamp(t))] * events
        script += [(t, lan, payload, name or f"sim{application}") for payload in payloads]
    return script


def events_on(networks, lan):
    return Counter((data[16:18], data[34:36]) for _, data, _ in networks.seen[lan] if data[2] == 2)


def states_on(networks, lan, after=0.0):
    return wire.states_in((time, data) for time, data, _ in networks.seen[lan] if time >= after)


def random_gateways(rng, timed):
    """A ring, so that every LAN can be reached, and a few more paths."""
    lans = "abcd"[: rng.randint(2, 4)]
    links = list(zip(lans, lans[1:] + lans[0], strict=True))
    links += [rng.sample(lans, 2) for _ in range(rng.randint(0, 2))]
    gateways, alike = [], rng.random() < 0.5
    for n, (a, b) in enumerate(links):
        route = {"emit": emit(rng.choice(TIMED))} if timed and rng.random() < 0.5 else {}
        rewrites = [{"ids": {"1:1": f"{20 + n}:1"}}, {"exercise": 2 + n}, {"version": 6}]
        rewrites += [{"ids": {"1:1": "1:2", "1:2": "1:1"}}, {"entity_types": {"1.*": "3.*"}}]
        if not alike and n < 2 and rng.random() < 0.7:
            route["rewrite"] = rng.choice(rewrites)
        frames = {rng.choice([a, b]): rng.choice(FRAMES)} if rng.random() < 0.3 else {}
        gateways.append(rng.choice([bridge, one_way])(a, b, frames, **route))
    return lans, gateways, alike


def random_run(seed, timed):
    rng = random.Random(seed)
    lans, gateways, alike = random_gateways(rng, timed)
    for gateway in gateways:
        if rng.random() < 0.3:
            start = rng.choice([0.0, rng.uniform(0, 8)])
            gateway.stalls.append((start, start + rng.choice([0.3, 1.5, 6.0])))
    script = []
    for application in (1, 2):
        offset, period = rng.choice([0, rng.uniform(0, 3600)]), rng.choice([0.25, 1.0, 5.0])
        times = np.arange(rng.uniform(0.1, 1), 11, period)
        script += simulator(
            rng.choice(lans), times, application, stamp=lambda t, o=offset: wire.stamp_of(t + o)
        )
    loss = rng.choice([0, 0, 0.1])
    networks = Networks(gateways, seed, loss, one_host=rng.random() < 0.2).run(script, 150)
    quiet_at = max([script[-1][0], 11, *(end for each in gateways for _, end in each.stalls)])
    return networks, lans, script, quiet_at, loss, alike


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("seed", range(40))
def test_any_topology_falls_silent_with_few_copies_and_reaches_every_lan(seed, timed):
    networks, lans, script, quiet_at, loss, alike = random_run(seed, timed)
    modes = [r.emit.mode for each in networks.gateways for r in each.engine.settings.routes[:1]]
    # A gateway that gets no deactivation waits out its own timeout: after `thin`, which sends
    # none, or where it is lost. An entity passes a gateway again under a new identity.
    smooth = sum("polate" in mode for mode in modes)
    timeouts = modes.count("thin") * (1 if alike else 2) + (smooth if loss else min(smooth, 1))
    assert networks.last_heard() <= quiet_at + timeouts * TIMEOUT_S + 0.1 + 2 * timed * len(modes)
    fired = {(data[16:18], data[34:36]) for _, _, data, _ in script if data[2] == 2}
    for lan in lans:
        copies = events_on(networks, lan)
        # One from each gateway that sends here, for each identity that rewrites have given it.
        assert max(copies.values(), default=0) <= (1 + len(modes)) * (1 if alike else 4)
        if not loss:
            assert copies.keys() == fired
            assert {state.entity[2] for _, state in states_on(networks, lan, after=5)} == {1, 2}


STAMPS = {"running": lambda t: wire.stamp_of(t + 50), "zero": lambda t: 0}


@pytest.mark.parametrize("stall", [(0, 1.5), (1, 2.5), (0, 3.5), (0, 100)])
@pytest.mark.parametrize("stamps", STAMPS)
def test_a_stalled_bridge_brings_one_late_copy(stall, stamps):
    gateways = [bridge("a", "b"), bridge("a", "b")]
    gateways[1].stalls.append(stall)
    script = simulator("a", np.arange(1, 101) / 50, stamp=STAMPS[stamps])
    seen = Networks(gateways).run(script, 200).seen
    # Without stamps, nothing tells the other bridge that a copy so late is one.
    is_unknowable = stamps == "zero" and stall[1] > 3
    assert (len(seen["a"]), len(seen["b"])) == (400 if is_unknowable else 200, 400)


@pytest.mark.parametrize("one_host", [False, True])
@pytest.mark.parametrize("changed", range(3))
@pytest.mark.parametrize(
    "change",
    [
        {"frames": {"a": FRAMES[0], "c": FRAMES[1]}},
        {"rewrite": {"ids": {"1:1": "7:7"}}},
        {"rewrite": {"ids": {"1:1": "7:7", "7:7": "8:8"}}},
        {"rewrite": {"relocate": {"from": {"lat": 36, "lon": -123}, "to": {"lat": 37, "lon": 5}}}},
    ],
)
def test_a_ring_with_a_change_goes_round_only_while_it_changes(change, changed, one_host):
    hops = enumerate(["ab", "bc", "ca"])
    gateways = [one_way(*lans, **change if n == changed else {}) for n, lans in hops]
    script = simulator("a", np.arange(1, 11) / 100)
    seen = Networks(gateways, one_host=one_host).run(script, 60).seen
    assert all(20 <= len(seen[lan]) <= 80 for lan in "abc")


@pytest.mark.parametrize("mode", ["forward", "extrapolate"])
@pytest.mark.parametrize(
    ("there", "back"),
    [
        ({"exercise": 2}, {"exercise": 3}),
        ({"ids": {"1:1": "2:1", "3:1": "2:1"}}, {"ids": {"2:1": "3:1"}}),
        ({"version": 7}, {"version": 6}),
    ],
)
def test_rewrites_that_bring_a_pdu_back_to_a_form_that_it_had_end_the_ring(there, back, mode):
    gateways = [one_way("a", "b", rewrite=there), one_way("b", "a", rewrite=back, emit=emit(mode))]
    networks = Networks(gateways).run(simulator("a", np.arange(1, 11) / 10), 60)
    assert networks.last_heard() < 1.1 + TIMEOUT_S * (mode != "forward")
    assert sum(events_on(networks, "b").values()) == 10


@pytest.mark.parametrize(("out", "back"), list(itertools.product(["forward", *TIMED], TIMED)))
@pytest.mark.parametrize(("speed", "period"), [(100, 0.2), (100, 5), (0, 5)])
@pytest.mark.parametrize("stamps", STAMPS)
def test_a_second_path_back_keeps_nothing_alive(out, back, speed, period, stamps):
    gateways = [one_way("a", "b", emit=emit(out)), one_way("b", "a", emit=emit(back))]
    times = np.arange(0.5, 16, period)
    script = simulator("a", times, speed=speed, stamp=STAMPS[stamps], events=False)
    networks = Networks(gateways).run(script, 700)
    timeouts = 1 + (out == "thin")
    assert networks.last_heard() <= times[-1] + timeouts * (12 if speed else 144) + 1.1


@pytest.mark.parametrize("mode", ["forward", *TIMED])
@pytest.mark.parametrize("bridges", [1, 2])
@pytest.mark.parametrize("gap", [-1.9, 0.1, 3.0])
@pytest.mark.parametrize("stamps", STAMPS)
def test_ownership_moves_to_the_other_lan_within_a_heartbeat(mode, bridges, gap, stamps):
    old = simulator("a", np.arange(0.5, 10.1, 0.5), stamp=STAMPS[stamps], events=False)
    times = np.arange(10 + gap, 40, 0.5)
    new = simulator("b", times, name="heir", stamp=STAMPS[stamps], events=False)
    gateways = [bridge("a", "b", emit=emit(mode)) for _ in range(bridges)]
    networks = Networks(gateways).run(old + new, 40)
    on_a = states_on(networks, "a", after=10.01)
    assert np.diff([max(10, times[0]), *(time for time, _ in on_a), 39.5]).max() < 5.1
    assert not any(state.appearance for lan in "ab" for _, state in states_on(networks, lan))
    assert {maker for time, _, maker in networks.seen["b"] if time > 15} == {"heir"}


def test_ownership_crosses_gateways_that_have_only_heard_each_other():
    gateways = [bridge(*lans) for lans in ("ab", "bc", "cd", "da", "ce", "be")]
    old = simulator("a", np.arange(0.5, 10.1, 0.5), events=False)
    new = simulator("e", np.arange(10.3, 30, 0.5), name="heir", events=False)
    networks = Networks(gateways).run(old + new, 60)
    for lan in "abcd":
        times = [time for time, _ in states_on(networks, lan)]
        assert np.diff([*times, 30]).max() < 5
    assert networks.last_heard() < 30


def test_when_one_of_two_bridges_dies_the_next_gateway_takes_the_others_copies():
    for dead in (0, 1):
        gateways = [bridge("a", "b"), bridge("a", "b"), one_way("b", "c")]
        gateways[dead].stalls.append((10, 1000))
        networks = Networks(gateways).run(simulator("a", np.arange(0.5, 30, 0.5)), 60)
        assert np.diff([*(time for time, _ in states_on(networks, "c")), 29.5]).max() < 2
        assert set(events_on(networks, "c").values()) == {1}


@pytest.mark.parametrize("stamps", STAMPS)
@pytest.mark.parametrize("payload", [wire.state, wire.signal])
def test_identical_pdus_in_a_burst_cross_a_ring_of_bridges(stamps, payload):
    script = [(1.0, "a", payload(stamp=STAMPS[stamps](1)), "sim")] * 40
    seen = Networks([bridge(*lans) for lans in ("ab", "bc", "ca")]).run(script, 30).seen
    assert all(40 <= len(seen[lan]) <= 120 for lan in "abc")


def test_one_senders_like_pdus_all_pass_a_rewrite_that_makes_them_equal():
    payloads = [make(exercise=n, stamp=2) for make in (wire.state, wire.signal) for n in (1, 5)]
    gateway = one_way("a", "b", rewrite={"exercise": 9})
    assert len(Networks([gateway]).run([(1.0, "a", p, "sim") for p in payloads], 9).seen["b"]) == 4


def test_a_sender_that_takes_a_new_port_each_time_loses_nothing():
    script = [
        (t, lan, data, f"port{n}")
        for n, (t, lan, data, _) in enumerate(
            simulator("a", np.arange(1, 40) / 10, stamp=STAMPS["zero"], events=False)
        )
    ]
    assert len(Networks([bridge("a", "b")], one_host=True).run(script, 9).seen["b"]) == 39


def reasons(gateways):
    return {notice.reason for each in gateways for notice in each.notices}


def test_the_breaker_cuts_a_loop_that_nothing_else_can_see_and_says_so():
    gateways = [one_way("a", "b"), one_way("b", "a")]
    gateways[1].stalls.append((0, 5))
    networks = Networks(gateways).run([(1.0, "a", wire.signal(), "sim")], 60)
    assert networks.last_heard() < 6
    assert "breaker_open" in reasons(gateways)


@pytest.mark.parametrize("mode", ["forward", "interpolate"])
def test_a_stalled_ring_on_one_host_stops_after_one_more_lap(mode):
    gateways = [one_way("a", "b"), one_way("b", "c"), one_way("c", "a", emit=emit(mode))]
    gateways[1].stalls.append((0, 3))
    script = simulator("a", np.arange(1, 6) * 0.4)
    networks = Networks(gateways, one_host=True).run(script, 60)
    assert networks.last_heard() < 3 + TIMEOUT_S + 2
    assert [max(events_on(networks, lan).values()) for lan in "abc"] == [3, 2, 2]


def test_a_recording_that_is_sent_again_from_another_port_passes_each_time():
    once = simulator("a", np.arange(1, 11) / 10)
    script = [(t + 3 * n, lan, data, f"run{n}") for n in range(3) for t, lan, data, _ in once]
    assert len(Networks([bridge("a", "b")], one_host=True).run(script, 20).seen["b"]) == 60


def test_the_breaker_closes_for_good_on_a_sender_that_goes_on():
    gateway = Gateway([{"from": "a", "to": "b"}])
    script = [(0.0, "a", wire.signal(), "first")]
    script += [(2 + n / 2000, "a", wire.signal(), "second") for n in range(8000)]
    late = [time for time, _, _ in Networks([gateway]).run(script, 9).seen["b"] if time > 3.2]
    assert len(late) == 5600
    assert {"breaker_open", "breaker_closed"} <= reasons([gateway])
