"""Closed-form motion at constant rates, and the rate of a changing rotation vector."""

from orientation.kernels.ops import Ops, Real, Vec
from orientation.kernels.vector import add, add_scaled, cross, dot, scale

# Below this angle the closed forms cancel badly; the series there are good to rounding error.
_SERIES_RAD = 0.25


def _sine_remainders(xp: Ops, angle_squared: Real) -> tuple[Real, Real, Real, Real]:
    """sin x / x, (1 - cos x)/x², (x - sin x)/x³ and (cos x - 1 + x²/2)/x⁴."""
    small = angle_squared < _SERIES_RAD * _SERIES_RAD
    s = xp.where(small, angle_squared, 0.0)
    c3 = (1 - s / 20 * (1 - s / 42 * (1 - s / 72 * (1 - s / 110 * (1 - s / 156))))) / 6
    c4 = (1 - s / 30 * (1 - s / 56 * (1 - s / 90 * (1 - s / 132 * (1 - s / 182))))) / 24
    x2 = xp.where(small, 1.0, angle_squared)
    x = xp.sqrt(x2)
    c1 = xp.where(small, 1.0 - s * c3, xp.sin(x) / x)
    c2 = xp.where(small, 0.5 - s * c4, (1.0 - xp.cos(x)) / x2)
    return c1, c2, xp.where(small, c3, (1.0 - c1) / x2), xp.where(small, c4, (0.5 - c2) / x2)


def _series(r: Vec, v: Vec, first: Real, second: Real) -> Vec:
    """v + first (r x v) + second (r x (r x v))."""
    once = cross(r, v)
    return add_scaled(add_scaled(v, once, first), cross(r, once), second)


def straight_motion(velocity: Vec, acceleration: Vec, dt: Real) -> tuple[Vec, Vec]:
    """Displacement and velocity after dt at constant acceleration."""
    (vx, vy, vz), (ax, ay, az), half = velocity, acceleration, 0.5 * dt
    return (
        ((vx + ax * half) * dt, (vy + ay * half) * dt, (vz + az * half) * dt),
        (vx + ax * dt, vy + ay * dt, vz + az * dt),
    )


def turning_motion(
    xp: Ops, velocity: Vec, acceleration: Vec, turn_rate: Vec, dt: Real
) -> tuple[Vec, Vec, Vec]:
    """Displacement, velocity and acceleration after dt, for constant rates in turning axes.

    The velocity changes at a constant rate as seen from axes that turn at `turn_rate`. Every
    vector, given or returned, is in the same fixed axes, and accelerations are total.
    """
    thrust = add(acceleration, cross(velocity, turn_rate))
    r = scale(turn_rate, dt)
    c1, c2, c3, c4 = _sine_remainders(xp, dot(r, r))
    displacement = add_scaled(
        scale(_series(r, velocity, c2, c3), dt),
        _series(r, thrust, 2.0 * (c2 - c3), 2.0 * (c3 - c4)),
        0.5 * dt * dt,
    )
    end_velocity = _series(r, add_scaled(velocity, thrust, dt), c1, c2)
    end_acceleration = add(_series(r, thrust, c1, c2), cross(turn_rate, end_velocity))
    return displacement, end_velocity, end_acceleration


def body_rate_from_rotation_vector_rate(xp: Ops, r: Vec, r_rate: Vec) -> Vec:
    """The angular velocity, in the turned axes, of a rotation vector that is changing."""
    _, c2, c3, _ = _sine_remainders(xp, dot(r, r))
    return _series(r, r_rate, -c2, c3)


def rotation_vector_rate_from_body_rate(xp: Ops, r: Vec, body_rate: Vec) -> Vec:
    """The inverse of `body_rate_from_rotation_vector_rate`, for r shorter than a full turn."""
    _, c2, c3, c4 = _sine_remainders(xp, dot(r, r))
    return _series(r, body_rate, 0.5, (c3 - 2.0 * c4) / (2.0 * c2))


def hermite(start_rate: Vec, end: Vec, end_rate: Vec, span: Real, dt: Real) -> tuple[Vec, Vec, Vec]:
    """Value, rate and second rate, dt into the cubic that runs from zero to `end` in `span`."""
    chord = scale(end, 1.0 / span)
    cubic = scale(add_scaled(add(start_rate, end_rate), chord, -2.0), 1.0 / (span * span))
    square = add_scaled(scale(add_scaled(chord, start_rate, -1.0), 1.0 / span), cubic, -span)
    return (
        scale(add_scaled(start_rate, add_scaled(square, cubic, dt), dt), dt),
        add_scaled(start_rate, add_scaled(square, cubic, 1.5 * dt), 2.0 * dt),
        scale(add_scaled(square, cubic, 3.0 * dt), 2.0),
    )
