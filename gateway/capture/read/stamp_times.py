"""Derives arrival times from PDU timestamps, for files that record no times or only coarse ones."""

from gateway.dis import layout, timestamps

_MAX_SENDERS = 4096
# In a file without times, a timestamp outside these bounds means that the sender's clock stepped.
_MAX_BEHIND_S, _MAX_AHEAD_S = 5.0, 600.0


def stamp_seconds(payload: bytes) -> float:
    """The timestamp of a datagram's first PDU, in seconds past the hour."""
    stamp = int.from_bytes(payload[layout.TIMESTAMP : layout.TIMESTAMP + 4])
    return float(timestamps.seconds_past_hour(stamp))


class StampClock:
    """Puts the timestamps of many applications on one timeline, which never runs backwards.

    Each application's clock has its own offset, which is fixed when the application first appears.
    """

    def __init__(self) -> None:
        self._offsets: dict[bytes, float] = {}
        self._now = 0.0

    def time(self, payload: bytes, whole_second: float | None = None) -> float:
        """Returns the next record's time. `whole_second` is the file's own time, if it has one."""
        earliest, latest = self._now - _MAX_BEHIND_S, self._now + _MAX_AHEAD_S
        fallback = self._now
        if whole_second is not None:
            earliest, latest = whole_second - 1.5, whole_second + 2.0
            fallback = max(self._now, whole_second)
        sender, seconds = payload[layout.ENTITY_ID : layout.ENTITY_ID + 4], stamp_seconds(payload)
        if len(self._offsets) >= _MAX_SENDERS:
            self._offsets.clear()
        if sender not in self._offsets:
            # Applications on one host, or on synchronised ones, share a clock.
            near = (
                known
                for known in self._offsets.values()
                if -0.1 < timestamps.wrapped(seconds + known - fallback) < 2
            )
            self._offsets[sender] = next(near, fallback - seconds)
        offset = self._offsets[sender]
        time = fallback + timestamps.wrapped(seconds + offset - fallback)
        if not earliest <= time <= latest:
            time, self._offsets[sender] = fallback, fallback - seconds
        self._now = max(self._now, time)
        return self._now
