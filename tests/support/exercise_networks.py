"""Engines and plain relays wired together in memory over LANs, with latency, loss and stalls."""

import heapq
import itertools
import math
import random
import struct
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from gateway.dis.datagrams import Datagram, address_from_text
from gateway.engine.core import Engine
from tests.support import wire
from tests.support.rig import parsed

# A run that makes more datagrams than this is a storm.
MAX_DATAGRAMS = 150_000
DATAGRAMS_PER_S = 50_000  # The most that one LAN carries.
TIMEOUT_S = 12.0
TIMED = ["extrapolate", "interpolate", "thin"]
FRAMES = [{"attitude": "ned"}, {"attitude": "enu", "vectors": "enu", "angles": "degrees"}]
STAMPS = {"running": lambda t: wire.stamp_of(t + 50), "zero": lambda t: 0}


def with_padding(data, value):
    return data[:11] + bytes([value]) + data[12:]


class Node:
    """Anything that passes datagrams between LANs.

    It hears only during its `life`, and during each of its `stalls` it lets datagrams wait.
    """

    deadline = math.inf

    def __init__(self, hears):
        """`hears` gives the name of the endpoint that listens on each LAN."""
        self.hears, self.stalls, self.life = hears, [], (0.0, math.inf)

    def awake_at(self, time):
        time = next((end for start, end in self.stalls if start <= time < end), time)
        return time if self.life[0] <= time < self.life[1] else math.inf


class Relay(Node):
    """Another maker's one-way relay, which has no defence against loops."""

    def __init__(self, source, to, *, filters_comments=False, clears_padding=False):
        super().__init__({source: source})
        self._to, self._filters, self._clears = to, filters_comments, clears_padding

    def receive(self, endpoint, datagram, now):
        data = datagram.payload
        if self._filters and data[2] == 22:
            return []
        return [(self._to, with_padding(data, 0) if self._clears else data)]


class Gateway(Node):
    """An engine. Each endpoint listens on the LAN of its own name, and by default sends there."""

    def __init__(self, routes, frames=None, send=None, **top):
        """`send` gives an endpoint a list of unicast destinations, each a LAN with one host."""
        super().__init__({route["from"]: route["from"] for route in routes})
        names = {name for route in routes for name in (route["from"], route["to"])}
        endpoints = {name: {"frame": (frames or {}).get(name, {})} for name in sorted(names)}
        self.notices, self._send = [], send or {}
        self.engine = Engine(parsed(endpoints=endpoints, routes=routes, **top), self.notices.append)

    def _addressed(self, outgoing):
        self.deadline = self.engine.deadline
        return [
            (lan, datagram.payload)
            for endpoint, datagrams in outgoing.items()
            for datagram in datagrams
            for lan in self._send.get(endpoint, [endpoint])
        ]

    def receive(self, endpoint, datagram, now):
        return self._addressed(self.engine.receive(endpoint, [datagram], now))

    def tick(self, now):
        return self._addressed(self.engine.tick(now))


def bridge(a, b, frames=None, **route):
    return Gateway([{"from": a, "to": b, **route}, {"from": b, "to": a, **route}], frames)


def one_way(a, b, frames=None, **route):
    return Gateway([{"from": a, "to": b, **route}], frames)


def emit(mode):
    return {"mode": mode, "rate": 4}


class Sent(NamedTuple):
    """A datagram on a LAN. Its maker is a node's number, or a simulator's name."""

    time: float
    lan: str
    data: bytes
    maker: int | str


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
        script += [Sent(t, lan, payload, name or f"sim{application}") for payload in payloads]
    return script


def fires_in(sent):
    """Counts the Fire PDUs by entity number and event number, which no route changes."""
    return Counter((each.data[16:18], each.data[34:36]) for each in sent if each.data[2] == 2)


class Networks:
    """The LANs. `seen` lists the traffic that appeared on each, and `probes` the Comment probes."""

    def __init__(self, nodes, seed=0, loss=0.0, one_host=False):
        self.nodes, self.seen, self.probes = nodes, defaultdict(list), []
        self.gateways = [each for each in nodes if isinstance(each, Gateway)]
        self._rng, self._loss, self._one_host = random.Random(seed), loss, one_host
        self._queue, self._order, self._count = [], itertools.count(), 0
        self._last_arrival = defaultdict(float)
        self._numbers = {index: index + 1 for index in range(len(nodes))}

    def address_of(self, maker):
        number = self._numbers.setdefault(maker, len(self._numbers) + 1)
        return f"127.0.0.{1 if self._one_host else number % 250}", 40000 + number

    def _put(self, sent):
        (self.probes if wire.is_probe(sent.data) else self.seen[sent.lan]).append(sent)
        self._count += 1
        assert self._count < MAX_DATAGRAMS, "a storm"
        # A LAN keeps its order, and everyone on it hears a datagram at about the same time.
        free_at = self._last_arrival[sent.lan] + 1 / DATAGRAMS_PER_S
        arrival = max(sent.time + self._rng.uniform(1e-4, 3e-4), free_at)
        self._last_arrival[sent.lan] = arrival
        datagram = Datagram(sent.data, arrival, address_from_text(*self.address_of(sent.maker)))
        for index, node in enumerate(self.nodes):
            if index != sent.maker and sent.lan in node.hears and self._rng.random() >= self._loss:
                event = index, node.hears[sent.lan], datagram
                heapq.heappush(self._queue, (node.awake_at(arrival), next(self._order), event))

    def run(self, script, until):
        """`script` has the fields of `Sent` for each datagram that the simulators send."""
        script, now = sorted(script, key=lambda each: each[0])[::-1], 0.0
        while True:
            ticks = [each.awake_at(max(each.deadline, now)) for each in self.nodes]
            heard = self._queue[0][0] if self._queue else math.inf
            made = script[-1][0] if script else math.inf
            if (now := min(heard, made, *ticks)) > until:
                return self
            if now == made:
                self._put(Sent(*script.pop()))
                continue
            if now == heard:
                index, endpoint, datagram = heapq.heappop(self._queue)[2]
                outgoing = self.nodes[index].receive(endpoint, datagram, now)
            else:
                index = ticks.index(now)
                outgoing = self.nodes[index].tick(now)
            for lan, data in outgoing:
                self._put(Sent(now, lan, data, index))

    def last_heard(self):
        """When the last datagram of any kind was sent."""
        return max(each[-1].time for each in (*self.seen.values(), self.probes) if each)

    def fires_on(self, lan):
        return fires_in(self.seen[lan])

    def states_on(self, lan, after=0.0):
        return wire.states_in((s.time, s.data) for s in self.seen[lan] if s.time >= after)

    def reasons(self):
        """The reasons of all that any gateway has dropped or warned of."""
        return {notice.reason for each in self.gateways for notice in each.notices}
