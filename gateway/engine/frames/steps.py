"""Small functions that are composed into a frame conversion when the frame is configured.

A step takes three components to three others, on floats or on arrays. None stands for a step
that would change nothing, so that a field with no step keeps its bytes and costs no time.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from gateway.dis.buffers import Array
from orientation.kernels import euler, quaternion, vector
from orientation.kernels.ops import Ops, Quat, Vec

# `world_from_ned` at the entity, for a frame whose axes stand there; otherwise None.
Horizon: TypeAlias = Any
# Gives the horizon at a geocentric position.
HorizonAt: TypeAlias = Callable[[Ops, Vec], Quat]
Step: TypeAlias = Callable[[Ops, Vec, Horizon], Vec]


def chain(*steps: Step | None) -> Step | None:
    """Returns a step that runs the given steps in order."""
    needed = [step for step in steps if step is not None]
    if len(needed) < 2:
        return needed[0] if needed else None

    def in_turn(xp: Ops, values: Vec, horizon: Horizon) -> Vec:
        for step in needed:
            values = step(xp, values, horizon)
        return values

    return in_turn


def linear(matrix: Array) -> Step | None:
    """Returns a step that multiplies by a matrix."""
    if np.array_equal(matrix, np.eye(3)):
        return None
    rows = matrix.tolist()
    if np.count_nonzero(matrix) > 3:
        return lambda xp, values, horizon: vector.transform(rows, values)
    # Only order, signs and units change. Garbage in one component must not spread to the others.
    i, j, k = abs(matrix).argmax(axis=1).tolist()
    a, b, c = rows[0][i], rows[1][j], rows[2][k]
    return lambda xp, values, horizon: (values[i] * a, values[j] * b, values[k] * c)


def about(start: Vec, matrix: Array, end: Vec) -> Step:
    """Returns the step `matrix @ (point - start) + end`."""
    rows = matrix.tolist()
    (start_x, start_y, start_z), (end_x, end_y, end_z) = start, end

    def move(xp: Ops, point: Vec, horizon: Horizon) -> Vec:
        x, y, z = point
        x, y, z = vector.transform(rows, (x - start_x, y - start_y, z - start_z))
        return x + end_x, y + end_y, z + end_z

    return move


def world_from_horizon(xp: Ops, north_east_down: Vec, horizon: Horizon) -> Vec:
    return quaternion.rotate(horizon, north_east_down)


def horizon_from_world(xp: Ops, world: Vec, horizon: Horizon) -> Vec:
    return quaternion.rotate_back(horizon, world)


def turn_attitude(
    axes: Quat | None, body: Quat | None, *, from_horizon: bool = False, to_horizon: bool = False
) -> Step | None:
    """Returns a step that turns an attitude into `axes` * attitude * `body`.

    Attitudes are yaw, pitch and roll in radians. With `from_horizon`, the product is a local
    attitude and is then made geocentric. With `to_horizon`, the attitude is first made local.
    """
    if not (axes or body or from_horizon or to_horizon):
        return None

    def turn(xp: Ops, angles: Vec, horizon: Horizon) -> Vec:
        attitude = euler.quaternion_from_yaw_pitch_roll(xp, angles)
        if to_horizon:
            attitude = quaternion.multiply(quaternion.conjugate(horizon), attitude)
        if axes:
            attitude = quaternion.multiply(axes, attitude)
        if body:
            attitude = quaternion.multiply(attitude, body)
        if from_horizon:
            attitude = quaternion.multiply(horizon, attitude)
        return euler.yaw_pitch_roll_from_quaternion(xp, attitude)

    return turn
