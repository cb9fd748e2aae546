"""The numbered PDUs of one stream: those waiting to go, and those that a site may ask for again.

Entity states and voice perish after `max_age`. Everything else is an event, and is kept for
minutes. Only a PDU that is given up before it was ever sent counts as lost here; a site that
asks in vain does its own counting.
"""

import itertools
from collections import Counter, deque
from collections.abc import Iterator

from gateway.dis import layout
from gateway.formats import link
from gateway.formats.link import Batch

# No longer than loop guards remember a PDU, so that a late event cannot go round a second time.
EVENTS_KEPT_S = 300.0
MOST_BYTES = 16 << 20  # Of recent PDUs, and again of older events.
_ENTRY_BYTES = 160  # What Python spends on keeping one.

_Entry = tuple[int, float, bytes]  # A PDU's number, time and bytes.

_APPEARANCE_AT = {
    layout.ENTITY_STATE: layout.APPEARANCE,
    layout.ENTITY_STATE_UPDATE: layout.UPDATE_APPEARANCE,
}
# Signal and Intercom Signal. The top two bits of their encoding scheme are zero for audio.
_SIGNALS, _ENCODING_SCHEME, _ENCODING_CLASS = (26, 31), 20, 0xC0


def is_perishable(pdu: bytes) -> bool:
    """Entity states and voice. A deactivation is an event, and so is a data link's Signal."""
    if len(pdu) <= _ENCODING_SCHEME:
        return False
    if (at := _APPEARANCE_AT.get(pdu[layout.PDU_TYPE])) is not None:
        return len(pdu) > at + 1 and not pdu[at + 1] & layout.DEACTIVATED
    return pdu[layout.PDU_TYPE] in _SIGNALS and not pdu[_ENCODING_SCHEME] & _ENCODING_CLASS


class Backlog:
    def __init__(self, max_age_s: float, first: int) -> None:
        self._max_age_s = max_age_s
        self.end = self.sent_end = first  # The next number, and the first that is still to go.
        self.unsent_losses: Counter[str] = Counter()  # By reason, for the owner to collect.
        self._recent: deque[_Entry] = deque()  # Every number up to `end`.
        self._events: deque[_Entry] = deque()  # Older than those.
        self._recent_bytes = self._event_bytes = 0
        self._forgotten_end = 0  # Before this, more than stale PDUs may be missing.

    def add(self, pdu: bytes, time: float) -> None:
        self._recent.append((self.end, time, pdu))
        self._recent_bytes += len(pdu) + _ENTRY_BYTES
        self.end += 1

    def _give_up(self, number: int, reason: str) -> None:
        if number >= self.sent_end:
            self.unsent_losses[reason] += 1

    def age(self, now: float) -> None:
        recent, events, oldest = self._recent, self._events, now - self._max_age_s
        while recent and (recent[0][1] < oldest or self._recent_bytes > MOST_BYTES):
            number, time, pdu = entry = recent.popleft()
            self._recent_bytes -= len(pdu) + _ENTRY_BYTES
            if is_perishable(pdu):
                self._give_up(number, "unsent_stale" if time < oldest else "unsent_overflow")
            else:
                events.append(entry)
                self._event_bytes += len(pdu) + _ENTRY_BYTES
        while events and (events[0][1] < now - EVENTS_KEPT_S or self._event_bytes > MOST_BYTES):
            number, _, pdu = events.popleft()
            self._event_bytes -= len(pdu) + _ENTRY_BYTES
            self._forgotten_end = number + 1
            self._give_up(number, "unsent_overflow")

    def _from(self, first: int) -> list[_Entry]:
        newest_first = itertools.chain(reversed(self._recent), reversed(self._events))
        return list(itertools.takewhile(lambda entry: entry[0] >= first, newest_first))[::-1]

    def count_unsent(self) -> int:
        return len(self._from(self.sent_end))

    def skip_unsent(self) -> int:
        """Leaves the waiting PDUs to be asked for, and returns how many they are."""
        count, self.sent_end = self.count_unsent(), self.end
        return count

    def first_since(self, time: float) -> int:
        """The number of the first PDU that is kept from that time on."""
        for entries in (self._events, self._recent):
            if entries and entries[-1][1] >= time:
                return next(number for number, added, _ in entries if added >= time)
        return self.end

    def batches(self, first: int, now: float, most_bytes: int) -> Iterator[Batch]:
        """Whatever is left from a number on. Afterwards everything counts as sent."""
        numbers, records, room = [], [], link.largest_pdu(most_bytes)
        for number, time, pdu in self._from(first):
            if len(pdu) <= room:
                numbers.append(number)
                records.append((pdu, now - time))
            else:
                self._forgotten_end = max(self._forgotten_end, number + 1)
                self._give_up(number, "unsent_oversized")
        self.sent_end = self.end
        whole = Batch(first, self.end, records, lacks_events=first < self._forgotten_end)
        return link.split_batch(whole, numbers, most_bytes)
