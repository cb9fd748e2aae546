"""Puts fragmented IP packets together again."""

from collections.abc import Hashable
from dataclasses import dataclass, field

MOST_PENDING = 256
_MOST_PIECES = 1024
_PATIENCE_S = 30.0


@dataclass
class _Partial:
    began: float
    pieces: dict[int, bytes] = field(default_factory=dict)
    size: int | None = None


class Reassembler:
    def __init__(self) -> None:
        self._pending: dict[Hashable, _Partial] = {}
        self._abandoned = 0

    @property
    def incomplete(self) -> int:
        return self._abandoned + len(self._pending)

    def add(
        self, key: Hashable, time: float, offset: int, more: bool, piece: bytes
    ) -> bytes | None:
        """The whole payload, once this piece completes it."""
        partial = self._pending.get(key)
        # Identifications are reused, so an old remainder must not complete a new packet.
        if partial and (time - partial.began > _PATIENCE_S or len(partial.pieces) >= _MOST_PIECES):
            self._abandon(key)
        if key not in self._pending and len(self._pending) >= MOST_PENDING:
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
