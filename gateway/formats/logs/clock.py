"""Mends a log's times: a clock that starts again, and one that is too coarse for its rows."""

import itertools

import numpy as np

from gateway.dis.buffers import Floats, Ints, Mask, every, some, where
from gateway.formats.logs.track import Track, lengths, starts_of_runs

# The pause that is put between two runs of a simulation.
BETWEEN_RUNS_S = 1.0
# A recorder counts whole seconds, and a spreadsheet may cut them to whole minutes.
_TICKS_S = (60.0, 1.0)
# A coarse clock skips a tick now and then. A longer step is a real pause.
_MAX_SKIP_TICKS = 2
_POSITION_NOISE_M = 5.0


def _covers_again(track: Track, first_rows: Ints, earlier: slice, later: slice) -> bool:
    """Whether some entity has several rows in each part, over the same stretch of time.

    `first_rows` gives, for each row, the first row of its entity.
    """
    for label in np.unique(track.label[later][first_rows[later] < later.start]):
        first, second = (track.time[rows][track.label[rows] == label] for rows in (earlier, later))
        overlap = (first > second.min()).sum(), (second < first.max(initial=-np.inf)).sum()
        if min(overlap) >= 2:
            return True
    return False


def put_runs_in_sequence(track: Track) -> Ints:
    """Where a simulation starts again from the beginning, makes each run follow the last.

    The rows are in the file's order. Returns the first row of each run after the first.
    """
    back = where(np.diff(track.time) < 0) + 1
    restarts, start, shift = [], 0, np.zeros(len(track))
    if len(back) < len(track) / 3:  # Otherwise the rows are in no order at all.
        _, firsts, entities = np.unique(track.label, return_index=True, return_inverse=True)
        first_rows = firsts[entities]
        earliest, latest = np.inf, -np.inf
        for previous, row, end in zip([0, *back], back, [*back[1:], len(track)], strict=False):
            earliest, latest = min(earliest, track.time[previous]), max(latest, track.time[row - 1])
            goes_far_back = track.time[row - 1] - track.time[row] > (latest - earliest) / 2
            if goes_far_back and _covers_again(
                track, first_rows, slice(start, row), slice(row, end)
            ):
                shift[row] = latest + BETWEEN_RUNS_S - track.time[row]
                restarts.append(start := row)
                earliest, latest = np.inf, -np.inf
    track.time += shift.cumsum()
    track.segment = (shift != 0).cumsum()
    return np.array(restarts, np.int64)


def _straightest(first: float, last: float, low: Floats, high: Floats) -> Floats:
    """Returns the straightest series from `first` to `last` that stays between the limits.

    A straight line is pinned to the limit that it breaks most, and then each half is tried again.
    """
    values = np.empty(len(low))
    values[0], values[-1] = first, last
    pending = [(0, len(low) - 1)]
    while pending:
        start, end = pending.pop()
        rows = slice(start, end + 1)
        values[rows] = np.linspace(values[start], values[end], end + 1 - start)
        excess = np.maximum(low[rows] - values[rows], values[rows] - high[rows])
        if excess.max() > 1e-6:
            worst = start + int(excess.argmax())
            values[worst] = np.clip(values[worst], low[worst], high[worst])
            pending += [(start, worst), (worst, end)]
    return values


def _evenly(ticks: Floats) -> Floats:
    """Even times for rows that were stamped with these whole ticks, counted from the first.

    For example, 0 0 1 2 4 becomes 0 1 2 3 4, and 0 0 1 1 1 1 2 becomes 0.5 0.75 1 ... 2.
    """
    changes = where(np.diff(ticks) > 0) + 1
    # The first and the last tick may be incomplete, so the rate is measured between them.
    start, end = changes[[0, -1]] if len(changes) > 1 else (0, len(ticks) - 1)
    rate = (end - start) / (ticks[end] - ticks[start])
    # The count of rows between two changes of the clock is uncertain by one at each end.
    if round(rate) and abs(rate - round(rate)) * (ticks[end] - ticks[start]) <= 1.5:
        rate = round(rate)
    low, high = ticks - min(1 / rate, 1), ticks + 1
    first = max(1 - changes[0] / rate, 0.0) if rate > 1.5 else 0.0
    return _straightest(
        first, np.clip(first + (len(ticks) - 1) / rate, low[-1], high[-1]), low, high
    )


def _is_one_path(position: Floats, ticks: Floats) -> bool:
    """False for rows that zigzag within each tick, as those of several entities do."""
    through_all = lengths(np.diff(position, axis=0)).sum()
    by_tick = lengths(np.diff(position[np.append(starts_of_runs(ticks)[:-1], True)], axis=0)).sum()
    return bool(through_all < 2 * by_tick + _POSITION_NOISE_M * len(ticks))


def _real_pauses(position: Floats, ticks: Floats) -> Mask:
    """For each step between rows, whether rows are really missing there.

    Where the clock skips one tick, the distance shows whether the time really passed.
    """
    steps, distance = np.diff(ticks), lengths(np.diff(position, axis=0))
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(distance, 2, "reflect"), 5)
    is_far = distance > 1.5 * np.median(nearby, axis=1) + 1
    pauses: Mask = (steps > _MAX_SKIP_TICKS) | ((steps > 1) & is_far)
    return pauses


def logged_twice(track: Track) -> Mask:
    """The first of two rows that share one time and one fix, where the entity is moving.

    In a log with a row for each tick, such a pair means that the clock and the position both came
    from the GPS, so the clock is right and spacing the rows evenly would spoil it.
    """
    is_shared = np.append((np.diff(track.time) == 0) & (np.diff(track.label) == 0), False)
    if not some(is_shared) or is_shared.mean() > 1 / 3 or not track.reading.tells_entities_apart:
        return np.zeros(len(track), bool)
    step = np.append(lengths(np.diff(track.surface_position(), axis=0)), 0.0)
    is_moving = np.minimum(np.roll(step, 1), np.roll(step, -1)) > _POSITION_NOISE_M
    twice: Mask = is_shared & (step == 0) & is_moving
    return twice


def spread_coarse_times(track: Track) -> int:
    """Spaces rows evenly where a clock of whole seconds or minutes gives several the same time.

    The rows are in order of entity and time. Returns how many shared the time of the row before.
    """
    is_shared = ~starts_of_runs(track.time) & ~starts_of_runs(track.label)
    tick_s = next((tick for tick in _TICKS_S if every(track.time % tick == 0)), None)
    if tick_s is None or not some(is_shared):
        return 0
    spread, position = 0, track.surface_position()
    for entity in track.entities():
        if not some(is_shared[entity]):
            continue
        pauses = where(_real_pauses(position[entity], track.time[entity] / tick_s))
        for start, end in itertools.pairwise(
            [entity.start, *pauses + entity.start + 1, entity.stop]
        ):
            rows, origin = slice(start, end), track.time[start]
            ticks = (track.time[rows] - origin) / tick_s
            # Reports that come at irregular times are fewer than the ticks, and keep their times.
            is_steady = 0 < ticks[-1] <= 1.25 * len(ticks)
            if is_steady and some(is_shared[rows]) and _is_one_path(position[rows], ticks):
                track.time[rows] = origin + _evenly(ticks) * tick_s
                spread += int(np.count_nonzero(is_shared[rows]))
    return spread
