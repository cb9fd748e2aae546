"""The sending half of a link: this site's streams, and its answers to other sites' requests.

The stream of all PDUs is always published. A region's stream is published while some site wants
that region, and is kept for as long as that site could still ask for its events.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from gateway.dis.datagrams import Datagram
from gateway.dis.siman import COMMAND_TYPES
from gateway.dis.walker import sole_type
from gateway.endpoints.nats.backlog import EVENTS_KEPT_S, Backlog
from gateway.endpoints.nats.stream import Stream
from gateway.engine.counters import Counters, Notice
from gateway.engine.source import Source, StreamItem
from gateway.formats import link
from gateway.formats.link import Batch, Region, Request

MAX_REGIONS = 32
_REGION_TIMEOUT_S = 10.0  # A region is no longer published when no hello has named it for so long.
_UNSENT_DETAILS = {
    "unsent_stale": "states and voice waited for the broker for longer than max_age",
    "unsent_overflow": "PDUs waited for the broker until their queue was full, or for 5 minutes",
    "unsent_oversized": "a PDU is larger than the broker's max_payload",
}


class _Pace(NamedTuple):
    """How many entities go in each step of a snapshot, and the time between steps."""

    entities: int
    interval_s: float


# Any faster, and a snapshot could overflow the socket buffers of the other site's simulators.
_FAST = _Pace(entities=100, interval_s=0.01)
# A site repeats its request when a snapshot came too late to use, which suggests a slow link.
# Another burst would make the live states late as well. This pace takes about 13 kbit/s.
_SLOW = _Pace(entities=5, interval_s=0.5)


@dataclass(slots=True)
class _SnapshotTransfer:
    """A snapshot that is being sent to one site, in steps."""

    stream: Stream
    first: int  # The sequence number at which the next step begins.
    end: int
    entities: deque[tuple[int, int]]  # The sequence number and key of each one still to send.
    pace: _Pace
    due: float


class _SnapshotRequest(NamedTuple):
    """What is remembered of a site's last request for a snapshot, in order to notice a repeat."""

    stream: Stream
    end: int
    time: float


class Publisher:
    """Numbers and keeps this site's PDUs, and makes the batches that carry them."""

    def __init__(self, max_age_s: float, counters: Counters) -> None:
        self._max_age_s, self._counters = max_age_s, counters
        # It follows the entities sent as a receiver would, so that no snapshot has an ended one.
        self.source = Source.standalone(self._count_loss)
        # PDUs published or announced, without the copies for regions or single sites.
        self.sent = 0
        self._all = Stream(None, Backlog(max_age_s, 0), [])
        self._streams: dict[Region | None, Stream] = {None: self._all}
        self._is_new_connection = False
        # These three are keyed by the ID of the site that asked.
        self._resends: dict[int, tuple[Stream, int]] = {}
        self._transfers: dict[int, _SnapshotTransfer] = {}
        self._snapshot_requests: dict[int, _SnapshotRequest] = {}

    def _count_loss(self, notice: Notice) -> None:
        """The engine has already given every warning about these PDUs."""
        if notice.is_loss:
            self._counters.lose(notice.reason, notice.amount, notice.detail)

    def _publish(self, items: Iterable[StreamItem]) -> None:
        for item in items:
            for stream in self._streams.values():
                stream.offer(item)

    def send(self, datagrams: Iterable[Datagram], now: float) -> None:
        self._publish(self.source.receive(datagrams))
        self._expire_backlogs(now)

    def hear(self, datagrams: list[Datagram]) -> None:
        """Takes what other sites send, since they may freeze or remove this site's entities."""
        for datagram in datagrams:
            if sole_type(datagram.payload) in COMMAND_TYPES:
                self._publish(self.source.apply(datagram.payload, datagram.time))

    def _expire_backlogs(self, now: float) -> None:
        for stream in self._streams.values():
            stream.backlog.expire(now)
        # The regions' streams hold copies of the same PDUs, so their losses are not counted.
        while self._all.backlog.unsent_losses:
            reason, count = self._all.backlog.unsent_losses.popitem()
            self._counters.lose(reason, count, _UNSENT_DETAILS[reason])

    def count_unsent(self) -> int:
        return self._all.backlog.count_unsent()

    def _open_stream(self, region: Region, now: float) -> Stream | None:
        if len(self._streams) > MAX_REGIONS:
            regions = filter(None, self._streams)
            oldest = min(regions, key=lambda each: self._streams[each].wanted_at)
            if now - self._streams[oldest].wanted_at < _REGION_TIMEOUT_S:
                detail = f"other sites want over {MAX_REGIONS} regions; the extra ones get no PDUs"
                self._counters.warn("region_limit", 1, detail)
                return None
            del self._streams[oldest]
        living = self.source.table.living()
        # This is above any number that an earlier stream for the same region can have reached.
        first = 2 * self._all.backlog.end + len(living)
        stream = self._streams[region] = Stream(region, Backlog(self._max_age_s, first), living)
        return stream

    def serve(self, region: Region | None, since: float, now: float) -> tuple[int, int]:
        """Notes that a site wants a region. Returns the range of numbers sent since a time."""
        stream = self._streams.get(region) or (region and self._open_stream(region, now))
        if not stream:
            return 0, 0
        stream.wanted_at = now
        return stream.backlog.first_since(since), stream.backlog.end

    def receive_request(
        self, site: int, region: Region | None, request: Request, now: float
    ) -> None:
        stream, first, end = self._streams.get(region), request.first, request.end
        if stream is None or not first < end <= stream.backlog.end:
            return
        if not request.is_snapshot:
            self._resends[site] = stream, first
            return
        last = self._snapshot_requests.get(site)
        pace = _SLOW if last and last.stream is stream and first < last.end else _FAST
        entities = deque(stream.entities_reported_in(first, end))
        self._transfers[site] = _SnapshotTransfer(stream, first, end, entities, pace, now)
        self._snapshot_requests[site] = _SnapshotRequest(stream, end, now)

    def note_new_connection(self) -> None:
        """Makes the next `live_batches` only announce the backlog, for each site to request.

        The last messages on the old connection are usually lost. The other sites would discard a
        backlog that followed that gap, and it would have to cross the link twice.
        """
        self._is_new_connection = True

    def deadline(self) -> float:
        """Returns when there will next be a batch to send."""
        if self._resends or self._all.backlog.has_unsent:
            return -math.inf
        return min((transfer.due for transfer in self._transfers.values()), default=math.inf)

    def live_batches(self, now: float, max_bytes: int) -> Iterator[tuple[Region | None, Batch]]:
        """Yields the PDUs that have not been sent yet, with the region of their stream."""
        self._expire_backlogs(now)
        is_new_connection, self._is_new_connection = self._is_new_connection, False
        if is_new_connection:
            self.sent += self.count_unsent()
        for region, stream in self._streams.items():
            backlog = stream.backlog
            if is_new_connection or backlog.has_unsent:
                # Starting from the end gives one empty batch, which announces the next number.
                first = backlog.end if is_new_connection else backlog.sent_end
                batches = backlog.batches(first, now, max_bytes)
                is_wanted = region is None or now - stream.wanted_at < _REGION_TIMEOUT_S
                for batch in batches if is_wanted else ():
                    self.sent += len(batch.records) if region is None else 0
                    yield region, batch

    def answers(self, now: float, max_bytes: int) -> Iterator[tuple[int, Batch]]:
        """Yields the batches that single sites have requested, each with that site's ID."""
        while self._resends:
            site, (stream, first) = self._resends.popitem()
            yield from ((site, each) for each in stream.backlog.batches(first, now, max_bytes))
        if self._transfers:
            self._forget_ended_entities(now)
        for site, transfer in list(self._transfers.items()):
            if transfer.due <= now:
                yield from ((site, each) for each in self._next_step(transfer, now, max_bytes))
                if not transfer.entities:
                    del self._transfers[site]

    def _next_step(
        self, transfer: _SnapshotTransfer, now: float, max_bytes: int
    ) -> Iterator[Batch]:
        entities, first = transfer.entities, transfer.first
        numbers, records = list[int](), list[tuple[bytes, float]]()
        while entities and len(records) < transfer.pace.entities:
            number, key = entities.popleft()
            # An entity that has reported since the request has reached the site in the stream.
            is_needed = transfer.stream.report_number_in(key, number, transfer.end) is not None
            entity = self.source.table.find_living(key) if is_needed else None
            state = None if entity is None else entity.state_at(now)
            if state is not None and len(state) <= link.max_pdu_bytes(max_bytes):
                numbers.append(number)
                records.append((state, 0.0))
        transfer.first = entities[0][0] if entities else transfer.end
        transfer.due = now + transfer.pace.interval_s
        step = Batch(first, transfer.first, records, is_snapshot=True)
        return link.split_batch(step, numbers, max_bytes)

    def _forget_ended_entities(self, now: float) -> None:
        self._publish(self.source.table.advance(now))

    def housekeeping(self, now: float) -> None:
        self._expire_backlogs(now)
        self._forget_ended_entities(now)
        for site, request in list(self._snapshot_requests.items()):
            if now - request.time > EVENTS_KEPT_S:
                del self._snapshot_requests[site]
        for region, stream in list(self._streams.items()):
            if region is not None and now - stream.wanted_at > EVENTS_KEPT_S:
                del self._streams[region]
