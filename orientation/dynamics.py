"""The state of rigid bodies, and its integration under force and torque."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from orientation.arrays import Floats, checked, checked_positive, common_shape, frozen, one_of
from orientation.kernels import dynamics, quaternion
from orientation.kernels.ops import ARRAYS, FLOATS, Real
from orientation.mass import MassProperties, inertia_tensor
from orientation.rotation import Rotation

_MOST_STEPS = 10**8


@dataclass(frozen=True, eq=False, init=False)
class RigidBodyState:
    """The centre of mass and both momenta are in space axes, (..., 3), in SI units."""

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
        """From a velocity in space axes and an angular velocity in body axes."""
        in_body = (body.inertia @ checked(body_rate, "body_rate", 3)[..., None])[..., 0]
        linear = np.asarray(body.mass)[..., None] * checked(velocity, "velocity", 3)
        return cls(position, space_from_body, linear, space_from_body.rotate(in_body))

    def velocity(self, body: MassProperties) -> Floats:
        return self.linear_momentum / np.asarray(body.mass)[..., None]

    def body_rate(self, body: MassProperties) -> Floats:
        in_body = self.space_from_body.express_in_rotated_axes(self.angular_momentum)
        return (np.linalg.inv(inertia_tensor(body.inertia)) @ in_body[..., None])[..., 0]

    def space_rate(self, body: MassProperties) -> Floats:
        return self.space_from_body.rotate(self.body_rate(body))

    def kinetic_energy(self, body: MassProperties) -> Floats:
        moving = self.linear_momentum * self.velocity(body)
        energy: Floats = 0.5 * (moving + self.angular_momentum * self.space_rate(body)).sum(axis=-1)
        return energy


Load = Callable[[float, RigidBodyState], ArrayLike]


def _components(array: Floats, shape: tuple[int, ...]) -> list[Real]:
    if common_shape(array.shape[:-1], shape) != shape:
        raise ValueError(f"got values of shape {array.shape} for bodies of shape {shape}")
    full = np.moveaxis(np.broadcast_to(array, (*shape, array.shape[-1])), -1, 0)
    components: list[Real] = list(full) if shape else full.tolist()
    return components


def _state_of(y: Sequence[Real]) -> RigidBodyState:
    array = np.moveaxis(np.array(y), 0, -1)
    attitude = Rotation.from_quaternion(array[..., 3:7], scalar="first")
    return RigidBodyState(array[..., 0:3], attitude, array[..., 7:10], array[..., 10:13])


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
    """The state of one body or many after `duration_s`, in equal steps of at most `step_s`.

    `force` and `torque` take the time and the state, and return space components; the torque is
    about the centre of mass. `rk4` is of the fourth order and `euler` of the first. Both make
    the quaternion unit again after every step.
    """
    first_order = one_of(method, "method", "rk4", "euler") == "euler"
    duration, start = float(checked(duration_s, "duration_s")), float(checked(start_s, "start_s"))
    steps = abs(duration) / float(checked_positive(step_s, "step_s"))
    if steps > _MOST_STEPS:
        raise ValueError(f"step_s is too small: that would be more than {_MOST_STEPS:,} steps")
    inverse = np.asarray(np.linalg.inv(inertia_tensor(body.inertia)), np.float64)
    wxyz = state.space_from_body.as_quaternion(scalar="first")
    parts = state.position, wxyz, state.linear_momentum, state.angular_momentum
    shape = common_shape(np.shape(body.mass), inverse.shape[:-2], *[p.shape[:-1] for p in parts])
    rows: Any = [_components(inverse[..., row, :], shape) for row in range(3)]
    (mass,) = _components(np.asarray(body.mass)[..., None], shape)

    def derivative(time: float, y: Sequence[Real]) -> list[Real]:
        attitude = y[3], y[4], y[5], y[6]
        rate = dynamics.body_rate(attitude, (y[10], y[11], y[12]), rows)
        rates = [y[7] / mass, y[8] / mass, y[9] / mass, *dynamics.attitude_rate(attitude, rate)]
        now = _state_of(y) if force or torque else state
        for name, load in (("force", force), ("torque", torque)):
            rates += _components(checked(load(time, now), name, 3), shape) if load else [0.0] * 3
        return rates

    y = [component for part in parts for component in _components(part, shape)]
    count = max(1, math.ceil(steps - 1e-9))
    dt = duration / count
    for step in range(count):
        time = start + step * dt
        if first_order:
            y = [value + dt * rate for value, rate in zip(y, derivative(time, y), strict=True)]
        else:
            y = dynamics.runge_kutta_step(derivative, time, y, dt)
        y[3:7] = quaternion.normalise(ARRAYS if shape else FLOATS, (y[3], y[4], y[5], y[6]))
    return _state_of(y)
