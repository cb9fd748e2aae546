"""`interpolate`: every entity at each tick, `delay` in the past, on a path through its reports.

Each report starts a dead-reckoned segment. When the next report comes, a correction bends that
segment so that it arrives there. If the segment is already being shown by then, the path jumps,
and a second correction leads from what was shown back onto it.
"""

import math
from dataclasses import dataclass

import numpy as np

from gateway.dis import fields, layout, parts, timestamps
from gateway.dis.buffers import some
from gateway.dis.columns import SMALL_BATCH
from gateway.dis.motion import MOVING, ROTATING, ZERO, Motion
from gateway.engine.counters import Counters
from gateway.engine.emit import smoothing
from gateway.engine.emit.emitter import Emitter, EmitterSetup
from gateway.engine.emit.ticker import Ticker, as_pdus, stamp_after
from gateway.engine.entities.entity import Cause, Entity, EntityEvent
from gateway.engine.pdu import RoutedPdu
from gateway.engine.segment import Segment, Segments, packed, stacked, unpacked
from orientation.kernels.ops import ARRAYS, FLOATS

MAX_WAITING_BYTES = 128 << 20
# What a waiting report costs besides its bytes.
_OVERHEAD_BYTES = 800
_SHORTEST_SPAN_S = 1e-4
# A Hermite correction is packed with one more number after it: a pace, or the time that it ends.
_NOT_JOINED = packed((*smoothing.NO_CORRECTION, 1.0))
_NO_REJOIN = packed((*smoothing.NO_CORRECTION, -math.inf))


@dataclass(slots=True)
class _Report:
    """A report that is waiting out the delay, or is the one being shown."""

    segment: Segment
    start: float  # It is shown from `delay` after this time.
    attribute: RoutedPdu | None = None
    is_last: bool = False  # The entity ends here, so nothing is shown from it.
    # The correction that leads to the next report, and the sender's seconds in one of ours.
    correction: bytes = _NOT_JOINED

    @property
    def cost_bytes(self) -> int:
        held = len(self.attribute.datagram.payload) if self.attribute else 0
        return len(self.segment.state) + held + _OVERHEAD_BYTES


@dataclass(slots=True)
class _Track:
    """One entity's reports in order. The first is in view, or is the next to be."""

    reports: list[_Report]
    rejoin: bytes = _NO_REJOIN  # The correction that leads back to the path after a jump.


class Interpolate(Emitter):
    """The mode that feeds a display at a steady rate, with a delay that makes the path exact."""

    def __init__(self, counters: Counters) -> None:
        super().__init__(counters)
        # An entity that has ended stays here until it has waited out the delay.
        self._tracks: dict[int, _Track] = {}
        self._ticker = Ticker(counters)
        # Attribute PDUs whose report has come into view. They go out with the entity's next state.
        self._attributes: dict[int, RoutedPdu] = {}
        self._waiting_bytes = 0
        self._shown_until = -math.inf  # The moment in the past that the last tick showed.

    def configure(self, setup: EmitterSetup, now: float) -> None:
        super().configure(setup, now)
        self._delay_s = setup.emit.delay_s
        self._ticker.set_rate(setup.emit.rate, now)

    def _show_next(self, key: int, track: _Track) -> None:
        del track.reports[0]
        report = track.reports[0]
        self._waiting_bytes -= report.cost_bytes
        if track.rejoin is not _NO_REJOIN:
            is_over = unpacked(track.rejoin)[-1] <= report.start + self._delay_s
            if is_over or fields.is_frozen(report.segment.state):
                track.rejoin = _NO_REJOIN
        if report.is_last:
            self._attributes.pop(key, None)
        elif report.attribute is not None:
            self._attributes[key] = report.attribute

    def _move_on(self, key: int, track: _Track, now: float) -> bool:
        """Moves a track on to the report that is due, and returns whether it has one to show."""
        reports = track.reports
        while len(reports) > 1 and reports[1].start + self._delay_s <= now:
            self._show_next(key, track)
        return reports[0].start + self._delay_s <= now and not reports[0].is_last

    def _path_at(self, report: _Report, now: float, remember: bool = False) -> tuple[float, Motion]:
        """Returns how far into a report's segment the view is, and the corrected motion there."""
        correction = unpacked(report.correction)
        dt = (now - self._delay_s - report.segment.time) * correction[-1]
        motion = report.segment.motion_after(dt, remember=remember)
        if report.correction is not _NOT_JOINED:
            within_span_s = min(max(dt, 0.0), correction[0])
            motion = smoothing.corrected(FLOATS, motion, correction, within_span_s)
        return dt, motion

    def _shown_at(self, track: _Track, now: float, remember: bool = False) -> tuple[float, Motion]:
        """Returns what `_path_at` does, but on the way back to the path if the path has jumped."""
        dt, motion = self._path_at(track.reports[0], now, remember)
        rejoin = unpacked(track.rejoin)
        if now < rejoin[-1]:
            motion = smoothing.corrected(FLOATS, motion, rejoin, now - rejoin[-1])
        return dt, motion

    def _join(self, last: _Report, segment: Segment) -> bool:
        """Makes a report's path arrive at the next segment. Returns False if it must jump there."""
        old, gap_s = last.segment, segment.time - last.segment.time
        span_s = timestamps.elapsed(old.time, old.stamp, segment.time, segment.stamp)
        has_span = span_s > _SHORTEST_SPAN_S and gap_s > _SHORTEST_SPAN_S
        can_move = has_span and not fields.is_frozen(old.state)
        if can_move and old.state[layout.RECORD_COUNT]:
            old.parts = parts.parts_between(old.state, segment.state, span_s)
        expected, new = old.motion_after(span_s), segment.motion
        is_teleport = smoothing.is_teleport(expected, new, span_s, self._emit.teleport)
        if is_teleport or fields.is_frozen(segment.state):
            return False
        if can_move:
            algorithm = old.state[layout.ALGORITHM]
            moves, rotates = algorithm in MOVING, algorithm in ROTATING or expected.spin != ZERO
            correction = smoothing.hermite_correction(expected, new, span_s, moves, rotates)
            last.correction = packed((*correction, span_s / gap_s))
        return True

    def _shown_from_newest(self, key: int, track: _Track, now: float) -> Motion | None:
        """Returns what is being shown, if that depends on a report that has no successor yet."""
        if track.reports[-1].start + self._delay_s > now or not self._move_on(key, track, now):
            return None
        if len(track.reports) > 1:
            return None
        shown, track.rejoin = self._shown_at(track, now)[1], _NO_REJOIN
        return shown

    def _rejoin(self, key: int, track: _Track, shown: Motion, now: float) -> None:
        """Leads from what is being shown back onto a path that has just jumped."""
        self._move_on(key, track, now)
        if self._emit.smoothing and not fields.is_frozen(track.reports[0].segment.state):
            _, path = self._path_at(track.reports[0], now)
            span_s = -self._emit.smoothing  # The correction runs back from where it ends.
            correction = smoothing.hermite_correction(path, shown, span_s, moves=True, rotates=True)
            track.rejoin = packed((*correction, now + self._emit.smoothing))

    def _add(self, key: int, report: _Report, now: float, *, is_reported: bool) -> None:
        """Appends to a track. The path bends only towards a segment that the sender reported."""
        if (track := self._tracks.get(key)) is None:
            self._ticker.start(report.start + self._delay_s)
            self._tracks[key] = _Track([report])
            return
        # A report may have waited in a socket while a tick went by.
        now, last = max(now, self._ticker.last_tick_at), track.reports[-1]
        shown = self._shown_from_newest(key, track, now) if is_reported else None
        is_joined = is_reported and not last.is_last and self._join(last, report.segment)
        track.reports.append(report)
        self._waiting_bytes += report.cost_bytes
        if shown is not None and is_joined:
            self._rejoin(key, track, shown, now)
        while self._waiting_bytes > MAX_WAITING_BYTES and len(track.reports) > 1:
            detail = "too many reports are waiting out the delay, so some are shown early"
            self._counters.warn("released_early", 1, detail)
            track.reports[1].start = track.reports[0].start
            self._show_next(key, track)

    def accept(self, report: RoutedPdu, entity: Entity, is_first: bool) -> RoutedPdu | None:
        segment, is_last = self._segment_of(entity), entity.ended_at is not None
        if not (is_first or is_last):
            waiting = _Report(segment, segment.time, report.attribute)
            self._add(entity.key, waiting, report.time, is_reported=True)
            return None
        stamp = segment.stamp
        if not is_first:
            newest = self._tracks[entity.key].reports[-1].segment
            stamp = stamp_after(newest, self._shown_until, stamp)
        # An entity's first and last reports leave by the delay line, and no tick may lie outside.
        start = report.time if is_first else min(segment.time, report.time)
        self._add(
            entity.key, _Report(segment, start, is_last=is_last), report.time, is_reported=True
        )
        return report.restated(fields.with_stamp(segment.state, stamp))

    def _take_back_rates(self, entity: Entity, now: float) -> None:
        """Shows the newest report as it was sent. With enough delay, its rates are never seen."""
        track, now = self._tracks[entity.key], max(now, self._ticker.last_tick_at)
        shown = self._shown_from_newest(entity.key, track, now)
        track.reports[-1].segment = self._segment_of(entity)
        if shown is not None:
            self._rejoin(entity.key, track, shown, now)

    def restate(self, event: EntityEvent) -> None:
        entity, now = event.entity, event.time
        if event.cause is Cause.OVERDUE:
            self._take_back_rates(entity, now)
        else:
            waiting = _Report(self._segment_of(entity, since=now), now)
            self._add(entity.key, waiting, now, is_reported=False)

    def end(self, event: EntityEvent) -> bytes:
        key = event.entity.key
        newest = self._tracks[key].reports[-1].segment
        self._add(key, _Report(newest, event.time, is_last=True), event.time, is_reported=False)
        return newest.state_at(max(event.time, self._shown_until))

    def _state_of(self, track: _Track, now: float) -> bytes:
        report = track.reports[0]
        dt, motion = self._shown_at(track, now, remember=True)
        is_turned = report.correction is not _NOT_JOINED or now < unpacked(track.rejoin)[-1]
        return report.segment.state_after(dt, motion, is_turned)

    @np.errstate(all="ignore")
    def _states_of(self, tracks: list[_Track], now: float) -> list[bytes]:
        if len(tracks) <= SMALL_BATCH:
            return [self._state_of(track, now) for track in tracks]
        reports = [track.reports[0] for track in tracks]
        segments = Segments([report.segment for report in reports])
        corrections = list(stacked([report.correction for report in reports]))
        dt = (now - self._delay_s - segments.times) * corrections[-1]
        motions = segments.motions_after(dt)
        is_turned = np.array([report.correction is not _NOT_JOINED for report in reports])
        if some(is_turned):
            within_span_s = np.clip(dt, 0.0, corrections[0])
            motions = smoothing.corrected(ARRAYS, motions, corrections, within_span_s)
        if any(track.rejoin is not _NO_REJOIN for track in tracks):
            rejoins = stacked([track.rejoin for track in tracks])
            is_rejoining = now < rejoins[-1]
            is_turned |= is_rejoining
            rejoins = np.where(is_rejoining, rejoins, stacked([_NO_REJOIN]))
            left_s = np.minimum(now - rejoins[-1], 0.0)
            motions = smoothing.corrected(ARRAYS, motions, list(rejoins), left_s)
        return segments.states_after(dt, motions, is_turned)

    @property
    def deadline(self) -> float:
        return self._ticker.deadline

    def tick(self, now: float) -> list[RoutedPdu]:
        due, in_view = self._ticker.take_due(self._tracks, now), {}
        # After a reload has lengthened the delay, entities wait rather than go back in time.
        if now - self._delay_s < self._shown_until:
            return []
        for key in due:
            track = self._tracks[key]
            if self._move_on(key, track, now):
                in_view[key] = track
            elif track.reports[0].is_last and len(track.reports) == 1:
                del self._tracks[key]
        self._shown_until = now - self._delay_s
        states = self._states_of(list(in_view.values()), now)
        return as_pdus(list(in_view), states, self._attributes, now)

    def last_sent(self, entity: Entity, now: float) -> bytes:
        """Before an entity's first tick, this is its first report."""
        track = self._tracks[entity.key]
        report, at = track.reports[0], self._ticker.last_tick_at
        if report.is_last or report.start + self._delay_s > at:
            return track.reports[-1 if report.is_last else 0].segment.state
        return report.segment.state_after(*self._shown_at(track, at), is_turned=True)
