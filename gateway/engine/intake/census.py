"""What the monitor shows of an endpoint besides its entities: who sends what, and recent events."""

from collections import defaultdict, deque

from gateway.dis.datagrams import PackedAddress
from gateway.dis.layout import DETONATION
from gateway.dis.pdu_types import PDU_TYPES
from gateway.engine.pdu import Pdu

MOST_SENDERS, MOST_EVENTS = 256, 200
# The fixed part of a Detonation, which is longer than a Fire.
_EVENT_BYTES = PDU_TYPES[DETONATION].size


class Census:
    def __init__(self) -> None:
        self.traffic: dict[PackedAddress, dict[int, int]] = {}  # PDUs by type.
        self.events: deque[tuple[float, bytes]] = deque(maxlen=MOST_EVENTS)

    def _tally_of(self, sender: PackedAddress) -> dict[int, int]:
        """The sender that has been silent for longest makes room."""
        tally = self.traffic[sender] = self.traffic.pop(sender, defaultdict(int))
        if len(self.traffic) > MOST_SENDERS:
            del self.traffic[next(iter(self.traffic))]
        return tally

    def count(self, pdus: list[Pdu]) -> None:
        sender = None
        for pdu in pdus:
            if pdu.sender is not sender:
                tally = self._tally_of(sender := pdu.sender)
            tally[pdu.kind] += 1

    def note_event(self, pdu: Pdu) -> None:
        self.events.append((pdu.time, pdu.data[:_EVENT_BYTES]))
