"""Merges what several sockets have received by time of arrival.

Sockets are read one after another, so without this a looped copy could overtake its original.
"""

import itertools
import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping
from operator import attrgetter, itemgetter

from gateway.dis.datagrams import Datagram

# Under a flood something is always newer than the last look, and the loop must get its turn.
_MOST_LOOKS = 32

Runs = Iterator[tuple[str, list[Datagram]]]


def _take_until(held: dict[str, list[Datagram]], horizon: float) -> Runs:
    due = []
    for name, datagrams in list(held.items()):
        count = len(datagrams)
        if datagrams[-1].time > horizon:
            count = bisect_right(datagrams, horizon, key=attrgetter("time"))
            held[name] = datagrams[count:]
        else:
            del held[name]
        due += [(name, datagram) for datagram in datagrams[:count]]
    due.sort(key=lambda each: each[1].time)
    for name, run in itertools.groupby(due, itemgetter(0)):
        yield name, [datagram for _, datagram in run]


def by_arrival(
    name: str, datagrams: list[Datagram], readers: Mapping[str, Callable[[], list[Datagram]]]
) -> Runs:
    """`datagrams` have just been read from `name`. Yields runs from one socket each."""
    held = {name: datagrams}
    for _ in range(_MOST_LOOKS):
        for other, read in readers.items():
            if other not in held and (waiting := read()):
                held[other] = waiting
        if len(held) == 1:
            yield held.popitem()
        else:
            # Nothing that is still unread, on any socket, can be older than this.
            yield from _take_until(held, min(each[-1].time for each in held.values()))
        if not held:
            return
    yield from _take_until(held, math.inf)
