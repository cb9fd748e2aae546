"""Drives the engine on an injected clock."""

import json

from gateway.config.load import parse_settings
from gateway.dis.datagrams import Datagram, address_from_text
from gateway.engine.core import Engine
from tests.support.wire import is_probe

SENDER = address_from_text("127.0.0.1", 50000)


def parsed(**settings):
    return parse_settings(json.dumps(settings))


def settings_of(source=None, destination=None, top=None, **route):
    """One route, called r, from endpoint a to endpoint b."""
    endpoints = {"a": source or {}, "b": destination or {}}
    routes = [{"name": "r", "from": "a", "to": "b", **route}]
    return parsed(endpoints=endpoints, routes=routes, **(top or {}))


class Rig:
    """An engine, and all that it has sent. Loop probes are kept apart from the traffic."""

    def __init__(self, source=None, destination=None, top=None, *, settings=None, **route):
        self.notices, self.sent, self.sent_to, self.probes = [], [], {}, []
        settings = settings or settings_of(source, destination, top, **route)
        self.engine = Engine(settings, self.notices.append)

    def collect(self, time, outgoing):
        fresh = []
        for endpoint, datagrams in outgoing.items():
            timed = [(time, each.payload) for each in datagrams if not is_probe(each.payload)]
            self.probes += [(time, each.payload) for each in datagrams if is_probe(each.payload)]
            self.sent_to.setdefault(endpoint, []).extend(timed)
            fresh += timed
        self.sent += fresh
        return fresh

    def reload(self, settings, at):
        self.until(at)
        return self.collect(at, self.engine.configure(settings, at))

    def until(self, time):
        """Runs every tick that is due by then, and returns what they sent."""
        fresh = []
        while (deadline := self.engine.deadline) <= time:
            fresh += self.collect(deadline, self.engine.tick(deadline))
        return fresh

    def send(self, *payloads, at=0.0, sender=SENDER, endpoint="a"):
        """Gives the engine one batch, and returns the datagrams that it sends at once."""
        self.until(at - 1e-9)
        outgoing = self.engine.receive(
            endpoint, [Datagram(data, at, sender) for data in payloads], at
        )
        return [data for _, data in self.collect(at, outgoing)]

    def play(self, timed, extra=0.0):
        for time, payload in timed:
            self.send(payload, at=time)
        self.until(time + extra)
        return self.sent

    @property
    def endpoint(self):
        return self.engine.snapshot()["endpoints"]["a"]

    @property
    def route(self):
        return self.engine.snapshot()["routes"]["r"]

    def assert_accounted(self):
        snapshot = self.engine.snapshot()
        for entry in snapshot["endpoints"].values():
            assert entry["received"] == entry["accepted"] + sum(entry["dropped"].values())
        for name, entry in snapshot["routes"].items():
            source = snapshot["endpoints"][self.engine.routes[name].settings.source]
            handled = entry["forwarded"] + entry["absorbed"] + entry["filtered"]
            assert (
                source["accepted"] == entry["received"] == handled + sum(entry["dropped"].values())
            )
