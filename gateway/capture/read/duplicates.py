"""Knows the copies in a capture of all interfaces, which sees a packet on each that it crosses.

A packet that comes twice by one interface was sent twice, and is no copy.
"""

from collections import Counter, OrderedDict

_COOKED_1, _COOKED_2 = 113, 276
COOKED_LINKS = (_COOKED_1, _COOKED_2)
_WITHIN_S, _MOST_REMEMBERED = 0.1, 4096
# The first version of the header names no interface, so there only nearness can tell.
_AT_ONCE_S = 0.001


def _unchanged_by_routers(packet: bytes) -> bytes:
    """Without the hop count, the header's checksum and the link's padding."""
    if packet[0] >> 4 == 4:
        return packet[2:8] + packet[12 : int.from_bytes(packet[2:4]) or None]
    return packet[:7] + packet[8:]


class Copies:
    def __init__(self) -> None:
        # When each packet was last new, and how often each interface has seen it.
        self._recent: OrderedDict[bytes, tuple[float, Counter[bytes]]] = OrderedDict()
        self.count = 0

    def is_copy(self, link: int, header: bytes, packet: bytes, time: float) -> bool:
        key = _unchanged_by_routers(packet)
        first, seen = self._recent.pop(key, (time, Counter()))
        if abs(time - first) > _WITHIN_S:
            seen.clear()
        times_sent = max(seen.values(), default=0)
        seen[header] += 1
        is_copy = seen[header] <= times_sent
        if link == _COOKED_1 and not is_copy and times_sent and time - first < _AT_ONCE_S:
            seen[header] -= 1
            is_copy = True
        self._recent[key] = first if is_copy else time, seen
        if len(self._recent) > _MOST_REMEMBERED:
            self._recent.popitem(last=False)
        self.count += is_copy
        return is_copy
