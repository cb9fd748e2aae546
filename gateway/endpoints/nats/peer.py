"""The receiving half of a link: how late another site's messages are, and which PDUs are missing.

Lateness is measured without a shared clock. A message's offset is its arrival time on this site's
clock, minus its sending time on the other site's clock. The smallest offset seen belongs to the
fastest delivery, and a message is late by the amount that its offset exceeds that.

PDUs are accepted strictly in order. After a gap, later batches are discarded, and the sender is
asked for everything from the gap on. PDUs that it no longer has are counted as lost. If states were
lost or stale, the sender is then asked for a snapshot of the entities that they reported.
"""

import math

from gateway.dis.datagrams import Datagram, PackedAddress, address_from_text, address_text
from gateway.endpoints.nats.backlog import is_perishable
from gateway.engine.counters import Counters
from gateway.formats.link import Batch, Echo, Hello, Region, Request

_MIN_RETRY_S = 1.0
_ROUNDING_S = 1e-6
_REQUESTS_BEFORE_WARNING = 5
# Sites are given addresses in a private IPv6 network that no real host is on.
_NETWORK = address_from_text("fd44:4953::", 0)[0]


def address_of(site: int) -> PackedAddress:
    """Returns the sender address for a site's PDUs.

    The host part comes from the site's name and the port from its random run number, so a site
    that restarts looks like a program that restarts on the same host.
    """
    return _NETWORK, site >> 32, site & 0xFFFF


class _RetryTimer:
    """Decides when a request may be sent, so that a slow answer is not requested twice.

    No timeout can tell a lost answer from a slow one. But a site answers in order, so once it has
    echoed a hello that was sent after the request, the answer has either begun or been lost.
    """

    def __init__(self) -> None:
        self.unanswered = 0  # Requests since the last useful answer.
        self._requested_at = self._active_at = self._echoed_hello_at = -math.inf

    def is_due(self, now: float) -> bool:
        # A snapshot comes in steps, which an echo may overtake, so its steps must have stopped too.
        is_quiet = now >= self._active_at + _MIN_RETRY_S
        return is_quiet and self._echoed_hello_at > self._requested_at

    def note_request(self, now: float) -> None:
        self._requested_at = self._active_at = now
        self.unanswered += 1

    def note_echo(self, hello_sent: float) -> None:
        self._echoed_hello_at = hello_sent

    def note_answer(self, now: float, *, is_complete: bool) -> None:
        self._active_at, self.unanswered = now, 0
        if is_complete:
            self.reset()

    def reset(self) -> None:
        """Lets the next request go at once."""
        self._requested_at = self._active_at = -math.inf


class Peer:
    """What this site knows about one other site, and about the stream that it receives from it."""

    def __init__(self, site: int, max_age_s: float, counters: Counters, now: float) -> None:
        self._max_age_s, self._counters = max_age_s, counters
        self.address, self.name = address_of(site), ""
        self.region: Region | None = None
        self._first_heard = self.last_heard = now
        self.round_trip_s: float | None = None
        self.delay_s = 0.0  # How late the latest message was.
        self.pdus = 0
        self._min_offset_s = math.inf
        self._next: int | None = None  # The sequence number expected next. The first echo sets it.
        self._known_end = 0  # One more than the highest number that the site is known to have sent.
        self._needs_snapshot = range(0)  # Covers every number whose state was lost or stale.
        self._retry = _RetryTimer()

    def note_arrival(self, sent: float, now: float) -> None:
        """Measures a message's delay. Call it for every message, before any other method."""
        self.last_heard, self._min_offset_s = now, min(self._min_offset_s, now - sent)
        self.delay_s = now - sent - self._min_offset_s

    @property
    def started(self) -> float:
        """When the site started, on this site's clock. Its own clock read zero at that time."""
        return self._min_offset_s

    @property
    def missing(self) -> int:
        """How many PDUs the site has sent that have been neither received nor counted as lost."""
        return 0 if self._next is None else max(self._known_end - self._next, 0)

    def receive_hello(self, hello: Hello) -> None:
        self.name, self.region = hello.name, hello.region

    def receive_echo(self, echo: Echo, hello_sent: float, now: float) -> None:
        self.name = echo.name
        self._retry.note_echo(hello_sent)
        if self._next is None:
            # A stall may have delayed the very first messages, which makes both sites' smallest
            # offsets too large. A hello that was sent after they arrived has missed that stall.
            if hello_sent < self._first_heard - _ROUNDING_S:
                return
            self._next, self._needs_snapshot = echo.first, range(echo.first)
            detail = f"hears site {self.name}, as {address_text(self.address)}"
            self._counters.inform("site", 1, detail)
        self._known_end = max(self._known_end, echo.end)
        self.round_trip_s = max(now - hello_sent, 0.0)
        # An echo cannot be later than its round trip. Any excess means that a clock has drifted.
        excess_s = max(self.delay_s - self.round_trip_s, 0.0)
        self._min_offset_s += excess_s
        self.delay_s -= excess_s

    def receive_batch(self, batch: Batch, now: float) -> list[Datagram]:
        """Returns the PDUs that go on to the engine."""
        accept = self._accept_snapshot if batch.is_snapshot else self._accept_in_order
        pdus = accept(batch, now)
        self.pdus += len(pdus)
        return [Datagram(pdu, now, self.address) for pdu in pdus]

    def _accept_snapshot(self, batch: Batch, now: float) -> list[bytes]:
        needed = self._needs_snapshot
        if self.missing or self.delay_s > self._max_age_s:
            return []
        if not (needed and batch.first <= needed.start < batch.end):
            return []
        self._needs_snapshot = range(batch.end, needed.stop)
        self._retry.note_answer(now, is_complete=not self._needs_snapshot)
        return [pdu for pdu, _ in batch.records]

    def _accept_in_order(self, batch: Batch, now: float) -> list[bytes]:
        had_gap = self.missing > 0
        self._known_end = max(self._known_end, batch.end)
        if batch.first != self._next:
            if self.missing and not had_gap:
                self._retry.reset()
            return []
        self._next = batch.end
        if had_gap:
            self._retry.note_answer(now, is_complete=not self.missing)
        max_wait_s = self._max_age_s - self.delay_s
        fresh = [
            pdu
            for pdu, waited_s in batch.records
            if waited_s <= max_wait_s or not is_perishable(pdu)
        ]
        if lost := batch.end - batch.first - len(fresh):
            self._add_to_snapshot(batch.first, batch.end)
            missed = batch.end - batch.first - len(batch.records) if batch.may_lack_events else 0
            self._count_losses(stale=lost - missed, missed=missed)
        return fresh

    def _add_to_snapshot(self, first: int, end: int) -> None:
        needed = self._needs_snapshot
        self._needs_snapshot = range(needed.start if needed else first, end)

    def _count_losses(self, *, stale: int, missed: int) -> None:
        if stale:
            detail = f"states and voice from site {self.name} were over {self._max_age_s:g} s late"
            self._counters.lose("stale", stale, detail)
        if missed:
            detail = f"PDUs from site {self.name} could not be recovered, and may include events"
            self._counters.lose("missed", missed, detail)

    def give_up_missing(self) -> None:
        """Counts the missing PDUs as lost, when they can no longer arrive."""
        if self._next is not None and self.missing:
            self._count_losses(stale=0, missed=self.missing)
            self._add_to_snapshot(self._next, self._known_end)
            self._next = self._known_end

    def next_request(self, now: float) -> Request | None:
        """Returns the request that is due, if any. Call it after each message from the site."""
        if self._next is None or not self._retry.is_due(now):
            return None
        if self.missing:
            request = Request(False, self._next, self._known_end)
        elif self._needs_snapshot and self.delay_s <= self._max_age_s:
            request = Request(True, self._needs_snapshot.start, self._needs_snapshot.stop)
        else:
            return None
        self._retry.note_request(now)
        if self._retry.unanswered >= _REQUESTS_BEFORE_WARNING:
            detail = f"site {self.name} does not answer requests for missing PDUs"
            self._counters.warn("no_answer", 1, detail)
        return request
