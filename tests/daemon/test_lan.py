"""The real daemon between two LANs made of network namespaces."""

import socket
import threading
from collections import Counter

import pytest

from tests.support import wire
from tests.support.lan import BOTH_WAYS, ONE_WAY, both_transports, everyone_on, numbered, on_lan
from tests.support.programs import Inbox, send, tshark

A, B, ALL_OF_A = on_lan("a"), on_lan("b"), everyone_on("a")


@both_transports
def test_broadcast_both_ways_on_a_shared_port(lans, transport):
    near, middle, far = lans.host(1, "a"), lans.host(9, "ab"), lans.host(2, "b")
    neighbour, at_near, at_far = (
        lans.inbox(middle, "a"),
        lans.inbox(near, "a"),
        lans.inbox(far, "b"),
    )
    gateway = lans.gateway(
        middle, endpoints={"a": A, "b": B}, routes=BOTH_WAYS, transport=transport
    )
    send(ALL_OF_A, numbered(300), lans.enter_context(near.socket("a")))
    assert at_far.take(300) == numbered(300)
    send(("10.2.0.255", 3000), [wire.signal()] * 20, lans.enter_context(far.socket("b")))
    for each in at_near, neighbour:
        assert each.take(320) + each.rest() == numbered(300) + [wire.signal()] * 20
    counts = gateway.stop()["endpoints"]
    assert [(counts[n]["received"], counts[n]["own_echoes"]) for n in "ab"] == [
        (300, 20 + counts["a"]["probes_out"]),
        (20, 300),
    ]


@both_transports
@pytest.mark.parametrize(
    ("family", "group", "other"),
    [(socket.AF_INET, "239.1.2.3", "239.1.2.4"), (socket.AF_INET6, "ff15::1278", "ff15::1279")],
)
def test_multicast_on_a_chosen_interface_with_ttl_and_allowed_sources(
    lans, tmp_path, transport, family, group, other
):
    near, stranger, middle, far = (
        lans.host(1, "a"),
        lans.host(3, "a"),
        lans.host(9, "ab"),
        lans.host(2, "b"),
    )
    is_ipv4 = family == socket.AF_INET
    address = f"{group}:3000" if is_ipv4 else f"[{group}]:3000"
    a = {"interface": "10.1.0.9", "listen": address, "allow_sources": ["10.1.0.1", "fd00:1::1"]}
    record = {"path": str(tmp_path / "heard.pcapng")}
    endpoints = {"a": a, "b": {"interface": "lanb", "send": address, "ttl": 7}}
    gateway = lans.gateway(
        middle,
        endpoints=endpoints,
        routes=ONE_WAY,
        transport=transport,
        record=record,
    )
    at_far = lans.inbox(far, "b", group=group, family=family)
    hops = lans.enter_context(far.socket("b", 3000, group, family))
    hops.setsockopt(
        *((socket.IPPROTO_IP, 12) if is_ipv4 else (socket.IPPROTO_IPV6, socket.IPV6_RECVHOPLIMIT)),
        1,
    )
    lans.inbox(middle, "a", group=other, family=family)
    for host, to, traffic in (
        (stranger, group, numbered(5)),
        (near, other, numbered(7)),
        (near, group, numbered(200)),
    ):
        send((to, 3000), traffic, lans.enter_context(host.socket("a", family=family)))
    assert at_far.take(200) + at_far.rest() == numbered(200)
    assert hops.recvmsg(200, 100)[1][0][2][0] == 7
    assert gateway.stop()["endpoints"]["a"]["dropped"] == {"source_not_allowed": 5}
    assert tshark(record["path"], "ip.dst" if is_ipv4 else "ipv6.dst") == [[group]] * 205


@both_transports
def test_listening_and_sending_on_one_broadcast_address(lans, transport):
    near, middle = lans.host(1, "a"), lans.host(9, "a")
    a, route = (
        dict.fromkeys(("listen", "send"), "10.1.0.255:3000"),
        {"from": "a", "to": "a", "rewrite": {"exercise": 2}},
    )
    gateway = lans.gateway(middle, endpoints={"a": a}, routes=[route], transport=transport)
    heard = lans.inbox(near, "a")
    send(ALL_OF_A, [wire.state()] * 100, lans.enter_context(near.socket("a")))
    assert Counter(heard.take(200) + heard.rest()) == {
        wire.state(): 100,
        wire.state(exercise=2): 100,
    }
    counts = gateway.stop()["endpoints"]["a"]
    assert counts["own_echoes"] == 100 + counts["probes_out"]


@both_transports
def test_a_link_that_goes_down_costs_only_its_own_traffic(lans, transport):
    near, middle, far = lans.host(1, "a"), lans.host(9, "ab"), lans.host(2, "b")
    endpoints, routes = (
        {"a": A, "b": B, "c": {"send": "10.1.0.1:3001"}},
        [{"from": "a", "to": ["b", "c"]}],
    )
    gateway = lans.gateway(middle, endpoints=endpoints, routes=routes, transport=transport)
    at_far, sender = lans.inbox(far, "b"), lans.enter_context(near.socket("a"))
    steady = lans.enter_context(Inbox(sock=near.socket("a", 3001)))
    for first, change in (0, None), (100, "down"), (200, "up"):
        if change:
            middle.run("ip link set lanb down") if change == "down" else lans.bring_up(
                middle, 9, "b"
            )
        send(ALL_OF_A, numbered(100, first), sender)
        assert steady.take(100) == numbered(100, first)
    assert at_far.take(200) + at_far.rest() == numbered(100) + numbered(100, 200)
    assert gateway.stop()["endpoints"]["b"]["lost"] == {"send_failed": 100}
    assert "Network is unreachable" in gateway.log


@both_transports
def test_an_interface_that_is_removed_and_comes_back(lans, transport):
    near, middle, far = lans.host(1, "a"), lans.host(9, "ab"), lans.host(2, "b")
    gateway = lans.gateway(
        middle, endpoints={"a": A, "b": B}, routes=BOTH_WAYS, transport=transport
    )
    middle.run("ip link delete lanb")
    gateway.expect("no interface 'lanb'")
    lans.plug(middle, 9, "b")
    gateway.expect("lanb is back")
    at_near = lans.inbox(near, "a")
    send(("10.2.0.255", 3000), numbered(10), lans.enter_context(far.socket("b")))
    assert at_near.take(10) == numbered(10)
    at_far = lans.inbox(far, "b")
    send(ALL_OF_A, numbered(10, 10), lans.enter_context(near.socket("a")))
    assert at_far.take(10) == numbered(10, 10)


def test_a_reload_under_load(lans):
    near, middle, far = lans.host(1, "a"), lans.host(9, "ab"), lans.host(2, "b")
    gateway = lans.gateway(middle, endpoints={"a": A, "b": B}, routes=BOTH_WAYS)
    at_far = lans.inbox(far, "b")
    sending = threading.Thread(
        target=send, args=(ALL_OF_A, numbered(10_000), lans.enter_context(near.socket("a")))
    )
    sending.start()
    for ttl in range(2, 6):
        routes = [{**route, "deny": {"exercise": ttl}} for route in BOTH_WAYS]
        assert gateway.reload(endpoints={"a": A, "b": B | {"ttl": ttl}}, routes=routes)
    sending.join()
    assert at_far.take(10_000) + at_far.rest() == numbered(10_000)
    status = gateway.stop()
    assert (status["entities"], status["endpoints"]["b"]["received"]) == (10_000, 0)


@both_transports
def test_a_saturated_link_is_counted_and_holds_up_no_other(lans, transport):
    middle, _ = lans.host(9, "b"), lans.host(2, "b")
    middle.run("tc qdisc add dev lanb root tbf rate 8kbit burst 10kb limit 100mb")
    endpoints = {
        "a": {"listen": "10.2.0.9:3000"},
        "b": {"send": ["10.2.0.255:3002", "10.2.0.9:3001"]},
    }
    gateway = lans.gateway(middle, endpoints=endpoints, routes=ONE_WAY, transport=transport)
    steady, sender = (
        lans.enter_context(Inbox(sock=middle.socket("b", 3001))),
        lans.enter_context(middle.socket("b")),
    )
    traffic = [wire.filled(22, 8000)] * 20
    for _ in range(200):
        send(("10.2.0.9", 3000), traffic, sender)
        assert steady.take(20) == traffic
    counts = gateway.stop()["endpoints"]["b"]
    lost = counts["lost"]
    assert set(lost) == {"send_queue_full", "unsent_at_close"}
    assert 2000 < sum(lost.values()) < 4000 + counts["probes_out"]


def test_segmentation_falls_back_where_a_link_refuses_it(lans):
    near, middle, far = lans.host(1, "a"), lans.host(9, "ab"), lans.host(2, "b")
    middle.run("ip link set lanb mtu 600")
    gateway = lans.gateway(middle, endpoints={"a": A, "b": B | {"bundle": "off"}}, routes=ONE_WAY)
    at_far, traffic = lans.inbox(far, "b"), [wire.signal(n, 800) for n in range(8)]
    # Segmentation begins once the link has proved fast.
    sock = lans.enter_context(near.socket("a"))
    for _ in range(10):
        send(ALL_OF_A, [b"".join(traffic)] * 25, sock)
        assert at_far.take(200) == traffic * 25
    assert gateway.stop()["endpoints"]["b"]["notes"] == {"segmentation_off": 1}


@pytest.mark.parametrize("to", ["10.2.0.2", "10.2.0.255", "239.1.2.3"])
def test_segmented_sends_arrive_as_separate_datagrams(lans, to):
    near, middle, far = lans.host(1, "a"), lans.host(9, "ab"), lans.host(2, "b")
    b = {"interface": "lanb", "send": f"{to}:3000", "bundle": "off"}
    gateway = lans.gateway(middle, endpoints={"a": A, "b": b}, routes=ONE_WAY)
    at_far = lans.inbox(far, "b", group="239.1.2.3")
    sock, traffic = lans.enter_context(near.socket("a")), numbered(150)
    for _ in range(3):  # Segmentation begins once the link has proved fast.
        send(ALL_OF_A, [b"".join(traffic)] * 7, sock)
        assert at_far.take(1050) == traffic * 7
    assert gateway.stop()["endpoints"]["b"]["notes"] == {}


def test_a_monitor_that_other_hosts_can_reach_is_warned_of(lans):
    settings = {
        "endpoints": {"a": A, "b": B},
        "routes": ONE_WAY,
        "monitor": {"listen": "10.1.0.9:8080"},
    }
    assert "set monitor.token" in lans.gateway(lans.host(9, "ab"), **settings).log
