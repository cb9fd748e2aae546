"""A PDU's mark is what no other gateway's frame can change of it, and so shows a copy as one.

A report's mark is its stamp and its entity. Any other PDU's is its bytes up to its first geometry.
"""

from gateway.dis import layout
from gateway.dis.datagrams import PackedAddress
from gateway.dis.nested import GEOMETRY_LOCATORS
from gateway.dis.pdu_types import PDU_TYPES

# Marks are kept in two generations, each of at most this many and this long.
MOST_MARKS = 1 << 16
_GENERATION_S = 300.0
_HEADER_AND_IDS = 28
STAMP_SHIFT = 56  # Above the entity's key.

# Who first brought a mark, when they last did, and whether that was not its first time here.
Owner = tuple[PackedAddress, float, bool]
# No sender has these addresses. They own what the gateway passes on, and what it makes up.
GATEWAY, MADE_UP = (0, 0, -1), (0, 0, -2)


def _unconverted_bytes(kind: int) -> int | None:
    geometry = PDU_TYPES[kind].geometry if kind in PDU_TYPES else None
    if geometry is not None:
        offsets = (geometry.position, geometry.orientation, *geometry.vectors)
        return min(at for at in offsets if at is not None)
    return _HEADER_AND_IDS if kind in GEOMETRY_LOCATORS else None


_MARKED = [slice(_unconverted_bytes(kind)) for kind in range(256)]


def mark_of(pdu: bytes) -> int:
    """For a PDU that is no report."""
    return hash(pdu[_MARKED[pdu[layout.PDU_TYPE]]])


class Marks:
    def __init__(self) -> None:
        self.recent: dict[int, Owner] = {}
        self.older: dict[int, Owner] = {}
        self._until = 0.0

    def owner_of(self, mark: int) -> Owner | None:
        return self.recent.get(mark) or self.older.get(mark)

    def grow_old(self, now: float) -> None:
        """Call between batches, which are far smaller than a generation."""
        if now > self._until or len(self.recent) >= MOST_MARKS:
            self.older = self.recent if now < self._until + _GENERATION_S else {}
            self.recent, self._until = {}, now + _GENERATION_S
