"""Warnings about what was made up for a log, and about results that no vehicle would give."""

from collections.abc import Iterator

import numpy as np

from gateway.dis.buffers import Floats, Mask, some
from gateway.formats.logs.columns import option
from gateway.formats.logs.ground_track import MIN_EVIDENCE_ROWS
from gateway.formats.logs.motion import Motion
from gateway.formats.logs.track import AIRCRAFT, LAND_VEHICLE, SHIP, Track, lengths, wrapped
from gateway.text import count_of

# Pairs of a height in metres and a speed in m/s. Hardly any aircraft is both higher and slower.
_CEILINGS = ((16_000, 700), (8_000, 80))
_TOO_FAST_M_S = {AIRCRAFT: 2500, SHIP: 80, LAND_VEHICLE: 200}
_LOWEST_M = -600
# An aircraft this fast points about the way that it goes.
_FLYING_M_S = 25


def _apart(first: Floats, second: Floats) -> float:
    """The usual angle between two sets of directions, in degrees."""
    return float(np.median(abs(wrapped(first - second))))


def _ratio(logged: Floats, expected: Floats, rows: Mask) -> float:
    """The median of expected over logged values, or NaN if too few rows can tell."""
    rows = rows & ~np.isnan(logged) & (logged != 0)
    is_enough = np.count_nonzero(rows) >= MIN_EVIDENCE_ROWS
    return float(np.median(expected[rows] / logged[rows])) if is_enough else np.nan


def _made_up(track: Track) -> Iterator[str]:
    lacking = np.isnan(track.attitude) & (track.domain == AIRCRAFT)[:, None]
    lacking[:, 0] = np.isnan(track.attitude[:, 0])
    ways = "heading along the track", "pitch from the climb", "wings level"
    for_all, for_some = lacking.all(axis=0), int(np.count_nonzero(lacking.any(axis=1)))
    if for_some:
        rows = "" if some(for_all) else f" in {count_of(for_some, 'row')}"
        made = ", ".join(way for way, used in zip(ways, lacking.any(axis=0), strict=True) if used)
        yield f"attitude that the log lacks{rows} is made up: {made}"
    heading, height = track.reading.column("heading"), track.reading.column("height")
    if heading and "magnetic" in heading.words and for_all[0]:
        yield f"'{heading.title}' is magnetic, and was left out because the variation is unknown"
    if height and "takeoff" in height.words:
        yield f"'{height.title}' is above the take-off, which is put at sea level"


def _attitude_warnings(track: Track, motion: Motion, is_flying: Mask) -> Iterator[str]:
    north, east, down = motion.velocity_ned.T
    heading, pitch, roll = track.attitude.T
    along = np.degrees(np.arctan2(east, north))
    rows = is_flying & ~np.isnan(heading)
    if (column := track.reading.column("heading")) and np.count_nonzero(rows) >= MIN_EVIDENCE_ROWS:
        off = _apart(heading[rows], along[rows])
        if off > 20 and not column.unit and _apart(np.degrees(heading[rows]), along[rows]) < 10:
            angles = map(track.reading.column, ("heading", "pitch", "roll"))
            typed = " ".join(each.option("rad") for each in angles if each and not each.unit)
            yield f"'{column.title}' is probably in radians; if so, add {typed}"
            return
        if off > 60:
            yield (
                f"'{column.title}' is about {off:.0f}° off the direction of travel; check its sign"
                " and unit, and that latitude and longitude have not changed places"
            )
    climb = np.degrees(np.arctan2(-down, np.hypot(north, east)))
    turn = wrapped(np.diff(along, append=along[-1]))
    turn_rate = np.radians(turn) / np.where(motion.gap > 0, motion.gap, np.inf)
    bank = np.degrees(np.arctan(turn_rate * np.hypot(north, east) / 9.8))
    for field, logged, expected in ("pitch", pitch, climb), ("roll", roll, bank):
        is_clear = is_flying & (abs(expected) > 6) & (abs(logged) > 6)
        is_opposite = -3 < _ratio(logged, expected, is_clear) < -0.3
        if (column := track.reading.column(field)) and is_opposite:
            typed = column.reversed().option()
            yield f"'{column.title}' goes against the flight path; to reverse its sign add {typed}"


def _height_warnings(
    track: Track, motion: Motion, is_aircraft: Mask, speed: Floats
) -> Iterator[str]:
    if not (column := track.reading.column("height")):
        return
    north, east, down = motion.velocity_ned.T
    slope = -down / np.maximum(np.hypot(north, east), 1)
    pitch = track.attitude[:, 1]
    is_steep = is_aircraft & (speed > _FLYING_M_S) & (abs(pitch) > 5) & (abs(slope) > 0.1)
    advice = "if so, add " + column.option("ft", *["msl"] * (not column.has_datum))
    is_high = is_aircraft & np.any([(track.height > h) & (speed < v) for h, v in _CEILINGS], axis=0)
    if not column.unit and np.count_nonzero(is_high) > len(speed) / 20:
        top = track.height[is_high].max()
        yield f"'{column.title}' is read as metres, but {top:,.0f} is probably feet; {advice}"
    elif not column.unit and 1.8 < _ratio(np.tan(np.radians(pitch)), slope, is_steep) < 5:
        yield (
            f"'{column.title}' is read as metres, but changes too fast for the pitch, and is"
            f" probably feet; {advice}"
        )
    if some(is_low := is_aircraft & (track.height < _LOWEST_M)):
        row = is_low.argmax()
        yield f"row {track.row[row]}: an aircraft {-track.height[row]:,.0f} m below the ellipsoid"


def warnings_for(track: Track, motion: Motion) -> Iterator[str]:
    yield from _made_up(track)
    domain, speed = track.domain, lengths(motion.velocity)
    is_aircraft = domain == AIRCRAFT
    yield from _height_warnings(track, motion, is_aircraft, speed)
    yield from _attitude_warnings(track, motion, is_aircraft & (speed > _FLYING_M_S))
    for rows in track.entities():  # Rows that are all very close in time get no velocity.
        (start, end), (first, last) = motion.position[rows][[0, -1]], track.time[rows][[0, -1]]
        if last > first and not some(speed[rows] > 0) and not some(np.diff(track.segment[rows])):
            speed[rows] = np.linalg.norm(end - start) / (last - first)
    limit = np.select([domain == each for each in _TOO_FAST_M_S], [*_TOO_FAST_M_S.values()], np.inf)
    if some(too_fast := speed > limit):
        row = (speed * too_fast).argmax()
        yield (
            f"{count_of(int(too_fast.sum()), 'row')} with an implausible speed, up to"
            f" {speed[row]:,.0f} m/s at row {track.row[row]}; the time's unit may be wrong, or"
            " several entities are read as one"
        )
    entity = track.reading.column("entity")
    if entity and entity.is_guessed and len(track.labels) == len(track.row) >= MIN_EVIDENCE_ROWS:
        yield f"'{entity.title}' makes each row an entity; {option('entity=')} makes them one"
