"""Reassembles fragmented IP packets."""

from collections.abc import Hashable
from dataclasses import dataclass, field

MAX_PENDING = 256
_MAX_FRAGMENTS = 1024
_TIMEOUT_S = 30.0


@dataclass
class _Partial:
    """The fragments of one packet, by offset. `size` is known once the last one has arrived."""

    began: float
    pieces: dict[int, bytes] = field(default_factory=dict)
    size: int | None = None


class Reassembler:
    """A bounded table of the packets that still lack fragments."""

    def __init__(self) -> None:
        self._pending: dict[Hashable, _Partial] = {}
        self._abandoned = 0

    @property
    def incomplete(self) -> int:
        """The number of packets that were abandoned or are still waiting."""
        return self._abandoned + len(self._pending)

    def add(
        self, key: Hashable, time: float, offset: int, more: bool, piece: bytes
    ) -> bytes | None:
        """Adds a fragment, and returns the whole payload if the packet is now complete."""
        partial = self._pending.get(key)
        # Identifications are reused, so old fragments must not complete a new packet.
        if partial and (time - partial.began > _TIMEOUT_S or len(partial.pieces) >= _MAX_FRAGMENTS):
            self._abandon(key)
        if key not in self._pending and len(self._pending) >= MAX_PENDING:
            self._abandon(next(iter(self._pending)))
        partial = self._pending.setdefault(key, _Partial(time))
        partial.pieces[offset] = piece[: max(65535 - offset, 0)]
        if not more:
            partial.size = offset + len(piece)
        whole = bytearray()
        for start, each in sorted(partial.pieces.items()) if partial.size else ():
            if start > len(whole):
                return None
            whole[start : start + len(each)] = each
        if partial.size is None or len(whole) < partial.size:
            return None
        del self._pending[key]
        return bytes(whole[: partial.size])

    def _abandon(self, key: Hashable) -> None:
        del self._pending[key]
        self._abandoned += 1
