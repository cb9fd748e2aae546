"""Runs one route on a recording's own clock, with the ticks that the daemon would have made."""

from collections.abc import Iterable, Iterator

import numpy as np

from gateway.config.endpoint import Endpoint
from gateway.config.settings import Settings
from gateway.dis.datagrams import Datagrams
from gateway.engine.core import Engine
from gateway.engine.counters import Notify
from gateway.engine.outlet import Outgoing

# Where time matters, only datagrams this close together form a batch, as they would live.
_TOGETHER_S = 0.001


class OfflineRoute:
    """The route's first destination stands for all of them."""

    def __init__(self, settings: Settings, name: str, notify: Notify = lambda notice: None) -> None:
        route = settings.named_routes()[name]
        self.route = route.model_copy(update={"name": name, "to": route.to[:1]})
        # A recording cannot loop, and what it holds twice is data.
        alone = {"routes": (self.route,), "loop_window": 0.0, "monitor": None}
        self.engine = Engine(settings.model_copy(update=alone), notify)
        rebundles = isinstance(settings.endpoints[route.to[0]].bundle, int)
        self._together_s = _TOGETHER_S if route.emit.is_timed or rebundles else np.inf
        self._now = -np.inf

    @staticmethod
    def _datagrams(outgoing: list[Outgoing]) -> Iterator[Datagrams]:
        return (out.datagrams for out in outgoing)

    def advance(self, until: float) -> Iterator[Datagrams]:
        while (deadline := self.engine.deadline) <= until:
            self._now = max(self._now, deadline)
            yield from self._datagrams(self.engine.tick(self._now))

    def tick(self, now: float) -> Iterator[Datagrams]:
        """For a caller on a real clock, where ticks that were missed stay missed."""
        self._now = max(self._now, now)
        return self._datagrams(self.engine.tick(self._now))

    def feed(self, batch: Datagrams) -> Iterator[Datagrams]:
        clock = np.maximum.accumulate(np.maximum(batch.time, self._now))
        if self.route.emit.is_timed:
            batch = batch.at_times(clock)
        at = 0
        while at < len(batch):
            # A report at the very instant of a tick is in time for it.
            yield from self.advance(np.nextafter(clock[at], -np.inf))
            until = min(clock[at] + self._together_s, self.engine.deadline)
            end = int(clock.searchsorted(until, side="right"))
            piece = batch if end - at == len(batch) else batch.take(slice(at, end)).compact()
            self._now, at = float(clock[end - 1]), end
            yield from self._datagrams(self.engine.receive(self.route.source, piece, self._now))

    def finish(self) -> Iterator[Datagrams]:
        """Ticks on to the last datagram and through any delay. The end is no sign of silence."""
        if self._now > -np.inf:
            yield from self.advance(self._now + self.route.emit.delay_s)
        yield from self._datagrams(self.engine.flush(self._now))

    def run(self, batches: Iterable[Datagrams]) -> Iterator[Datagrams]:
        for batch in batches:
            yield from self.feed(batch)
        yield from self.finish()


def with_standard_frames(
    settings: Settings, name: str, *, source: bool = False, destinations: bool = False
) -> Settings:
    """For a caller that has already converted a route's input, or wants its output standard."""
    route, endpoints = settings.named_routes()[name], dict(settings.endpoints)
    # Under new names, since one endpoint may be at both ends.
    if source:
        endpoints["(input)"] = Endpoint()
        route = route.model_copy(update={"source": "(input)"})
    if destinations:
        endpoints["(output)"] = Endpoint()
        route = route.model_copy(update={"to": ("(output)",)})
    routes = (route.model_copy(update={"name": name}),)
    return settings.model_copy(update={"endpoints": endpoints, "routes": routes})
