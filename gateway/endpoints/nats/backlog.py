"""The numbered PDUs of one stream, kept until they are too old to be sent or sent again.

Entity states and voice are perishable: they are worthless after `max_age`. Every other PDU is an
event, and is kept for minutes. A PDU counts as lost here only if it is discarded before it was ever
sent. A site that asks for a discarded PDU counts that loss itself.
"""

import itertools
from collections import Counter, deque
from collections.abc import Iterator

from gateway.dis import fields, layout
from gateway.formats import link
from gateway.formats.link import Batch

EVENTS_KEPT_S = 300.0
MAX_BYTES = 16 << 20  # The limit for recent PDUs, and separately for older events.
_ENTRY_BYTES = 160  # Python's overhead for each PDU that is kept.

_Entry = tuple[int, float, bytes]  # A PDU's sequence number, time and bytes.

_APPEARANCE_AT = {
    layout.ENTITY_STATE: layout.APPEARANCE,
    layout.ENTITY_STATE_UPDATE: layout.UPDATE_APPEARANCE,
}


def is_perishable(pdu: bytes) -> bool:
    """True for entity states and voice. Deactivations and data-link Signals are events."""
    if len(pdu) < layout.HEADER_BYTES:
        return False
    if (at := _APPEARANCE_AT.get(pdu[layout.PDU_TYPE])) is not None:
        return len(pdu) > at + 1 and not pdu[at + 1] & layout.DEACTIVATED
    return fields.is_voice(pdu)


class Backlog:
    """A bounded queue of PDUs with consecutive sequence numbers, which begin at `first`."""

    def __init__(self, max_age_s: float, first: int) -> None:
        self._max_age_s = max_age_s
        self.end = first  # The number that the next PDU will get.
        self.sent_end = first  # The first number that has been neither sent nor announced.
        self.unsent_losses: Counter[str] = Counter()  # By reason. The publisher collects them.
        self._recent: deque[_Entry] = deque()  # Every PDU of the last `max_age_s`.
        self._events: deque[_Entry] = deque()  # The events that are older than that.
        self._recent_bytes = self._event_bytes = 0
        self._forgotten_end = 0  # Below this number, events may have been discarded too.

    def add(self, pdu: bytes, time: float) -> None:
        self._recent.append((self.end, time, pdu))
        self._recent_bytes += len(pdu) + _ENTRY_BYTES
        self.end += 1

    def _count_if_unsent(self, number: int, reason: str) -> None:
        if number >= self.sent_end:
            self.unsent_losses[reason] += 1

    def expire(self, now: float) -> None:
        """Discards the PDUs that are too old, and the oldest ones if the queue is too large."""
        recent, events, oldest = self._recent, self._events, now - self._max_age_s
        while recent and (recent[0][1] < oldest or self._recent_bytes > MAX_BYTES):
            number, time, pdu = entry = recent.popleft()
            self._recent_bytes -= len(pdu) + _ENTRY_BYTES
            if is_perishable(pdu):
                self._count_if_unsent(
                    number, "unsent_stale" if time < oldest else "unsent_overflow"
                )
            else:
                events.append(entry)
                self._event_bytes += len(pdu) + _ENTRY_BYTES
        while events and (events[0][1] < now - EVENTS_KEPT_S or self._event_bytes > MAX_BYTES):
            number, _, pdu = events.popleft()
            self._event_bytes -= len(pdu) + _ENTRY_BYTES
            self._forgotten_end = number + 1
            self._count_if_unsent(number, "unsent_overflow")

    def _entries_from(self, first: int) -> list[_Entry]:
        newest_first = itertools.chain(reversed(self._recent), reversed(self._events))
        return list(itertools.takewhile(lambda entry: entry[0] >= first, newest_first))[::-1]

    @property
    def has_unsent(self) -> bool:
        return self.sent_end < self.end

    def count_unsent(self) -> int:
        return len(self._entries_from(self.sent_end))

    def first_since(self, time: float) -> int:
        """Returns the number of the oldest kept PDU that was added at or after `time`."""
        for entries in (self._events, self._recent):
            if entries and entries[-1][1] >= time:
                return next(number for number, added, _ in entries if added >= time)
        return self.end

    def batches(self, first: int, now: float, max_bytes: int) -> Iterator[Batch]:
        """Returns the kept PDUs from number `first` on. Afterwards, every PDU counts as sent."""
        numbers, records, room = [], [], link.max_pdu_bytes(max_bytes)
        for number, time, pdu in self._entries_from(first):
            if len(pdu) <= room:
                numbers.append(number)
                records.append((pdu, now - time))
            else:
                self._forgotten_end = max(self._forgotten_end, number + 1)
                self._count_if_unsent(number, "unsent_oversized")
        self.sent_end = self.end
        whole = Batch(first, self.end, records, may_lack_events=first < self._forgotten_end)
        return link.split_batch(whole, numbers, max_bytes)
