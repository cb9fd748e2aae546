"""Makes one entity's Entity State PDUs from a flight model's motions, which carry no time.

The entity is flying while new motions arrive. It is frozen when a motion repeats or the packets
stop, and it is deactivated when they stay away for the timeout. A new motion makes it fly again.

Arrival times jitter by milliseconds, which at a jet's speed is metres. So the time between two
motions is taken from the path, as distance over speed, and arrivals only keep it from drifting.
"""

import math
import statistics
from collections import deque

from gateway.dis import fields, layout, timestamps
from gateway.dis.motion import ZERO, Motion, put_motion
from gateway.formats.angular_velocity import AngularVelocityCheck
from orientation.kernels import vector
from orientation.kernels.ops import Vec

# Below this speed, arrival times measure a step better than the path does.
_MIN_SPEED_M_S = 5.0
# The timestamps approach the arrival times with this time constant, and stay this close to them.
_SETTLING_S, _MAX_CLOCK_ERROR_S = 5.0, 0.2
# Acceleration is the change of velocity over at least this long.
_BASELINE_S = 0.1
# When steps are timed by their arrival, rotation is measured over this long to outweigh jitter.
_SLOW_ROTATION_BASELINE_S = 0.15
# A model that is stepped less often than it sends repeats itself, but not for this long.
_MAX_REPEAT_S = 0.1
# Packets that are this much later than usual have stopped. A longer step along the path is a jump.
_OVERDUE_S = 1.0
_HEARTBEAT_S = 5.0
_MAX_HISTORY = 64


def _step_s(before: Motion, after: Motion, gap_s: float) -> float | None:
    """Returns the model's own time between two motions, or None if it jumped, as at a reset."""
    velocity = vector.scale(vector.add(before.velocity, after.velocity), 0.5)
    if (speed := math.hypot(*velocity)) < _MIN_SPEED_M_S:
        return gap_s
    step_s: float = vector.dot(vector.subtract(after.position, before.position), velocity)
    step_s /= speed * speed
    return step_s if 0 < step_s < gap_s + _OVERDUE_S else None


class Flight:
    """The state of one simulated aircraft, from its first packet to its deactivation."""

    def __init__(self, template: bytes) -> None:
        """`template` is an Entity State PDU with all but the motion and the timestamp."""
        self.template = template
        self._motion: Motion | None = None
        self._acceleration = ZERO
        self._rate_check: AngularVelocityCheck | None = None
        self._clock = 0.0  # When the motion was valid, on the clock of the arrivals.
        self._flown_s = 0.0  # The sum of all steps, which no arrival time has adjusted.
        self._heard_at = self._changed_at = self._sent_at = -math.inf
        self._gaps: deque[float] = deque([0.0], _MAX_HISTORY)
        self._velocities: deque[tuple[float, Vec]] = deque(maxlen=_MAX_HISTORY)
        self._is_frozen = False

    @property
    def status(self) -> str:
        return "silent" if self._motion is None else "frozen" if self._is_frozen else "flying"

    @property
    def corrected_spin(self) -> Vec | None:
        """The angular velocity that the attitudes show, while the packets' rates disagree."""
        return self._rate_check.correction if self._rate_check else None

    def report(self, motion: Motion, now: float) -> bytes:
        """Returns the Entity State PDU for a packet's motion."""
        last, self._motion = self._motion, motion
        if last is not None:
            self._gaps.append(now - self._heard_at)
        self._heard_at = now
        if motion != last:
            self._advance(None if self._is_frozen else last, motion, now)
        elif now - self._changed_at >= _MAX_REPEAT_S:
            # A paused simulator goes on sending its rates. One with none is merely parked.
            self._clock, self._acceleration = max(self._clock, now), ZERO
            self._is_frozen = (motion.velocity, motion.spin) != (ZERO, ZERO)
        return self._state(motion, now)

    def _advance(self, last: Motion | None, motion: Motion, now: float) -> None:
        step_s = None if last is None else _step_s(last, motion, now - self._changed_at)
        self._changed_at, self._is_frozen = now, False
        if step_s is None or self._rate_check is None:
            self._velocities.clear()
            self._rate_check = AngularVelocityCheck(motion)
            self._clock = max(self._clock, now)
        else:
            is_slow = math.hypot(*motion.velocity) < _MIN_SPEED_M_S
            self._rate_check.add(motion, step_s, _SLOW_ROTATION_BASELINE_S if is_slow else 0.0)
            self._flown_s += step_s
            by_path = self._clock + step_s
            settled = by_path + (now - by_path) * min(step_s / _SETTLING_S, 1.0)
            earliest = max(now - _MAX_CLOCK_ERROR_S, self._clock)
            self._clock = min(max(settled, earliest), now + _MAX_CLOCK_ERROR_S)
        self._acceleration = self._derive_acceleration(motion.velocity)

    def _derive_acceleration(self, velocity: Vec) -> Vec:
        history, flown_s = self._velocities, self._flown_s
        history.append((flown_s, velocity))
        while len(history) > 2 and flown_s - history[1][0] >= _BASELINE_S:
            history.popleft()
        then_s, earlier = history[0]
        if flown_s - then_s < _BASELINE_S / 10:
            return ZERO
        return vector.scale(vector.subtract(velocity, earlier), 1.0 / (flown_s - then_s))

    def tick(self, now: float, timeout_s: float) -> bytes | None:
        """Returns the PDU that silence calls for, if any.

        Some simulators pause by falling silent, so silence freezes the entity before it ends it.
        """
        if self._motion is None or now >= self._heard_at + timeout_s:
            return self.end(now)
        overdue_s = 2 * statistics.median_high(self._gaps) + _OVERDUE_S
        if now < self._sent_at + (_HEARTBEAT_S if self._is_frozen else overdue_s):
            return None
        self._clock, self._is_frozen = max(self._clock, now), True
        return self._state(self._motion, now)

    def end(self, now: float) -> bytes | None:
        """Returns the entity's deactivation, or None if it is not active."""
        motion, self._motion = self._motion, None
        if motion is None:
            return None
        self._clock = max(self._clock, now)
        return self._state(motion, now)

    def _state(self, motion: Motion, now: float) -> bytes:
        self._sent_at, state = now, bytearray(self.template)
        flag = layout.DEACTIVATED if self._motion is None else layout.FROZEN * self._is_frozen
        # Some receivers ignore the flags, and would fly on with the rates.
        standing = Motion(motion.position, motion.world_from_body, ZERO, ZERO, ZERO, ZERO)
        spin = self.corrected_spin or motion.spin
        moving = motion._replace(acceleration=self._acceleration, spin=spin)
        put_motion(state, standing if flag else moving, turned=True)
        state[layout.FLAGS] |= flag
        return fields.with_stamp(bytes(state), timestamps.relative_stamp(self._clock))
