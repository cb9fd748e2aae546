"""Shares the time between a burst of datagrams and the ticks that fall due meanwhile.

A report on a timed route is slow work, so a simulator that reports all its entities at once would
otherwise make a display stutter. But it is better to skip a tick than to lose input, so datagrams
always get a share of the time, and all of it once they have waited long.
"""

from collections.abc import Callable

from gateway.dis.datagrams import Datagram

PATIENCE_S = 0.4
# The least time that datagrams get, for each second that ticks take.
_SHARE = 1 / 3
# A piece with fewer datagrams than this is not worth its overhead.
_MIN_PIECE = 16
_FIRST_GUESS_S = 100e-6


class Scheduler:
    """Forwards a burst in pieces, and runs the ticks that fall due between the pieces."""

    def __init__(
        self,
        clock: Callable[[], float],
        deadline: Callable[[], float],
        tick: Callable[[], None],
        forward: Callable[[str, list[Datagram]], None],
    ) -> None:
        self._clock, self._deadline, self._tick, self._forward = clock, deadline, tick, forward
        # For each endpoint, the time that one datagram took in its last piece.
        self._seconds_each: dict[str, float] = {}

    def _tick_if_due(self) -> float:
        """Runs a tick if one is due, and returns the time until which datagrams may follow."""
        began, due = self._clock(), self._deadline()
        if due > began:
            return due
        self._tick()
        ended = self._clock()
        return max(self._deadline(), ended + _SHARE * (ended - began))

    def process(self, endpoint: str, datagrams: list[Datagram]) -> None:
        """Forwards as many at a time as fit before the next tick."""
        while len(datagrams) > _MIN_PIECE and self._clock() - datagrams[0].time < PATIENCE_S:
            until, began = self._tick_if_due(), self._clock()
            fitting = (until - began) / self._seconds_each.get(endpoint, _FIRST_GUESS_S)
            count = int(min(max(fitting, _MIN_PIECE), len(datagrams)))
            self._forward(endpoint, datagrams[:count])
            self._seconds_each[endpoint] = max(self._clock() - began, 1e-6) / count
            datagrams = datagrams[count:]
        if datagrams:
            self._forward(endpoint, datagrams)
