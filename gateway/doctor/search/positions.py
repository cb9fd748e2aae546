"""Lists and scores the ways in which a sender's position fields could be interpreted."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gateway.config.frame import KNOT_M_S, METRES_PER, XYZ, Convention, Place
from gateway.dis.buffers import Floats, Mask
from gateway.doctor.entity_kinds import KindProfile, profiles_of
from gateway.doctor.reports import Pairs, SenderReports, length_of
from gateway.doctor.search.priors import (
    COMMON,
    NED_FROM_ENU,
    ORDER_COSTS,
    ORDER_MATRICES,
    ORDERS,
    PRUNING_MARGIN,
    RARE,
    UNUSUAL,
    Keys,
)
from gateway.doctor.track import Track, dot, world_from_ned_matrices
from gateway.engine.frames.positions import position_steps
from orientation.kernels.ops import ARRAYS

# With no origin or zone, the evidence is much the same anywhere on Earth.
ANYWHERE, ANY_ZONES = Place(lat=45, lon=0), ("31N", "31S")
_SPHERE_RADII_M = (6_371_000.0, 6_378_137.0)
_UNDERGROUND_M, _WIDEST_LOCAL_M, _USUAL_LOCAL_M = 6.3e6, 3e6, 3e5
_SHORTLIST_REPORTS, _MAX_FRAMES = 8, 48
_LENGTH_COSTS = {"metres": 0.0, "feet": COMMON, "centimetres": UNUSUAL}


class FrameHints(NamedTuple):
    """The facts about a frame that traffic cannot show, as far as the user has given them."""

    origin: Place | None = None
    zone: str | None = None


class PositionHypothesis(NamedTuple):
    """One interpretation of the position fields, with the track that it gives."""

    keys: Keys
    track: Track
    score: float
    cause: str = ""  # The finding's code, if no frame can express this hypothesis.

    @property
    def world_from_tangent(self) -> Floats:
        """(n, 3, 3): the north, east and down of the frame's local attitudes and vectors."""
        if self.keys["tangent_at"] == "entity":
            return self.track.world_from_ned
        lat, lon = np.radians([[self.keys["origin"].lat], [self.keys["origin"].lon]])
        return np.broadcast_to(world_from_ned_matrices(lat, lon), self.track.world_from_ned.shape)


def _local_orders() -> set[tuple[str, int]]:
    """Each distinct set of local axes, as ned or enu, whichever needs the simpler field order."""
    names: dict[bytes, tuple[str, int]] = {}
    for order in ORDER_COSTS.argsort(kind="stable").tolist():
        for kind, axes in (("ned", np.eye(3)), ("enu", NED_FROM_ENU)):
            names.setdefault((axes @ ORDER_MATRICES[order]).astype(int).tobytes(), (kind, order))
    return set(names.values())


_LOCAL_ORDERS = _local_orders()


def _kinds(sent: Floats, metres: float, hints: FrameHints) -> Iterator[tuple[Keys, Mask, float]]:
    """Yields each kind of position, a mask of the field orders in its range, and its cost."""
    typical = sent[len(sent) // 2] * metres
    distance, (east, north, _) = float(length_of(typical)), (ORDER_MATRICES @ typical).T
    yield {"position": "geocentric"}, np.full(len(ORDERS), distance > _UNDERGROUND_M), 0.0
    largest = abs(ORDER_MATRICES[:, :2]) @ abs(sent).max(axis=0)
    yield {"position": "geodetic"}, (largest <= (90, 360)).all(axis=1), 0.0
    on_grid = (abs(east - 5e5) < 4e5) & (north > -1e5) & (north < 1.01e7)
    for zone in (hints.zone,) if hints.zone else ANY_ZONES:
        yield {"position": "utm", "zone": zone}, on_grid, 0.0 if hints.zone else COMMON
    for kind in ("ned", "enu") if distance < _WIDEST_LOCAL_M else ():
        keys = {"position": kind, "origin": hints.origin or ANYWHERE, "tangent_at": "origin"}
        named = np.array([(kind, order) in _LOCAL_ORDERS for order in range(len(ORDERS))])
        yield keys, named, COMMON + UNUSUAL * (distance > _USUAL_LOCAL_M)


def _geocentric(sent: Floats, keys: Keys) -> Floats:
    step = position_steps(Convention(**{k: v for k, v in keys.items() if k != "tangent_at"}))[0]
    return np.transpose(step(ARRAYS, tuple(sent.T), None)) if step else sent


def _shortlist(
    reports: SenderReports, pairs: Pairs, plain: Keys, hints: FrameHints
) -> list[tuple[Keys, float]]:
    """Returns the likeliest frames and their costs, by trying every frame on a few reports."""
    few = pairs.take(
        np.linspace(0, len(pairs.gap), min(_SHORTLIST_REPORTS, len(pairs.gap)), False).astype(int)
    )
    rows = (
        np.append(few.first, few.second)
        if len(few.gap)
        else np.arange(len(reports))[:_SHORTLIST_REPORTS]
    )
    reports, frames, places = reports.take(rows), [], []
    sent = reports.vectors("position")
    for lengths, metres in METRES_PER.items():
        for kind, possible, cost in _kinds(sent, metres, hints):
            if orders := np.flatnonzero(possible).tolist():
                keys, cost = plain | kind | {"lengths": lengths}, cost + _LENGTH_COSTS[lengths]
                frames += [
                    (keys | {"position_fields": ORDERS[n]}, cost + ORDER_COSTS[n]) for n in orders
                ]
                ordered = sent @ ORDER_MATRICES[orders].swapaxes(1, 2)
                places.append(_geocentric(ordered.reshape(-1, 3), keys))
    if not frames:
        return []
    count = len(frames)
    first = (np.arange(count)[:, None] * len(rows) + np.arange(len(few.gap))).ravel()
    all_pairs = Pairs(first, first + len(few.gap), np.tile(few.gap, count))
    profile = KindProfile(*(np.tile(column, count) for column in profiles_of(reports)))
    track = Track(np.concatenate(places), all_pairs, profile)
    scores = track.plausibility(count) - [cost for _, cost in frames]
    claimed = length_of(reports.vectors("velocity"))
    if claimed.any():
        # How far the speed of the positions is from the one sent, in either unit that it may have.
        ratio = np.median(track.speed.reshape(count, -1)[:, claimed > 0] / claimed[claimed > 0], 1)
        units = [(METRES_PER[str(keys["lengths"])], KNOT_M_S) for keys, _ in frames]
        off = abs(np.log((ratio[:, None] + 1e-12) / units)).min(axis=1)
        scores -= np.minimum(20 * off, RARE + off)
    has_tilt_limit = np.isfinite(profile.tilt_limit_deg).all()
    if has_tilt_limit and frames[0][0] == plain and scores[0] > scores.max() - COMMON:
        # Reordering geocentric fields only moves an entity elsewhere on the globe. The sole
        # evidence for such an order is that entities stand upright or upside down there.
        belly = np.tile(reports.attitudes()[:, :, 2], (count, 1))
        upright = abs(dot(belly, track.down)).reshape(count, -1).mean(axis=1) > 0.6
        scores -= PRUNING_MARGIN * ~(upright | (abs(reports.vectors("orientation")).max() > 7))
    best = (-scores).argsort(kind="stable")[:_MAX_FRAMES]
    return [frames[n] for n in best if scores[n] > scores[best[0]] - PRUNING_MARGIN]


def position_hypotheses(
    reports: SenderReports, pairs: Pairs, hints: FrameHints
) -> Iterator[PositionHypothesis]:
    """Yields the hypotheses worth scoring further. The first is standard DIS."""
    sent, profile = reports.vectors("position"), profiles_of(reports)

    def placed(
        keys: Keys, cost: float, fields: Floats = sent, cause: str = ""
    ) -> PositionHypothesis:
        track = Track(_geocentric(fields, keys), pairs, profile)
        return PositionHypothesis(keys, track, track.plausibility()[0] - cost, cause)

    plain: Keys = {"position": "geocentric", "lengths": "metres", "position_fields": XYZ}
    plain |= {"origin": hints.origin, "zone": None, "tangent_at": "entity"}
    yield (standard := placed(plain, 0.0))
    others = [
        placed(*each) for each in _shortlist(reports, pairs, plain, hints) if each[0] != plain
    ]
    for position in (standard, *others):
        if position is not standard:
            yield position
        if hints.origin and position.keys["position_fields"] == XYZ:
            other = "entity" if position.keys["tangent_at"] == "origin" else "origin"
            yield PositionHypothesis(
                position.keys | {"tangent_at": other}, position.track, position.score - 1
            )

    for radius in _SPHERE_RADII_M:
        track = Track(sent, pairs, profile)
        track.height = length_of(sent) - radius
        if (score := track.plausibility()[0]) > standard.score + 1:
            yield PositionHypothesis(plain, track, score - COMMON, "spherical_earth")
    # Few places are so near to 0 N, 0 E that their degrees could pass for radians.
    for fields, cost in ((XYZ, 0.0), (("y", "x", "z"), UNUSUAL)):
        if (abs(sent @ ORDER_MATRICES[ORDERS.index(fields), :2].T) <= (np.pi / 2, 2 * np.pi)).all():
            keys = plain | {"position": "geodetic", "position_fields": fields}
            yield placed(keys, cost, sent * (180 / np.pi, 180 / np.pi, 1), "position_radians")
