"""The state of rigid bodies, and its integration under force and torque."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from orientation.arrays import (
    Floats,
    checked,
    checked_positive,
    common_shape,
    frozen,
    one_of,
    single_vector,
)
from orientation.kernels import dynamics, quaternion
from orientation.kernels.ops import ARRAYS, FLOATS, Real
from orientation.mass import MassProperties
from orientation.rotation import Rotation

_MAX_STEPS = 10**8
# A step leaves the quaternion near unit length. One this long is about to overflow.
_DIVERGED = 1e50
_DIVERGED_MESSAGE = "the motion diverged; check the force and torque, or use a smaller step_s"


@dataclass(frozen=True, eq=False, init=False)
class RigidBodyState:
    """The immutable state of one rigid body, or an array of such states.

    `position` is that of the centre of mass. It and both momenta are in space axes, (..., 3), in
    SI units. `from_rates` builds a state from velocities instead. An array of states can be
    indexed, so `path[-1]` is the last state of a trajectory.
    """

    position: Floats
    space_from_body: Rotation
    linear_momentum: Floats
    angular_momentum: Floats

    def __init__(
        self,
        position: ArrayLike,
        space_from_body: Rotation,
        linear_momentum: ArrayLike,
        angular_momentum: ArrayLike,
    ) -> None:
        object.__setattr__(self, "space_from_body", space_from_body)
        for name, value in (
            ("position", position),
            ("linear_momentum", linear_momentum),
            ("angular_momentum", angular_momentum),
        ):
            object.__setattr__(self, name, frozen(checked(value, name, 3)))

    @classmethod
    def from_rates(
        cls,
        body: MassProperties,
        position: ArrayLike,
        space_from_body: Rotation,
        velocity: ArrayLike,
        body_rate: ArrayLike,
    ) -> Self:
        """Builds a state from a velocity in space axes and an angular velocity in body axes."""
        in_body = (body.inertia @ checked(body_rate, "body_rate", 3)[..., None])[..., 0]
        linear = np.asarray(body.mass)[..., None] * checked(velocity, "velocity", 3)
        return cls(position, space_from_body, linear, space_from_body.rotate(in_body))

    def _arrays(self) -> tuple[Floats, Floats, Floats, Floats]:
        wxyz = self.space_from_body.as_quaternion(scalar="first")
        return self.position, wxyz, self.linear_momentum, self.angular_momentum

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array of states, which is () for a single state."""
        return common_shape(*[array.shape[:-1] for array in self._arrays()])

    def __getitem__(self, index: Any) -> RigidBodyState:
        if not (shape := self.shape):
            raise TypeError("a single state cannot be indexed")
        rows = (*(index if isinstance(index, tuple) else (index,)), slice(None))
        fields = [np.broadcast_to(a, (*shape, a.shape[-1]))[rows] for a in self._arrays()]
        return _state_of(np.concatenate(fields, axis=-1))

    def velocity(self, body: MassProperties) -> Floats:
        """The velocity of the centre of mass in space axes, (..., 3), in m/s."""
        return self.linear_momentum / np.asarray(body.mass)[..., None]

    def body_rate(self, body: MassProperties) -> Floats:
        """The angular velocity in body axes, (..., 3), in rad/s."""
        in_body = self.space_from_body.express_in_rotated_axes(self.angular_momentum)
        return (body._inverse_inertia() @ in_body[..., None])[..., 0]

    def space_rate(self, body: MassProperties) -> Floats:
        """The angular velocity in space axes, (..., 3), in rad/s."""
        return self.space_from_body.rotate(self.body_rate(body))

    def kinetic_energy(self, body: MassProperties) -> Floats:
        """The kinetic energy of translation and rotation together, in joules."""
        moving = self.linear_momentum * self.velocity(body)
        energy: Floats = 0.5 * (moving + self.angular_momentum * self.space_rate(body)).sum(axis=-1)
        return energy


Load: TypeAlias = ArrayLike | Callable[[float, RigidBodyState], ArrayLike]

# The integrator's state is a list of 13 components. Each is a float for one body, and an array for
# many. These are the places of the state's four fields in that list.
_POSITION, _ATTITUDE, _LINEAR, _ANGULAR = slice(0, 3), slice(3, 7), slice(7, 10), slice(10, 13)


def _seconds(value: float, name: str) -> float:
    if (array := checked(value, name)).ndim:
        raise ValueError(f"{name} must be one number, not an array of shape {array.shape}")
    return float(array)


def _components(array: Floats, shape: tuple[int, ...], name: str) -> list[Real]:
    """Splits vectors into their components, broadcast to the bodies' shape."""
    try:
        full = np.moveaxis(np.broadcast_to(array, (*shape, array.shape[-1])), -1, 0)
    except ValueError:
        raise ValueError(
            f"{name} must have shape {(*shape, array.shape[-1])} to suit the bodies,"
            f" not {array.shape}"
        ) from None
    components: list[Real] = list(full) if shape else full.tolist()
    return components


def _state_of(array: Floats) -> RigidBodyState:
    """Wraps an array (..., 13) whose quaternions are unit, without the constructor's checks.

    Load functions get a new state four times a step, and the checks would cost more than the step.
    """
    array.setflags(write=False)
    state = object.__new__(RigidBodyState)
    fields = state.__dict__
    fields["position"] = array[..., _POSITION]
    fields["space_from_body"] = Rotation._of(array[..., _ATTITUDE])
    fields["linear_momentum"] = array[..., _LINEAR]
    fields["angular_momentum"] = array[..., _ANGULAR]
    return state


class _Integrator:
    """The equations of motion of some bodies under given loads, and the bodies' current state."""

    def __init__(
        self,
        body: MassProperties,
        state: RigidBodyState,
        force: Load | None,
        torque: Load | None,
        step_s: float,
        method: str,
    ) -> None:
        is_euler = one_of(method, "method", "rk4", "euler") == "euler"
        self._step = dynamics.euler_step if is_euler else dynamics.runge_kutta_step
        self._max_step_s = float(checked_positive(step_s, "step_s"))
        inverse, fields = body._inverse_inertia(), state._arrays()
        self._shape = shape = common_shape(np.shape(body.mass), inverse.shape[:-2], state.shape)
        self._xp = ARRAYS if shape else FLOATS
        (self._mass,) = _components(np.asarray(body.mass)[..., None], shape, "mass")
        self._inverse_inertia: Any = [
            _components(inverse[..., row, :], shape, "inertia") for row in range(3)
        ]
        self._y = [part for field in fields for part in _components(field, shape, "state")]
        self._force, self._torque = self._load(force, "force"), self._load(torque, "torque")
        self._needs_state = callable(force) or callable(torque)

    def _vector(self, value: ArrayLike, name: str) -> Sequence[Real]:
        return single_vector(value) or _components(checked(value, name, 3), self._shape, name)

    def _load(self, load: Load | None, name: str) -> Callable[[float, Any], Sequence[Real]]:
        """Turns a load in any of its forms into a function that returns checked components."""
        if callable(load):
            return lambda time, state: self._vector(load(time, state), name)
        constant = self._vector((0, 0, 0) if load is None else load, name)
        return lambda time, state: constant

    def _as_array(self, y: Sequence[Real]) -> Floats:
        return np.moveaxis(np.array(y), 0, -1) if self._shape else np.array(y)

    def _derivative(self, time: float, y: Sequence[Real]) -> Sequence[Real]:
        # These are the position s, the quaternion, and the linear and angular momenta p and l.
        sx, sy, sz, w, i, j, k, px, py, pz, lx, ly, lz = y
        attitude, mass, state = (w, i, j, k), self._mass, None
        rate = dynamics.body_rate(attitude, (lx, ly, lz), self._inverse_inertia)
        if self._needs_state:
            w, i, j, k = quaternion.normalise(self._xp, attitude)
            state = _state_of(self._as_array((sx, sy, sz, w, i, j, k, px, py, pz, lx, ly, lz)))
        return [
            *(px / mass, py / mass, pz / mass),
            *dynamics.attitude_rate(attitude, rate),
            *self._force(time, state),
            *self._torque(time, state),
        ]

    def advance(self, start_s: float, duration_s: float) -> Floats:
        """Moves the bodies on in equal steps, and returns their state as an array (..., 13)."""
        steps = abs(duration_s) / self._max_step_s
        if steps > _MAX_STEPS:
            raise ValueError(f"step_s is too small: that would be more than {_MAX_STEPS:,} steps")
        count = max(1, math.ceil(steps - 1e-9))
        dt = duration_s / count
        for step in range(count):
            self._y = y = self._step(self._derivative, start_s + step * dt, self._y, dt)
            w, i, j, k = y[_ATTITUDE]
            if self._xp.any(abs(w) + abs(i) + abs(j) + abs(k) > _DIVERGED):
                raise ValueError(_DIVERGED_MESSAGE)
            y[_ATTITUDE] = quaternion.normalise(self._xp, (w, i, j, k))
        array = self._as_array(self._y)
        if not np.isfinite(array).all():
            raise ValueError(_DIVERGED_MESSAGE)
        return array


def integrate(
    body: MassProperties,
    state: RigidBodyState,
    duration_s: float,
    *,
    force: Load | None = None,
    torque: Load | None = None,
    step_s: float = 0.0025,
    method: Literal["rk4", "euler"] = "rk4",
    start_s: float = 0.0,
) -> RigidBodyState:
    """Returns the state of one body, or of an array of bodies, `duration_s` seconds later.

    `force` (N) and `torque` (N m, about the centre of mass) are in space axes. Each is either a
    constant, (3,) or one row for each body, or a function `load(time_s, state)` that returns one.
    The time that a function is given begins at `start_s`.

    The steps are equal, and at most `step_s` long. The method `rk4` is of the fourth order, and
    `euler` of the first. Both normalise the quaternion after every step.
    """
    duration, start = _seconds(duration_s, "duration_s"), _seconds(start_s, "start_s")
    integrator = _Integrator(body, state, force, torque, step_s, method)
    return _state_of(integrator.advance(start, duration))


def trajectory(
    body: MassProperties,
    state: RigidBodyState,
    times: ArrayLike,
    *,
    force: Load | None = None,
    torque: Load | None = None,
    step_s: float = 0.0025,
    method: Literal["rk4", "euler"] = "rk4",
    start_s: float = 0.0,
) -> RigidBodyState:
    """Returns the states at `times`, (n,) in seconds, as one state whose first axis is time.

    `state` is the state at `start_s`. The times need not be evenly spaced, but they must run in
    one direction from `start_s`. Each is reached by whole steps, so nothing is interpolated. The
    options are those of `integrate`.
    """
    ends = checked(times, "times")
    if ends.ndim != 1 or not len(ends):
        raise ValueError(f"times must be a list of one or more times, not shape {ends.shape}")
    starts = np.concatenate([[_seconds(start_s, "start_s")], ends[:-1]])
    durations = ends - starts
    if durations.min() < 0 < durations.max():
        raise ValueError(f"times must all rise, or all fall, from start_s, which is {start_s:g}")
    integrator = _Integrator(body, state, force, torque, step_s, method)
    return _state_of(np.stack(list(map(integrator.advance, starts.tolist(), durations.tolist()))))
