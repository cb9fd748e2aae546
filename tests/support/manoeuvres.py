"""Seeded motion that brakes, levels off and ends its turns, its senders, and a plain receiver."""

import bisect
import random

import numpy as np

from tests.support import wire
from tests.support.physics import angle, from_angles

FRAME_HZ = 60


class Manoeuvres:
    """A vehicle that holds one acceleration, turn rate and climb rate after another.

    Its axes are the geocentric ones, which changes nothing for dead reckoning.
    """

    def __init__(self, seed, seconds=24):
        rng, dt = random.Random(seed), 1 / FRAME_HZ
        top_speed = rng.choice([8, 25, 120])
        speed, heading, place, rows = rng.uniform(0.3, 1) * top_speed, 0.0, np.zeros(3), []
        while len(rows) < seconds * FRAME_HZ:
            acceleration = rng.choice([0, 0, 3, -3, -10, -60, -10_000])
            turn_rate, climb = np.radians(rng.choice([0, 0, 10, -30])), rng.choice([0, 0, 0.15])
            for _ in range(round(rng.uniform(1, 6) * FRAME_HZ)):
                speed = min(max(speed + acceleration * dt, 0.0), top_speed)
                heading += turn_rate * dt
                velocity = speed * np.array([np.cos(heading), np.sin(heading), -climb])
                place = place + velocity * dt
                rows.append((*(wire.HERE + place), *velocity, heading))
        rows = np.array(rows[: seconds * FRAME_HZ])
        self.times = np.arange(len(rows)) * dt
        self.position, self.velocity, self.heading = rows[:, :3], rows[:, 3:6], rows[:, 6]

    def _report(self, n, with_velocity):
        time, angles = float(self.times[n]), ((self.heading[n] + np.pi) % (2 * np.pi) - np.pi, 0, 0)
        motion = self.position[n], angles, self.velocity[n] * with_velocity
        return time, wire.state(1, *motion, algorithm=1 + with_velocity, stamp=wire.stamp_of(time))

    def at_a_fixed_rate(self, hertz, with_velocity):
        return [
            self._report(n, with_velocity) for n in range(0, len(self.times), FRAME_HZ // hertz)
        ]

    def by_thresholds(self, with_velocity):
        """What a standard sender reports: at 1 m or 3 degrees of error, or after 5 s."""
        sent = [0]
        for n, time in enumerate(self.times):
            last = sent[-1]
            dt = time - self.times[last]
            expected = self.position[last] + self.velocity[last] * dt * with_velocity
            is_turned = abs(self.heading[n] - self.heading[last]) > np.radians(3)
            if is_turned or dt >= 5 or np.linalg.norm(expected - self.position[n]) > 1:
                sent.append(n)
        return [self._report(n, with_velocity) for n in sent]

    def errors(self, timed, delay_s=0.0, every=3):
        """A receiver's error in metres and in degrees, at every few frames.

        The default is the frames on which a route at 20 Hz ticks.
        """
        frames = np.arange(0, len(self.times), every)
        position, attitude = receiver_at(timed, self.times[frames] + delay_s + 1e-6)
        truth = from_angles(np.outer(self.heading[frames], [1, 0, 0]))
        metres = np.linalg.norm(position - self.position[frames], axis=1)
        return metres, np.degrees(angle(attitude, truth))


def receiver_at(timed, times):
    """Where a receiver shows one entity. It dead-reckons each PDU from the time that it came."""
    states = wire.states_in(timed)
    arrivals = [time for time, _ in states]
    last = [states[bisect.bisect(arrivals, time) - 1] for time in times]
    dt = (np.asarray(times) - [time for time, _ in last])[:, None]

    def field(name, algorithms):
        return np.array([getattr(s, name) * (s.algorithm in algorithms) for _, s in last])

    velocity, acceleration = field("velocity", (2, 3, 4, 5)), field("acceleration", (4, 5))
    position = (
        np.array([state.position for _, state in last]) + velocity * dt + acceleration * dt**2 / 2
    )
    attitude = from_angles([state.angles for _, state in last])
    return position, attitude * type(attitude).from_rotvec(field("spin", (3, 4)) * dt)
