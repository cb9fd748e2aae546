"""Shows the times in a recording as people read them."""

from datetime import UTC, datetime
from typing import NamedTuple

from gateway.dis.datagrams import FIRST_DATE_S

# Only a damaged recording has a time beyond this.
LAST_DATE_S = 2**33
_DAY_S = 86400


def date_of(time: float) -> datetime | None:
    """Returns None for a time in a recording that has no dates."""
    return datetime.fromtimestamp(time, UTC) if FIRST_DATE_S <= time < LAST_DATE_S else None


class Clock(NamedTuple):
    """The span of time that is shown, and the time of the recording's first datagram."""

    origin: float
    start: float
    end: float

    @property
    def duration_s(self) -> float:
        return self.end - self.start

    @property
    def is_dated(self) -> bool:
        return date_of(self.origin) is not None

    @property
    def zero(self) -> float:
        """The time that `text` counts from."""
        return 0.0 if self.is_dated else self.origin

    def offset_s(self, time: float) -> float:
        return round(time - self.start, 6)

    def text(self, time: float, digits: int = 1) -> str:
        """Returns the UTC time of day. Without dates, it is the time since the first datagram.

        A span of a day or more shows the month and the day as well.
        """
        whole, fraction = divmod(round(max(time - self.zero, 0.0) * 10**digits), 10**digits)
        tail = f".{fraction:0{digits}}" if digits else ""
        if self.is_dated and (date := date_of(whole)):
            return f"{date:%m-%d }" * (self.duration_s >= _DAY_S) + f"{date:%H:%M:%S}{tail}"
        return f"{whole // 3600}:{whole // 60 % 60:02}:{whole % 60:02}{tail}"
