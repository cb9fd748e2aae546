"""Real gateways in topologies that can storm. Each LAN's inbox hears all that is on it."""

import os
import signal
import time
from collections import Counter

import pytest

from tests.support import wire
from tests.support.lan import BOTH_WAYS, everyone_on, on_lan
from tests.support.programs import PATIENCE_S, send

FEW = 4
# Longer than the loop window, after which a guard that only remembers would let copies pass.
QUIET_S = 1.2


def reports(count, first=1):
    return [wire.state(n, stamp=wire.stamp_of(n / 100)) for n in range(first, first + count)]


def events(count):
    return [wire.signal(n, stamp=wire.stamp_of(n / 100)) for n in range(1, count + 1)]


def until_silent(inbox, quiet_s=QUIET_S):
    heard, give_up = [], time.monotonic() + PATIENCE_S / 2
    while (more := inbox.next_within(quiet_s)) is not None:
        heard.append(more)
        assert len(heard) < 20_000 and time.monotonic() < give_up, "the LAN does not fall silent"
    return heard


def copies(datagrams):
    """By type and entity number, which no route here changes."""
    return Counter((data[2], data[16:18]) for data in datagrams)


def between(lans, number, one, other, routes=BOTH_WAYS, frame=None, **settings):
    endpoints = {"a": on_lan(one), "b": on_lan(other, frame=frame or {})}
    host = lans.host(number, one + other)
    return lans.gateway(host, endpoints=endpoints, routes=routes, **settings)


@pytest.mark.parametrize("transport", ["batched", "portable"])
def test_two_gateways_of_which_one_stalls(lans, transport):
    near, far = lans.host(1, "a"), lans.host(2, "b")
    stalled, _ = (between(lans, n, "a", "b", transport=transport).process for n in (8, 9))
    at_near, at_far = lans.inbox(near, "a"), lans.inbox(far, "b")
    stalled.send_signal(signal.SIGSTOP)
    os.waitpid(stalled.pid, os.WUNTRACED)
    lans.broadcast(near, "a", traffic := reports(160) + events(40))
    heard_far = at_far.take(200)
    time.sleep(1.5)
    stalled.send_signal(signal.SIGCONT)
    for heard in heard_far + until_silent(at_far), until_silent(at_near, 0.3):
        assert set(heard) == set(traffic)
        assert max(copies(heard).values()) <= FEW


@pytest.mark.parametrize(
    "hop",
    [
        {"frame": {"position": "geodetic", "attitude": "ned"}},
        {"routes": [BOTH_WAYS[0] | {"rewrite": {"ids": {"1:1": "11:1"}}}, BOTH_WAYS[1]]},
        {"routes": [BOTH_WAYS[0] | {"rewrite": {"exercise": 2}}, BOTH_WAYS[1]]},
    ],
    ids=["frame", "ids", "exercise"],
)
def test_a_ring_in_which_one_hop_changes_the_bytes(lans, hop):
    hosts = {lan: lans.host(number, lan) for number, lan in enumerate("abc", 1)}
    between(lans, 7, "a", "b", **hop)
    between(lans, 8, "b", "c")
    between(lans, 9, "c", "a")
    inboxes = [lans.inbox(host, lan) for lan, host in hosts.items()]
    lans.broadcast(hosts["a"], "a", traffic := reports(15) + events(5))
    for inbox, quiet_s in zip(inboxes, (QUIET_S, 0.3, 0.3), strict=True):
        counts = copies(inbox.take(20) + until_silent(inbox, quiet_s))
        assert counts.keys() == copies(traffic).keys()
        assert max(counts.values()) <= FEW


@pytest.mark.parametrize("mode", ["forward", "extrapolate"])
def test_ownership_moves_to_a_simulator_on_the_other_lan(lans, mode):
    near, far = lans.host(1, "a"), lans.host(2, "b")
    routes = [route | {"emit": {"mode": mode}} for route in BOTH_WAYS]
    between(lans, 9, "a", "b", routes, entities={"timeout": 3})
    at_near, at_far = lans.inbox(near, "a"), lans.inbox(far, "b")
    # The second flies until well after the first would have timed out.
    for lan, host, marking, count in ("a", near, b"FIRST", 3), ("b", far, b"SECOND", 20):
        simulator = lans.enter_context(host.socket(lan))
        for _ in range(count):
            stamp = wire.stamp_of(time.monotonic())
            report = wire.state(velocity=(10, 0, 0), marking=marking, stamp=stamp)
            send(everyone_on(lan), [report], simulator)
            time.sleep(0.2)
    heard_near, heard_far = at_near.so_far(), at_far.so_far()
    assert b"FIRST" in heard_far[0]
    assert sum(b"SECOND" in data for data in heard_near) >= 10
    assert b"SECOND" in heard_near[-1] and b"SECOND" in heard_far[-1]
    states = map(wire.read_state, heard_near + heard_far)
    assert not any(state.appearance & wire.DEACTIVATED for state in states)
