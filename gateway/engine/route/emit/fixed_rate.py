"""`extrapolate` and `interpolate`: every carried entity at each tick of a fixed grid."""

import math
from collections import deque

from gateway.config.route import Route
from gateway.config.settings import Settings
from gateway.dis import fields, layout, timestamps
from gateway.engine.counters import Counters
from gateway.engine.entities.entity import MOVED, Entity, News
from gateway.engine.pdu import Pdu
from gateway.engine.route.emit.bodies import Model
from gateway.engine.route.emit.forward import Emitter, Tick
from gateway.engine.route.emit.legs import Leg
from gateway.engine.route.emit.tracks import Track, Tracks

# A default Linux socket buffer holds about this many small datagrams.
SLICE_PDUS = 250
# An event loop's timers are no finer than this.
_SLICE_SPACING_S = 0.002


class FixedRate(Emitter):
    def __init__(self, route: Route, settings: Settings, counters: Counters) -> None:
        super().__init__(route, settings, counters)
        self._models = [Model(body) for body in settings.bodies]
        self._paths = Tracks(route.emit, counters)
        self._tracks: dict[int, Track] = {}
        self._ending: set[int] = set()  # Those whose last leg may still be to come into view.
        self._delay_s, self._period_s = route.emit.delay_s, 1 / route.emit.rate
        self._origin, self._tick, self._last_tick_at = 0.0, 0, -math.inf
        self._slices: deque[list[Track]] = deque()
        self._spacing_s = 0.0

    def _add(self, key: int, leg: Leg, due: float, now: float, is_reported: bool) -> None:
        # A report may have waited in a socket while a tick went by.
        leg.due, now = due if self._delay_s else -math.inf, max(now, self._last_tick_at)
        if (track := self._tracks.get(key)) is None:
            self._tracks[key] = self._paths.begin(leg)
        else:
            self._paths.extend(track, leg, now, is_reported)
        if leg.is_last:
            self._ending.add(key)
        if self.deadline == math.inf:
            self._origin, self._tick = due if self._delay_s else now, 0
            self.deadline = self._origin + self._period_s

    def _stamp_after_ticks(self, key: int, stamp: int) -> int:
        """A receiver would ignore a deactivation that is stamped before the last state it got."""
        if (track := self._tracks.get(key)) is None or self._last_tick_at < track.newest.time:
            return stamp
        shown_s = self._last_tick_at - self._delay_s - track.newest.time
        shown: int = timestamps.advanced(track.newest.stamp, shown_s)
        return shown if 1e-4 < timestamps.seconds_between(stamp, shown) < 5.0 else stamp

    def accept(self, report: Pdu, entity: Entity, is_first: bool) -> Pdu | None:
        leg = Leg.of(entity.latest_fix(), self._derives, self._models)
        is_last = leg.is_last
        stamp = self._stamp_after_ticks(entity.key, leg.stamp) if is_last else leg.stamp
        # First and last PDUs leave by the delay line, and no tick may fall outside them.
        start = report.time if is_first else min(leg.time, report.time) if is_last else leg.time
        leg.attribute = None if is_first or is_last else report.attribute
        self._add(entity.key, leg, start + self._delay_s, report.time, is_reported=True)
        if is_first or is_last:
            return report.restating(fields.with_stamp(leg.state, stamp))
        return None

    def restate(self, entity: Entity, now: float) -> None:
        leg = Leg.of(entity.latest_fix(), self._derives, self._models, since=now)
        self._add(entity.key, leg, now + self._delay_s, now, is_reported=False)

    def adopt(self, entity: Entity, now: float, shown_ago_s: float) -> None:
        # Under a longer delay it waits, so that its stamps do not step back.
        due = now + max(self._delay_s - shown_ago_s, 0.0)
        leg = Leg.of(entity.latest_fix(), self._derives, self._models)
        self._add(entity.key, leg, due, now, is_reported=False)

    def end(self, entity: Entity, why: News | None, now: float) -> bytes | None:
        newest = self._tracks[entity.key].newest
        at = max(now, self._last_tick_at - self._delay_s)
        last = fields.with_flag(newest.state_at(at), layout.DEACTIVATED)
        leg = Leg(last, at, fields.stamp_of(last), ())
        self._add(entity.key, leg, now + self._delay_s, now, is_reported=False)
        return None if why is MOVED else last

    def _forget_ended(self) -> None:
        for key in list(self._ending):
            track = self._tracks[key]
            if track.current is track.newest:
                self._ending.remove(key)
                if track.current.is_last:
                    del self._tracks[key]

    def _begin_tick(self, now: float) -> None:
        tick = max(self._tick + 1, math.floor((now - self._origin) / self._period_s))
        if skipped := tick - self._tick - 1:
            self._counters.counts["ticks_skipped"] += skipped
            detail = "the gateway fell behind, and skipped ticks rather than send them in a burst"
            self._counters.warn("late", skipped, detail)
        self._tick = tick
        self._forget_ended()
        tracks = list(self._tracks.values())
        most = max(1, int(self._period_s / _SLICE_SPACING_S))
        count = min(math.ceil(len(tracks) / SLICE_PDUS), most)
        for n in range(count):
            self._slices.append(tracks[len(tracks) * n // count : len(tracks) * (n + 1) // count])
        self._spacing_s = self._period_s / max(count, 1)

    def _slice_due(self) -> float:
        next_tick = self._origin + (self._tick + 1) * self._period_s
        return next_tick - len(self._slices) * self._spacing_s

    def tick(self, now: float) -> Tick:
        if not self._slices:
            self._begin_tick(now)
        if not self._slices:
            self.deadline = math.inf
            return Tick([], [])
        tracks, self._last_tick_at = self._slices.popleft(), now
        # After a stall, catch up with double slices at half the spacing, and no faster.
        if self._slices and self._slice_due() <= now:
            tracks += self._slices.popleft()
        self.deadline = max(self._slice_due(), now + 0.5 * self._spacing_s)
        tracks = self._paths.in_view(tracks, now)
        states, attributes = self._paths.states_of(tracks, now), self._paths.attributes
        if not attributes:
            return Tick(states, [])
        tick = Tick([], [])
        for track, state in zip(tracks, states, strict=True):
            if track in attributes:
                tick.coupled.append(Pdu.made(state, now).changed(state, attributes.pop(track)))
            else:
                tick.states.append(state)
        return tick

    def last_sent(self, entity: Entity, now: float) -> bytes | None:
        track = self._tracks[entity.key]
        return self._paths.state_of(track, now) if self._paths.is_in_view(track, now) else None
