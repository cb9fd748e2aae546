"""Source ports, and interfaces that are missing, late or several, in network namespaces."""

import os
import threading
from collections import Counter

import pytest

from tests.support import wire
from tests.support.lan import BOTH_WAYS, ONE_WAY, both_transports, everyone_on, numbered, on_lan
from tests.support.programs import run, send, write_config

A, B = on_lan("a"), on_lan("b")
ANYWHERE = {"listen": "0.0.0.0:3000"}
TO_ITSELF = {"from": "a", "to": "a"}


def checked(lans, host, **settings):
    return run("check", write_config(lans.folder / "c.yaml", **settings), prefix=host.prefix)


@both_transports
def test_both_ways_through_a_firewall_that_admits_only_replies(lans, transport):
    near, middle, far = lans.host(1, "a"), lans.host(9, "ab"), lans.host(2, "b")
    b = {"listen": "10.2.0.9:4000", "send": "10.2.0.2:3000", "source_port": 4000, "bundle": "off"}
    lans.gateway(middle, endpoints={"a": A, "b": b}, routes=BOTH_WAYS, transport=transport)
    at_near, at_far = lans.inbox(near, "a"), lans.inbox(far, "b")
    at_far.sock.connect(("10.2.0.9", 4000))  # As such a firewall, it hears no other port.
    lans.broadcast(near, "a", [bundle := b"".join(numbered(9)), wire.signal()])
    assert at_far.take(10) == numbered(9) + [wire.signal()]
    at_far.sock.send(wire.signal(2))
    assert at_near.take(3) == [bundle, wire.signal(), wire.signal(2)]


@both_transports
def test_a_simulator_on_the_gateways_host_and_source_port_is_no_echo(lans, transport):
    middle, far = lans.host(9, "ab"), lans.host(2, "b")
    endpoints = {"a": on_lan("a", source_port=3000), "b": on_lan("b", source_port=3000)}
    gateway = lans.gateway(middle, endpoints=endpoints, routes=BOTH_WAYS, transport=transport)
    local, at_far = lans.inbox(middle, "a"), lans.inbox(far, "b")
    lans.broadcast(far, "b", numbered(20))
    assert local.take(20) == numbered(20)
    send(everyone_on("a"), numbered(30, 20), local.sock)
    assert at_far.take(50) + at_far.rest() == numbered(50)
    assert local.senders == {("10.1.0.9", 3000)}
    counts = gateway.stop()["endpoints"]
    assert [(counts[n]["received"], counts[n]["own_echoes"]) for n in "ab"] == [(30, 20), (20, 30)]
    assert "another program" not in gateway.log


@pytest.mark.parametrize(
    ("transport", "b"),
    [
        ("batched", B),
        ("portable", on_lan("b", source_port=3000)),
        ("portable", {"listen": "10.2.0.255:3000", "send": "10.2.0.2:3000"}),
    ],
)
def test_it_waits_for_an_interface_that_is_missing_at_start(lans, transport, b):
    near, middle, far = lans.host(1, "a"), lans.host(9, "a"), lans.host(2, "b")
    settings = {"endpoints": {"a": A, "b": b}, "routes": BOTH_WAYS, "transport": transport}
    gateway = lans.gateway(middle, **settings)
    assert "endpoint b: waiting to send to 10.2.0." in gateway.log
    assert f"waiting to listen on {b['listen']}" in gateway.log
    assert "endpoint b: listening" not in gateway.log
    assert gateway.reload(**settings | {"endpoints": {"a": A, "b": b | {"ttl": 3}}})
    lans.plug(middle, 9, "b")
    gateway.expect("now listening on")
    at_near, at_far = lans.inbox(near, "a"), lans.inbox(far, "b")
    lans.broadcast(near, "a", numbered(5))
    assert at_far.take(5) == numbered(5)
    assert [host for host, _ in at_far.senders] == ["10.2.0.9"]
    lans.broadcast(far, "b", numbered(5, 5))
    assert at_near.take(10) + at_near.rest() == numbered(10)
    assert gateway.stop()["endpoints"]["b"]["waiting"] == []


@pytest.mark.parametrize("keys", [{}, {"interface": "lanb", "source_port": 3000} | ANYWHERE])
def test_the_source_address_follows_a_link_that_gets_or_changes_its_own(lans, keys):
    near, middle, far = lans.host(1, "a"), lans.host(9, "ab"), lans.host(2, "b")
    middle.run("ip address delete 10.2.0.9/24 dev lanb")
    middle.run("ip route add default via 10.1.0.1")
    b, routes = {"send": "10.2.0.255:3000", **keys}, BOTH_WAYS if keys else ONE_WAY
    gateway = lans.gateway(middle, endpoints={"a": A, "b": b}, routes=routes)
    for number in 7, 8:
        middle.run("ip -4 address flush dev lanb")
        middle.run(f"ip address add 10.2.0.{number}/24 broadcast + dev lanb")
        gateway.expect(f"now sending to 10.2.0.255:3000 on lanb, from 10.2.0.{number}")
        at_far = lans.inbox(far, "b")
        lans.broadcast(near, "a", numbered(5, 5 * number))
        assert at_far.take(5) == numbered(5, 5 * number)
        assert [host for host, _ in at_far.senders] == [f"10.2.0.{number}"]


def test_an_interface_called_by_its_second_address_sends_from_that(lans):
    near, middle, far = lans.host(1, "a"), lans.host(9, "ab"), lans.host(2, "b")
    middle.run("ip address add 10.2.0.99/24 dev lanb")
    lans.gateway(middle, endpoints={"a": A, "b": B | {"interface": "10.2.0.99"}}, routes=ONE_WAY)
    at_far = lans.inbox(far, "b")
    lans.broadcast(near, "a", numbered(1))
    assert at_far.take(1) == numbered(1)
    assert [host for host, _ in at_far.senders] == ["10.2.0.99"]


@both_transports
def test_one_wildcard_endpoint_joins_two_lans_and_sends_nothing_back(lans, transport):
    near, middle, far = lans.host(1, "a"), lans.host(9, "ab"), lans.host(2, "b")
    a = ANYWHERE | {"send": [A["send"], B["send"]]}
    gateway = lans.gateway(middle, endpoints={"a": a}, routes=[TO_ITSELF], transport=transport)
    at_near, at_far = lans.inbox(near, "a"), lans.inbox(far, "b")
    lans.broadcast(near, "a", numbered(20))
    assert at_far.take(20) == numbered(20)
    send(("255.255.255.255", 3000), numbered(10, 20), lans.enter_context(far.socket("b")))
    assert at_far.take(10) + at_far.rest() == numbered(10, 20)
    assert at_near.take(30) + at_near.rest() == numbered(30)
    assert gateway.stop()["endpoints"]["a"]["notes"] == {"not_sent_back": 30}


def test_what_a_lan_has_not_heard_is_still_broadcast_to_it(lans):
    middle, far = lans.host(9, "ab"), lans.host(2, "b")
    endpoints = {"a": ANYWHERE, "b": {"send": B["send"]}}
    gateway, at_far = (
        lans.gateway(middle, endpoints=endpoints, routes=ONE_WAY),
        lans.inbox(far, "b"),
    )
    send(("10.2.0.9", 3000), [wire.signal(1)], lans.enter_context(far.socket("b")))
    assert at_far.take(1) == [wire.signal(1)]
    lans.broadcast(far, "b", [wire.signal(2)])
    assert at_far.take(1) + at_far.rest() == [wire.signal(2)]
    assert gateway.reload(endpoints=endpoints, routes=[ONE_WAY[0] | {"rewrite": {"exercise": 2}}])
    assert "what comes from 10.2.0.0/24 goes back there through b" in gateway.log
    lans.broadcast(far, "b", [wire.signal(3)])
    assert at_far.take(2) == [wire.signal(3), wire.signal(3, exercise=2)]


def test_check_and_start_say_what_each_address_means_on_this_host(lans):
    middle = lans.host(9, "ab")
    middle.run("ip link set lanb mtu 1280")
    endpoints = {
        "a": {"listen": "10.1.0.9:3000"},
        "b": {"listen": "0.0.0.0:3001", "send": ["10.2.0.2:3000", "10.3.0.3:3000"], "bundle": 1400},
        "c": {"listen": "239.1.2.3:3000", "interface": "lanc"},
    }
    routes = [{"from": name, "to": "b"} for name in "abc"]
    done = checked(lans, middle, endpoints=endpoints, routes=routes)
    assert done.stdout.partition("On this host\n")[2].splitlines()[:-1] == [
        "  a listens at 10.1.0.9:3000 on lana",
        "  b listens at 0.0.0.0:3001 on every interface: lo, lana, lanb",
        "  c listens at 239.1.2.3:3000 once it can:"
        " this host has no interface 'lanc'; it has lo, lana, lanb",
        "  b sends to 10.2.0.2:3000 on lanb, from 10.2.0.9",
        "  b sends to 10.3.0.3:3000 once it can: Network is unreachable",
    ]
    gateway = lans.gateway(middle, endpoints=endpoints, routes=routes)
    for said in done.stderr, gateway.log:
        assert said.count("10.1.0.9 hears no broadcasts") == 1
        assert said.count("MTU of 1280") == said.count("set bundle to 1252 or less") == 1
    middle.run("ip link set lanb mtu 1000")
    gateway.expect("set bundle to 972 or less")


def test_only_another_programs_port_is_warned_of(lans):
    middle = lans.host(9, "ab")
    endpoints = {"a": A, "b": B, "c": {"listen": "127.0.0.1:3000"}, "d": {"listen": "[::]:3000"}}
    routes = [{"from": name, "to": "a"} for name in endpoints]
    gateway = lans.gateway(middle, endpoints=endpoints, routes=routes)
    assert gateway.reload(endpoints=endpoints, routes=routes, transport="portable")
    gateway.stop()
    assert "another program" not in gateway.log
    lans.inbox(middle, "b")
    log = lans.gateway(middle, endpoints={"a": A, "b": B}, routes=BOTH_WAYS).log
    assert (log.count("another program"), log.count("b: another program has")) == (1, 1)


@both_transports
def test_reloads_that_replace_the_socket_neither_repeat_nor_lose(lans, transport):
    near, middle, far = lans.host(1, "a"), lans.host(9, "ab"), lans.host(2, "b")
    settings = {"routes": ONE_WAY, "transport": transport}
    gateway = lans.gateway(middle, endpoints={"a": A, "b": B}, **settings)
    at_far, traffic = lans.inbox(far, "b"), [wire.signal(number) for number in range(6000)]
    sending = threading.Thread(target=lans.broadcast, args=(near, "a", traffic))
    sending.start()
    for listen in ["10.1.0.255:3000", "0.0.0.0:3000"] * 4:
        assert gateway.reload(endpoints={"a": A | {"listen": listen}, "b": B}, **settings)
    sending.join()
    assert at_far.take(6000) + at_far.rest() == traffic


OLD_KERNEL = """
import socket
def refusing(self, level, option, *value, real=socket.socket.setsockopt):
    if (level, option) == (socket.SOL_SOCKET, socket.SO_BINDTODEVICE):
        raise PermissionError(1, "Operation not permitted")
    return real(self, level, option, *value)
socket.socket.setsockopt = refusing
"""


def test_a_kernel_that_will_not_tie_a_socket_to_an_interface(lans, monkeypatch):
    near, middle, far = lans.host(1, "a"), lans.host(9, "ab"), lans.host(2, "b")
    (lans.folder / "sitecustomize.py").write_text(OLD_KERNEL)
    monkeypatch.setenv("PYTHONPATH", str(lans.folder), prepend=os.pathsep)
    group = "239.1.2.3:3000"
    a = on_lan("a", listen="10.1.0.255:3000", send="255.255.255.255:3000")
    lans.gateway(
        middle, endpoints={"a": a, "b": on_lan("b", listen=group, send=group)}, routes=BOTH_WAYS
    )
    at_near, at_far = lans.inbox(near, "a"), lans.inbox(far, "b", group="239.1.2.3")
    lans.broadcast(near, "a", numbered(5))
    send(("239.1.2.3", 3000), numbered(5, 5), lans.enter_context(far.socket("b")))
    for inbox in at_near, at_far:
        assert Counter(inbox.take(10) + inbox.rest()) == Counter(numbered(10))
    config = write_config(lans.folder / "c.yaml", endpoints={"a": A, "b": B}, routes=ONE_WAY)
    assert "needs CAP_NET_RAW" in run("run", config, status=1, prefix=middle.prefix).stderr
