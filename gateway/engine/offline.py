"""Runs one route on a recording's own clock, with the ticks that the daemon would have made."""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from gateway.config.endpoint import Endpoint
from gateway.config.settings import Settings
from gateway.dis.datagrams import Datagram, Datagrams
from gateway.engine.core import Engine, Outgoing
from gateway.engine.counters import Notify
from gateway.engine.emit.thin import SCAN_S

# Only datagrams this close together may share a bundle, as they would live.
_BUNDLED_S = 0.001
_BATCH = 2048


def _batched(datagrams: Iterable[Datagram]) -> Iterator[Datagrams]:
    rest = iter(datagrams)
    while batch := list(itertools.islice(rest, _BATCH)):
        yield Datagrams.gathered(batch)


class OfflineRoute:
    """An engine with one route, which is fed a recording. Its first destination stands for all."""

    def __init__(self, settings: Settings, name: str, notify: Notify = lambda notice: None) -> None:
        route = settings.named_routes()[name]
        self.route = route.model_copy(update={"name": name, "to": route.to[:1]})
        # A recording cannot loop, and what it holds twice is data.
        alone = {"routes": (self.route,), "loop_window": 0.0, "monitor": None}
        self.engine = Engine(settings.model_copy(update=alone), notify)
        self._rebundles = isinstance(settings.endpoints[route.to[0]].bundle, int)
        # Datagrams this close together go to the engine at once, so no tick may be needed sooner.
        soonest_tick_s = min(1 / route.emit.rate, route.emit.delay, SCAN_S)
        self._together_s = _BUNDLED_S if self._rebundles else 0.5 * soonest_tick_s
        self._now = -math.inf

    @staticmethod
    def _datagrams(outgoing: Outgoing) -> list[Datagram]:
        return [datagram for datagrams in outgoing.values() for datagram in datagrams]

    def _advance(self, until: float) -> Iterator[Datagram]:
        while (deadline := self.engine.deadline) <= until:
            self._now = max(self._now, deadline)
            yield from self._datagrams(self.engine.tick(self._now))

    def tick(self, now: float) -> Iterator[Datagrams]:
        """For a caller on a real clock, where ticks that were missed stay missed."""
        self._now = max(self._now, now)
        return _batched(self._datagrams(self.engine.tick(self._now)))

    def _receive(self, datagrams: Iterable[Datagram]) -> list[Datagram]:
        return self._datagrams(self.engine.receive(self.route.source, datagrams, self._now))

    def _feed_in_step(self, batch: Datagrams) -> Iterator[Datagram]:
        """Puts each tick in its place between the datagrams, on a clock that never steps back."""
        times = np.maximum.accumulate(np.maximum(batch.time, self._now))
        datagrams, first = list(batch.at_times(times)), 0
        while first < len(datagrams):
            # A report at the very instant of a tick is in time for it.
            began = datagrams[first].time
            yield from self._advance(math.nextafter(began, -math.inf))
            until = min(began + self._together_s, self.engine.deadline)
            end = max(int(times.searchsorted(until, "right")), first + 1)
            self._now = datagrams[end - 1].time
            yield from self._receive(datagrams[first:end])
            first = end

    def feed(self, batch: Datagrams) -> Iterator[Datagrams]:
        if self.route.emit.mode != "forward" or self._rebundles:
            return _batched(self._feed_in_step(batch))
        self._now = max(self._now, float(batch.time.max(initial=-math.inf)))
        return _batched(self._receive(batch))

    def finish(self) -> Iterator[Datagrams]:
        """Ticks on to the last datagram and through any delay. The end is no sign of silence."""
        last = self._now + self.route.emit.delay_s
        if last > -math.inf:
            # One batch an instant, since a replay paces them.
            for _, due in itertools.groupby(self._advance(last), lambda datagram: datagram.time):
                yield from _batched(due)
        yield from _batched(self._datagrams(self.engine.flush(self._now)))

    def run(self, batches: Iterable[Datagrams]) -> Iterator[Datagrams]:
        for batch in batches:
            yield from self.feed(batch)
        yield from self.finish()


def with_standard_frames(
    settings: Settings, name: str, *, source: bool = False, destinations: bool = False
) -> Settings:
    """For a caller that has already converted a route's input, or wants its output standard.

    Whoever converts the input also runs the source's script. The destination's script still runs.
    """
    route, endpoints = settings.named_routes()[name], dict(settings.endpoints)
    # Under new names, since one endpoint may be at both ends.
    if source:
        endpoints["(input)"] = Endpoint()
        route = route.model_copy(update={"sources": ("(input)",)})
    if destinations:
        endpoints["(output)"] = Endpoint(script=endpoints[route.to[0]].script)
        route = route.model_copy(update={"to": ("(output)",)})
    routes = (route.model_copy(update={"name": name}),)
    return settings.model_copy(update={"endpoints": endpoints, "routes": routes})
