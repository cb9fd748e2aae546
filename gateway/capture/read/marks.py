"""Marks: the timed notes in a recording.

A mark is the comment of a pcapng packet of its own, so Wireshark shows it. That packet holds no IP,
and so cannot be mistaken for traffic. Comments on other packets are not marks, because some tools
put one on every packet.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gateway.dis.datagrams import Datagrams

MAX_MARKS, MAX_MARK_CHARACTERS = 10_000, 1000
# An Ethernet frame with the EtherType that IEEE 802 sets aside for local experiments.
MARK_PACKET = bytes(12) + b"\x88\xb5" + b"dis-gateway mark"


class Mark(NamedTuple):
    """A timed note. Its text comes from a file, so escape it wherever it is shown."""

    time: float  # In seconds, on the same clock as the recording's datagrams.
    text: str


def with_marks(batches: Iterable[Datagrams], marks: Sequence[Mark]) -> Iterator[Datagrams | Mark]:
    """Yields the batches with each mark in its place, splitting a batch where a mark falls in it.

    `marks` may grow while the batches are read, as `Recording.marks` does.
    """
    done = 0
    for batch in batches:
        while batch and done < len(marks) and (later := batch.time >= marks[done].time).any():
            if count := int(np.argmax(later)):
                yield batch.take(slice(count))
            yield marks[done]
            batch, done = batch.take(slice(count, None)), done + 1
        yield batch
    yield from marks[done:]
