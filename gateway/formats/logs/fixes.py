"""Mends a log's positions: moves repeated fixes on, and divides the track at teleports.

Every function takes a track whose rows are in order of entity and time.
"""

import numpy as np

from gateway.dis.buffers import Floats, Ints, Mask, some, where
from gateway.formats.logs.jumps import median_nearby, teleports
from gateway.formats.logs.track import MAX_SILENCE_S, Track, starts_of_runs, wrapped

# GPS speeds below this are noise.
MIN_MOVING_M_S = 0.5
# A receiver gives a new fix at least this often, so a shorter repeat is not a stop.
_MAX_FIX_AGE_S = 2.0
# The longest that a frozen position is believed to catch up afterwards.
_MAX_FREEZE_S = 60.0
# Rows closer together than this come faster than a receiver's fixes.
_FAST_ROWS_S = 0.9


class _Runs:
    """The runs of rows over which a value stays the same. Each array has an element for a run."""

    def __init__(self, track: Track, is_changed: Mask) -> None:
        is_start = starts_of_runs(track.segment)
        self.is_repeat = ~(is_changed | is_start)  # For each row.
        self.first = where(~self.is_repeat)
        self.last = np.append(self.first[1:], len(track)) - 1
        self.has_previous = ~is_start[self.first]
        self.has_next = np.append(self.has_previous[1:], False)
        self.duration = track.time[self.last] - track.time[self.first]
        # Seconds from this value's first row to the next value's.
        self.interval = self.of_next(track.time[self.first]) - track.time[self.first]
        # The last run of a segment is a stop, unless the next fix was not yet due.
        is_followed = self.has_next | (self.duration < self.of_previous(self.interval))
        self.is_brief = (self.duration < _MAX_FIX_AGE_S) & is_followed

    def of_next(self, values: Floats) -> Floats:
        return np.where(self.has_next, np.roll(values, -1), np.nan)

    def of_previous(self, values: Floats) -> Floats:
        return np.where(self.has_previous, np.roll(values, 1), np.nan)

    def repeats_in(self, chosen: Mask) -> Mask:
        """For each row, whether it repeats the value of one of the chosen runs."""
        rows: Mask = self.is_repeat & np.repeat(chosen, self.last - self.first + 1)
        return rows


def _stale_coordinate(track: Track, degrees: Floats) -> Mask:
    """The rows in which one coordinate only waits for its next value.

    Latitude and longitude are judged apart, because some recorders update them a row apart.
    """
    runs = _Runs(track, starts_of_runs(degrees))
    is_fast = runs.duration < _FAST_ROWS_S * (runs.last - runs.first)
    # After a stop the next step is an ordinary one. After a frozen fix it makes up the distance.
    step = abs(wrapped(runs.of_next(degrees[runs.first]) - degrees[runs.first]))
    if_frozen, if_stopped = step / runs.interval, step / (runs.interval - runs.duration)
    nearby = median_nearby(if_frozen[:, None], track.segment[runs.first])[:, 0]
    catches_up = (if_frozen * if_stopped > nearby**2) & (runs.interval < _MAX_FREEZE_S)
    catches_up &= (if_frozen > nearby / 2) & (if_frozen < nearby * 3)
    is_held = (runs.is_brief & is_fast) | catches_up
    stale = runs.repeats_in(is_held)
    # A log that begins between two fixes begins with one that is already old.
    next_interval = runs.of_next(np.where(runs.is_brief & is_fast, runs.interval, np.nan))
    stale[runs.first[~runs.has_previous & (runs.interval < 0.95 * next_interval)]] = True
    return stale


def _is_moved(track: Track) -> Mask:
    return starts_of_runs(track.lat) | starts_of_runs(track.lon)


def _stale(track: Track) -> tuple[Mask, Mask]:
    """The rows whose latitude, and those whose longitude, is out of date."""
    runs = _Runs(track, _is_moved(track))
    says_it_moves = np.minimum.reduceat(track.speed, runs.first) > MIN_MOVING_M_S
    both = runs.repeats_in(runs.is_brief | (says_it_moves & runs.has_next))
    return both | _stale_coordinate(track, track.lat), both | _stale_coordinate(track, track.lon)


def _is_fix(track: Track, stale_lat: Mask, stale_lon: Mask) -> Mask:
    """The rows that bring a new position, or that show the entity standing."""
    # The row that removes an entity repeats its last position, however fast it was.
    is_removal = track.is_last & (np.diff(track.time, prepend=-np.inf) <= MAX_SILENCE_S)
    is_repeat = ~_is_moved(track) & (stale_lat | stale_lon | is_removal)
    return ~is_repeat | starts_of_runs(track.segment)


def new_fixes(track: Track) -> Mask:
    """The rows that are not mere repeats of an earlier fix."""
    return _is_fix(track, *_stale(track))


def _fill_in(track: Track, values: Floats, stale: Mask, *, is_angle: bool = False) -> None:
    """Puts stale values on the line through the two nearest current ones of their segment."""
    known, rows = where(~stale), where(stale & ~track.is_last)
    if len(known) < 2:
        return
    segment, own = track.segment[known], track.segment[rows]
    lowest, highest = segment.searchsorted(own), segment.searchsorted(own, side="right") - 1
    has_two = highest > lowest
    before = (known.searchsorted(rows) - 1).clip(lowest, highest - 1)[has_two]
    rows, start, end = rows[has_two], known[before], known[before + 1]
    step = wrapped(values[end] - values[start]) if is_angle else values[end] - values[start]
    share = (track.time[rows] - track.time[start]) / (track.time[end] - track.time[start])
    values[rows] = values[start] + share * step


def mend_fixes(track: Track) -> Ints:
    """Moves repeated fixes on to where the entity was, and starts a segment at each teleport.

    Returns the rows at which the teleports arrive.
    """
    stale_lat, stale_lon = _stale(track)
    track.is_fix = _is_fix(track, stale_lat, stale_lon)
    fixes, arrives = where(track.is_fix), teleports(track)
    track.split_segments(arrives)
    if some(stale := stale_lat | stale_lon):
        # A height that changes during a repeated fix has its own sensor, and is kept.
        is_new_height = starts_of_runs(track.height)
        is_held = ~np.logical_or.reduceat(is_new_height & ~track.is_fix, fixes)
        stale_height = stale & ~track.is_fix & is_held[track.is_fix.cumsum() - 1]
        _fill_in(track, track.height, stale_height)
        _fill_in(track, track.lat, stale_lat)
        _fill_in(track, track.lon, stale_lon, is_angle=True)
        track.lat = track.lat.clip(-90, 90)
    return where(arrives)
