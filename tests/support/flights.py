"""Generated motion with its exact truth."""

import numpy as np
from scipy.integrate import solve_ivp

from tests.support import wire
from tests.support.physics import angle, from_angles, to_angles, world, world_from_ned


class Weave:
    """Level, coordinated flight whose bank swings as a sine."""

    def __init__(self, lat=36.0, lon=-123.0, speed=150.0, bank_deg=50.0, period=30.0, heading=0.3):
        self._speed, self._bank, self._pace = speed, np.radians(bank_deg), 2 * np.pi / period
        self._origin, self._horizon = world(lat, lon, 3000.0), world_from_ned(lat, lon)

        def derivative(t, y):
            return speed * np.cos(y[2]), speed * np.sin(y[2]), self._turn_rate(t)

        options = {"rtol": 1e-12, "atol": 1e-10, "dense_output": True}
        self._path = solve_ivp(derivative, (0, 130), [0, 0, heading], "DOP853", **options).sol

    def _roll(self, t):
        return self._bank * np.sin(self._pace * t)

    def _turn_rate(self, t):
        return 9.80665 * np.tan(self._roll(t)) / self._speed

    def at(self, t):
        """Position, attitude, velocity, acceleration and body rate, for an array of times."""
        (north, east, heading), zero = self._path(t), 0 * t
        roll, turn = self._roll(t), self._turn_rate(t)
        ahead = np.array([np.cos(heading), np.sin(heading), zero]).T
        right = np.array([-np.sin(heading), np.cos(heading), zero]).T
        roll_rate = self._bank * self._pace * np.cos(self._pace * t)
        return (
            self._origin + self._horizon.apply(np.array([north, east, zero]).T),
            self._horizon * from_angles(np.array([heading, zero, roll]).T),
            self._horizon.apply(self._speed * ahead),
            self._horizon.apply(self._speed * turn[:, None] * right),
            np.array([roll_rate, turn * np.sin(roll), turn * np.cos(roll)]).T,
        )

    def reports(self, times, stamp=wire.stamp_of, with_rates=True, **fields):
        position, attitude, *rates = self.at(times)
        rates = rates if with_rates else np.zeros_like(rates)
        rows = zip(times.tolist(), position, to_angles(attitude), *rates, strict=True)
        entity = fields.pop("entity", 1)
        return [(t, wire.state(entity, *values, stamp=stamp(t), **fields)) for t, *values in rows]


def threshold_driven(flight, seconds, frame_hz=60, **fields):
    """What a standard sender reports: at 1 m or 3 degrees of error, or after 5 s."""
    reports = flight.reports(np.arange(seconds * frame_hz) / frame_hz, **fields)
    sent = [reports[0]]
    for time, payload in reports:
        truth = wire.read_state(payload)
        position, attitude = wire.read_state(sent[-1][1]).reckoned(dt := time - sent[-1][0])
        is_off = np.linalg.norm(position - truth.position) > 1
        if is_off or dt >= 5 or np.degrees(angle(attitude, truth.attitude)) > 3:
            sent.append((time, payload))
    return sent


def straight(times, speed=150.0, stamp=wire.stamp_of, **fields):
    """A straight flight along the x axis, which starts from `wire.HERE` at time 0."""
    velocity = np.array([speed, 0, 0])
    return [
        (
            t,
            wire.state(
                position=wire.HERE + velocity * t, velocity=velocity, stamp=stamp(t), **fields
            ),
        )
        for t in np.asarray(times, float).tolist()
    ]


def over_a_bad_network(timed, seed, loss=0.05, jitter_s=0.03):
    rng = np.random.default_rng(seed)
    return sorted((t + rng.uniform(0, jitter_s), p) for t, p in timed if rng.random() >= loss)
