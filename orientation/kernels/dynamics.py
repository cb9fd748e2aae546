"""The equations of a rigid body's attitude, and the steps that integrate them."""

from collections.abc import Callable, Sequence

from orientation.kernels.ops import Quat, Real, Rows, Vec
from orientation.kernels.quaternion import multiply, rotate_back
from orientation.kernels.vector import transform


def body_rate(space_from_body: Quat, space_momentum: Vec, inverse_inertia: Rows) -> Vec:
    """Angular velocity in body axes, from angular momentum in space axes."""
    return transform(inverse_inertia, rotate_back(space_from_body, space_momentum))


def attitude_rate(space_from_body: Quat, rate: Vec) -> Quat:
    """The quaternion's time derivative at an angular velocity in body axes."""
    return multiply(space_from_body, (0.0, 0.5 * rate[0], 0.5 * rate[1], 0.5 * rate[2]))


def euler_step(
    derivative: Callable[[Real, Sequence[Real]], Sequence[Real]],
    time: Real,
    state: Sequence[Real],
    dt: Real,
) -> list[Real]:
    """One first-order step of a state given as a sequence of components."""
    return [y + dt * rate for y, rate in zip(state, derivative(time, state), strict=True)]


def runge_kutta_step(
    derivative: Callable[[Real, Sequence[Real]], Sequence[Real]],
    time: Real,
    state: Sequence[Real],
    dt: Real,
) -> list[Real]:
    """One classical fourth-order step of a state given as a sequence of components."""

    def ahead(rates: Sequence[Real], by: Real) -> Sequence[Real]:
        return derivative(time + by, [y + by * k for y, k in zip(state, rates, strict=True)])

    k1 = derivative(time, state)
    k2 = ahead(k1, 0.5 * dt)
    k3 = ahead(k2, 0.5 * dt)
    k4 = ahead(k3, dt)
    sixth = dt / 6.0
    return [
        y + sixth * (a + 2.0 * (b + c) + d)
        for y, a, b, c, d in zip(state, k1, k2, k3, k4, strict=True)
    ]
