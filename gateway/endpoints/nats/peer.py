"""Another site as this one hears it: how late its messages are, and which PDUs are missing.

Lateness needs no shared clock. A message's offset is its arrival here less its sending there. The
least offset is the link at its best, and a message is as late as its offset lies above that.

PDUs are taken strictly in order. After a gap, whatever comes is passed over and the sender is
asked for everything from the gap on. What it no longer has is counted, and the entities whose
reports were among those, or were stale, are asked for as a picture.
"""

import math

from gateway.dis.datagrams import Datagram, PackedAddress, address_from_text, address_text
from gateway.endpoints.nats.backlog import is_perishable
from gateway.engine.counters import Counters
from gateway.formats.link import Ask, Batch, Echo, Hello, Region

_ASK_AGAIN_S, _ROUNDING_S = 1.0, 1e-6
_ASKS_BEFORE_WARNING = 5
# Sites have addresses in a private IPv6 network that no host is on.
_NETWORK = address_from_text("fd44:4953::", 0)[0]


def address_of(site: int) -> PackedAddress:
    """A site's name makes the host and its run the port, as with a program that is restarted."""
    return _NETWORK, site >> 32, site & 0xFFFF


class Peer:
    def __init__(self, site: int, max_age_s: float, counters: Counters, now: float) -> None:
        self._max_age_s, self._counters = max_age_s, counters
        self.address, self.name = address_of(site), ""
        self.region: Region | None = None
        self._met = self.heard = now
        self.round_trip_s: float | None = None
        self.delay_s, self.pdus = 0.0, 0
        self._least_offset_s = math.inf
        self._next: int | None = None  # The number to take next; None until the site has said.
        self._known_end = 0
        self._missed = range(0)  # Spans the numbers that a picture must make up for.
        self._ask_at, self._asks = -math.inf, 0
        self._asked = -math.inf  # When the ask that is still open was made.
        self._echoed = -math.inf  # When the latest hello that the site has echoed was sent.

    def hear(self, sent: float, now: float) -> None:
        """For every message, before anything else."""
        self.heard, self._least_offset_s = now, min(self._least_offset_s, now - sent)
        self.delay_s = now - sent - self._least_offset_s

    @property
    def started(self) -> float:
        """When the site started, on this site's clock: its own clock was zero then."""
        return self._least_offset_s

    def take_hello(self, hello: Hello) -> None:
        self.name, self.region = hello.name, hello.region

    def take_echo(self, echo: Echo, hello_sent: float, now: float) -> None:
        self.name, self._echoed = echo.name, hello_sent
        if self._next is None:
            # A stall may have held up the very first messages, and then neither site's least
            # offset is a guide. It cannot also have held up a hello that was sent after they came.
            if hello_sent < self._met - _ROUNDING_S:
                return
            self._next, self._missed = echo.first, range(echo.first)
            detail = f"hears site {self.name}, as {address_text(self.address)}"
            self._counters.inform("site", 1, detail)
        self._known_end = max(self._known_end, echo.end)
        self.round_trip_s = max(now - hello_sent, 0.0)
        # An echo is no later than its round trip, which corrects a clock that drifts or pauses.
        excess_s = max(self.delay_s - self.round_trip_s, 0.0)
        self._least_offset_s += excess_s
        self.delay_s -= excess_s

    @property
    def lacking(self) -> int:
        """PDUs that are known to have been sent, and that have not been accounted for."""
        return 0 if self._next is None else max(self._known_end - self._next, 0)

    def _miss(self, first: int, end: int) -> None:
        self._missed = range(self._missed.start if self._missed else first, end)

    def _note_progress(self, is_done: bool, now: float) -> None:
        self._ask_at, self._asks = now + _ASK_AGAIN_S, 0
        if is_done:
            self._ask_at = self._asked = -math.inf

    def _take_picture(self, batch: Batch, now: float) -> list[Datagram]:
        missed = self._missed
        if self.lacking or self.delay_s > self._max_age_s:
            return []
        if not (missed and batch.first <= missed.start < batch.end):
            return []
        self._missed = range(batch.end, missed.stop)
        self._note_progress(not self._missed, now)
        return [Datagram(pdu, now, self.address) for pdu, _ in batch.records]

    def _take_in_order(self, batch: Batch, now: float) -> list[Datagram]:
        was_lacking, patience_s = self.lacking, self._max_age_s - self.delay_s
        self._known_end = max(self._known_end, batch.end)
        if batch.first != self._next:
            if self.lacking and not was_lacking:
                self._ask_at = self._asked = -math.inf
            return []
        self._next = batch.end
        if was_lacking:
            self._note_progress(not self.lacking, now)
        fresh = [
            Datagram(pdu, now, self.address)
            for pdu, waited_s in batch.records
            if waited_s <= patience_s or not is_perishable(pdu)
        ]
        if lost := batch.end - batch.first - len(fresh):
            self._miss(batch.first, batch.end)
            gone = batch.end - batch.first - len(batch.records) if batch.lacks_events else 0
            self._count_losses(lost - gone, gone)
        return fresh

    def _count_losses(self, stale: int, gone: int) -> None:
        if stale:
            detail = f"states and voice from site {self.name} were over {self._max_age_s:g} s late"
            self._counters.lose("stale", stale, detail)
        if gone:
            detail = f"site {self.name} could not send them again, and events may be among them"
            self._counters.lose("missed", gone, detail)

    def take(self, batch: Batch, now: float) -> list[Datagram]:
        """The PDUs that go on to the engine."""
        taken = (
            self._take_picture(batch, now) if batch.is_picture else self._take_in_order(batch, now)
        )
        self.pdus += len(taken)
        return taken

    def write_off(self) -> None:
        """For when what is lacking can no longer come."""
        if self._next is not None and self.lacking:
            self._count_losses(0, self.lacking)
            self._miss(self._next, self._known_end)
            self._next = self._known_end

    def ask(self, now: float) -> Ask | None:
        """What to ask for, now that the site has been heard."""
        if self._next is None or now < self._ask_at or self._echoed <= self._asked:
            return None
        if self.lacking:
            ask = Ask(False, self._next, self._known_end)
        elif self._missed and self.delay_s <= self._max_age_s:
            ask = Ask(True, self._missed.start, self._missed.stop)
        else:
            return None
        self._ask_at, self._asks = now + _ASK_AGAIN_S, self._asks + 1
        self._asked = now
        if self._asks >= _ASKS_BEFORE_WARNING:
            self._counters.warn("no_answer", 1, f"site {self.name} does not send what is missing")
        return ask
