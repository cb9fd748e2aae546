"""Makes the life of one entity from a flight model's motions, which have no time of their own.

    (unknown) --motion--> flying <--the same motion again, or silence; a new one--> frozen
    flying, frozen --silence for the timeout--> ended --motion--> flying

Arrivals jitter by milliseconds, which at a jet's speed is metres. So the time between two motions
is read from the path, as distance over speed, and arrivals only keep that clock from drifting.
"""

import math
import statistics
from collections import deque

from gateway.dis import fields, layout, timestamps
from gateway.dis.motion import ZERO, Motion, put_motion
from orientation.kernels import vector
from orientation.kernels.ops import Vec

# Slower than this, the path tells the time less well than the arrivals do.
_SLOWEST_M_S = 5.0
# The clock closes on the arrivals with this time constant, and never strays further than this.
_SETTLING_S, _STRAY_S = 5.0, 0.2
# Acceleration is the change of velocity over at least this long.
_BASELINE_S = 0.1
# A model that is stepped less often than it sends repeats itself, but not for this long.
_REPEATING_S = 0.1
# Packets this much later than usual have stopped. A longer step along the path is a jump.
_OVERDUE_S = 1.0
_HEARTBEAT_S = 5.0
_MOST_REMEMBERED = 64


def _step_s(before: Motion, after: Motion, gap_s: float) -> float | None:
    """The flight model's own time between two motions. None if it jumped, as at a reset."""
    velocity = vector.scale(vector.add(before.velocity, after.velocity), 0.5)
    if (speed := math.hypot(*velocity)) < _SLOWEST_M_S:
        return gap_s
    step_s: float = vector.dot(vector.subtract(after.position, before.position), velocity)
    step_s /= speed * speed
    return step_s if 0 < step_s < gap_s + _OVERDUE_S else None


class Flight:
    def __init__(self, template: bytes) -> None:
        """`template` is an Entity State PDU with all but the motion and the timestamp."""
        self.template = template
        self._motion: Motion | None = None
        self._acceleration = ZERO
        self._clock = self._flown_s = 0.0  # When the motion was valid; and by the path alone.
        self._heard = self._changed = self._sent = -math.inf
        self._gaps: deque[float] = deque([0.0], _MOST_REMEMBERED)
        self._velocities: deque[tuple[float, Vec]] = deque(maxlen=_MOST_REMEMBERED)
        self._is_frozen = False

    @property
    def status(self) -> str:
        return "silent" if self._motion is None else "frozen" if self._is_frozen else "flying"

    def report(self, motion: Motion, now: float) -> bytes:
        last, self._motion = self._motion, motion
        if last is not None:
            self._gaps.append(now - self._heard)
        self._heard = now
        if motion != last:
            self._advance(None if self._is_frozen else last, motion, now)
        elif now - self._changed >= _REPEATING_S:
            # A paused simulator goes on sending its rates. One with none is merely parked.
            self._clock, self._acceleration = max(self._clock, now), ZERO
            self._is_frozen = (motion.velocity, motion.spin) != (ZERO, ZERO)
        return self._state(motion, now)

    def _advance(self, last: Motion | None, motion: Motion, now: float) -> None:
        step_s = None if last is None else _step_s(last, motion, now - self._changed)
        self._changed, self._is_frozen = now, False
        if step_s is None:
            self._velocities.clear()
            self._clock = max(self._clock, now)
        else:
            self._flown_s += step_s
            by_path = self._clock + step_s
            settled = by_path + (now - by_path) * min(step_s / _SETTLING_S, 1.0)
            self._clock = min(max(settled, now - _STRAY_S, self._clock), now + _STRAY_S)
        self._acceleration = self._derived(motion.velocity)

    def _derived(self, velocity: Vec) -> Vec:
        history, flown_s = self._velocities, self._flown_s
        history.append((flown_s, velocity))
        while len(history) > 2 and flown_s - history[1][0] >= _BASELINE_S:
            history.popleft()
        then_s, earlier = history[0]
        if flown_s - then_s < _BASELINE_S / 10:
            return ZERO
        return vector.scale(vector.subtract(velocity, earlier), 1.0 / (flown_s - then_s))

    def tick(self, now: float, timeout_s: float) -> bytes | None:
        """Some simulators pause by falling silent, so silence freezes before it ends."""
        if self._motion is None or now >= self._heard + timeout_s:
            return self.end(now)
        overdue_s = 2 * statistics.median_high(self._gaps) + _OVERDUE_S
        if now < self._sent + (_HEARTBEAT_S if self._is_frozen else overdue_s):
            return None
        self._clock, self._is_frozen = max(self._clock, now), True
        return self._state(self._motion, now)

    def end(self, now: float) -> bytes | None:
        motion, self._motion = self._motion, None
        if motion is None:
            return None
        self._clock = max(self._clock, now)
        return self._state(motion, now)

    def _state(self, motion: Motion, now: float) -> bytes:
        self._sent, state = now, bytearray(self.template)
        flag = layout.DEACTIVATED if self._motion is None else layout.FROZEN * self._is_frozen
        # Some receivers ignore the flags, and would fly on with the rates.
        standing = Motion(motion.position, motion.world_from_body, ZERO, ZERO, ZERO, ZERO)
        moving = motion._replace(acceleration=self._acceleration)
        put_motion(state, standing if flag else moving, turned=True)
        state[layout.FLAGS] |= flag
        return fields.with_stamp(bytes(state), timestamps.relative_stamp(self._clock))
