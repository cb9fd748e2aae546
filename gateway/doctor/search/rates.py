"""Lists and scores the ways in which velocity and angular velocity could be interpreted.

Velocity is the change of position, and angular velocity the change of attitude. How closely a
sender keeps to that is not known beforehand, so a score goes by the logarithm of the mismatch:
cutting the mismatch to a tenth gains the same, whether it was 1% or 50% before.
"""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from gateway.config.frame import KNOT_M_S, METRES_PER, XYZ
from gateway.dis.buffers import Floats, Mask
from gateway.dis.reckoning import IN_BODY_AXES, MOVES, ROTATES
from gateway.doctor.reports import (
    Pairs,
    SenderReports,
    angles_from_matrices,
    length_of,
    turn_rates,
    unit,
)
from gateway.doctor.search.attitudes import AXES, AttitudeHypothesis, world_from_axes
from gateway.doctor.search.positions import PositionHypothesis
from gateway.doctor.search.priors import (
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
from gateway.doctor.track import dot

# A steady vector is one observation of three components, however often it is reported. One that
# points every way is worth several.
_STEADY_WEIGHT, _VARIED_WEIGHT = 4.0, 12.0
_MIN_PAIRS, _RIVALS = 2, 3
# Smaller mismatches than these could come from the Earth's curvature and rotation.
_FINEST_SHARE, _FINEST_M_S, _FINEST_RAD_S = 0.003, 0.02, 3e-4
_LONGEST_FOR_SPIN_S = 6.0
_AS_SENT = ORDER_MATRICES[:1]


class RateHypothesis(NamedTuple):
    """One interpretation of a rate field."""

    score: float = 0.0
    keys: Keys = {}  # noqa: RUF012
    meaning: Hashable = None  # Equal for hypotheses whose different keys have one effect.
    # Mistakes that no frame can correct: each finding's code, and the mismatch that remains.
    causes: tuple[tuple[str, float], ...] = ()


class _Fit(NamedTuple):
    """How well a reported rate matches the observed one, under each of several axis matrices."""

    scores: Floats
    squares: Floats  # Of the relative mismatch, for each pair and matrix.

    def cause(self, code: str, index: int = 0) -> tuple[tuple[str, float], ...]:
        return ((code, float(np.sort(self.squares[:, index])[len(self.squares) // 2] ** 0.5)),)


class _ReportedRate:
    """One rate field as it was sent, over the pairs of reports in which it is not zero."""

    def __init__(self, sent: Floats, pairs: Pairs, rows: Mask) -> None:
        self.rows = rows & pairs.mean(sent).any(axis=1)
        self.rows &= np.count_nonzero(self.rows) >= _MIN_PAIRS
        self.pairs = pairs.take(self.rows)
        self.mean = self.pairs.mean(sent)
        self.size = length_of(self.mean)
        # The mean of two ends says little about a rate that changed much in between.
        change = length_of(sent[self.pairs.second] - sent[self.pairs.first]) / self.size
        steadiness = length_of(unit(self.mean).sum(axis=0)) / max(len(self.size), 1)
        self._weight = np.interp(steadiness, (0, 1), (_VARIED_WEIGHT, _STEADY_WEIGHT))
        self.uncertainty = _FINEST_SHARE + 0.1 * np.minimum(change, 3) ** 2

    def __bool__(self) -> bool:
        return len(self.size) > 0

    def fit(self, observed: Floats, scale: float, finest: float, matrices: Floats) -> _Fit:
        """Compares the field, multiplied by `scale` and by each matrix, with `observed`."""
        size, seen = self.size * scale, length_of(observed)
        products = (observed[:, :, None] * self.mean[:, None, :]).reshape(-1, 9)
        along = products @ matrices.reshape(-1, 9).T * scale
        larger = np.maximum(size, seen)
        squares = ((size**2 + seen**2)[:, None] - 2 * along).clip(0) / (larger**2)[:, None]
        floor = (self.uncertainty + finest / larger)[:, None]
        shares = (np.minimum(squares, 1) + floor**2) / (1 + floor**2)
        return _Fit(-self._weight / 2 * np.log(shares).mean(axis=0), squares)


def _rotate_back(turns: Floats, vectors: Floats) -> Floats:
    """Rotates vectors by the inverse of an averaged rotation matrix, keeping their length."""
    turned: Floats = unit(np.einsum("nij,ni->nj", turns, vectors)) * length_of(vectors)[:, None]
    return turned


def _best_distinct(hypotheses: list[RateHypothesis]) -> list[RateHypothesis]:
    best: dict[Hashable, RateHypothesis] = {}
    for hypothesis in sorted(hypotheses, key=lambda each: -each.score):
        best.setdefault((hypothesis.meaning, *(code for code, _ in hypothesis.causes)), hypothesis)
    return list(best.values())[:_RIVALS]


class ReportedRates:
    """A sender's rate fields, grouped by the axes that their algorithms prescribe."""

    def __init__(self, reports: SenderReports, pairs: Pairs) -> None:
        algorithm, velocity = reports.states["algorithm"][pairs.first], reports.vectors("velocity")
        steady = algorithm == reports.states["algorithm"][pairs.second]
        moves, in_body = MOVES[algorithm] & steady, IN_BODY_AXES[algorithm]
        self.any_velocity = _ReportedRate(velocity, pairs, moves)
        self.world = _ReportedRate(velocity, pairs, moves & ~in_body)
        self.body = _ReportedRate(velocity, pairs, moves & in_body)
        turns = ROTATES[algorithm] & steady & (pairs.gap < _LONGEST_FOR_SPIN_S)
        self.spin = _ReportedRate(reports.vectors("angular_velocity"), pairs, turns)


class RateHypotheses:
    """The hypotheses about the rates that go with one hypothesis about the positions."""

    def __init__(self, reported: ReportedRates, position: PositionHypothesis) -> None:
        self._reported, self._position, self._chords = reported, position, position.track.chords
        self.ratio = 1.0  # Of the speed that is sent to the speed of the positions.
        self.unit, self._scale = self._speed_unit()
        self._world = self._in_world_axes(reported.world)
        self._misplaced = [
            RateHypothesis(
                each.score - RARE, {}, None, (("velocity_world_axes", each.causes[0][1]),)
            )
            for each in self._in_world_axes(reported.body)[:1]
        ]

    def _speed_unit(self) -> tuple[RateHypothesis, float]:
        """Sizes do not depend on axes, so the unit is settled first."""
        field, metres = self._reported.any_velocity, METRES_PER[self._position.keys["lengths"]]
        scales = length_of(self._chords[field.rows]) / field.size
        if np.count_nonzero(scales) < max(_MIN_PAIRS, len(scales) / 2):
            return RateHypothesis(), metres
        logs = np.log(scales[scales > 0])
        middle = float(np.median(logs))
        scatter, scale = float(np.median(abs(logs - middle))), float(np.exp(middle))
        self.ratio = 1 / scale
        if abs(np.log(scale / metres)) < 0.04 + 2 * scatter + 2 * np.median(field.uncertainty):
            return RateHypothesis(), metres
        if abs(np.log(scale / KNOT_M_S)) < 0.015 + min(scatter, 0.05):
            return RateHypothesis(-COMMON, {"speeds": "knots"}), KNOT_M_S
        return RateHypothesis(-RARE, causes=(("velocity_scale", scatter),)), scale

    def _in_world_axes(self, field: _ReportedRate) -> list[RateHypothesis]:
        """The best choices of axes. Each carries its mismatch as a cause with an empty code."""
        if not field:
            return []
        keys, hypotheses = self._position.keys, []
        usual = "ned" if keys["position"] in ("geodetic", "utm") else keys["position"]
        for axes in AXES:
            turns = field.pairs.mean(world_from_axes(self._position, axes))
            observed = _rotate_back(turns, self._chords[field.rows])
            fit = field.fit(observed, self._scale, _FINEST_M_S, ORDER_MATRICES)
            costs = ORDER_COSTS + COMMON * (ORDER_COSTS > 0)
            if axes == keys["position"] and keys["position_fields"] != XYZ:
                costs[0], costs[ORDERS.index(keys["position_fields"])] = COMMON, 0.0
            scores = fit.scores - costs - COMMON * (axes != usual)
            for order in (-scores).argsort()[:_RIVALS].tolist():
                matrix = ORDER_MATRICES[order]
                in_ned = NED_FROM_ENU @ matrix if axes == "enu" else matrix
                meaning = axes == "geocentric", in_ned.astype(int).tobytes()
                named = {"vectors": axes, "vector_fields": ORDERS[order]}
                hypotheses.append(
                    RateHypothesis(scores[order], named, meaning, fit.cause("", order))
                )
        return _best_distinct(hypotheses)

    def max_score(self) -> float:
        """The most that velocity can add, whatever the attitude turns out to be."""
        total = self.unit.score
        for field, cost in ((self._reported.world, RARE), (self._reported.body, 0.0)):
            if field:
                aligned = unit(field.mean) * length_of(self._chords[field.rows])[:, None]
                best = field.fit(aligned, self._scale, _FINEST_M_S, _AS_SENT).scores[0] - cost
                total += max(best, self._world[0].score) if cost else best
        return total

    def _in_body_axes(
        self, field: _ReportedRate, attitude: AttitudeHypothesis, matrices: Floats
    ) -> _Fit:
        observed = _rotate_back(
            field.pairs.mean(attitude.world_from_body), self._chords[field.rows]
        )
        return field.fit(observed, self._scale, _FINEST_M_S, matrices)

    def world_hypotheses(self, attitude: AttitudeHypothesis) -> list[RateHypothesis]:
        """The hypotheses about velocity under algorithms 2 to 5."""
        if not self._reported.world:
            return [RateHypothesis()]
        fit = self._in_body_axes(self._reported.world, attitude, attitude.sent_from_frd.T[None])
        in_body = RateHypothesis(fit.scores[0] - UNUSUAL, causes=fit.cause("velocity_body_axes"))
        return [in_body, *(each._replace(causes=()) for each in self._world)]

    def body_hypotheses(self, attitude: AttitudeHypothesis) -> list[RateHypothesis]:
        """The hypotheses about angular velocity and body-axis velocity, which share their axes."""
        reported = self._reported
        if not (reported.spin or reported.body):
            return [RateHypothesis()]
        frd_from_fields = attitude.sent_from_frd.T @ ORDER_MATRICES
        # A left-handed world has left-handed bodies.
        left_handed = HANDEDNESS[ORDERS.index(self._position.keys["position_fields"])] < 0
        moved = -ORDER_COSTS + COMMON * left_handed * (HANDEDNESS < 0)
        if reported.body:
            moved += self._in_body_axes(reported.body, attitude, frd_from_fields).scores
        spun, others = self._spin(attitude, frd_from_fields)
        meanings = frd_from_fields * (1 if reported.body else HANDEDNESS[:, None, None])

        def in_order(order: int, spin: RateHypothesis) -> RateHypothesis:
            keys, meaning = {"body_fields": ORDERS[order]}, meanings[order].astype(int).tobytes()
            return RateHypothesis(moved[order] + spin.score, keys, meaning, spin.causes)

        best = (-moved - spun).argsort()[: 2 * _RIVALS].tolist()
        hypotheses = [in_order(order, RateHypothesis(spun[order])) for order in best]
        hypotheses += [in_order(int(moved.argmax()), other) for other in others]
        for each in self._misplaced:
            hypotheses += [
                RateHypothesis(each.score + spin.score, causes=each.causes + spin.causes)
                for spin in (RateHypothesis(spun[0]), *others)
            ]
        return _best_distinct(hypotheses)

    def _spin(
        self, attitude: AttitudeHypothesis, frd_from_fields: Floats
    ) -> tuple[Floats, list[RateHypothesis]]:
        """The score under each `body_fields`, and the best mistake that no frame corrects."""
        field = self._reported.spin
        if not field:
            return np.zeros(len(ORDERS)), []
        observed = turn_rates(attitude.world_from_body, field.pairs)
        scale = np.pi / 180 if attitude.keys["angles"] == "degrees" else 1.0
        proper = frd_from_fields * HANDEDNESS[:, None, None]
        fit = field.fit(observed, scale, _FINEST_RAD_S, np.concatenate([proper, -proper]))
        mirrored = fit.scores[len(ORDERS) :] - ORDER_COSTS - RARE
        order = len(ORDERS) + int(mirrored.argmax())
        others = [RateHypothesis(mirrored.max(), causes=fit.cause("angular_velocity_axes", order))]
        other_unit = field.fit(observed, np.pi / 180 / scale, _FINEST_RAD_S, proper[:1])
        causes = other_unit.cause("angular_velocity_units")
        others.append(RateHypothesis(other_unit.scores[0] - COMMON, causes=causes))
        for code, rates, orders in self._other_rates(attitude, observed):
            each = field.fit(rates, scale, _FINEST_RAD_S, orders)
            best = int(each.scores.argmax())
            others.append(
                RateHypothesis(each.scores[best] - UNUSUAL, causes=each.cause(code, best))
            )
        return fit.scores[: len(ORDERS)], [max(others, key=lambda each: each.score)]

    def _other_rates(
        self, attitude: AttitudeHypothesis, spin: Floats
    ) -> Iterator[tuple[str, Floats, Floats]]:
        """What senders put in place of body rates, and the orders in which they put it."""
        pairs, horizon = self._reported.spin.pairs, self._position.track.world_from_ned
        in_world = np.einsum("nij,nj->ni", attitude.world_from_body[pairs.first], spin)
        yield "angular_velocity_world_axes", in_world, _AS_SENT
        in_ned = dot(horizon[pairs.first].swapaxes(1, 2), in_world[:, None])
        yield "angular_velocity_world_axes", in_ned, np.array([np.eye(3), NED_FROM_ENU])
        local = angles_from_matrices(horizon.swapaxes(1, 2) @ attitude.world_from_body)
        for angles in (attitude.angles, local):
            change = (angles[pairs.second] - angles[pairs.first] + np.pi) % (2 * np.pi) - np.pi
            either_way = np.array([np.eye(3), np.eye(3)[::-1]])
            yield "angular_velocity_euler_rates", change / pairs.gap[:, None], either_way
