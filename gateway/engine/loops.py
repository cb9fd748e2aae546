"""Knows a PDU that another gateway has brought back, or brought a second time.

A guard watches one network. The first sender of some content owns it for a while, and what this
gateway sends there is its own. The same content from anyone else is a looped copy; from its
owner it is only a repeat. Where the gateway makes up an entity's PDUs, no two gateways agree on
content, so it claims the entity instead.
"""

import numpy as np

from gateway.dis.buffers import Array, Floats, Ints, Mask, where, window
from gateway.dis.pdu_types import IS_REPORT
from gateway.dis.pdus import Pdus

# A newer PDU may take an older one's cell. That lets one more copy through, and loses nothing.
_CELL_BITS = 17
_GATEWAY = -1
_WORD = np.dtype(np.int64)
# Header, IDs, position and angles; each is clipped to the PDU, so the last is its final word.
_SAMPLED = np.array([0, 8, 16, 24, 32, 48, 56, 64, 72, 80, 1 << 16])
_MULTIPLIERS = np.random.default_rng(1278).integers(1 << 61, 1 << 63, len(_SAMPLED)) | 1


def _fingerprints(pdus: Pdus) -> Ints:
    at = np.minimum(_SAMPLED, (pdus.length - 8)[:, None]) + pdus.start[:, None]
    return _mixed(window(pdus.data, _WORD)[at] @ _MULTIPLIERS)


def _mixed(values: Array) -> Ints:
    mixed: Ints = (values ^ (values >> 32)) * _MULTIPLIERS[0]
    return mixed


def _cells(prints: Ints) -> Ints:
    """Negative cells count from the end, which serves as well."""
    return prints >> (64 - _CELL_BITS)


class LoopGuard:
    def __init__(self) -> None:
        self.configure(0.0, by_port=False)
        self._print, self._owner = np.zeros((2, 1 << _CELL_BITS), np.int64)
        self._since, self._until = np.zeros((2, 1 << _CELL_BITS))
        self._entities_until = -np.inf

    def configure(self, window_s: float, by_port: bool) -> None:
        """Without `by_port`, all senders on one host count as one."""
        self._window_s, self.is_on = window_s, window_s > 0
        self._sender_weights = _MULTIPLIERS[:3] * (1, 1, by_port)

    def _is_owned(self, prints: Ints, cells: Ints, time: Floats) -> Mask:
        """What arrived before its owner's copy did is the original, however late it was read."""
        current = (self._since[cells] <= time) & (time < self._until[cells])
        owned: Mask = current & (self._print[cells] == prints)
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
        owner = (pdus.senders @ self._sender_weights)[pdus.datagram]
        looped = self._contest(_fingerprints(pdus), owner, pdus.time, self._window_s)
        if len(pdus) and pdus.time[0] < self._entities_until:
            rows = where(IS_REPORT[pdus.kind])
            prints = _mixed(pdus.take(rows).keys())
            cells = _cells(prints)
            claimed = self._is_owned(prints, cells, pdus.time[rows])
            self._until[cells[~claimed & (self._print[cells] == prints)]] = -np.inf
            looped[rows] |= claimed
        return looped

    def claim(self, sent: Pdus, entities_for_s: float | None) -> None:
        """`entities_for_s` is the longest gap between the reports that a timed route sends."""
        owner = np.full(len(sent), _GATEWAY)
        self._contest(_fingerprints(sent), owner, sent.time, self._window_s)
        if entities_for_s is not None and (reports := sent.take(IS_REPORT[sent.kind])):
            lasting_s = entities_for_s + self._window_s
            self._contest(_mixed(reports.keys()), owner[: len(reports)], reports.time, lasting_s)
            self._entities_until = max(self._entities_until, reports.time.max() + lasting_s)
