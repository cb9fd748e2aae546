"""Knows a PDU that another gateway has brought back, or brought a second time.

A guard watches one network. The first sender of some content owns it for a while, and what this
gateway sends there is its own. The same content from anyone else is a looped copy; from its
owner it is only a repeat. Where the gateway makes up an entity's PDUs, no two gateways agree on
content, so it claims the entity instead.
"""

import functools
import struct
from collections import deque
from typing import Any

import numpy as np

from gateway.dis.buffers import Floats, Ints, Mask, some, where, window
from gateway.dis.datagrams import PackedAddress
from gateway.dis.pdu_types import IS_REPORT
from gateway.dis.pdus import Pdus

# A newer PDU may take an older one's cell. That lets one more copy through, and loses nothing.
_CELL_BITS = 16
_GATEWAY, _MOST_REPEATERS = -1, 8
_WORD = np.dtype(np.int64)
# Header, IDs, a coordinate and the angles; each is clipped to the PDU, so the last is its end.
_SAMPLED = np.array([[0], [8], [16], [48], [72], [1 << 16]])
_SAMPLED_OF_STATE, _LAST_WORD = struct.Struct("=3q24xq16xq"), struct.Struct("=q")
_MULTIPLIERS: list[int] = (np.random.default_rng(1278).integers(1 << 61, 1 << 62, 6) | 1).tolist()
_63_BITS = (1 << 63) - 1


def _hash(words: Any) -> Any:
    """Of integers or of arrays: the mask gives both the same overflow."""
    total = 0
    for word, multiplier in zip(words, _MULTIPLIERS, strict=False):
        total = total + word * multiplier
    total &= _63_BITS
    return (total ^ total >> 32) * _MULTIPLIERS[0] & _63_BITS


_hash_of_sender = functools.lru_cache(1024)(_hash)


def _fingerprints(pdus: Pdus) -> Ints:
    prints: Ints = _hash(
        window(pdus.data, _WORD)[np.minimum(_SAMPLED, pdus.length - 8) + pdus.start]
    )
    return prints


def _cells(prints: Any) -> Any:
    return prints >> (63 - _CELL_BITS)


class LoopGuard:
    def __init__(self) -> None:
        self.configure(0.0, by_port=False)
        # A cell's four fields lie together, so that reaching it misses the cache once.
        table = np.zeros((1 << _CELL_BITS, 4), np.int64)
        self._print, self._owner = table.T[:2]
        self._since, self._until = table.view(np.float64).T[2:]
        self._cell_views: list[Any] = [
            each.data for each in (self._print, self._owner, self._since, self._until)
        ]
        self._entities_until = -np.inf
        self.repeaters: deque[PackedAddress] = deque(maxlen=_MOST_REPEATERS)

    def configure(self, window_s: float, by_port: bool) -> None:
        """Without `by_port`, all senders on one host count as one."""
        self._window_s, self.is_on = window_s, window_s > 0
        self._address_parts = 3 if by_port else 2

    def _is_owned(self, prints: Ints, cells: Ints, time: Floats) -> Mask:
        """What arrived before its owner's copy did is the original, however late it was read."""
        owned: Mask = self._print[cells] == prints
        if len(rows := where(owned)):
            cells, time = cells[rows], time[rows]
            owned[rows] = (self._since[cells] <= time) & (time < self._until[cells])
        return owned

    def _contest(self, prints: Ints, owner: Ints, time: Floats, lasting_s: float) -> Mask:
        """Gives what has no owner to the first who brings it. Returns what others own."""
        cells = _cells(prints)
        free = where(~self._is_owned(prints, cells, time))[::-1]
        taken = cells[free]
        self._print[taken], self._owner[taken], self._since[taken] = (
            prints[free],
            owner[free],
            time[free],
        )
        lost: Mask = (self._owner[cells] != owner) & (self._print[cells] == prints)
        kept = where(~lost)
        self._until[cells[kept]] = time[kept] + lasting_s
        return lost

    def looped(self, pdus: Pdus) -> Mask:
        owner = _hash(pdus.senders.T[: self._address_parts])[pdus.datagram]
        looped = self._contest(_fingerprints(pdus), owner, pdus.time, self._window_s)
        if len(pdus) and pdus.time[0] < self._entities_until:
            rows = where(IS_REPORT[pdus.kind])
            prints = _hash([pdus.take(rows).keys()])
            cells = _cells(prints)
            claimed = self._is_owned(prints, cells, pdus.time[rows])
            self._until[cells[~claimed & (self._print[cells] == prints)]] = -np.inf
            looped[rows] |= claimed
        if some(looped):
            sender = tuple(pdus.senders[pdus.datagram[looped.argmax()]].tolist())
            self.repeaters.extend([] if sender in self.repeaters else [sender])
        return looped

    def claim(self, sent: Pdus, entities_for_s: float | None) -> None:
        """`entities_for_s` is the longest gap between the reports that a timed route sends."""
        owner = np.full(len(sent), _GATEWAY)
        self._contest(_fingerprints(sent), owner, sent.time, self._window_s)
        if entities_for_s is not None and (reports := sent.take(IS_REPORT[sent.kind])):
            lasting_s = entities_for_s + self._window_s
            self._contest(_hash([reports.keys()]), owner[: len(reports)], reports.time, lasting_s)
            self._entities_until = max(self._entities_until, reports.time.max() + lasting_s)

    def _contest_one(self, state: bytes, owner: int, time: float) -> bool:
        """`_contest` for one Entity State PDU."""
        words = (
            *_SAMPLED_OF_STATE.unpack_from(state),
            *_LAST_WORD.unpack_from(state, len(state) - 8),
        )
        cell = _cells(mark := _hash(words))
        prints, owners, since, until = self._cell_views
        if prints[cell] != mark or not since[cell] <= time < until[cell]:
            prints[cell], owners[cell], since[cell] = mark, owner, time
        elif owners[cell] != owner:
            return True
        until[cell] = time + self._window_s
        return False

    def may_be_looped(self, state: bytes, sender: tuple[int, ...], time: float) -> bool:
        owner = _hash_of_sender(sender[: self._address_parts])
        return time < self._entities_until or self._contest_one(state, owner, time)

    def claim_one(self, state: bytes, time: float) -> None:
        self._contest_one(state, _GATEWAY, time)
