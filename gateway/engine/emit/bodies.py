"""Dead reckoning by the rigid-body integrator, for the entity types listed under `bodies`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gateway.config.settings import Body
from gateway.dis import layout
from gateway.dis.buffers import Floats, Ints, some, where
from gateway.dis.columns import compute
from gateway.dis.pdus import Pdus
from gateway.dis.reckoning import (
    ACCELERATION,
    ATTITUDE,
    FULL_WORLD,
    MOVES,
    POSITION,
    SPIN,
    VELOCITY,
    is_frozen,
    read_rates,
)
from gateway.engine.filters import matches_any
from gateway.engine.storage import Columns
from orientation.kernels import dynamics, quaternion, vector, wgs84
from orientation.kernels.ops import Ops, Real

_STEP_RAD, _STEP_S = 0.05, 0.5
_MOST_DOUBLINGS = 10
# Faster spins would take more steps than a tick has time for. They keep their constant rate.
FASTEST_SPIN_RAD_S = 200.0
# Attitude, angular momentum in world axes, position and velocity.
_STATE_ROWS = 13


class _Model:
    def __init__(self, body: Body) -> None:
        self.patterns, self.falls, self.torque = (
            body.entity_type,
            body.translation == "free_fall",
            body.torque,
        )
        self.inertia: Any = body.inertia
        self.inverse: Any = np.linalg.inv(body.inertia).tolist()
        self.least_moment = float(np.linalg.eigvalsh(body.inertia)[0])

    def momentum(self, xp: Ops, attitude: Any, spin: Any) -> Sequence[Real]:
        return quaternion.rotate(attitude, vector.transform(self.inertia, spin))

    def integrate(self, state: Floats, duration: Floats, steps: int) -> Floats:
        """The new state, followed by the spin and the acceleration."""

        def formula(xp: Ops, y: Any, dt: Real) -> list[Real]:
            def rates(_: Real, y: Any) -> list[Real]:
                attitude = tuple(y[0:4])
                spin = dynamics.body_rate(attitude, y[4:7], self.inverse)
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
            spin = dynamics.body_rate(y[0:4], y[4:7], self.inverse)
            return [*y, *spin, *wgs84.free_fall_acceleration(xp, y[7:10], y[10:13])]

        return compute(formula, state, duration / steps)

    def doublings(self, state: Floats, duration: Floats) -> Ints:
        """Bodies are stepped in groups of 2^n steps, so that one fast spin slows no others."""
        momentum = np.linalg.norm(state[4:7], axis=0) + np.linalg.norm(self.torque) * abs(duration)
        steps = abs(duration) * np.maximum(momentum / self.least_moment / _STEP_RAD, 1 / _STEP_S)
        doublings: Ints = np.ceil(np.log2(np.clip(steps, 1, 2**_MOST_DOUBLINGS))).astype(np.int64)
        return doublings


class Bodies(Columns):
    """One row for each row of `Knots`."""

    def __init__(self, bodies: Sequence[Body]) -> None:
        super().__init__()
        self._models = [_Model(body) for body in bodies]
        self._model = self.column("_model", -1, dtype=np.int64)
        self._state = self.column("_state", 0.0, _STATE_ROWS)
        self._elapsed = self.column("_elapsed", 0.0)

    def start(self, rows: Ints, states: Pdus, motion: Floats) -> None:
        """Also puts the reported spin into `motion`, for algorithms that would ignore it."""
        free = MOVES[states.byte(layout.ALGORITHM)] & ~is_frozen(states)
        spin = read_rates(states, layout.ANGULAR_VELOCITY, free)
        free &= np.linalg.norm(spin, axis=0) <= FASTEST_SPIN_RAD_S
        types = states.states()["type"]
        self._model[rows], self._elapsed[rows] = -1, 0.0
        for index, model in enumerate(self._models):
            if some(own := free & matches_any(model.patterns, types)):
                motion[SPIN, own] = spin[:, own]
                m = motion[:, own]
                momentum = compute(model.momentum, m[ATTITUDE], m[SPIN])
                self._state[:, rows[own]] = np.vstack(
                    [m[ATTITUDE], momentum, m[POSITION], m[VELOCITY]]
                )
                self._model[rows[own]] = index
                free &= ~own

    def steer(self, rows: Ints, motion: Floats, dt: Floats, remember: bool) -> None:
        """Overrules the closed-form `motion`, stepping on from where each body was left."""
        for index, model in enumerate(self._models):
            own = where(self._model[rows] == index)
            if not len(own):
                continue
            state, duration = self._state[:, rows[own]], dt[own] - self._elapsed[rows[own]]
            doublings = model.doublings(state, duration)
            for each in np.unique(doublings).tolist():
                group = doublings == each
                end, at = model.integrate(state[:, group], duration[group], 1 << each), own[group]
                sound = np.isfinite(end).all(axis=0)
                end, at = end[:, sound], at[sound]
                motion[ATTITUDE, at], motion[SPIN, at] = end[0:4], end[13:16]
                if model.falls:
                    motion[POSITION, at], motion[VELOCITY, at] = end[7:10], end[10:13]
                    motion[ACCELERATION, at] = end[16:19]
                if remember:
                    self._state[:, rows[at]], self._elapsed[rows[at]] = end[:_STATE_ROWS], dt[at]

    def name_algorithm(self, rows: Ints, states: Pdus) -> None:
        """Only algorithm 4 lets a receiver follow a body that tumbles apart from its path."""
        states.data[states.start[self._model[rows] >= 0] + layout.ALGORITHM] = FULL_WORLD
