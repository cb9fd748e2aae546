"""How much of the network each simulator used over time, and for which PDU types."""

from collections import Counter

import numpy as np

from gateway.capture.inspect.bandwidth import Bandwidth, totals_by
from gateway.capture.inspect.summary import NO_APPLICATION, Counted

MAX_SIMULATORS, MAX_BINS = 1000, 360


class Usage:
    """The traffic of one simulator, or of all together."""

    def __init__(self) -> None:
        self.bandwidth = Bandwidth()
        self.pdus_by_type, self.bytes_by_type = Counter[int](), Counter[int]()
        self.bytes_by_bin = np.zeros(MAX_BINS)


class NetworkUsage:
    """The usage of each simulator, which is a site and application, whatever its addresses.

    The history has at most `MAX_BINS` bins of `bin_s` seconds. When it is full, the bins are joined
    in pairs. The traffic of simulators beyond `MAX_SIMULATORS` counts only towards the total.
    """

    def __init__(self) -> None:
        self.total, self.bin_s = Usage(), 1
        self.simulators: dict[int, Usage] = {}
        self.has_left_out = False

    def _usage_of(self, application: int) -> Usage | None:
        if application != NO_APPLICATION and application not in self.simulators:
            if len(self.simulators) < MAX_SIMULATORS:
                self.simulators[application] = Usage()
            else:
                self.has_left_out = True
        return self.simulators.get(application)

    def _widen_bins(self) -> None:
        self.bin_s *= 2
        for usage in (self.total, *self.simulators.values()):
            joined = usage.bytes_by_bin.reshape(-1, 2).sum(axis=1)
            usage.bytes_by_bin = np.append(joined, np.zeros(MAX_BINS // 2))

    def add(self, counted: Counted) -> None:
        keys = np.column_stack([counted.second, counted.application, counted.kind])
        for (second, application, kind), count, size in totals_by(keys, counted.size_bytes):
            while second >= self.bin_s * MAX_BINS:
                self._widen_bins()
            for usage in filter(None, (self.total, self._usage_of(application))):
                usage.bandwidth.add(second, count, size)
                usage.pdus_by_type[kind] += count
                usage.bytes_by_type[kind] += size
                usage.bytes_by_bin[second // self.bin_s] += size

    def bitrates(self, usage: Usage, duration_s: float) -> list[float]:
        """Returns the mean bit rate in each bin.

        The last bin may be too short for a fair mean, so its rate is taken with the bin before it.
        """
        seconds = min(int(round(duration_s, 6)) + 1, self.bin_s * MAX_BINS)
        lengths_s = np.diff(np.arange(0, seconds, self.bin_s), append=seconds)
        bits = 8 * usage.bytes_by_bin[: len(lengths_s)]
        rates: list[float] = (bits / lengths_s).tolist()
        if lengths_s[-1] < self.bin_s:
            rates[-1] = float(bits[-2:].sum() / lengths_s[-2:].sum())
        return rates
