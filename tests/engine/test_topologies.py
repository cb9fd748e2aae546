"""No topology floods, every LAN gets the traffic, and nothing honest is lost."""

import itertools
import struct
from collections import Counter

import numpy as np
import pytest

from tests.support import wire
from tests.support.exercise_networks import Networks, bridge, one_way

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


STAMPS = {"running": lambda t: wire.stamp_of(t + 50), "zero": lambda t: 0}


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
@pytest.mark.parametrize("gap", [-1.9, 0.1, 3.0])
@pytest.mark.parametrize("stamps", STAMPS)
def test_ownership_moves_to_the_other_lan_within_a_heartbeat(mode, gap, stamps):
    old = simulator("a", np.arange(0.5, 10.1, 0.5), stamp=STAMPS[stamps], events=False)
    times = np.arange(10 + gap, 40, 0.5)
    new = simulator("b", times, name="heir", stamp=STAMPS[stamps], events=False)
    gateways = [bridge("a", "b", emit=emit(mode))]
    networks = Networks(gateways).run(old + new, 40)
    on_a = states_on(networks, "a", after=10.01)
    assert np.diff([max(10, times[0]), *(time for time, _ in on_a), 39.5]).max() < 5.1
    assert not any(state.appearance for lan in "ab" for _, state in states_on(networks, lan))
    assert {maker for time, _, maker in networks.seen["b"] if time > 15} == {"heir"}


def reasons(gateways):
    return {notice.reason for each in gateways for notice in each.notices}


@pytest.mark.parametrize("mode", ["forward", "interpolate"])
def test_a_stalled_ring_on_one_host_stops_after_one_more_lap(mode):
    gateways = [one_way("a", "b"), one_way("b", "c"), one_way("c", "a", emit=emit(mode))]
    gateways[1].stalls.append((0, 3))
    script = simulator("a", np.arange(1, 6) * 0.4)
    networks = Networks(gateways, one_host=True).run(script, 60)
    assert networks.last_heard() < 3 + TIMEOUT_S + 2
    assert [max(events_on(networks, lan).values()) for lan in "abc"] == [3, 2, 2]
