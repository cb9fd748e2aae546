"""Dead reckoning by the rigid-body integrator, for the entity types listed under `bodies`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gateway.config.settings import Body
from gateway.dis import layout
from gateway.dis.buffers import Floats
from gateway.dis.columns import compute
from gateway.dis.motion import MOVING, Motion, algorithm_of, rate_at
from gateway.dis.reckoning import ACCELERATION, ATTITUDE, POSITION, SPIN, VELOCITY
from gateway.engine.conditions import matches
from orientation.kernels import dynamics, quaternion, vector, wgs84
from orientation.kernels.ops import Ops, Real

_STEP_RAD, _STEP_S = 0.05, 0.5
_MAX_DOUBLINGS = 10
# Faster spins would take more steps than a tick has time for. They keep their constant rate.
FASTEST_SPIN_RAD_S = 200.0
# Attitude, angular momentum in world axes, position and velocity.
_STATE_ROWS = 13


class Model:
    """One entry of `bodies`: the inertia and the forces of the entity types that it names."""

    def __init__(self, body: Body) -> None:
        self.patterns, self.torque = body.entity_type, body.torque
        self.falls = body.translation == "free_fall"
        self.inertia: Any = body.inertia
        self._inverse: Any = np.linalg.inv(body.inertia).tolist()
        self._least_moment = float(np.linalg.eigvalsh(body.inertia)[0])

    def steps(self, state: Sequence[float], duration: float) -> int:
        """Returns how many steps to take. It is a power of two, so that bodies form few groups."""
        momentum = math.hypot(*state[4:7]) + math.hypot(*self.torque) * abs(duration)
        needed = abs(duration) * max(momentum / self._least_moment / _STEP_RAD, 1 / _STEP_S)
        return 1 << math.ceil(math.log2(min(max(needed, 1), 1 << _MAX_DOUBLINGS)))

    def integrate(self, state: Floats, duration: Floats, steps: int) -> Floats:
        """Returns the new state, followed by the spin and the acceleration."""

        def formula(xp: Ops, y: Any, dt: Real) -> list[Real]:
            def rates(_: Real, y: Any) -> list[Real]:
                attitude = tuple(y[0:4])
                spin = dynamics.body_rate(attitude, y[4:7], self._inverse)
                turning = [
                    *dynamics.attitude_rate(attitude, spin),
                    *quaternion.rotate(attitude, self.torque),
                ]
                if not self.falls:
                    return turning
                return [*turning, *y[10:13], *wgs84.free_fall_acceleration(xp, y[7:10], y[10:13])]

            moving: Any = list(y[: _STATE_ROWS if self.falls else 7])
            for _ in range(steps):
                moving = dynamics.runge_kutta_step(rates, 0.0, moving, dt)
                moving[0:4] = quaternion.normalise(xp, moving[0:4])
            y = [*moving, *y[len(moving) :]]
            spin = dynamics.body_rate(y[0:4], y[4:7], self._inverse)
            return [*y, *spin, *wgs84.free_fall_acceleration(xp, y[7:10], y[10:13])]

        return compute(formula, state, duration / steps)


@dataclass(slots=True)
class RigidBody:
    """One body, as far as it has been integrated from its report."""

    model: Model
    state: Sequence[float]
    elapsed_s: float = 0.0


def start_body(
    models: Sequence[Model], state: bytes, motion: Motion
) -> tuple[RigidBody | None, Motion]:
    """Returns the rigid body for a report, if its type has a model, and the report's motion.

    That motion then has the reported spin, which some algorithms would ignore.
    """
    kind = int.from_bytes(state[layout.ENTITY_TYPE : layout.ALTERNATIVE_TYPE])
    model = next((each for each in models if matches(each.patterns, kind)), None)
    spin = rate_at(state, layout.ANGULAR_VELOCITY)
    if not model or algorithm_of(state) not in MOVING or math.hypot(*spin) > FASTEST_SPIN_RAD_S:
        return None, motion
    attitude = motion.world_from_body
    momentum = quaternion.rotate(attitude, vector.transform(model.inertia, spin))
    body = RigidBody(model, (*attitude, *momentum, *motion.position, *motion.velocity))
    return body, motion._replace(spin=spin)


@np.errstate(all="ignore")
def integrate(
    bodies: Sequence[RigidBody | None], motions: Floats, dt: Floats, remember: bool
) -> None:
    """Overwrites the columns of `motions` that belong to rigid bodies, with their state at `dt`.

    Each body is stepped on from where it was last remembered.
    """
    groups: dict[tuple[Model, int], list[tuple[int, RigidBody, float]]] = {}
    for column, (body, until_s) in enumerate(zip(bodies, dt.tolist(), strict=True)):
        if body is not None:
            steps = body.model.steps(body.state, until_s - body.elapsed_s)
            groups.setdefault((body.model, steps), []).append((column, body, until_s))
    for (model, steps), group in groups.items():
        start = np.array([body.state for _, body, _ in group]).T
        durations = np.array([until_s - body.elapsed_s for _, body, until_s in group])
        end = model.integrate(start, durations, steps)
        valid = np.isfinite(end).all(axis=0)
        at, found = np.array([column for column, _, _ in group])[valid], end[:, valid]
        motions[ATTITUDE, at], motions[SPIN, at] = found[0:4], found[13:16]
        if model.falls:
            motions[POSITION, at], motions[VELOCITY, at] = found[7:10], found[10:13]
            motions[ACCELERATION, at] = found[16:19]
        states = end[:_STATE_ROWS].T.tolist()
        for (_, body, until_s), state, is_valid in zip(group, states, np.ravel(valid), strict=True):
            if remember and is_valid:
                body.state, body.elapsed_s = state, until_s
