"""The sending half of a site: its streams, and its answers to sites that ask.

The stream of everything is always published. A region's is published while a site wants it, and
is kept up for as long as that site could still ask for its events.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from gateway.dis.datagrams import Datagram
from gateway.endpoints.nats.backlog import EVENTS_KEPT_S, Backlog
from gateway.endpoints.nats.picture import Picture
from gateway.endpoints.nats.stream import Stream
from gateway.engine.counters import Counters
from gateway.formats import link
from gateway.formats.link import Ask, Batch, Region


class _Pace(NamedTuple):
    """How many entities go in each step of a picture, and the time between steps."""

    entities: int
    interval_s: float


MOST_REGIONS = 32
_UNWANTED_S = 10.0
# A picture goes at 10,000 entities a second, lest it overflow the simulators' socket buffers.
_FAST = _Pace(entities=100, interval_s=0.01)
# A site asks again when a picture came too late to use, which means that the link is slow. Another
# burst would only make the live states late as well. This pace takes about 13 kbit/s.
_SLOW = _Pace(entities=5, interval_s=0.5)
_WHY_UNSENT = {
    "unsent_stale": "states and voice waited for the broker for longer than max_age",
    "unsent_overflow": "PDUs waited for the broker until their queue was full, or for 5 minutes",
    "unsent_oversized": "a PDU is larger than the broker's max_payload",
}


@dataclass(slots=True)
class _Showing:
    """A picture on its way to one site."""

    stream: Stream
    first: int
    end: int
    entities: deque[tuple[int, int]]  # Numbers and keys.
    pace: _Pace
    due: float


class Publisher:
    def __init__(self, max_age_s: float, counters: Counters) -> None:
        self._max_age_s, self._counters = max_age_s, counters
        self.picture = Picture(counters)
        self.sent = 0  # PDUs, not counting those for regions or for single sites.
        self._whole = Stream(None, Backlog(max_age_s, 0), [])
        self._streams: dict[Region | None, Stream] = {None: self._whole}
        self._resends: dict[int, tuple[Stream, int]] = {}
        self._showings: dict[int, _Showing] = {}
        self._last_pictures: dict[int, tuple[Stream, int, float]] = {}
        self._is_new_connection = False

    def send(self, datagrams: Iterable[Datagram], now: float) -> None:
        streams = self._streams.values()
        for pdu in self.picture.see(datagrams):
            payload = pdu.data + pdu.trailing
            if (attribute := pdu.attribute) is not None:
                payload = pdu.data + pdu.filler + attribute.data + attribute.trailing
            for stream in streams:
                stream.offer(pdu, payload)
        self._age(now)

    def _age(self, now: float) -> None:
        for stream in self._streams.values():
            stream.backlog.age(now)
        # The regions' streams hold the same PDUs again.
        while self._whole.backlog.unsent_losses:
            reason, count = self._whole.backlog.unsent_losses.popitem()
            self._counters.lose(reason, count, _WHY_UNSENT[reason])

    def count_unsent(self) -> int:
        return self._whole.backlog.count_unsent()

    def _open(self, region: Region, now: float) -> Stream | None:
        if len(self._streams) > MOST_REGIONS:
            regions = filter(None, self._streams)
            oldest = min(regions, key=lambda each: self._streams[each].wanted_at)
            if now - self._streams[oldest].wanted_at < _UNWANTED_S:
                detail = f"sites want over {MOST_REGIONS} regions; the last get nothing from here"
                self._counters.warn("region_limit", 1, detail)
                return None
            del self._streams[oldest]
        living = self.picture.living()
        # Above any number that an earlier stream of this region can have reached.
        first = 2 * self._whole.backlog.end + len(living)
        stream = self._streams[region] = Stream(region, Backlog(self._max_age_s, first), living)
        return stream

    def serve(self, region: Region | None, since: float, now: float) -> tuple[int, int]:
        """Notes that a site wants a region. Returns the range of its numbers since a time."""
        stream = self._streams.get(region) or (region and self._open(region, now))
        if not stream:
            return 0, 0
        stream.wanted_at = now
        return stream.backlog.first_since(since), stream.backlog.end

    def take_ask(self, site: int, region: Region | None, ask: Ask, now: float) -> None:
        stream = self._streams.get(region)
        if stream is None or not ask.first < ask.end <= stream.backlog.end:
            return
        if ask.is_picture:
            entities = deque(stream.missed(ask.first, ask.end))
            last_stream, last_end, _ = self._last_pictures.get(site, (None, 0, 0.0))
            pace = _SLOW if last_stream is stream and ask.first < last_end else _FAST
            self._last_pictures[site] = stream, ask.end, now
            self._showings[site] = _Showing(stream, ask.first, ask.end, entities, pace, now)
        else:
            self._resends[site] = stream, ask.first

    def note_new_connection(self) -> None:
        """The next `news` only announces the backlog, and each site asks for what it lacks.

        The last messages of the old connection are usually lost. The other sites would then
        discard a backlog that follows that gap, and it would have to cross the link twice.
        """
        self._is_new_connection = True

    def deadline(self) -> float:
        if self._resends or self._whole.backlog.sent_end < self._whole.backlog.end:
            return -math.inf
        return min([showing.due for showing in self._showings.values()], default=math.inf)

    def news(self, now: float, most_bytes: int) -> Iterator[tuple[Region | None, Batch]]:
        self._age(now)
        is_new_connection, self._is_new_connection = self._is_new_connection, False
        for region, stream in self._streams.items():
            backlog = stream.backlog
            if is_new_connection:
                skipped = backlog.skip_unsent()
                self.sent += skipped if region is None else 0
            if is_new_connection or backlog.sent_end < backlog.end:
                # With nothing unsent this is one empty batch, which gives the next number.
                batches = backlog.batches(backlog.sent_end, now, most_bytes)
                is_wanted = region is None or now - stream.wanted_at < _UNWANTED_S
                for batch in batches if is_wanted else ():
                    self.sent += len(batch.records) if region is None else 0
                    yield region, batch

    def _step(self, showing: _Showing, now: float, most_bytes: int) -> Iterator[Batch]:
        entities, first = showing.entities, showing.first
        numbers, records = list[int](), list[tuple[bytes, float]]()
        while entities and len(records) < showing.pace.entities:
            number, key = entities.popleft()
            # One that has been reported since the site asked has reached it by the stream.
            is_missed = showing.stream.number_within(key, number, showing.end) is not None
            state = self.picture.state_now(key, now) if is_missed else None
            if state is not None and len(state) <= link.largest_pdu(most_bytes):
                numbers.append(number)
                records.append((state, 0.0))
        showing.first = entities[0][0] if entities else showing.end
        showing.due = now + showing.pace.interval_s
        whole = Batch(first, showing.first, records, is_picture=True)
        return link.split_batch(whole, numbers, most_bytes)

    def answers(self, now: float, most_bytes: int) -> Iterator[tuple[int, Batch]]:
        while self._resends:
            site, (stream, first) = self._resends.popitem()
            yield from ((site, each) for each in stream.backlog.batches(first, now, most_bytes))
        if self._showings:
            self._forget_ended(now)
        for site, showing in list(self._showings.items()):
            if showing.due <= now:
                yield from ((site, each) for each in self._step(showing, now, most_bytes))
                if not showing.entities:
                    del self._showings[site]

    def _forget_ended(self, now: float) -> None:
        ended = self.picture.expire(now)
        for stream in self._streams.values():
            stream.forget(ended)

    def housekeeping(self, now: float) -> None:
        self._age(now)
        self._forget_ended(now)
        for site, (*_, asked) in list(self._last_pictures.items()):
            if now - asked > EVENTS_KEPT_S:
                del self._last_pictures[site]
        for region, stream in list(self._streams.items()):
            if region is not None and now - stream.wanted_at > EVENTS_KEPT_S:
                del self._streams[region]
