"""Measures the interval between two reports of an entity: its length, and the receiver's error."""

import math
from typing import NamedTuple

from gateway.dis import fields, layout
from gateway.dis.motion import ZERO, Motion, apart, reckoned
from orientation.kernels import vector
from orientation.kernels.ops import FLOATS

# The fastest that an error is believed to grow when the reported rates do not show it growing.
# Without these bounds, any error at all would pass as the overshoot of one frame at 10 Hz.
_MAX_UNREPORTED_M_S, _MAX_UNREPORTED_RAD_S = 50.0, math.radians(200)


class Report(NamedTuple):
    """An Entity State in standard DIS, with its arrival time and the motion that it describes."""

    time: float
    state: bytes
    motion: Motion


class Error(NamedTuple):
    """How far a receiver was from the truth when a report arrived, in metres or degrees."""

    size: float
    certain: float  # The part of `size` that an error in timing cannot explain.
    growth_per_s: float


class Errors(NamedTuple):
    """The receiver's position and attitude errors at the end of one interval."""

    time: float
    gap_s: float
    position_m: Error
    attitude_deg: Error


def errors_between(last: Report, report: Report, gap_s: float, slack_s: float) -> Errors:
    """Dead-reckons `last` to `report`. The true gap may be up to `slack_s` from `gap_s`."""
    expected, actual = reckoned(FLOATS, last.motion, gap_s), report.motion
    metres, radians = apart(FLOATS, expected, actual)

    # An error in timing moves the entity along its track, and cannot explain an error across it.
    miss, velocity = vector.subtract(actual.position, expected.position), expected.velocity
    speed_squared = vector.dot(velocity, velocity)
    late_s = vector.dot(miss, velocity) / speed_squared if speed_squared else 0.0
    certain_m = math.dist(miss, vector.scale(velocity, min(max(late_s, -slack_s), slack_s)))
    certain_rad = radians - math.hypot(*expected.spin) * slack_s

    # The rates show how fast the error was growing. Where none are sent, its mean growth must do.
    mean_m_s = min(certain_m / gap_s, _MAX_UNREPORTED_M_S)
    mean_rad_s = min(certain_rad / gap_s, _MAX_UNREPORTED_RAD_S)
    growth_m_s = max(math.dist(actual.velocity, velocity), mean_m_s)
    growth_rad_s = max(math.dist(actual.spin, expected.spin), mean_rad_s)
    position = Error(metres, certain_m, growth_m_s)
    attitude = Error(math.degrees(radians), math.degrees(certain_rad), math.degrees(growth_rad_s))
    return Errors(report.time, gap_s, position, attitude)


def has_stationary_heartbeat(last: Report, report: Report) -> bool:
    """Whether DIS 7 allows the longer heartbeat of an entity that stands still."""
    if last.state[layout.VERSION] < 7 or last.motion.velocity != ZERO:
        return False
    # An entity that moves without ever reporting a velocity is not stationary.
    has_started = report.motion.velocity != ZERO or fields.is_frozen(last.state)
    return has_started or math.dist(last.motion.position, report.motion.position) < 1.0
