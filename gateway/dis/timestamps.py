"""DIS timestamps: 31 bits of time past the hour, above a flag that says "absolute".

Each function takes integers or arrays of them.
"""

from typing import Any

import numpy as np

HOUR_S = 3600.0
UNIT_S = HOUR_S / 2**31
# The most that network jitter is taken to move an arrival from where its stamp puts it.
JITTER_S = 0.25


def is_absolute(stamp: Any) -> Any:
    return stamp & 1 == 1


def seconds_past_hour(stamp: Any) -> Any:
    return (stamp >> 1) * UNIT_S


def wrapped(seconds: Any) -> Any:
    """Adds or takes away whole hours, to bring a time within half an hour of zero."""
    return (seconds + HOUR_S / 2) % HOUR_S - HOUR_S / 2


def seconds_between(earlier: Any, later: Any) -> Any:
    """Returns the signed gap, which is right across the turn of the hour if under 30 minutes."""
    return (((later >> 1) - (earlier >> 1) + 2**30) % 2**31 - 2**30) * UNIT_S


def elapsed(time: Any, stamp: Any, later_time: Any, later_stamp: Any) -> Any:
    """Returns the seconds between two reports, each given as its arrival time and its stamp.

    The stamps decide, because they are free of jitter. If they disagree with the arrival times,
    then the sender's clock has stepped, and the arrival times decide.
    """
    by_stamp, by_time = seconds_between(stamp, later_stamp), later_time - time
    agree = abs(by_stamp - by_time) <= JITTER_S
    return by_stamp * agree + by_time * (1 - agree)


def advanced(stamp: Any, seconds: Any) -> Any:
    """Returns a stamp that is some seconds later, and has the same absolute flag."""
    units = seconds % HOUR_S / UNIT_S
    whole = np.rint(units).astype(np.int64) if isinstance(units, np.ndarray) else round(units)
    return (stamp + 2 * whole) & 0xFFFFFFFF


def relative_stamp(seconds: Any) -> Any:
    return advanced(0, seconds)
