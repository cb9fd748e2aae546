"""Real gateways in topologies that can storm. Each LAN's inbox hears all that is on it."""

import contextlib
import json
import os
import signal
import socket
import time
from collections import Counter

import dpkt
import pytest

from tests.support import wire
from tests.support.lan import BOTH_WAYS, everyone_on, on_lan
from tests.support.programs import PATIENCE_S, Gateway, Inbox, fetch, relay, send, wait_until
from tests.support.shared import shared

FEW = 4
QUIET_S = 1.0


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


HONEST = [
    "two-sockets",
    "socket-per-pdu",
    "handover-in-one-frame",
    "lent-twice",
    "hot-standby",
    "debrief-from-another-host",
    "second-replay-loops",
]


def test_odd_but_honest_senders_lose_nothing(tmp_path):
    """Each sender in a capture gets a socket of its own. Time is left out, which is harsher."""
    paths = [shared(f"cases/honest/{name}.pcap") for name in HONEST]
    with contextlib.ExitStack() as stack:
        inbox, sockets = stack.enter_context(Inbox()), {}
        gateway = stack.enter_context(Gateway(tmp_path, **relay(inbox.address)))
        for path in paths:
            with path.open("rb") as file:
                packets = [dpkt.ethernet.Ethernet(f).data for _, f in dpkt.pcap.Reader(file)]
            for packet in packets:
                if (sender := (packet.src, packet.data.sport)) not in sockets:
                    sockets[sender] = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
                send(gateway.address(), [packet.data.data], sockets[sender])
                assert inbox.take(1) == [packet.data.data]
        assert gateway.stop()["routes"]["r"]["dropped"] == {}
        assert inbox.probes and "loop_proven" not in gateway.log


def test_twenty_fires_with_a_plain_relay_the_other_way(tmp_path):
    fires = [wire.filled(2, 96, {34: n.to_bytes(2)}, stamp=2 * n) for n in range(1, 21)]
    with socket.socket(type=socket.SOCK_DGRAM) as back:
        back.bind(("127.0.0.1", 0))
        back.settimeout(QUIET_S)
        address, heard = f"127.0.0.1:{back.getsockname()[1]}", []
        with Gateway(tmp_path, **relay(address), monitor={"listen": "127.0.0.1:0"}) as gateway:
            send(to := gateway.address(), fires)
            with contextlib.suppress(TimeoutError):
                while len(heard) < 1000:
                    heard.append(back.recv(65536))
                    back.sendto(heard[-1], to)
            counts = Counter(data for data in heard if not wire.is_probe(data))
            assert counts.keys() == set(fires) and max(counts.values()) <= 2
            [loop] = json.loads(fetch(f"{gateway.url}/api/status")[1])["loops"]
            assert (loop["route"], loop["sender"]) == ("r", address)
            gateway.expect(f"route r: loop_proven: .*{address}")
            gateway.stop()
            assert f"loop on r through {address}" in gateway.lines[-1]


def test_two_gateways_between_the_same_lans_each_deliver_one_copy(lans):
    near, far = lans.host(1, "a"), lans.host(2, "b")
    gateways = [between(lans, number, "a", "b") for number in (8, 9)]
    at_near, at_far = lans.inbox(near, "a"), lans.inbox(far, "b")
    lans.broadcast(near, "a", reports(1, first=500))
    wait_until(lambda: all("route b->a: loop_proven" in each.log for each in gateways))
    assert len(at_far.rest() + at_near.rest()) < 20
    lans.broadcast(near, "a", traffic := reports(200))
    heard_far, heard_near = Counter(at_far.take(400) + at_far.rest()), Counter(at_near.rest())
    assert heard_far >= Counter(traffic * 2) and heard_near >= Counter(traffic)
    # A busy gateway may read the other's copy before the original, and send that copy back.
    assert max(heard_far.values()) <= FEW and max(heard_near.values()) <= FEW
    assert sum(each.stop()["routes"]["b->a"]["dropped"]["loop"] for each in gateways) >= 200


def test_a_timed_route_with_a_second_path_back_keeps_no_entity_alive(lans):
    near, far = lans.host(1, "a"), lans.host(2, "b")
    timed = [BOTH_WAYS[0] | {"emit": {"mode": "extrapolate", "rate": 20}}]
    gateway = between(lans, 8, "a", "b", timed)
    between(lans, 9, "a", "b", BOTH_WAYS[1:])
    at_far, simulator = lans.inbox(far, "b"), lans.enter_context(near.socket("a"))
    for _ in range(5):
        report = wire.state(velocity=(10, 0, 0), stamp=wire.stamp_of(time.monotonic()))
        send(everyone_on("a"), [report], simulator)
        time.sleep(0.2)
    gateway.expect("route a->b: loop_proven")
    heard = at_far.take(5) + until_silent(at_far)
    assert heard[-1] == report
    assert not any(wire.read_state(data).appearance for data in heard)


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
