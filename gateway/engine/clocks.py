"""Relates each sending application's timestamps to the engine's clock.

A report's offset is its arrival time less its stamp. The least offset of the last half minute is
the one with the least network delay in it, and a report's lag is how far it lies above that.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from gateway.dis import timestamps
from gateway.dis.buffers import Ints
from gateway.dis.identifiers import address_id_text
from gateway.dis.pdus import Pdus
from gateway.dis.timestamps import JITTER_S
from gateway.engine.counters import Counters
from gateway.engine.reports import BY_ARRIVAL, BY_STAMP, IN_DOUBT, UNPROVEN, Timing

MOST_SENDERS = 4096
_MEMORY_S = 30
_BELIEVABLE_S = 5.0  # From the wall clock, for an absolute stamp.
_TRIAL_S = 2.0  # Over which stamps must keep pace with arrivals.
_STREAK = 3  # Samples, or trials, that overturn a belief.
_FORGOTTEN_S = 1800.0

_VERDICTS = {
    "absolute": "timestamps are absolute and agree with this host's clock",
    "relative": "timestamps are used as relative, with an estimated offset",
    "arrival": "timestamps do not keep time, so arrival times are used",
    "skewed": "absolute timestamps are over 5 s from this host's clock, so arrival times are used",
}


class SenderClock:
    def __init__(self, setting: str, arrival: float, stamp: int, utc_offset: float) -> None:
        self._setting = setting
        self.first_offset = self.offset = arrival - timestamps.seconds_past_hour(stamp)
        self.heard = arrival
        self._least: deque[tuple[int, float]] = deque([(int(arrival), self.offset)])
        self._strays: list[float] = []
        self._trial = arrival, self.offset
        self._contrary = 0
        self.on_trial = setting == "auto"
        self.doubted = False
        transit = timestamps.wrapped(self.offset + utc_offset)
        claims = setting == "absolute" or (setting == "auto" and timestamps.is_absolute(stamp))
        self.absolute = claims and abs(transit) <= _BELIEVABLE_S
        self.transit = transit if self.absolute else 0.0
        self.useless = setting == "arrival" or (setting == "absolute" and not self.absolute)

    @property
    def verdict(self) -> str:
        if self.useless:
            return "skewed" if self._setting == "absolute" else "arrival"
        return "absolute" if self.absolute else "relative"

    def observe(self, arrival: float, lag: float, utc_offset: float) -> None:
        self.heard, offset = arrival, self.offset + lag
        if self._setting == "auto":
            self._judge(arrival, offset)
        if abs(lag) <= JITTER_S:
            self._strays.clear()
            self._follow(arrival, offset)
            return
        self._strays = [*self._strays[1 - _STREAK :], offset]
        if len(self._strays) == _STREAK and max(self._strays) - min(self._strays) <= JITTER_S:
            # The sender restarted or stepped. Keeping the transit keeps its entities in place.
            self.offset = min(self._strays)
            self._least = deque([(int(arrival), self.offset)])
            self._strays.clear()
            transit = timestamps.wrapped(self.offset + utc_offset)
            if self.absolute and abs(transit) <= JITTER_S:
                self.transit = transit

    def _follow(self, arrival: float, offset: float) -> None:
        least, second = self._least, int(arrival)
        while least and least[-1][1] >= offset:
            least.pop()
        if not least or least[-1][0] != second:
            least.append((second, offset))
        while least[0][0] < second - _MEMORY_S:
            least.popleft()
        if self.absolute:
            transit = self.transit + least[0][1] - self.offset
            self.transit = min(max(transit, -_BELIEVABLE_S), _BELIEVABLE_S)
        self.offset = least[0][1]

    def _judge(self, arrival: float, offset: float) -> None:
        span, slip = arrival - self._trial[0], timestamps.wrapped(offset - self._trial[1])
        self.doubted = self.on_trial and abs(slip) > min(0.5 * span, 0.1) + 1e-5
        stuck = self.on_trial and span >= JITTER_S and abs(span - slip) < 0.1 * span
        if span >= _TRIAL_S or stuck:
            useless = stuck or abs(slip) > 0.15 + 0.02 * span
            self._contrary = self._contrary + 1 if useless != self.useless else 0
            if self.on_trial or self._contrary == _STREAK:
                self.useless, self._contrary = useless, 0
            self._trial, self.on_trial, self.doubted = (arrival, offset), False, False


class Clocks:
    def __init__(self, setting_of: Callable[[int], str], counters: Counters) -> None:
        self._setting_of, self._counters = setting_of, counters
        self._clocks: dict[int, SenderClock] = {}

    def forget_idle(self, now: float) -> None:
        self._clocks = {k: c for k, c in self._clocks.items() if now - c.heard < _FORGOTTEN_S}

    def _observe(self, sender: int, arrival: float, stamp: int, utc_offset: float) -> SenderClock:
        clock, said = self._clocks.get(sender), None
        if clock is None:
            if len(self._clocks) >= MOST_SENDERS:
                detail = f"more than {MOST_SENDERS} applications; the rest go by arrival time"
                self._counters.warn("clock_limit", 1, detail)
                return SenderClock("arrival", 0.0, 0, 0.0)
            setting = self._setting_of(sender & 0xFFFFFFFF)
            clock = self._clocks[sender] = SenderClock(setting, arrival, stamp, utc_offset)
            said = None if clock.verdict == "skewed" else clock.verdict
        else:
            said = None if clock.on_trial else clock.verdict
            offset = arrival - timestamps.seconds_past_hour(stamp)
            clock.observe(arrival, timestamps.wrapped(offset - clock.offset), utc_offset)
        if not clock.on_trial and clock.verdict != said:
            detail = f"application {address_id_text(sender)}: {_VERDICTS[clock.verdict]}"
            self._counters.inform("clock", 1, detail)
        return clock

    def time(self, states: Pdus, keys: Ints, utc_offset: float) -> Timing:
        """Learns from one report of each sender, the least delayed, and times them all."""
        arrival, stamp, sender = states.time, states.stamps(), keys >> 16
        offset = arrival - timestamps.seconds_past_hour(stamp)
        _, first, group = np.unique(sender, return_index=True, return_inverse=True)
        order = np.lexsort((timestamps.wrapped(offset - offset[first][group]), group))
        best = order[group[order].searchsorted(np.arange(len(first)))]
        samples = zip(
            sender[best].tolist(), arrival[best].tolist(), stamp[best].tolist(), strict=True
        )
        clocks = [self._observe(*sample, utc_offset) for sample in samples]
        beliefs = [
            (c.offset, c.transit, c.first_offset, c.useless, c.doubted, c.on_trial) for c in clocks
        ]
        least, transit, first_offset, useless, doubted, on_trial = np.array(beliefs)[group].T
        lag = timestamps.wrapped(offset - least)
        basis = np.where((on_trial > 0) & (abs(lag) > 1e-4), UNPROVEN, BY_STAMP)
        basis[(abs(lag) > JITTER_S) | (doubted > 0)] = IN_DOUBT
        basis[useless > 0] = BY_ARRIVAL
        # The gateway's clock for a sender starts at its first stamp, so nothing jumps at a verdict.
        own_stamp = timestamps.relative_stamp(arrival - first_offset)
        fallback_time = arrival - transit
        return Timing(
            basis,
            np.where(useless > 0, arrival, fallback_time - lag),
            np.where(useless > 0, own_stamp, stamp),
            fallback_time,
            np.where(on_trial > 0, own_stamp, stamp),
        )
