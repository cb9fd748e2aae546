"""Measures bit rates. Only the bytes of PDUs count, without UDP, IP or Ethernet headers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gateway.dis.buffers import Ints


@dataclass(slots=True)
class Bandwidth:
    """The PDUs and bytes of one sender, and the most bytes that it sent in one whole second."""

    pdus: int = 0
    size_bytes: int = 0
    peak_bytes: int = 0
    _second: int = 0
    _bytes_this_second: int = 0

    def add(self, second: int, pdus: int, size_bytes: int) -> None:
        """`second` counts from the first datagram, and must never go back."""
        if second != self._second:
            self._second, self._bytes_this_second = second, 0
        self.pdus += pdus
        self.size_bytes += size_bytes
        self._bytes_this_second += size_bytes
        self.peak_bytes = max(self.peak_bytes, self._bytes_this_second)

    def figures(self, duration_s: float) -> dict[str, float]:
        """Returns the JSON fields, with rates in bit/s. A duration counts as at least a second."""
        mean = round(8 * self.size_bytes / max(duration_s, 1.0), 1)
        return {
            "pdus": self.pdus,
            "bytes": self.size_bytes,
            "mean_bitrate": mean,
            # In a short recording, the last second is cut off and may have been the busiest.
            "peak_bitrate": max(8 * self.peak_bytes, math.ceil(mean)),
        }


def totals_by(keys: Ints, sizes: Ints) -> Iterator[tuple[list[int], int, int]]:
    """Yields each distinct row of `keys` in order, with its count and the sum of its `sizes`."""
    if not len(keys):
        return
    order = np.lexsort(keys.T[::-1])
    keys = keys[order]
    starts = np.flatnonzero(np.append(True, (keys[1:] != keys[:-1]).any(axis=1)))
    counts, sums = np.diff(starts, append=len(keys)), np.add.reduceat(sizes[order], starts)
    yield from zip(keys[starts].tolist(), counts.tolist(), sums.tolist(), strict=True)
