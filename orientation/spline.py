"""A smooth path through timed attitudes: in each interval, a cubic in the rotation vector."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from orientation.arrays import Floats, checked, evaluate, frozen
from orientation.kernels import motion, vector
from orientation.kernels.ops import Ops, Real, Vec
from orientation.rotation import Rotation

_MAX_ITERATIONS = 300


def _motion_in_interval(
    xp: Ops, start_rate: Vec, turn: Vec, end_rate: Vec, timing: Sequence[Real]
) -> tuple[Real, ...]:
    """The rotation vector, body rate and body acceleration at a time within an interval."""
    span, dt = timing
    end = motion.rotation_vector_rate_from_body_rate(xp, turn, end_rate)
    r, r_rate, r_acceleration = motion.hermite(start_rate, turn, end, span, dt)
    step = 1e-5 * span

    def body_rate(offset: Real) -> Vec:
        return motion.body_rate_from_rotation_vector_rate(
            xp,
            vector.add_scaled(r, r_rate, offset),
            vector.add_scaled(r_rate, r_acceleration, offset),
        )

    change = vector.subtract(body_rate(step), body_rate(-step))
    return (*r, *body_rate(0.0), *vector.scale(change, 0.5 / step))


def _smoothest_rates(turns: Floats, spans: Floats) -> Floats:
    """Finds the body rates at the knots that make the angular acceleration continuous.

    The first and last knots keep the mean rate of their interval.
    """
    chords = turns / spans
    rates: Floats = np.concatenate([chords, chords[-1:]])
    stiffness = 4.0 / spans[:-1] + 4.0 / spans[1:]
    at_start, at_end = np.hstack([spans, 0.0 * spans]), np.hstack([spans, spans])
    for _ in range(_MAX_ITERATIONS):
        arriving = evaluate(_motion_in_interval, rates[:-1], turns, rates[1:], at_end)[:-1, 6:]
        leaving = evaluate(_motion_in_interval, rates[:-1], turns, rates[1:], at_start)[1:, 6:]
        correction = (leaving - arriving) / stiffness
        # The iteration is damped, because it can diverge when turns approach 180 degrees.
        rates[1:-1] += 0.6 * correction
        if (abs(correction) <= 1e-10 * abs(chords).max()).all():
            return rates
    raise ValueError("no smooth spline found: add attitudes between the largest turns")


class AttitudeSpline:
    """A curve that passes through timed attitudes with continuous angular velocity.

    Without `body_rates`, (n, 3) in rad/s, the angular acceleration is continuous too.
    Neighbouring attitudes are joined the shorter way round.
    """

    def __init__(
        self, times_s: ArrayLike, attitudes: Rotation, body_rates: ArrayLike | None = None
    ) -> None:
        times = frozen(checked(times_s, "times_s"))
        if times.ndim != 1 or len(times) < 2 or attitudes.shape != times.shape:
            raise ValueError(
                f"needs two or more times and as many attitudes, not shapes {times.shape}"
                f" and {attitudes.shape}"
            )
        if (np.diff(times) <= 0).any():
            raise ValueError("times_s must increase")
        self._times, self._attitudes = times, attitudes
        self._turns = (attitudes[:-1].inverse() * attitudes[1:]).as_rotation_vector()
        if body_rates is None:
            self._rates = _smoothest_rates(self._turns, np.diff(times)[:, None])
        else:
            self._rates = frozen(checked(body_rates, "body_rates", len(times), 3).reshape(-1, 3))

    def _at(self, times_s: ArrayLike) -> tuple[Rotation, Floats]:
        times, knots = checked(times_s, "times_s"), self._times
        if ((times < knots[0]) | (times > knots[-1])).any():
            raise ValueError(f"times_s must lie between {knots[0]} and {knots[-1]}")
        i = np.minimum(knots.searchsorted(times, side="right"), len(knots) - 1) - 1
        timing = np.stack([knots[i + 1] - knots[i], times - knots[i]], axis=-1)
        found = evaluate(
            _motion_in_interval, self._rates[i], self._turns[i], self._rates[i + 1], timing
        )
        return self._attitudes[i], found

    def attitude(self, times_s: ArrayLike) -> Rotation:
        """The attitudes at these times, which must lie between the first and last given."""
        start, found = self._at(times_s)
        return start * Rotation.from_rotation_vector(found[..., :3])

    def body_rate(self, times_s: ArrayLike) -> Floats:
        """Angular velocity in body axes, (..., 3), in rad/s."""
        return self._at(times_s)[1][..., 3:6]
