"""Engines wired together in memory over broadcast LANs, with latency, loss and stalls."""

import heapq
import itertools
import math
import random
from collections import defaultdict

from gateway.dis.datagrams import Datagram, address_from_text
from gateway.engine.core import Engine
from tests.support.rig import parsed

# More datagrams than any sound run makes. It ends a storm.
MOST_DATAGRAMS = 60_000


class Gateway:
    def __init__(self, routes, frames=None, **top):
        """`routes` go from LAN to LAN, and `frames` say what it takes each LAN's frame to be."""
        names = {name for route in routes for name in (route["from"], route["to"])}
        endpoints = {name: {"frame": (frames or {}).get(name, {})} for name in sorted(names)}
        self.notices, self.stalls, self.backlog = [], [], []
        self.engine = Engine(parsed(endpoints=endpoints, routes=routes, **top), self.notices.append)

    def awake_at(self, time):
        return next((end for start, end in self.stalls if start <= time < end), time)


def bridge(a, b, frames=None, **route):
    return Gateway([{"from": a, "to": b, **route}, {"from": b, "to": a, **route}], frames)


def one_way(a, b, frames=None, **route):
    return Gateway([{"from": a, "to": b, **route}], frames)


class Networks:
    """`seen` lists the time, payload and maker of all that appeared on each LAN."""

    def __init__(self, gateways, seed=0, loss=0.0, one_host=False):
        self.gateways, self.seen = gateways, defaultdict(list)
        self._rng, self._loss, self._one_host = random.Random(seed), loss, one_host
        self._queue, self._order, self._count = [], itertools.count(), 0
        self._last_arrival = defaultdict(float)

    def _put(self, time, lan, payload, maker):
        """A maker is a gateway's number, or a simulator's name."""
        self.seen[lan].append((time, payload, maker))
        self._count += 1
        assert self._count < MOST_DATAGRAMS, "a storm"
        number = maker + 1 if isinstance(maker, int) else 100 + sum(maker.encode()) % 100
        sender = address_from_text(f"127.0.0.{1 if self._one_host else number}", 40000 + number)
        # A LAN keeps its order, and everyone on it hears a datagram at about the same time.
        arrival = max(time + self._rng.uniform(1e-4, 3e-4), self._last_arrival[lan])
        self._last_arrival[lan] = arrival
        for index, gateway in enumerate(self.gateways):
            if (
                index != maker
                and lan in gateway.engine.sources
                and self._rng.random() >= self._loss
            ):
                event = index, lan, Datagram(payload, arrival, sender)
                heapq.heappush(self._queue, (gateway.awake_at(arrival), next(self._order), event))

    def _send(self, time, index, outgoing):
        for lan, datagrams in outgoing.items():
            for datagram in datagrams:
                self._put(time, lan, datagram.payload, index)

    def run(self, script, until):
        """`script` lists the time, LAN, payload and simulator of each datagram."""
        script, now = sorted(script, key=lambda each: each[0], reverse=False)[::-1], 0.0
        while True:
            ticks = [each.awake_at(max(each.engine.deadline, now)) for each in self.gateways]
            heard = self._queue[0][0] if self._queue else math.inf
            made = script[-1][0] if script else math.inf
            if (now := min(heard, made, *ticks)) > until:
                return self
            if now == made:
                self._put(*script.pop())
            elif now == heard:
                index, lan, datagram = heapq.heappop(self._queue)[2]
                self._send(now, index, self.gateways[index].engine.receive(lan, [datagram], now))
            else:
                index = ticks.index(now)
                self._send(now, index, self.gateways[index].engine.tick(now))

    def last_heard(self):
        return max(each[-1][0] for each in self.seen.values())
