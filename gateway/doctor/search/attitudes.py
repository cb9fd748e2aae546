"""Lists and scores the ways in which a sender's three angles could be interpreted.

A hypothesis combines the reference axes, the unit, the order and signs of the fields, and the
way that the model faces. All are scored on a few reports, and `ranking` pursues the best.
"""

import itertools
from typing import NamedTuple

import numpy as np

from gateway.dis.buffers import Floats
from gateway.doctor.reports import matrices_from_angles
from gateway.doctor.search import priors
from gateway.doctor.search.positions import PositionHypothesis
from gateway.doctor.search.priors import NED_FROM_ENU, ORDER_COSTS, ORDER_MATRICES, ORDERS, Keys

AXES = ("geocentric", "ned", "enu")
_BODIES = list(itertools.product(("frd", "flu"), (0, 90, 180, -90)))
_SENT_FROM_FRD = np.array(
    [
        matrices_from_angles(np.radians([0, 0, 180 * (body == "flu")]))
        @ matrices_from_angles(np.radians([nose, 0, 0]))
        for body, nose in _BODIES
    ]
).round()
_SHORTLIST_REPORTS = 8
_OTHER_NOSE = priors.UNUSUAL + 0.5
_BEYOND_RADIANS, _STEEPEST = 2 * np.pi + 0.1, np.pi / 2 + 0.01
# Radians misread as degrees shrink 57 times, and so look level. This cost cancels that advantage.
_SHRINKING = 3 * np.log(180 / np.pi)


class AttitudeHypothesis(NamedTuple):
    """One interpretation of the angle fields, with the attitudes that it gives."""

    keys: Keys
    cost: float
    angles: Floats  # Yaw, pitch and roll in radians.
    world_from_body: Floats
    sent_from_frd: Floats
    is_a_frame: bool  # Whether the keys alone can express this hypothesis.


def world_from_axes(position: PositionHypothesis, axes: str) -> Floats:
    tangent = position.world_from_tangent
    if axes == "geocentric":
        return np.broadcast_to(np.eye(3), tangent.shape)
    return tangent @ NED_FROM_ENU if axes == "enu" else tangent


class AttitudeHypotheses:
    """Every hypothesis about one sender's angles. They are numbered, and built on demand."""

    def __init__(self, sent: Floats, weights: Floats) -> None:
        self._weights, self._observations = weights, max(float(weights.sum()), 1.0)
        in_degrees = np.mean((abs(sent) > _BEYOND_RADIANS).any(axis=1)) > 0.05
        likely, unlikely = ("degrees", "radians") if in_degrees else ("radians", "degrees")
        self._fields = [(likely, order) for order in range(len(ORDERS))] + [(unlikely, 0)]
        self._angles = np.array(
            [
                (np.radians(sent) if unit == "degrees" else sent) @ ORDER_MATRICES[order].T
                for unit, order in self._fields
            ]
        )
        # No frame expresses these, but a frame that only resembles one must not win in its place:
        # the inverse rotation, and turns about x first with the fields either way round.
        as_sent = self._angles[0]
        inverses = matrices_from_angles(np.array([as_sent, -as_sent, -as_sent[:, ::-1]]))
        self._axes_from_sent = np.concatenate(
            [matrices_from_angles(self._angles), inverses.swapaxes(2, 3)]
        )
        # Unity, for one, sends a pitch of -1 as 359.
        pitch = abs((self._angles[:, :, 1] + np.pi) % (2 * np.pi) - np.pi)
        field_costs = np.append(ORDER_COSTS, _SHRINKING * (1 if in_degrees else self._observations))
        field_costs += priors.UNUSUAL * ((pitch > _STEEPEST).mean(axis=1) > 0.05)
        field_costs = np.append(field_costs, [priors.UNUSUAL + 1] * len(inverses))
        body_costs = [
            [
                priors.UNUSUAL * ((body == "flu") != (axes == "enu")) + _OTHER_NOSE * (nose != 0)
                for body, nose in _BODIES
            ]
            for axes in AXES
        ]
        self._costs = field_costs[None, :, None] + np.array(body_costs)[:, None, :]
        self._costs[AXES.index("geocentric"), 1 : len(ORDERS)] += priors.REORDERED_GEOCENTRIC
        marks = (np.arange(_SHORTLIST_REPORTS) + 0.5) / _SHORTLIST_REPORTS * weights.sum()
        self._few = np.searchsorted(weights.cumsum(), marks).clip(max=len(sent) - 1)

    @staticmethod
    def _directions(position: PositionHypothesis) -> Floats:
        return position.track.directions(position.world_from_tangent[:, :, 2])

    def _costs_with(self, position: PositionHypothesis) -> Floats:
        axes = [priors.attitude_axes_cost(position.keys, axes) for axes in AXES]
        costs: Floats = self._costs + np.reshape(axes, (3, 1, 1))
        for angle_order, discount in priors.game_engines(position.keys):
            if (fields := ("degrees", ORDERS.index(angle_order))) in self._fields:
                costs[AXES.index("ned"), self._fields.index(fields), 0] -= discount
        return costs

    def rough_scores(self, position: PositionHypothesis) -> Floats:
        """Scores every hypothesis on a few reports. The index is the number for `hypothesis`."""
        few, directions = self._few, self._directions(position)[self._few]
        in_axes = np.array([world_from_axes(position, a)[few].swapaxes(1, 2) for a in AXES])
        in_sent = self._axes_from_sent[:, few].swapaxes(2, 3) @ (in_axes @ directions)[:, None]
        seen = np.einsum("bji,afnjk->afbnik", _SENT_FROM_FRD, in_sent, optimize=True)
        fits = position.track.attitude_score(seen.astype(np.float32), few, self._observations)
        scores: Floats = fits.mean(axis=-1) * self._weights.sum() - self._costs_with(position)
        return scores.ravel()

    def hypothesis(self, position: PositionHypothesis, number: int) -> AttitudeHypothesis:
        """Number 0 is standard DIS, in whichever unit the size of the angles suggests."""
        axes, fields, body = map(int, np.unravel_index(number, self._costs.shape))
        is_a_frame = fields < len(self._fields)
        unit, order = self._fields[fields * is_a_frame]
        keys: Keys = {"attitude": AXES[axes], "angles": unit}
        keys["angle_fields"] = priors.as_angle_fields(ORDERS[order])
        keys["body"], keys["nose"] = _BODIES[body]
        turned = world_from_axes(position, AXES[axes]) @ self._axes_from_sent[fields]
        cost = self._costs_with(position)[axes, fields, body]
        sent_from_frd = _SENT_FROM_FRD[body]
        return AttitudeHypothesis(
            keys,
            cost,
            self._angles[fields * is_a_frame],
            turned @ sent_from_frd,
            sent_from_frd,
            is_a_frame,
        )

    def score(self, position: PositionHypothesis, attitude: AttitudeHypothesis) -> float:
        seen = attitude.world_from_body.swapaxes(1, 2) @ self._directions(position)
        return float(
            position.track.attitude_score(seen, slice(None), self._observations) @ self._weights
        )
