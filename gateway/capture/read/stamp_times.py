"""Times for records whose file has none, or only coarse ones, from the PDUs' own stamps."""

from gateway.dis import layout, timestamps

_MOST_SENDERS = 4096
# Without a file's times to check against, a stamp further off than this is a clock that stepped.
_BEHIND_S, _AHEAD_S = 5.0, 600.0


def stamp_seconds(payload: bytes) -> float:
    stamp = int.from_bytes(payload[layout.TIMESTAMP : layout.TIMESTAMP + 4])
    return float(timestamps.seconds_past_hour(stamp))


class StampClock:
    """Each application's stamps have their own origin, fixed where it first appears."""

    def __init__(self) -> None:
        self._offsets: dict[bytes, float] = {}
        self._now = 0.0

    def time(self, payload: bytes, whole_second: float | None = None) -> float:
        earliest, latest = self._now - _BEHIND_S, self._now + _AHEAD_S
        fallback = self._now
        if whole_second is not None:
            earliest, latest = whole_second - 1.5, whole_second + 2.0
            fallback = max(self._now, whole_second)
        sender, seconds = payload[layout.ENTITY_ID : layout.ENTITY_ID + 4], stamp_seconds(payload)
        if len(self._offsets) >= _MOST_SENDERS:
            self._offsets.clear()
        if sender not in self._offsets:
            # Applications on one host, or on synchronised ones, share a clock.
            near = (
                o
                for o in self._offsets.values()
                if -0.1 < timestamps.wrapped(seconds + o - fallback) < 2
            )
            self._offsets[sender] = next(near, fallback - seconds)
        offset = self._offsets[sender]
        time = fallback + timestamps.wrapped(seconds + offset - fallback)
        if not earliest <= time <= latest:
            time, self._offsets[sender] = fallback, fallback - seconds
        self._now = max(self._now, time)
        return self._now
