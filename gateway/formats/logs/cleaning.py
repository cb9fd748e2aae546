"""Turns the rows of a log into a track. Every layout goes through these same steps."""

from collections.abc import Iterator

import numpy as np

from gateway.dis.buffers import Mask, some, where
from gateway.dis.datagrams import FIRST_DATE_S
from gateway.formats.logs import clock, fixes, jumps
from gateway.formats.logs.columns import option
from gateway.formats.logs.row_reader import NO_FIX, NO_TIME, NOT_A_VEHICLE
from gateway.formats.logs.rows import RowError, Warn
from gateway.formats.logs.track import (
    MAX_SILENCE_S,
    SHIP,
    Track,
    lengths,
    nearest_known,
    starts_of_runs,
)
from gateway.text import count_of
from orientation import geoid_height

_DUPLICATE, _SAME_TIME = "repeating another row", "whose time the next row has too"
# A log is refused if fewer rows than this are left, and they are under a hundredth of it.
_HANDFUL = 50


def _without_placeholders(track: Track) -> Track:
    """Receivers write a position of 0, 0 and a date of 1970 until they have a fix."""
    is_zero = (track.lat == 0) & (track.lon == 0)
    is_near = (abs(track.lat) < 1) & (abs(track.lon) < 1)
    # 0, 0 is a real position if others are near it, or in a simulation, which states entity types.
    is_real = some(is_near & ~is_zero) or not some(~is_zero) or track.reading.column("type")
    track = track.without(is_zero & (not is_real), NO_FIX)
    is_dated_log = np.count_nonzero(track.time > 5 * FIRST_DATE_S) > len(track) / 2
    return track.without((track.time < FIRST_DATE_S) & is_dated_log, NO_TIME)


def _put_runs_in_sequence(track: Track, warn: Warn) -> None:
    """Only a clock that counts from a start can start again."""
    layout = track.reading.layout
    counts_up = (layout and layout.counts_from_start) or track.time.max() < FIRST_DATE_S
    if counts_up and track.reading.tells_entities_apart:
        restarts = clock.put_runs_in_sequence(track)
        if len(restarts):
            warn(
                f"the time starts again at row {track.row[restarts[0]]}, so the log is read as"
                f" {len(restarts) + 1:,} runs, each following the one before"
            )


def _kept_to_end_of_run(track: Track) -> Track:
    """Repeats an entity's last row at the end of its run, where it would time out before that.

    If another run follows and begins without the entity, the added row removes it. The rows are in
    the file's order, and each run is a segment.
    """
    run_ends = np.maximum.reduceat(track.time, where(starts_of_runs(track.segment)))
    order = np.lexsort((track.time, track.segment, track.label))
    time, run = track.time[order], track.segment[order]
    has_next = np.roll(~starts_of_runs(track.label[order]), -1)
    is_left = (~has_next | (np.roll(run, -1) != run)) & ~track.is_last[order]
    continues = has_next & (np.roll(time, -1) - run_ends[run] <= MAX_SILENCE_S)
    is_removed = is_left & ~continues & (run < len(run_ends) - 1)
    is_repeated = is_removed | (is_left & (run_ends[run] - time > MAX_SILENCE_S))
    added = slice(len(track), None)
    track = track.take(np.append(np.arange(len(track)), order[is_repeated]))
    track.time[added] = (run_ends[run] + is_removed * clock.BETWEEN_RUNS_S)[is_repeated]
    track.is_last[added] = is_removed[is_repeated]
    return track


def _shares_next_time(track: Track) -> Mask:
    return np.append((np.diff(track.label) == 0) & (np.diff(track.time) == 0), False)


def _one_row_for_each_time(track: Track, warn: Warn) -> Track:
    """Sorts the rows by entity and time, and gives each a time of its own."""
    track = track.take(np.lexsort((track.time, track.label)))
    pose = np.nan_to_num(np.column_stack([track.lat, track.lon, track.attitude]))
    is_same = np.append(~np.diff(pose, axis=0).any(axis=1), False)
    track = track.without(_shares_next_time(track) & is_same, _DUPLICATE)
    track = track.without(clock.logged_twice(track), _SAME_TIME)
    if spread := clock.spread_coarse_times(track):
        warn(
            f"the clock is too coarse for the rows, and gives {count_of(spread, 'row')} the time"
            " of the row before; the rows were spaced evenly"
        )
        track = track.take(np.lexsort((track.time, track.label)))
    clashes = _shares_next_time(track)
    if some(clashes) and not track.reading.tells_entities_apart:
        first, second = track.row[clashes.argmax() :][:2]
        raise RowError(
            second,
            f"column '{track.reading.columns['time'][0].title}': the same as in row {first}, with"
            f" other values; for several entities add {option('entity=TITLE')}, and for one"
            f" {option('entity=')}",
        )
    return track.without(clashes, _SAME_TIME)


def _fill_in_heights(track: Track, warn: Warn) -> None:
    """Takes a missing height from the entity's other rows, or else from sea level."""
    between = at_sea = 0
    for rows in track.entities() if some(np.isnan(track.height)) else ():
        time, height = track.time[rows], track.height[rows]
        if some(known := ~np.isnan(height)):
            height[~known] = np.interp(time[~known], time[known], height[known])
            between += int(np.count_nonzero(~known))
        else:
            at_sea += int(track.entity_type[rows.start]) >> 48 != SHIP
    if some(unknown := np.isnan(track.height)):
        track.height[unknown] = geoid_height(track.lat[unknown], track.lon[unknown])
    if between:
        warn(f"{count_of(between, 'row')} without a height took it from the rows on either side")
    if at_sea:
        warn(f"{count_of(at_sea, 'entity', 'entities')} without any height stayed at sea level")


def _fill_in_markings(track: Track) -> None:
    for rows in track.entities():
        marking, name = track.marking[rows], track.names[track.label[rows.start]]
        is_named = marking != b""
        marking[:] = marking[nearest_known(is_named)] if some(is_named) else name


def _split_at_absences(track: Track) -> None:
    is_away = np.diff(track.time, prepend=track.time[0]) > track.reading.max_gap_s
    track.split_segments(starts_of_runs(track.label) | np.roll(track.is_last, 1) | is_away)


def _without_wild_rows(track: Track, warn: Warn) -> Track:
    """Missing heights are filled in on the way, so that none is taken from a wild one."""

    def without(track: Track, wild: Mask, what: str) -> Track:
        first = track.row[wild].min(initial=track.row.max())
        return track.without(wild, f"with a wild {what} (the first is row {first})")

    track = without(track, jumps.wild_heights(track), "height")
    _fill_in_heights(track, warn)
    return without(track, jumps.wild_positions(track, fixes.new_fixes(track)), "position")


def _mend_positions(track: Track, warn: Warn) -> None:
    if len(track) and len(arrivals := fixes.mend_fixes(track)):
        position = track.position()
        distance = lengths(position[arrivals] - position[arrivals - 1])
        others = f", and less at {count_of(len(arrivals) - 1, 'other row')}" * (len(arrivals) > 1)
        warn(
            f"the position jumps by {distance.max():,.0f} m at row"
            f" {track.row[arrivals[distance.argmax()]]}{others}; a jump is taken as a teleport, and"
            " gives no speed"
        )


def _losses(track: Track) -> Iterator[str]:
    for reason, count in track.left_out.most_common():
        yield f"skipped {count_of(count, 'row')} {reason}"


def _refuse_if_next_to_empty(track: Track) -> None:
    lost = track.skipped - track.left_out[NOT_A_VEHICLE]
    if len(track) >= _HANDFUL or len(track) > lost / 100:
        return
    if not track.skipped:
        raise ValueError("has no rows with a position")
    usable = f"only {len(track)}" if len(track) else "none"
    total = count_of(len(track) + track.skipped, "row")
    columns = [track.reading.column(field) for field in ("time", "position", "latitude", "fix")]
    titles = ", ".join(f"'{column.title}'" for column in columns if column)
    advice = "" if track.left_out[NOT_A_VEHICLE] > lost else f". Check the columns {titles}"
    raise ValueError(f"of its {total}, {usable} can be used: {'; '.join(_losses(track))}{advice}")


def clean_track(track: Track, warn: Warn) -> Track:
    """Takes the rows in the file's order. Raises ValueError if next to none can be used."""
    track = _without_placeholders(track)
    _refuse_if_next_to_empty(track)
    _put_runs_in_sequence(track, warn)
    if track.reading.layout and track.reading.layout.lives_until_removed:
        track = _kept_to_end_of_run(track)
    track = _one_row_for_each_time(track, warn)
    _fill_in_markings(track)
    _split_at_absences(track)
    track = _without_wild_rows(track, warn)
    _mend_positions(track, warn)
    _refuse_if_next_to_empty(track)
    del track.left_out[_DUPLICATE]  # Nothing was lost with these.
    for loss in _losses(track):
        warn(loss)
    track.number({}, warn)
    return track
