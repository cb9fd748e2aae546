"""Changes a PDU's place, attitude and motion, given in local terms.

Whatever is not named keeps its local value. An aircraft that is given a new longitude is still
level and on the same heading, although that takes new geocentric angles and a new velocity.
"""

import math
from collections.abc import Mapping
from typing import Any

from gateway.dis.motion import LARGEST_RATE, ZERO
from gateway.dis.view import values
from gateway.dis.view.geometry import Locator, forward_ned
from orientation.kernels import geoid, vector
from orientation.kernels.ops import Vec

PLACE = "lat", "lon", "height", "height_above_sea_level"
ATTITUDE = "heading", "pitch", "roll"
# The local terms for each kind of vector.
VECTORS = {"velocity": ("speed", "velocity_ned"), "acceleration": ("acceleration_ned",)}
_RANGES = {
    "lat": (-90, 90),
    "lon": (-180, 360),
    # Any deeper, and a position may have passed the Earth's centre.
    "height": (-6e6, 1e12),
    "height_above_sea_level": (-6e6, 1e12),
    "heading": (-math.inf, math.inf),
    "pitch": (-90, 90),
    "roll": (-math.inf, math.inf),
    "speed": (0, LARGEST_RATE),
}


def local_names(locator: Locator | None) -> tuple[str, ...]:
    """Returns the local terms that a PDU with this locator can be given."""
    if locator is None:
        return ()
    attitude = () if locator.orientation is None else ATTITUDE
    return PLACE + attitude + tuple(name for kind in locator.vectors for name in VECTORS[kind])


def checked(name: str, value: Any) -> Any:
    """Returns the value for one of the local terms as floats, if it is possible."""
    with values.naming(name):
        if name.endswith("_ned"):
            return values.vector(value)
        return values.number(values.number(value), *_RANGES[name])


def _new_place(old: Vec | None, given: Mapping[str, Any]) -> Vec:
    if old is None and not {"lat", "lon"} <= given.keys():
        raise ValueError(f"{next(iter(given))}: the PDU has no place yet, so give lat and lon too")
    lat, lon, height = old or ZERO
    lat, lon = given.get("lat", lat), given.get("lon", lon)
    if "height_above_sea_level" in given:
        return lat, lon, given["height_above_sea_level"] + geoid.height_at(lat, lon)
    return lat, lon, given.get("height", height)


def _velocity_at_speed(old: Vec | None, attitude: Vec, given: Mapping[str, Any]) -> Vec:
    """A speed keeps the direction of travel, unless there is none or the nose is turned too."""
    if old is None or old == ZERO or "heading" in given or "pitch" in given:
        return vector.scale(forward_ned(attitude), given["speed"])
    return vector.scale(old, given["speed"] / math.hypot(*old))


def put_local(pdu: bytearray, locator: Locator, changes: Mapping[str, Any]) -> None:
    """Applies changes whose names are all in `local_names`."""
    given, before = {name: checked(name, value) for name, value in changes.items()}, bytes(pdu)
    old_place = locator.place(before)
    old_attitude = old_place and locator.attitude(before)
    old_vectors = {kind: old_place and locator.vector_ned(before, kind) for kind in locator.vectors}

    place = _new_place(old_place, given)
    if place != old_place:
        locator.put_place(pdu, place)
    # The local axes depend on latitude and longitude, but not on height.
    axes_turned = old_place is None or place[:2] != old_place[:2]

    heading, pitch, roll = old_attitude or ZERO
    attitude = given.get("heading", heading), given.get("pitch", pitch), given.get("roll", roll)
    if locator.orientation is not None:
        is_new = attitude != old_attitude and not given.keys().isdisjoint(ATTITUDE)
        if is_new or axes_turned:
            locator.put_attitude(pdu, attitude)

    if "speed" in given:
        given["velocity_ned"] = _velocity_at_speed(old_vectors["velocity"], attitude, given)
    for kind, old in old_vectors.items():
        with values.naming(name := f"{kind}_ned"):
            if name in given:
                locator.put_vector_ned(pdu, kind, given[name])
            # A vector in body axes turns with the body, so it needs no new bytes after a move.
            elif axes_turned and old and old != ZERO and not locator.has_body_vectors(before):
                locator.put_vector_ned(pdu, kind, old)
