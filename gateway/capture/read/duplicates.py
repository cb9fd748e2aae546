"""Finds the duplicate packets in a capture of all interfaces (`tcpdump -i any`).

Such a capture records a packet once for each interface that it crosses. A packet that appears twice
on the same interface really was sent twice, and is kept.
"""

from collections import Counter, OrderedDict

# The link types of Linux cooked captures, versions 1 and 2.
_COOKED_1, _COOKED_2 = 113, 276
COOKED_LINKS = (_COOKED_1, _COOKED_2)
_WINDOW_S, _MAX_REMEMBERED = 0.1, 4096
# Version 1 does not name the interface, so identical packets this close together are duplicates.
_SIMULTANEOUS_S = 0.001


def _unchanged_by_routers(packet: bytes) -> bytes:
    """Returns an IP packet without its hop count, header checksum and link-layer padding."""
    if packet[0] >> 4 == 4:
        return packet[2:8] + packet[12 : int.from_bytes(packet[2:4]) or None]
    return packet[:7] + packet[8:]


class DuplicateDetector:
    """Remembers recent packets in order to recognise duplicates, and counts those it finds."""

    def __init__(self) -> None:
        # For each packet: when it was last sent, and how often it was seen with each link header.
        self._recent: OrderedDict[bytes, tuple[float, Counter[bytes]]] = OrderedDict()
        self.count = 0

    def is_duplicate(self, link: int, header: bytes, packet: bytes, time: float) -> bool:
        key = _unchanged_by_routers(packet)
        first, seen = self._recent.pop(key, (time, Counter()))
        if abs(time - first) > _WINDOW_S:
            seen.clear()
        times_sent = max(seen.values(), default=0)
        seen[header] += 1
        is_duplicate = seen[header] <= times_sent
        if link == _COOKED_1 and not is_duplicate and times_sent and time - first < _SIMULTANEOUS_S:
            seen[header] -= 1
            is_duplicate = True
        self._recent[key] = first if is_duplicate else time, seen
        if len(self._recent) > _MAX_REMEMBERED:
            self._recent.popitem(last=False)
        self.count += is_duplicate
        return is_duplicate
