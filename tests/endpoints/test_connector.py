"""A protocol that exists only here, joined to the daemon as any other would be."""

import asyncio
import sys
import time
from types import SimpleNamespace
from typing import Literal

import pytest

from gateway.config.explain import explain_route
from gateway.config.load import parse_settings
from gateway.config.protocols import PROTOCOLS, ProtocolEndpoint
from gateway.daemon.daemon import Daemon
from gateway.dis.datagrams import Datagram
from gateway.endpoints.connector import Connector
from gateway.errors import InputError, RunError
from tests.support import wire


class Pigeon(ProtocolEndpoint):
    can_be_source = False
    shared_keys = ("bundle",)

    protocol: Literal["pigeon"] = "pigeon"
    loft: int

    def in_words(self, receiving):
        return f"by pigeon to loft {self.loft}"


@pytest.fixture(autouse=True)
def events(monkeypatch):
    events = []

    class Loft(Connector):
        def __init__(self, wiring):
            super().__init__(wiring)
            self.loft = wiring.endpoint.loft
            if self.loft == 13:
                raise RunError("no such loft")

        def start(self):
            events.append(("start", self.loft))

        def update(self, wiring):
            super().update(wiring)
            events.append(("update", wiring.name))

        def send(self, datagrams):
            events.extend((each.payload, self.loft) for each in datagrams)

        def status(self):
            return {"loft": self.loft}

        async def close(self):
            events.append(("close", self.loft))

    monkeypatch.setitem(PROTOCOLS, "pigeon", Pigeon)
    monkeypatch.setitem(sys.modules, "gateway.endpoints.pigeon", SimpleNamespace(CONNECTOR=Loft))
    return events


def settings(route="", **lofts):
    lines = [f"  {name}: {{protocol: Pigeon, loft: {loft}}}" for name, loft in lofts.items()]
    routes = f"routes: [{{name: r, from: a, to: [{', '.join(lofts)}], {route}}}]"
    return parse_settings("\n".join(["endpoints:", "  a: {listen: 127.0.0.1:0}", *lines, routes]))


@pytest.mark.parametrize(
    ("endpoint", "route", "complaint"),
    [
        ("protocol: pigeon, loft: x", "from: a, to: b", ":3: endpoints.b.loft: 'x' should be"),
        ("protocol: pigeon", "from: a, to: b", ":3: endpoints.b.loft: is required"),
        ("protocol: pigeon, loft: 1, ttl: 2", "from: a, to: b", "b.ttl: unknown key for pigeon"),
        ("protocol: pigin", "from: a, to: b", "b.protocol: 'pigin' is not a protocol; did you"),
        ("protocol: pigeon, loft: 1", "from: b, to: a", "from: 'b' is a pigeon endpoint, which"),
    ],
)
def test_mistakes_name_their_line_and_key(endpoint, route, complaint):
    with pytest.raises(InputError) as refusal:
        parse_settings(f"endpoints:\n  a:\n  b: {{{endpoint}}}\nroutes: [{{{route}}}]")
    assert complaint in str(refusal.value)


def test_its_words_and_its_schema():
    given = settings(b=4)
    assert list(explain_route(given, given.routes[0]))[-1] == "sends to b by pigeon to loft 4"
    schema = Pigeon.model_json_schema()
    assert set(schema["properties"]) == {"protocol", "loft", "bundle", "script"}
    assert schema["required"] == ["loft", "protocol"]


def test_a_reload_keeps_what_is_equal_and_a_failed_one_changes_nothing(events):
    async def run():
        daemon = Daemon(first := settings(b=1, c=2), print)
        await daemon.configure(first)
        with pytest.raises(RunError):
            await daemon.configure(settings(b=5, c=13))
        await daemon.configure(settings(b=1, c=3))
        assert daemon.status()["endpoints"]["c"]["loft"] == 3
        await daemon.close()

    asyncio.run(run())
    assert events[:3] == [("start", 1), ("start", 2), ("close", 5)]
    assert events[3:6] == [("update", "b"), ("start", 3), ("close", 2)]
    assert sorted(events[6:]) == [("close", 1), ("close", 3)]


def test_endpoints_that_exchange_their_names_keep_their_connectors(events):
    async def run():
        daemon = Daemon(first := settings(b=1, c=2), print)
        await daemon.configure(first)
        await daemon.configure(settings(b=2, c=1))
        assert [daemon.status()["endpoints"][name]["loft"] for name in "bc"] == [2, 1]
        assert events[2:] == [("update", "b"), ("update", "c")]
        await daemon.close()

    asyncio.run(run())


def test_what_was_delayed_never_goes_to_an_address_that_a_reload_removed(events):
    async def run():
        first = settings("emit: {mode: interpolate, delay: 50}", b=1, c=2)
        daemon = Daemon(first, print)
        await daemon.configure(first)
        daemon.listeners["a"].wiring.deliver([Datagram(wire.signal(), time.monotonic(), (0, 1, 1))])
        await daemon.configure(settings(b=3))
        await daemon.close()

    asyncio.run(run())
    assert [loft for what, loft in events if what == wire.signal()] == [3]


def test_a_protocol_needs_an_address_only_if_it_takes_one():
    class Posted(Pigeon):
        shared_keys = ("send",)

    assert Pigeon(loft=1).missing_key(receiving=False) is None
    assert Posted(loft=1).missing_key(receiving=False) == "send"
    assert Posted(loft=1, send="127.0.0.1:9").missing_key(receiving=False) is None
