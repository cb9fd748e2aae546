"""The verdicts of `ctl why`, through the real daemon."""

import contextlib
import itertools
import json
import re
import socket
import time

import pytest

from gateway.dis.datagrams import Datagram, address_from_text
from gateway.monitor.why import explain_entity
from tests.support import wire
from tests.support.programs import Gateway, Inbox, fetch, invoke, relay, send, wait_until
from tests.support.rig import SENDER, Rig, parsed

ROUTES = {
    "plain": {},
    "thin": {"emit": {"mode": "thin", "heartbeat": 1000}},
    "renamed": {"rewrite": {"ids": {"1:1": "9:9"}, "exercise": 4}},
    "allowing": {"allow": [{"force": "neutral"}]},
    "denying": {"deny": [{"marking": "BLUE*"}, {"force": "opposing"}, {"entity": "1:1:1"}]},
}
RED = wire.state(1, force=2, marking=b"RED\x1b[2J")


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with Inbox() as inbox:
        endpoints = {name: {"listen": "127.0.0.1:0"} for name in ("a", "quiet", "unread")}
        endpoints["b"] = {"send": inbox.address}
        endpoints["viewer"] = {"protocol": "tacview", "listen": "127.0.0.1:0"}
        routes = [{"name": name, "from": "a", "to": "b"} | keys for name, keys in ROUTES.items()]
        routes += [{"name": "shown", "from": "a", "to": "viewer"}, {"from": "quiet", "to": "b"}]
        others = {"monitor": {"listen": "127.0.0.1:0"}, "entities": {"timeout": 1000}}
        folder = tmp_path_factory.mktemp("why")
        with Gateway(folder, endpoints=endpoints, routes=routes, **others) as running:
            ended = [wire.state(2), wire.state(2, appearance=1 << 23)]
            with socket.socket(type=socket.SOCK_DGRAM) as sock:
                sock.bind(("127.0.0.1", 0))
                running.sender = f"127.0.0.1:{sock.getsockname()[1]}"
                traffic = [RED, RED, wire.state(3)[:100], *ended, wire.state(1, exercise=2)]
                send(running.address(), traffic, sock)
            wait_until(lambda: json.loads(fetch(f"{running.url}/api/status")[1])["entities"] == 2)
            yield running
            running.stop()


def ctl(gateway, *arguments, status=0):
    address = gateway.url.removeprefix("http://")
    return invoke("ctl", *arguments, "--gateway", address, status=status)


def why(gateway, entity):
    return json.loads(ctl(gateway, "why", "--entity", entity, "--json").stdout)


def test_each_route_has_its_verdict_in_each_exercise(gateway):
    answer = why(gateway, "1:1:1")
    assert answer["summary"] == "1:1:1 is heard at a, and passes 4 of 6 routes."
    first, second = answer["sightings"]
    assert (first["exercise"], second["exercise"], first["sender"]) == (1, 2, gateway.sender)
    verdicts = [route["verdict"] for route in first["routes"]]
    assert verdicts == ["sent", "withheld", "sent", "not_allowed", "denied", "sent"]
    texts = {route["route"]: route["text"] for route in first["routes"]}
    assert texts["denying"] == "Denied by the rule {force: opposing}."
    assert texts["renamed"] == "Sent to b as 9:9:1 in exercise 4."
    assert texts["shown"] == "Sent to viewer. No viewer is connected to viewer."
    assert second["routes"][1]["verdict"] == "sent"
    assert second["routes"][4]["text"] == "Denied by the rule {entity: 1:1:1}."


def test_an_entity_that_was_never_heard_points_at_refused_input(gateway):
    answer = why(gateway, "1:1:3")
    assert (answer["heard"], answer["sightings"]) == (False, [])
    (refused,) = answer["refused"]
    assert (refused["reason"], refused["senders"]) == ("truncated", [gateway.sender])
    text = ctl(gateway, "why", "--entity", "1:1:3").stdout
    for words in ("never heard at a, quiet", "Nothing at all has arrived at quiet", "truncated"):
        assert words in text
    assert re.findall(r"No route reads (\w+)", text) == ["unread"]


def test_an_entity_that_has_ended_is_not_called_unheard(gateway):
    answer = why(gateway, "1:1:2")
    route = answer["sightings"][0]["routes"][0]
    assert (answer["heard"], route["verdict"]) == (True, "ended")
    assert "its sender deactivated it" in route["text"]


def test_an_id_from_the_destination_is_traced_to_its_source(gateway):
    assert "Route renamed sends 1:1:1 under this ID." in why(gateway, "9:9:1")["summary"]


def test_the_text_escapes_a_marking_and_status_counts_each_rule(gateway):
    assert "as 'RED\\x1b[2J'" in ctl(gateway, "why", "--entity", "1:1:1").stdout
    status = ctl(gateway, "status").stdout
    assert "filtered 2: deny {force: opposing} (entity_state 2)" in status
    assert f"dropped 1: truncated, from {gateway.sender}" in status


@pytest.mark.parametrize("entity", ["", "1:1:*", "1:1", "1:1:70000", "RED 1"])
def test_only_a_whole_id_can_be_asked_about(gateway, entity):
    assert "error: " in ctl(gateway, "why", "--entity", entity, status=2).stderr


def test_a_proven_loop_is_named(tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as mirror, Inbox() as simulator:
        mirror.bind(("127.0.0.1", 0))
        mirror.settimeout(0.05)
        address = f"127.0.0.1:{mirror.getsockname()[1]}"
        with Gateway(tmp_path, **relay(address), monitor={"listen": "127.0.0.1:0"}) as gateway:

            def go_round():
                report = wire.state(1, stamp=wire.stamp_of(time.monotonic()))
                send(gateway.address(), [report], simulator.sock)
                with contextlib.suppress(TimeoutError):
                    for _ in range(20):
                        mirror.sendto(mirror.recv(2000), gateway.address())
                text = ctl(gateway, "why", "--entity", "1:1:1").stdout
                return "proven loop" in text and text

            assert f"in a proven loop with {address}" in wait_until(go_round)
            assert f"Route r is in a proven loop with {address}" in ctl(gateway, "status").stdout


class Mirrored:
    """Two routes between networks a and b, on each of which a relay repeats what it hears."""

    RELAY = address_from_text("127.0.0.2", 3000)

    def __init__(self, mode):
        routes = [{"name": "out", "from": "a", "to": "b"}]
        routes += [{"name": "back", "from": "b", "to": "a", "emit": {"mode": mode}}]
        self.engine = Rig(settings=parsed(endpoints={"a": {}, "b": {}}, routes=routes)).engine
        self.now = 0.0

    def report(self, endpoint, number):
        """Sends one Entity State, and follows it and the probes round the loop."""
        self.now += 1
        arrivals = [(endpoint, wire.state(number, stamp=wire.stamp_of(self.now)), SENDER)]
        for name, payload, sender in itertools.islice(arrivals, 100):
            self.now += 0.001
            sent = self.engine.receive(name, [Datagram(payload, self.now, sender)], self.now)
            arrivals += [(to, each.payload, self.RELAY) for to in sent for each in sent[to]]

    def verdicts(self, number):
        status = self.engine.snapshot() | {"loops": self.engine.loops(self.now)}
        for entry in status["endpoints"].values():
            entry |= {"waiting": [], "send": []}
        answer = explain_entity(self.engine, status, f"1:1:{number}", self.now)
        return {route["route"]: route for each in answer["sightings"] for route in each["routes"]}


def test_a_copy_that_came_round_a_loop_has_the_verdict_loop():
    loop = Mirrored("forward")
    for number in (1, 1, 1, 1, 2):
        loop.report("a", number)
    out, back = loop.verdicts(2).values()
    assert (out["verdict"], back["verdict"]) == ("sent", "loop")
    assert back["text"] == "Not sent, because its reports are copies that came round a proven loop."


def test_an_entity_that_waits_for_its_next_report_after_a_loop_is_not_called_a_copy():
    loop = Mirrored("thin")
    loop.report("b", 2)
    for _ in range(4):
        loop.report("a", 1)
    back = loop.verdicts(2)["back"]
    assert (back["verdict"], "has not reported since the loop" in back["text"]) == ("loop", True)
    loop.report("b", 2)
    assert loop.verdicts(2)["back"]["verdict"] == "sent"
