"""TIME, as `--start`, `--end` and `--at` take it: an instant in a recording, named by its user."""

import contextlib
import datetime as dt
import difflib
import math
import re
from collections.abc import Sequence
from typing import NamedTuple, Self

from gateway.capture.read.marks import Mark
from gateway.dis.datagrams import FIRST_DATE_S
from gateway.errors import InputError
from gateway.text import printable

_DAY_S = 86400.0
_MARK_PREFIX = "mark:"
_MAX_MARKS_LISTED = 10
_FORMS = (
    "A time is seconds from the start, a UTC time of day such as 10:32:05, an ISO 8601 time such as"
    " 2026-03-01T10:32:05Z, or the text of a mark"
)


class Time(NamedTuple):
    """A TIME as it was typed, and its value: seconds, a time of day, a date and time, or a mark."""

    text: str
    value: float | dt.time | dt.datetime | str

    @classmethod
    def parse(cls, text: str) -> Self:
        """Text that is no number or time is a mark's. So is whatever follows `mark:`.

        Raises ValueError for a number of seconds that is negative or not finite.
        """
        try:
            seconds = float(text)
        except ValueError:
            return cls(text, _clock_time(text.strip()) or text.removeprefix(_MARK_PREFIX))
        if not 0 <= seconds < math.inf:
            raise ValueError(f"{text} is below 0" if seconds < 0 else f"'{text}' is not a number")
        return cls(text, seconds)

    @property
    def seconds(self) -> float | None:
        """The seconds from the start, if it was given so. Any other form needs a `Timeline`."""
        return self.value if isinstance(self.value, float) else None


def _clock_time(text: str) -> dt.time | dt.datetime | None:
    """Reads a time of day, or a date and time. One that names no zone is in UTC."""
    text = re.sub(r"^(?=\d:)", "0", text.upper())
    with contextlib.suppress(ValueError):
        kind = dt.time if re.match(r"\d\d:", text) else dt.datetime
        value = kind.fromisoformat(text)
        return value if value.tzinfo else value.replace(tzinfo=dt.UTC)
    return None


class Timeline(NamedTuple):
    """When a recording's first and last datagrams arrived, and its marks."""

    first: float
    last: float
    marks: Sequence[Mark]

    @property
    def _has_dates(self) -> bool:
        return self.first >= FIRST_DATE_S and self.last < 2**33

    def seconds_to(
        self, time: Time, *, may_precede: bool = False, may_follow: bool = False
    ) -> float:
        """Returns the seconds from the first datagram to a time.

        Raises InputError if it names no single instant, or one before or after the recording that
        the caller does not allow. A mark is always a part of its recording.
        """
        if isinstance(time.value, str):
            return round(self._time_of_mark(time.value) - self.first, 6)
        if isinstance(time.value, float):
            seconds = time.value
        elif not self._has_dates:
            raise InputError(f"the recording has no dates, so give seconds in place of {time.text}")
        elif isinstance(time.value, dt.datetime):
            seconds = round(time.value.timestamp() - self.first, 6)
        else:
            seconds = self._seconds_to_time_of_day(time.value, time.text)
        # `dump` and `info` show times to the millisecond, and users copy them from there.
        is_early, is_late = seconds < -1e-3, seconds > self.last - self.first + 1e-3
        if (is_early and not may_precede) or (is_late and not may_follow):
            side = "before the start" if is_early else "after the end"
            raise InputError(f"{time.text} is {side} of the recording, which {self._extent()}")
        return seconds

    def _extent(self) -> str:
        lasts = f"lasts {self.last - self.first:.3f} s"
        if not self._has_dates:
            return lasts
        first, last = (dt.datetime.fromtimestamp(each, dt.UTC) for each in (self.first, self.last))
        return f"{lasts}, from {first:%Y-%m-%d %H:%M:%S} to {last:%Y-%m-%d %H:%M:%S} UTC"

    def _seconds_to_time_of_day(self, value: dt.time, text: str) -> float:
        """Chooses the day on which the time falls in the recording, or else nearest to it."""
        on_first_day = dt.datetime.combine(dt.date(1970, 1, 1), value).timestamp()
        seconds, duration = round((on_first_day - self.first) % _DAY_S, 6), self.last - self.first
        if seconds + _DAY_S <= duration:
            raise InputError(
                f"{text} comes more than once in the recording, which {self._extent()}. Give the"
                " date too, as in 2026-03-01T10:32:05Z"
            )
        return round(seconds - _DAY_S, 6) if seconds - duration > _DAY_S - seconds else seconds

    def _time_of_mark(self, text: str) -> float:
        times = [mark.time for mark in self.marks if mark.text == text]
        if len(times) == 1:
            return times[0]
        if times:
            listed = [f"{time - self.first:.3f}" for time in times[:_MAX_MARKS_LISTED]]
            more = " and later" * (len(times) > _MAX_MARKS_LISTED)
            raise InputError(
                f"{len(times):,} marks say '{printable(text)}', at {', '.join(listed)} seconds from"
                f" the start{more}. Give the seconds of the one that you mean"
            )
        unknown = f"'{printable(text)}' is not a time, and"
        if not self.marks:
            raise InputError(f"{unknown} the recording has no marks. {_FORMS}")
        texts = list(dict.fromkeys(mark.text for mark in self.marks))
        nearest = difflib.get_close_matches(text, texts, _MAX_MARKS_LISTED, cutoff=0)
        which = "Its marks are" if len(nearest) == len(texts) else "The most similar marks are"
        listed = [f"'{printable(each)}'" for each in nearest]
        raise InputError(f"{unknown} no mark in the recording says so. {which} {', '.join(listed)}")
