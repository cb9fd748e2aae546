"""The fixed grid of ticks that `extrapolate` and `interpolate` share."""

import math
from collections import deque
from collections.abc import Collection

from gateway.dis import fields, timestamps
from gateway.dis.layout import ENTITY_STATE
from gateway.engine.counters import Counters
from gateway.engine.pdu import RoutedPdu
from gateway.engine.segment import Segment

# A default Linux socket buffer holds about this many small datagrams.
SLICE_PDUS = 250
# An event loop's timers are no finer than this.
_SLICE_SPACING_S = 0.002


class Ticker:
    """Says when to send which entities. It spreads a large tick over its period, in slices."""

    def __init__(self, counters: Counters) -> None:
        self._counters, self._period_s = counters, math.inf
        self.deadline, self.last_tick_at = math.inf, -math.inf
        self._origin, self._number = 0.0, 0  # When the grid began, and its latest tick.
        self._slices: deque[list[int]] = deque()
        self._spacing_s = 0.0

    def set_rate(self, hertz: float, now: float) -> None:
        """At a new rate, the next tick comes one new period after the last, or else at once."""
        if 1 / hertz == self._period_s:
            return
        is_running = self.deadline < math.inf
        last_tick = self._origin + self._number * self._period_s if is_running else now
        self._period_s, self.deadline = 1 / hertz, math.inf
        self._slices.clear()
        if is_running:
            self.start(max(last_tick, now - self._period_s))

    def start(self, origin: float) -> None:
        """Starts the grid, unless it is running. It stops by itself when there are no entities."""
        if self.deadline == math.inf:
            self._origin, self._number, self.deadline = origin, 0, origin + self._period_s

    def _begin_tick(self, keys: list[int], now: float) -> None:
        number = max(self._number + 1, math.floor((now - self._origin) / self._period_s))
        if skipped := number - self._number - 1:
            self._counters.counts["ticks_skipped"] += skipped
            detail = "the gateway fell behind, and skipped ticks rather than send them in a burst"
            self._counters.warn("late", skipped, detail)
        self._number = number
        count = min(
            math.ceil(len(keys) / SLICE_PDUS), max(1, int(self._period_s / _SLICE_SPACING_S))
        )
        for n in range(count):
            self._slices.append(keys[len(keys) * n // count : len(keys) * (n + 1) // count])
        self._spacing_s = self._period_s / count

    def _slice_due(self) -> float:
        next_tick = self._origin + (self._number + 1) * self._period_s
        return next_tick - len(self._slices) * self._spacing_s

    def take_due(self, keys: Collection[int], now: float) -> list[int]:
        """Returns the keys whose states are due. Some may have left `keys` since the tick began."""
        if not keys:
            self._slices.clear()
            self.deadline = math.inf
            return []
        if not self._slices:
            self._begin_tick(list(keys), now)
        due, self.last_tick_at = self._slices.popleft(), now
        # After a stall it catches up with double slices at half the spacing, and no faster.
        if self._slices and self._slice_due() <= now:
            due += self._slices.popleft()
        self.deadline = max(self._slice_due(), now + 0.5 * self._spacing_s)
        return due


def stamp_after(shown: Segment, shown_until: float, stamp: int) -> int:
    """Returns a deactivation's stamp, or that of the last tick if the tick's is later.

    A receiver would ignore a deactivation that is stamped before the last state that it got.
    """
    last: int = timestamps.advanced(shown.stamp, max(shown_until - shown.time, 0.0))
    return last if timestamps.seconds_between(stamp, last) > 1e-4 else stamp


def as_pdus(
    keys: list[int], states: list[bytes], attributes: dict[int, RoutedPdu], now: float
) -> list[RoutedPdu]:
    """Returns a tick's states as PDUs. Each takes along any Attribute PDU that waits for it."""
    pdus = [RoutedPdu(state, ENTITY_STATE, now) for state in states]
    for key, pdu in zip(keys, pdus, strict=True) if attributes else ():
        if key in attributes:
            pdu.data, pdu.attribute = fields.with_coupling(pdu.data, True), attributes.pop(key)
    return pdus
