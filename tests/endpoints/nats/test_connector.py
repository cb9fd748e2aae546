"""Whole gateways, linked through real NATS servers."""

import contextlib
import random
import select
import socket
import threading
import time

import numpy as np
import pytest

from gateway.endpoints.nats import connection
from tests.support import orders, wire
from tests.support.broker import Broker, Tunnel, cluster
from tests.support.physics import world
from tests.support.programs import Gateway, Inbox, free_port, send, wait_until
from tests.support.sites import Running, site_settings

REGION = {"lat": 36, "lon": -123, "radius": 50_000}
FAR = world(40.0, -123.0, 0.0)


def comment(number):
    return wire.pdu(22, number.to_bytes(20), stamp=2 * number + 2)


def traffic(count, first=0):
    return [
        wire.state(n % 50, stamp=2 * n + 2) if n % 10 else comment(n)
        for n in range(first, first + count)
    ]


def meet(**sites):
    for name, each in sites.items():
        each.hears(*set(sites) - {name})


def test_pdus_cross_whole_and_in_order_and_never_come_back(broker, site):
    north, south = site("north", broker.url), site("south", broker.url)
    aloof = site("aloof", broker.url, subject="dis.other")
    meet(north=north, south=south)
    rng = random.Random(1)
    sent = traffic(1000) + [wire.pdu(200, rng.randbytes(size)) for size in (0, 1, 1500, 8180)]
    north.send(*sent)
    assert south.display.take(len(sent)) == sent
    south.send(reply := orders.detonation())
    assert north.display.take(1) == [reply]
    assert north.display.rest(0.1) + south.display.rest(0) + aloof.display.rest(0) == []
    link = wait_until(lambda: (link := south.link)["rates"]["pdus_in"] and link)
    assert (link["state"], link["problem"], link["server"]) == ("up", None, broker.url)
    assert link["round_trip_s"] > 0
    assert [(each["name"], each["pdus"]) for each in link["sites"]] == [("north", len(sent))]


def test_thin_out_and_extrapolate_in_give_smooth_motion_for_a_few_pdus(broker, site):
    north = site("north", broker.url, outward={"emit": {"mode": "thin"}})
    south = site("south", broker.url, inward={"emit": {"mode": "extrapolate", "rate": 50}})
    meet(north=north, south=south)
    velocity, began = np.array([100.0, 0, 0]), time.monotonic()
    for _ in range(15):
        t = time.monotonic() - began
        north.send(
            wire.state(1, wire.HERE + velocity * t, velocity=velocity, stamp=wire.stamp_of(9 + t))
        )
    for state in map(wire.read_state, south.display.take(20)):
        assert np.allclose(state.position, wire.HERE + velocity * (state.seconds - 9), atol=0.1)
    assert south.endpoint()["received"] < 4


@pytest.mark.parametrize("stalled", ["north", "south"])
def test_after_a_stall_only_events_and_a_fresh_snapshot_arrive(broker, site, keep, stalled):
    ways = {name: keep(Tunnel(broker)) for name in ("north", "south")}
    sites = {name: site(name, way.url, max_age=0.5) for name, way in ways.items()}
    north, south = sites.values()
    meet(**sites)
    events = [comment(1), orders.detonation(), wire.state(3, appearance=wire.DEACTIVATED)]
    with ways[stalled].stalled():
        north.send(wire.state(2, stamp=wire.stamp_of(10)), *[wire.signal()] * 20, *events)
        time.sleep(0.7)
        wait_until(lambda: sites[stalled].link["state"] == "stalled")
    *late, restated = south.display.take(4)
    assert late == events
    assert wire.read_state(restated).seconds > 10.7
    assert south.endpoint()["lost"] == {"stale": 21}


def test_a_silent_broker_is_given_up_for_the_next(broker, site, keep, monkeypatch):
    monkeypatch.setattr(connection, "SILENCE_S", 0.5)
    way = keep(Tunnel(broker))
    north, south = site("north", [way.url, broker.url]), site("south", broker.url)
    meet(north=north, south=south)
    with way.stalled():
        north.send(*traffic(100))
        assert south.display.take(100) == traffic(100)
    assert south.display.rest(0.2) == []


def test_a_site_that_joins_gets_the_snapshot_and_no_other_sees_it_again(broker, site):
    north, south = site("north", broker.url), site("south", broker.url)
    meet(north=north, south=south)
    north.send(*map(wire.state, range(300)), comment(1))
    south.display.take(301)
    time.sleep(0.1)
    west = site("west", broker.url)
    assert west.display.take(300) == list(map(wire.state, range(300)))
    assert west.display.rest(0.2) + south.display.rest(0) + north.display.rest(0) == []


def test_what_is_outside_a_region_never_crosses_its_link(broker, site, keep):
    way = keep(Tunnel(broker))
    north, south = site("north", broker.url), site("south", way.url, within=REGION)
    west = site("west", broker.url)
    meet(north=north, south=south, west=west)
    north.send(wire.state(1), *(wire.state(n, FAR) for n in range(2, 1000)), wire.state(1, FAR))
    assert south.display.take(2) == [wire.state(1), wire.state(1, appearance=wire.DEACTIVATED)]
    assert west.display.take(1000)[-1] == wire.state(1, FAR)
    assert way.carried["down"] < 15_000  # The 1,000 PDUs are 144,000 bytes.


def test_a_reload_keeps_the_connection_unless_the_link_changes(broker, site):
    north, south = site("north", broker.url), site("south", broker.url, within=REGION)
    meet(north=north, south=south)
    north.send(wire.state(1, FAR), wire.state(2))
    assert south.display.take(1) == [wire.state(2)]
    south.reload(south.settings | {"entities": {"timeout": 90}})
    assert south.link["sites"][0]["pdus"] == 1
    south.settings["endpoints"]["wan"]["within"] = REGION | {"lat": 40}
    south.reload(south.settings)
    assert south.display.take(1) == [wire.state(1, FAR)]


def test_bad_messages_are_counted_and_harm_nothing(broker, site):
    north, south = site("north", broker.url), site("south", broker.url)
    meet(north=north, south=south)
    with socket.create_connection(("127.0.0.1", broker.port)) as other:
        other.sendall(b'CONNECT {"verbose": false}\r\n')
        for data in (b"", b"DG\1" + bytes(40), wire.state(), b"DG\2" + bytes(40), bytes(900_000)):
            other.sendall(b"PUB dis.all %d\r\n%s\r\n" % (len(data), data))
        lost = {"bad_message": 3, "other_version": 1, "oversized_message": 1}
        wait_until(lambda: south.endpoint()["lost"] == lost)
        other.sendall(b"PUB dis.all \xff 0\r\n\r\n")  # The client cannot read this reply subject.
        wait_until(lambda: south.link["reconnects"])
    north.send(*traffic(10))
    assert south.display.take(10) == traffic(10)


def test_traffic_that_keeps_breaking_the_connection_does_not_flood_the_log(tmp_path, broker, keep):
    north = keep(Gateway(tmp_path, **site_settings("north", broker.url, keep(Inbox()).address)))
    north.expect("linked through")
    with socket.create_connection(("127.0.0.1", broker.port)) as other:
        other.sendall(b'CONNECT {"verbose": false}\r\n')
        for _ in range(50):
            other.sendall(b"PUB dis.all \xff 0\r\n\r\n")
            time.sleep(0.05)
    assert north.stop()["endpoints"]["wan"]["link"]["reconnects"] >= 2
    assert north.log.count("linked through") == 1
    assert north.log.count("link_down: ") == 1
    assert "the NATS client cannot parse" in north.log


def test_a_broker_that_is_away_is_waited_for_while_local_routes_go_on(tmp_path, keep, site):
    broker, local = keep(Broker(tmp_path, start=False)), keep(Inbox())
    north, south = site("north", broker.url), site("south", broker.url)
    north.settings["endpoints"]["local"] = {"send": local.address}
    north.settings["routes"].append({"from": "lan", "to": "local"})
    north.reload(north.settings)
    for first, state in ((0, "connecting"), (20, "down")):
        wait_until(lambda: "refused" in (north.link["problem"] or ""))
        north.send(*(sent := traffic(20, first)))
        assert (local.take(20), north.link["state"], north.link["waiting"]) == (sent, state, 20)
        broker.start()
        assert south.display.take(20) == sent
        broker.kill()


def test_stopping_hands_over_what_is_waiting_but_does_not_wait_for_a_stall(broker, site, keep):
    way = keep(Tunnel(broker))
    north, south, west = site("north", broker.url), site("south", broker.url), site("west", way.url)
    meet(north=north, south=south, west=west)
    north.send(*traffic(100))
    north.close()
    assert south.display.take(100) == traffic(100)
    with way.stalled():
        west.send(comment(1))
        west.close()
    assert "unconfirmed_at_close" not in north.last_status["endpoints"]["wan"]["notes"]
    assert west.last_status["endpoints"]["wan"]["notes"]["unconfirmed_at_close"] == 1


def test_a_link_may_go_one_way_and_be_recorded(broker, keep, tmp_path):
    display, path = keep(Inbox()), tmp_path / "link.pcapng"
    sender, receiver = (site_settings(n, broker.url, display.address) for n in ("north", "south"))
    del sender["routes"][1], receiver["routes"][0]
    north, south = keep(Running(sender)), keep(Running(receiver | {"record": {"path": str(path)}}))
    meet(north=north, south=south)
    send(north.address, traffic(20))
    assert display.take(20) == traffic(20)
    south.close()
    assert [data for _, data in wire.read_pcap(path)] == traffic(20)


@pytest.mark.parametrize("victim", [0, 1], ids=["sender's", "receiver's"])
def test_a_cluster_loses_a_node_under_load_and_no_pdu(tmp_path, keep, site, victim):
    nodes = keep(cluster(tmp_path))
    urls = [node.url for node in nodes]
    north, south = site("north", urls), site("south", urls[1:] + urls[:1])
    meet(north=north, south=south)
    sent = traffic(3000)
    north.send(*sent[:1000])
    sender = threading.Thread(target=north.send, args=sent[1000:])
    sender.start()
    got = south.display.take(1200)
    nodes[victim].kill()
    sender.join()
    assert got + south.display.take(1800) == sent
    assert south.display.rest(0.1) == []
    assert (north, south)[victim].link["reconnects"] == 1


def test_leaf_nodes_carry_a_link(tmp_path, keep, site):
    address = f"127.0.0.1:{free_port(socket.SOCK_STREAM)}"
    hub = keep(Broker(tmp_path, leafnodes={"listen": address}))
    leaf = keep(Broker(tmp_path, leafnodes={"remotes": [{"url": f"nats://{address}"}]}))
    north, south = site("north", hub.url), site("south", leaf.url, within=REGION)
    meet(north=north, south=south)
    north.send(wire.state(1, FAR), wire.state(2))
    assert south.display.take(1) == [wire.state(2)]


class Lan(contextlib.AbstractContextManager):
    """Broadcast, on loopback: each gateway has a port here, and hears the others from theirs."""

    def __init__(self):
        self.seen, self._gateways, self._is_open = [], {}, True
        self._simulator = socket.socket(type=socket.SOCK_DGRAM)
        self._thread = threading.Thread(target=self._repeat, daemon=True)
        self._thread.start()

    def attach(self, name, servers, **keys):
        port = socket.socket(type=socket.SOCK_DGRAM)
        port.bind(("127.0.0.1", 0))
        gateway = Running(
            site_settings(name, servers, f"127.0.0.1:{port.getsockname()[1]}", **keys)
        )
        self._gateways = self._gateways | {port: gateway.address}
        return gateway

    def send(self, pdus):
        for pdu in pdus:
            for address in self._gateways.values():
                send(address, [pdu], self._simulator)

    def _repeat(self):
        while self._is_open and len(self.seen) < 20_000:
            # Windows refuses to select among no sockets.
            ready = select.select([self._simulator, *self._gateways], [], [], 0.02)[0]
            for port in filter(self._gateways.get, ready):
                self.seen.append(data := port.recv(65536))
                for other, address in self._gateways.items():
                    if other is not port:
                        port.sendto(data, address)

    def __exit__(self, *exception):
        self._is_open = False
        self._thread.join()
        for each in (self._simulator, *self._gateways):
            each.close()


def wait_for_silence(lans):
    def is_silent():
        before = [len(lan.seen) for lan in lans]
        time.sleep(0.5)
        return before == [len(lan.seen) for lan in lans]

    wait_until(is_silent)


# For each gateway: its LAN and its subject.
LOOPS = {
    "two links": [(0, "a"), (1, "a"), (0, "b"), (1, "b")],
    "two gateways a site": [(0, "a"), (1, "a"), (0, "a"), (1, "a")],
    "ring": [(0, "a"), (1, "a"), (1, "b"), (2, "b"), (2, "c"), (0, "c")],
}


@pytest.mark.parametrize("shape", LOOPS)
def test_a_loop_across_links_falls_silent_even_after_a_stall(broker, keep, shape):
    lans, way, gateways = [keep(Lan()) for _ in range(3)], keep(Tunnel(broker)), []
    for n, (lan, subject) in enumerate(LOOPS[shape]):
        url = way.url if n == 3 else broker.url
        gateways.append(keep(lans[lan].attach(f"g{n}", url, subject=subject)))
    for n, gateway in enumerate(gateways):
        gateway.hears(f"g{n ^ 1}")
    sent = traffic(60)
    lans[0].send(sent[:30])
    wait_for_silence(lans)
    with way.stalled():
        lans[0].send(sent[30:])
        time.sleep(1.2)
    wait_until(lambda: set(lans[1].seen) >= set(sent))
    wait_for_silence(lans)
    assert max(lan.seen.count(pdu) for lan in lans for pdu in sent[30:]) <= 5
    sites = {loop.get("site") for each in gateways for loop in each.status()["loops"]}
    assert sites - {None} and sites <= {None, *(f"g{n}" for n in range(len(gateways)))}


def test_a_timed_route_in_a_loop_keeps_no_entity_alive(broker, keep):
    lans, gateways = [keep(Lan()), keep(Lan())], []
    timed = {"emit": {"mode": "extrapolate", "rate": 20}}
    for n, (lan, subject) in enumerate(LOOPS["two links"]):
        keys = {"subject": subject, "inward": timed, "timeout": 1}
        gateways.append(keep(lans[lan].attach(f"g{n}", broker.url, **keys)))
    for n, gateway in enumerate(gateways):
        gateway.hears(f"g{n ^ 1}")
    for t in np.arange(5) / 10:
        position = wire.HERE + (10 * t, 0, 0)
        lans[0].send([wire.state(1, position, velocity=(10, 0, 0), stamp=wire.stamp_of(9 + t))])
        time.sleep(0.1)
    wait_until(lambda: len(lans[1].seen) > 5)
    wait_for_silence(lans)
    assert len(lans[1].seen) < 1000 and any(each.status()["loops"] for each in gateways)
