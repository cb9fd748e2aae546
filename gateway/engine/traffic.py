"""What the monitor shows of an endpoint besides its entities: who sends what, and recent shots."""

from collections import defaultdict, deque

from gateway.dis.datagrams import PackedAddress
from gateway.dis.layout import DETONATION
from gateway.dis.pdu_types import PDU_TYPES
from gateway.engine.pdu import RoutedPdu

MAX_SENDERS, MAX_WEAPON_EVENTS = 256, 200
# The fixed part of a Detonation, which is longer than that of a Fire.
_EVENT_BYTES = PDU_TYPES[DETONATION].size


class TrafficStats:
    """One endpoint's count of PDUs by sender and type, and its latest Fires and Detonations."""

    def __init__(self) -> None:
        self.by_sender: dict[PackedAddress, dict[int, int]] = {}
        self._last_sender: PackedAddress | None = None
        self._by_type: dict[int, int] = {}  # The counts of the last sender.
        self.weapon_events: deque[tuple[float, bytes]] = deque(maxlen=MAX_WEAPON_EVENTS)

    def count(self, pdu: RoutedPdu) -> None:
        if (sender := pdu.datagram.sender) != self._last_sender:
            # Putting the sender last keeps the one that has been silent for longest first.
            known, self._last_sender = self.by_sender.pop(sender, None), sender
            self._by_type = self.by_sender[sender] = known or defaultdict(int)
            if len(self.by_sender) > MAX_SENDERS:
                del self.by_sender[next(iter(self.by_sender))]
        self._by_type[pdu.kind] += 1

    def note_weapon_event(self, pdu: RoutedPdu) -> None:
        self.weapon_events.append((pdu.time, pdu.data[:_EVENT_BYTES]))
