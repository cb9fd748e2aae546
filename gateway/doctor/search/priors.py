"""How unusual each departure from a frame's defaults is, before any traffic is seen.

A cost is minus the natural logarithm of the odds, so costs add, and evidence must pay for them.
All the orders and signs of three fields are together about as likely as one common mistake.
"""

import itertools
from typing import Any

import numpy as np

from gateway.config.frame import PSI_THETA_PHI, XYZ, Fields
from gateway.engine.frames.positions import components_from_fields

# Keys of a `frame`, with their values.
Keys = dict[str, Any]

COMMON, UNUSUAL, RARE = 2.5, 4.0, 6.0
# A simulator that computes geocentric values follows the standard, and seldom swaps their fields.
REORDERED_GEOCENTRIC = 3.0
# The cost of assuming a convention that the search does not know.
UNKNOWN = 3.0
# A hypothesis this far behind the best is not worth the next stage of the search.
PRUNING_MARGIN = 13.0

ORDERS: list[Fields] = [
    (signs[0] + x, signs[1] + y, signs[2] + z)
    for x, y, z in itertools.permutations(XYZ)
    for signs in itertools.product(("", "-"), repeat=3)
]
ORDER_MATRICES = np.array([components_from_fields(order) for order in ORDERS])
HANDEDNESS = np.linalg.det(ORDER_MATRICES).round()
NED_FROM_ENU = components_from_fields(("y", "x", "-z"))

# Unreal Engine and Unity. Their mirror images obey physics just as well, but nobody uses those.
# Each has a discount on the cost of its parts, which makes it as likely as a common mistake.
_UNREAL = {"position": "ned", "position_fields": ("x", "y", "-z"), "lengths": "centimetres"}
_UNITY = {"position": "enu", "position_fields": ("x", "z", "y"), "lengths": "metres"}
_GAME_ENGINES = ((_UNREAL, XYZ, 6.0), (_UNITY, ("y", "-x", "-z"), 12.0))


def _order_cost(order: Fields) -> float:
    changes = sum("-" in field for field in order) + (tuple(f[-1] for f in order) != XYZ)
    return UNUSUAL + 1.2 * (changes - 1) if changes else 0.0


ORDER_COSTS = np.array([_order_cost(order) for order in ORDERS])


def as_angle_fields(order: Fields) -> Fields:
    first, second, third = (field[:-1] + PSI_THETA_PHI[XYZ.index(field[-1])] for field in order)
    return first, second, third


def attitude_axes_cost(position: Keys, axes: str) -> float:
    """A simulator that sends local positions most likely measures angles from the same axes."""
    kind = position["position"]
    if kind in ("geodetic", "utm"):
        return {"ned": 0.0, "enu": 1.0, "geocentric": COMMON}[axes]
    if kind == "geocentric" and position["position_fields"] != XYZ:
        return REORDERED_GEOCENTRIC if axes == kind else RARE
    if axes == kind:
        return 0.0
    return COMMON if "geocentric" in (kind, axes) else UNUSUAL


def game_engines(position: Keys) -> list[tuple[Fields, float]]:
    """The angle order and the discount of each game engine that sends such positions."""
    return [
        (order, discount)
        for keys, order, discount in _GAME_ENGINES
        if keys.items() <= position.items()
    ]
