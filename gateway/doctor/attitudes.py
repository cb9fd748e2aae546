"""Every way in which a sender's three angles could be read, with how plausible each is.

A reading is a product: the axes measured from, the unit, the order and signs of the fields, and
which way the model faces. All are tried on a few reports, for the search to take up the best.
"""

import itertools
from typing import NamedTuple

import numpy as np

from gateway.dis.buffers import Floats
from gateway.doctor import priors
from gateway.doctor.positions import Placing
from gateway.doctor.priors import NED_FROM_ENU, ORDER_COSTS, ORDER_MATRICES, ORDERS, Keys
from gateway.doctor.reports import matrices_from_angles

AXES = ("geocentric", "ned", "enu")
_BODIES = list(itertools.product(("frd", "flu"), (0, 90, 180, -90)))
_SENT_FROM_FRD = np.array(
    [
        matrices_from_angles(np.radians([0, 0, 180 * (body == "flu")]))
        @ matrices_from_angles(np.radians([nose, 0, 0]))
        for body, nose in _BODIES
    ]
).round()
_FEW = 8
_OTHER_NOSE = priors.UNUSUAL + 0.5
_BEYOND_RADIANS, _STEEPEST = 2 * np.pi + 0.1, np.pi / 2 + 0.01
# Read as degrees, any radians look level and northbound: it shrinks each angle 57 times.
_SHRINKING = 3 * np.log(180 / np.pi)


class Posing(NamedTuple):
    keys: Keys
    cost: float
    angles: Floats  # Yaw, pitch and roll in radians.
    world_from_body: Floats
    sent_from_frd: Floats
    is_a_frame: bool  # Whether the keys say all that this reading does.


def world_from_axes(placing: Placing, axes: str) -> Floats:
    tangent = placing.world_from_tangent
    if axes == "geocentric":
        return np.broadcast_to(np.eye(3), tangent.shape)
    return tangent @ NED_FROM_ENU if axes == "enu" else tangent


class Attitudes:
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
        self._costs[AXES.index("geocentric"), 1 : len(ORDERS)] += priors.AGAINST_MUDDLED_STANDARD
        marks = (np.arange(_FEW) + 0.5) / _FEW * weights.sum()
        self._few = np.searchsorted(weights.cumsum(), marks).clip(max=len(sent) - 1)

    @staticmethod
    def _directions(placing: Placing) -> Floats:
        return placing.track.directions(placing.world_from_tangent[:, :, 2])

    def _costs_with(self, placing: Placing) -> Floats:
        axes = [priors.attitude_axes_cost(placing.keys, axes) for axes in AXES]
        costs: Floats = self._costs + np.reshape(axes, (3, 1, 1))
        for angle_order, back in priors.game_engines(placing.keys):
            if (fields := ("degrees", ORDERS.index(angle_order))) in self._fields:
                costs[AXES.index("ned"), self._fields.index(fields), 0] -= back
        return costs

    def rough_scores(self, placing: Placing) -> Floats:
        """Of every reading, by the number that `posing` takes."""
        few, directions = self._few, self._directions(placing)[self._few]
        in_axes = np.array([world_from_axes(placing, a)[few].swapaxes(1, 2) for a in AXES])
        in_sent = self._axes_from_sent[:, few].swapaxes(2, 3) @ (in_axes @ directions)[:, None]
        seen = np.einsum("bji,afnjk->afbnik", _SENT_FROM_FRD, in_sent, optimize=True)
        posture = placing.track.posture(seen.astype(np.float32), few, self._observations)
        scores: Floats = posture.mean(axis=-1) * self._weights.sum() - self._costs_with(placing)
        return scores.ravel()

    def posing(self, placing: Placing, number: int) -> Posing:
        """Number 0 takes the angles as they come, but for their likely unit."""
        axes, fields, body = map(int, np.unravel_index(number, self._costs.shape))
        is_a_frame = fields < len(self._fields)
        unit, order = self._fields[fields * is_a_frame]
        keys: Keys = {"attitude": AXES[axes], "angles": unit}
        keys["angle_fields"] = priors.as_angle_fields(ORDERS[order])
        keys["body"], keys["nose"] = _BODIES[body]
        turned = world_from_axes(placing, AXES[axes]) @ self._axes_from_sent[fields]
        cost = self._costs_with(placing)[axes, fields, body]
        sent_from_frd = _SENT_FROM_FRD[body]
        return Posing(
            keys,
            cost,
            self._angles[fields * is_a_frame],
            turned @ sent_from_frd,
            sent_from_frd,
            is_a_frame,
        )

    def posture(self, placing: Placing, posing: Posing) -> float:
        seen = posing.world_from_body.swapaxes(1, 2) @ self._directions(placing)
        return float(placing.track.posture(seen, slice(None), self._observations) @ self._weights)
