"""Every way in which a sender's rates could be read, scored by the laws that all motion obeys.

Velocity is the change of position, and angular velocity the change of attitude. How closely a
sender keeps to that is not known beforehand, so a score goes by the logarithm of the mismatch:
a reading that leaves a tenth of another's is as much better at 1% as at 50%.
"""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from gateway.config.frame import KNOT_M_S, METRES_PER, XYZ
from gateway.dis.buffers import Floats, Mask
from gateway.dis.reckoning import IN_BODY_AXES, MOVES, ROTATES
from gateway.doctor.attitudes import AXES, Posing, world_from_axes
from gateway.doctor.habits import dot
from gateway.doctor.positions import Placing
from gateway.doctor.priors import (
    COMMON,
    HANDEDNESS,
    NED_FROM_ENU,
    ORDER_COSTS,
    ORDER_MATRICES,
    ORDERS,
    RARE,
    UNUSUAL,
    Keys,
)
from gateway.doctor.reports import (
    Pairs,
    SenderReports,
    angles_from_matrices,
    length_of,
    turn_rates,
    unit,
)

# A steady vector is one observation of three components, however often it is reported. One that
# points every way is worth several.
_STEADY_WEIGHT, _VARIED_WEIGHT = 4.0, 12.0
_FEWEST_PAIRS, _RIVALS = 2, 3
# Finer than these, the Earth's own curve and turning are in the way.
_FINEST_SHARE, _FINEST_M_S, _FINEST_RAD_S = 0.003, 0.02, 3e-4
_LONGEST_FOR_SPIN_S = 6.0
_AS_SENT = ORDER_MATRICES[:1]


class Reading(NamedTuple):
    score: float = 0.0
    keys: Keys = {}  # noqa: RUF012
    meaning: Hashable = None  # Equal for readings that do the same under other names.
    causes: tuple[tuple[str, float], ...] = ()  # What no frame mends: a code, and its mismatch.


class _Fit(NamedTuple):
    scores: Floats
    squares: Floats  # Of the relative mismatch, for each pair and matrix.

    def cause(self, code: str, index: int = 0) -> tuple[tuple[str, float], ...]:
        return ((code, float(np.sort(self.squares[:, index])[len(self.squares) // 2] ** 0.5)),)


class _Claim:
    """One field, over the pairs in which it says something."""

    def __init__(self, sent: Floats, pairs: Pairs, rows: Mask) -> None:
        self.rows = rows & pairs.mean(sent).any(axis=1)
        self.rows &= np.count_nonzero(self.rows) >= _FEWEST_PAIRS
        self.pairs = pairs.take(self.rows)
        self.mean = self.pairs.mean(sent)
        self.size = length_of(self.mean)
        # The mean of two ends says little about a rate that changed much in between.
        change = length_of(sent[self.pairs.second] - sent[self.pairs.first]) / self.size
        steadiness = length_of(unit(self.mean).sum(axis=0)) / max(len(self.size), 1)
        self._weight = np.interp(steadiness, (0, 1), (_VARIED_WEIGHT, _STEADY_WEIGHT))
        self.blur = _FINEST_SHARE + 0.1 * np.minimum(change, 3) ** 2

    def __bool__(self) -> bool:
        return len(self.size) > 0

    def fit(self, observed: Floats, scale: float, finest: float, matrices: Floats) -> _Fit:
        """Of the claim, times `scale`, through each matrix."""
        size, seen = self.size * scale, length_of(observed)
        products = (observed[:, :, None] * self.mean[:, None, :]).reshape(-1, 9)
        along = products @ matrices.reshape(-1, 9).T * scale
        larger = np.maximum(size, seen)
        squares = ((size**2 + seen**2)[:, None] - 2 * along).clip(0) / (larger**2)[:, None]
        floor = (self.blur + finest / larger)[:, None]
        shares = (np.minimum(squares, 1) + floor**2) / (1 + floor**2)
        return _Fit(-self._weight / 2 * np.log(shares).mean(axis=0), squares)


def _back(turns: Floats, vectors: Floats) -> Floats:
    """Through the mean of two rotations, keeping their length."""
    turned: Floats = unit(np.einsum("nij,ni->nj", turns, vectors)) * length_of(vectors)[:, None]
    return turned


def _best_distinct(readings: list[Reading]) -> list[Reading]:
    best: dict[Hashable, Reading] = {}
    for reading in sorted(readings, key=lambda each: -each.score):
        best.setdefault((reading.meaning, *(code for code, _ in reading.causes)), reading)
    return list(best.values())[:_RIVALS]


class Claims:
    def __init__(self, reports: SenderReports, pairs: Pairs) -> None:
        algorithm, velocity = reports.states["algorithm"][pairs.first], reports.vectors("velocity")
        steady = algorithm == reports.states["algorithm"][pairs.second]
        moves, in_body = MOVES[algorithm] & steady, IN_BODY_AXES[algorithm]
        self.any_velocity = _Claim(velocity, pairs, moves)
        self.world = _Claim(velocity, pairs, moves & ~in_body)
        self.body = _Claim(velocity, pairs, moves & in_body)
        turns = ROTATES[algorithm] & steady & (pairs.gap < _LONGEST_FOR_SPIN_S)
        self.spin = _Claim(reports.vectors("angular_velocity"), pairs, turns)


class Rates:
    """The readings of the rates that go with one reading of the positions."""

    def __init__(self, claims: Claims, placing: Placing) -> None:
        self._claims, self._placing, self._chords = claims, placing, placing.track.chords
        self.ratio = 1.0  # Of the speed that is sent to the speed of the positions.
        self.unit, self._scale = self._speed_unit()
        self._world = self._in_world_axes(claims.world)
        self._misplaced = [
            Reading(each.score - RARE, {}, None, (("velocity_world_axes", each.causes[0][1]),))
            for each in self._in_world_axes(claims.body)[:1]
        ]

    def _speed_unit(self) -> tuple[Reading, float]:
        """Sizes do not depend on axes, so the unit is settled first."""
        claim, metres = self._claims.any_velocity, METRES_PER[self._placing.keys["lengths"]]
        scales = length_of(self._chords[claim.rows]) / claim.size
        if np.count_nonzero(scales) < max(_FEWEST_PAIRS, len(scales) / 2):
            return Reading(), metres
        logs = np.log(scales[scales > 0])
        middle = float(np.median(logs))
        scatter, scale = float(np.median(abs(logs - middle))), float(np.exp(middle))
        self.ratio = 1 / scale
        if abs(np.log(scale / metres)) < 0.04 + 2 * scatter + 2 * np.median(claim.blur):
            return Reading(), metres
        if abs(np.log(scale / KNOT_M_S)) < 0.015 + min(scatter, 0.05):
            return Reading(-COMMON, {"speeds": "knots"}), KNOT_M_S
        return Reading(-RARE, causes=(("velocity_scale", scatter),)), scale

    def _in_world_axes(self, claim: _Claim) -> list[Reading]:
        """Each carries its mismatch as a cause with no code."""
        if not claim:
            return []
        keys, readings = self._placing.keys, []
        usual = "ned" if keys["position"] in ("geodetic", "utm") else keys["position"]
        for axes in AXES:
            turns = claim.pairs.mean(world_from_axes(self._placing, axes))
            observed = _back(turns, self._chords[claim.rows])
            fit = claim.fit(observed, self._scale, _FINEST_M_S, ORDER_MATRICES)
            costs = ORDER_COSTS + COMMON * (ORDER_COSTS > 0)
            if axes == keys["position"] and keys["position_fields"] != XYZ:
                costs[0], costs[ORDERS.index(keys["position_fields"])] = COMMON, 0.0
            scores = fit.scores - costs - COMMON * (axes != usual)
            for order in (-scores).argsort()[:_RIVALS].tolist():
                matrix = ORDER_MATRICES[order]
                in_ned = NED_FROM_ENU @ matrix if axes == "enu" else matrix
                meaning = axes == "geocentric", in_ned.astype(int).tobytes()
                named = {"vectors": axes, "vector_fields": ORDERS[order]}
                readings.append(Reading(scores[order], named, meaning, fit.cause("", order)))
        return _best_distinct(readings)

    def promise(self) -> float:
        """The most that velocity can add, whatever the attitude turns out to be."""
        total = self.unit.score
        for claim, cost in ((self._claims.world, RARE), (self._claims.body, 0.0)):
            if claim:
                aligned = unit(claim.mean) * length_of(self._chords[claim.rows])[:, None]
                best = claim.fit(aligned, self._scale, _FINEST_M_S, _AS_SENT).scores[0] - cost
                total += max(best, self._world[0].score) if cost else best
        return total

    def _in_body_axes(self, claim: _Claim, posing: Posing, matrices: Floats) -> _Fit:
        observed = _back(claim.pairs.mean(posing.world_from_body), self._chords[claim.rows])
        return claim.fit(observed, self._scale, _FINEST_M_S, matrices)

    def world_readings(self, posing: Posing) -> list[Reading]:
        """Of velocity under the world algorithms."""
        if not self._claims.world:
            return [Reading()]
        fit = self._in_body_axes(self._claims.world, posing, posing.sent_from_frd.T[None])
        in_body = Reading(fit.scores[0] - UNUSUAL, causes=fit.cause("velocity_body_axes"))
        return [in_body, *(each._replace(causes=()) for each in self._world)]

    def body_readings(self, posing: Posing) -> list[Reading]:
        """Of angular velocity, and of velocity under the body algorithms: they share their axes."""
        claims = self._claims
        if not (claims.spin or claims.body):
            return [Reading()]
        frd_from_fields = posing.sent_from_frd.T @ ORDER_MATRICES
        # A left-handed world has left-handed bodies.
        left_handed = HANDEDNESS[ORDERS.index(self._placing.keys["position_fields"])] < 0
        moved = -ORDER_COSTS + COMMON * left_handed * (HANDEDNESS < 0)
        if claims.body:
            moved += self._in_body_axes(claims.body, posing, frd_from_fields).scores
        spun, others = self._spin(posing, frd_from_fields)
        meanings = frd_from_fields * (1 if claims.body else HANDEDNESS[:, None, None])

        def in_order(order: int, spin: Reading) -> Reading:
            keys, meaning = {"body_fields": ORDERS[order]}, meanings[order].astype(int).tobytes()
            return Reading(moved[order] + spin.score, keys, meaning, spin.causes)

        best = (-moved - spun).argsort()[: 2 * _RIVALS].tolist()
        readings = [in_order(order, Reading(spun[order])) for order in best]
        readings += [in_order(int(moved.argmax()), other) for other in others]
        for each in self._misplaced:
            readings += [
                Reading(each.score + spin.score, causes=each.causes + spin.causes)
                for spin in (Reading(spun[0]), *others)
            ]
        return _best_distinct(readings)

    def _spin(self, posing: Posing, frd_from_fields: Floats) -> tuple[Floats, list[Reading]]:
        """The score under each `body_fields`, and the readings that no frame expresses."""
        claim = self._claims.spin
        if not claim:
            return np.zeros(len(ORDERS)), []
        observed = turn_rates(posing.world_from_body, claim.pairs)
        scale = np.pi / 180 if posing.keys["angles"] == "degrees" else 1.0
        proper = frd_from_fields * HANDEDNESS[:, None, None]
        fit = claim.fit(observed, scale, _FINEST_RAD_S, np.concatenate([proper, -proper]))
        mirrored = fit.scores[len(ORDERS) :] - ORDER_COSTS - RARE
        order = len(ORDERS) + int(mirrored.argmax())
        others = [Reading(mirrored.max(), causes=fit.cause("angular_velocity_axes", order))]
        other_unit = claim.fit(observed, np.pi / 180 / scale, _FINEST_RAD_S, proper[:1])
        causes = other_unit.cause("angular_velocity_units")
        others.append(Reading(other_unit.scores[0] - COMMON, causes=causes))
        for code, rates, orders in self._other_rates(posing, observed):
            each = claim.fit(rates, scale, _FINEST_RAD_S, orders)
            best = int(each.scores.argmax())
            others.append(Reading(each.scores[best] - UNUSUAL, causes=each.cause(code, best)))
        return fit.scores[: len(ORDERS)], [max(others, key=lambda each: each.score)]

    def _other_rates(self, posing: Posing, spin: Floats) -> Iterator[tuple[str, Floats, Floats]]:
        """What senders put in place of body rates, and the orders in which they put it."""
        pairs, horizon = self._claims.spin.pairs, self._placing.track.world_from_ned
        in_world = np.einsum("nij,nj->ni", posing.world_from_body[pairs.first], spin)
        yield "angular_velocity_world_axes", in_world, _AS_SENT
        in_ned = dot(horizon[pairs.first].swapaxes(1, 2), in_world[:, None])
        yield "angular_velocity_world_axes", in_ned, np.array([np.eye(3), NED_FROM_ENU])
        local = angles_from_matrices(horizon.swapaxes(1, 2) @ posing.world_from_body)
        for angles in (posing.angles, local):
            change = (angles[pairs.second] - angles[pairs.first] + np.pi) % (2 * np.pi) - np.pi
            either_way = np.array([np.eye(3), np.eye(3)[::-1]])
            yield "angular_velocity_euler_rates", change / pairs.gap[:, None], either_way
