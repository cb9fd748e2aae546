"""DIS timestamps: 31 bits of time past the hour, above a flag that says "absolute".

Each function takes integers or arrays of them.
"""

from typing import Any

import numpy as np

HOUR_S = 3600.0
UNIT_S = HOUR_S / 2**31
# Arrivals further than this from where their stamps put them are not the network's doing.
JITTER_S = 0.25


def is_absolute(stamp: Any) -> Any:
    return stamp & 1 == 1


def seconds_past_hour(stamp: Any) -> Any:
    return (stamp >> 1) * UNIT_S


def wrapped(seconds: Any) -> Any:
    """The same time past the hour, within half an hour of zero."""
    return (seconds + HOUR_S / 2) % HOUR_S - HOUR_S / 2


def seconds_between(earlier: Any, later: Any) -> Any:
    """Signed, and right across the turn of the hour for gaps under 30 minutes."""
    return (((later >> 1) - (earlier >> 1) + 2**30) % 2**31 - 2**30) * UNIT_S


def elapsed(time: Any, stamp: Any, later_time: Any, later_stamp: Any) -> Any:
    """By the stamps, which are free of jitter, unless the clock has stepped between them."""
    by_stamp, by_time = seconds_between(stamp, later_stamp), later_time - time
    agree = abs(by_stamp - by_time) <= JITTER_S
    return by_stamp * agree + by_time * (1 - agree)


def advanced(stamp: Any, seconds: Any) -> Any:
    """Keeps the flag."""
    units = seconds % HOUR_S / UNIT_S
    whole = np.rint(units).astype(np.int64) if isinstance(units, np.ndarray) else round(units)
    return (stamp + 2 * whole) & 0xFFFFFFFF


def relative_stamp(seconds: Any) -> Any:
    return advanced(0, seconds)
