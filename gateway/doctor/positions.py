"""Every way in which a sender's position fields could be read, with how plausible each is."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gateway.config.frame import METRES_PER, Convention, Place
from gateway.dis.buffers import Floats
from gateway.doctor.habits import Habit, Track, horizons
from gateway.doctor.priors import (
    COMMON,
    NED_FROM_ENU,
    ORDER_COSTS,
    ORDER_MATRICES,
    ORDERS,
    UNUSUAL,
    Keys,
)
from gateway.doctor.reports import Pairs, length_of
from gateway.engine.frames.places import position_steps
from orientation.kernels.ops import ARRAYS

# With no origin or zone, the evidence is much the same anywhere on Earth.
ANYWHERE, ANY_ZONES = Place(lat=45, lon=0), ("31N", "31S")
_SPHERE_RADII_M = (6_371_000.0, 6_378_137.0)
_UNDERGROUND_M, _WIDEST_LOCAL_M, _USUAL_LOCAL_M = 6.3e6, 3e6, 3e5
_LENGTH_COSTS = {"metres": 0.0, "feet": COMMON, "centimetres": UNUSUAL}


class Given(NamedTuple):
    """What no traffic can tell."""

    origin: Place | None = None
    zone: str | None = None


class Placing(NamedTuple):
    keys: Keys
    track: Track
    score: float
    cause: str = ""  # The finding's code, if no frame can express this reading.

    @property
    def world_from_tangent(self) -> Floats:
        """(n, 3, 3): the north, east and down of the frame's local attitudes and vectors."""
        if self.keys["tangent_at"] == "entity":
            return self.track.world_from_ned
        lat, lon = np.radians([[self.keys["origin"].lat], [self.keys["origin"].lon]])
        return np.broadcast_to(horizons(lat, lon), self.track.world_from_ned.shape)


def _local_orders() -> set[tuple[str, int]]:
    """Each set of local axes once, under its plainer name."""
    names: dict[bytes, tuple[str, int]] = {}
    for order in ORDER_COSTS.argsort(kind="stable").tolist():
        for kind, axes in (("ned", np.eye(3)), ("enu", NED_FROM_ENU)):
            names.setdefault((axes @ ORDER_MATRICES[order]).astype(int).tobytes(), (kind, order))
    return set(names.values())


_LOCAL_ORDERS = _local_orders()


def _kinds(sent: Floats, order: int, metres: float, given: Given) -> Iterator[tuple[Keys, float]]:
    """The kinds of position whose range holds these numbers, and their costs."""
    typical = sent[len(sent) // 2] @ ORDER_MATRICES[order].T
    distance = float(length_of(typical)) * metres
    if distance > _UNDERGROUND_M:
        yield {"position": "geocentric"}, 0.0
    if (abs(sent @ ORDER_MATRICES[order, :2].T) <= (90, 360)).all():
        yield {"position": "geodetic"}, 0.0
    if 1e5 < typical[0] * metres < 9e5 and -1e5 < typical[1] * metres < 1.01e7:
        for zone in (given.zone,) if given.zone else ANY_ZONES:
            yield {"position": "utm", "zone": zone}, 0.0 if given.zone else COMMON
    for kind in ("ned", "enu"):
        if (kind, order) in _LOCAL_ORDERS and distance < _WIDEST_LOCAL_M:
            cost = COMMON + UNUSUAL * (distance > _USUAL_LOCAL_M)
            yield {"position": kind, "origin": given.origin or ANYWHERE}, cost


def _geocentric(sent: Floats, keys: Keys) -> Floats:
    step = position_steps(Convention(**{k: v for k, v in keys.items() if k != "tangent_at"}))[0]
    return np.transpose(step(ARRAYS, tuple(sent.T), None)) if step else sent


def placings(sent: Floats, pairs: Pairs, habit: Habit, given: Given) -> Iterator[Placing]:
    """The first is the standard's."""

    def placed(keys: Keys, cost: float, fields: Floats = sent, cause: str = "") -> Placing:
        track = Track(_geocentric(fields, keys), pairs, habit)
        return Placing(keys, track, np.nan_to_num(track.plausibility(), nan=-1e3) - cost, cause)

    plain: Keys = {"position": "geocentric", "lengths": "metres", "position_fields": ORDERS[0]}
    plain |= {"origin": given.origin, "zone": None, "tangent_at": "entity"}
    yield (standard := placed(plain, 0.0))
    if given.origin:
        yield standard._replace(keys=plain | {"tangent_at": "origin"}, score=standard.score - 1)

    for lengths, metres in METRES_PER.items():
        for order, fields in enumerate(ORDERS):
            for kind, cost in _kinds(sent, order, metres, given):
                keys = plain | kind | {"lengths": lengths, "position_fields": fields}
                if keys == plain:
                    continue
                placing = placed(keys, cost + _LENGTH_COSTS[lengths] + ORDER_COSTS[order])
                usual, other = "entity", "origin"
                if keys["position"] in ("ned", "enu"):
                    usual, other = other, usual
                yield placing._replace(keys=keys | {"tangent_at": usual})
                if given.origin and order == 0:
                    yield Placing(keys | {"tangent_at": other}, placing.track, placing.score - 1)

    for radius in _SPHERE_RADII_M:
        track = Track(sent, pairs, habit)
        track.height = length_of(sent) - radius
        yield Placing(plain, track, track.plausibility() - UNUSUAL, "spherical_earth")
    # Of all places, few are so near to 0 N, 0 E that their degrees could pass for radians.
    for fields, cost in ((("x", "y", "z"), 0.0), (("y", "x", "z"), UNUSUAL)):
        if (abs(sent @ ORDER_MATRICES[ORDERS.index(fields), :2].T) <= (np.pi / 2, 2 * np.pi)).all():
            keys = plain | {"position": "geodetic", "position_fields": fields}
            in_degrees = sent * (180 / np.pi, 180 / np.pi, 1)
            yield placed(keys, cost, in_degrees, "position_radians")
