"""Dead reckoning from a report: the path that leads on from it, and the PDUs for points on it.

`Segment` does this for one entity on floats, and `Segments` for a tick's many entities on arrays.
A segment keeps its numbers packed as bytes. That keeps it small, and a tick can join the rows of
many segments into an array in one step.
"""

import math
import struct
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from gateway.dis import fields, layout, parts, timestamps
from gateway.dis.buffers import Floats, Mask, some
from gateway.dis.columns import SMALL_BATCH
from gateway.dis.fixed_parts import as_bytes, fixed_parts_of
from gateway.dis.layout import STATE_BYTES
from gateway.dis.motion import COMPONENTS, FULL_WORLD, ZERO, Motion, motion_of, put_motion, reckoned
from gateway.dis.other_parameters import refresh_attitude_copy
from gateway.dis.reckoning import write_motions
from gateway.engine import bodies
from orientation.kernels.ops import ARRAYS, FLOATS

# For each count of numbers, the layout of a row that holds them.
_ROWS = [struct.Struct(f"{count}d") for count in range(32)]


def packed(numbers: Sequence[float]) -> bytes:
    """Returns numbers as a row of doubles."""
    return _ROWS[len(numbers)].pack(*numbers)


def unpacked(row: bytes) -> Any:
    return _ROWS[len(row) >> 3].unpack(row)


def motion_in(row: bytes) -> Motion:
    """Returns the motion with which a packed row begins."""
    m = unpacked(row)
    return Motion(m[0:3], m[3:7], m[7:10], m[10:13], m[13:16], m[16:19])


def stacked(rows: list[bytes]) -> Floats:
    """Returns an array with one column for each packed row."""
    return np.frombuffer(b"".join(rows)).reshape(len(rows), -1).T.copy()


class TimedState(NamedTuple):
    """A report that has been placed in time, so that its entity can be dead-reckoned from it."""

    state: bytes
    derived: bytes  # The same, with estimates for the rates that its sender leaves at zero.
    time: float  # When it was valid, on the engine's clock.
    stamp: int  # That instant, as the timestamps of generated PDUs will count it.
    frozen_at: float = math.inf  # When a Stop/Freeze made the entity stand.
    # With derived rates: how far from the sender's own word the gateway may show the entity.
    tolerance_m: float = math.inf
    is_overdue: bool = False  # The next report is overdue, so the estimates no longer count.

    def resumed(self, now: float) -> Self:
        """The entity goes on from where it stood, as if this report had come that much later."""
        pause_s = max(now - self.frozen_at, 0.0)
        stamp = timestamps.advanced(self.stamp, pause_s)
        return self._replace(time=self.time + pause_s, stamp=stamp, frozen_at=math.inf)


class Segment:
    """The path that leads on from one Entity State. `dt` is always in seconds after its time."""

    __slots__ = ("body", "parts", "row", "stamp", "state", "time")

    def __init__(self, state: bytes, time: float, stamp: int, models: Sequence[bodies.Model]):
        """`models` are the rigid bodies of the configuration, one of which may fit the entity."""
        self.state, self.time, self.stamp = state, time, stamp
        motion, self.body = motion_of(state), None
        if models:
            self.body, motion = bodies.start_body(models, state, motion)
        # Whether there is more to patch than the fixed part's motion.
        has_more = len(state) > STATE_BYTES or state[layout.OTHER_PARAMETERS] != 0
        self.parts = parts.moving_parts(state) if has_more else ()
        self.row = packed((*motion.flat(), time, stamp, self.body is not None, has_more))

    @classmethod
    def of(
        cls,
        timed: TimedState,
        derive_rates: bool = False,
        models: Sequence[bodies.Model] = (),
        since: float | None = None,
    ) -> Self:
        """Starts at the report, or `since` a later time. A frozen entity's segment stands still."""
        state = timed.derived if derive_rates and not timed.is_overdue else timed.state
        segment = cls(state, timed.time, timed.stamp, models)
        if since is None and timed.frozen_at == math.inf:
            return segment
        start = max(timed.time, min(timed.frozen_at, math.inf if since is None else since))
        if start > timed.time:
            state = segment.state_at(start)
        if timed.frozen_at < math.inf:
            state = fields.with_flag(state, layout.FROZEN)
        return cls(state, start, timestamps.advanced(timed.stamp, start - timed.time), models)

    @property
    def motion(self) -> Motion:
        """The motion at the segment's own time."""
        return motion_in(self.row)

    def motion_after(self, dt: float, *, remember: bool = False) -> Motion:
        """With `remember`, a rigid body's next integration starts from here, to save steps."""
        motion = reckoned(FLOATS, motion_in(self.row), dt)
        if self.body is None:
            return motion
        column = np.array([motion.flat()]).T
        bodies.integrate([self.body], column, np.array([dt]), remember)
        return Motion.of(column[:, 0].tolist())

    def state_after(self, dt: float, motion: Motion, is_turned: bool = False) -> bytes:
        """Returns the report's own bytes, patched to hold its motion at another time.

        The angles keep their bytes, unless the entity spins or `is_turned` says that they change.
        """
        template = fields.with_coupling(self.state, False)
        state = bytearray(fields.with_stamp(template, timestamps.advanced(self.stamp, dt)))
        if self.body:  # Only this algorithm lets a receiver follow a body that tumbles.
            state[layout.ALGORITHM] = FULL_WORLD
        put_motion(state, motion, is_turned or motion.spin != ZERO)
        return self.with_parts_after(dt, state)

    def with_parts_after(self, dt: float, state: bytearray) -> bytes:
        """Finishes a state whose motion has been patched."""
        parts.advance_parts(state, self.parts, dt)
        refresh_attitude_copy(state)
        return bytes(state)

    def state_at(self, time: float) -> bytes:
        return self.state_after(time - self.time, self.motion_after(time - self.time))


class Segments:
    """Many segments at once. Its methods are those of `Segment`, on arrays."""

    def __init__(self, segments: list[Segment]) -> None:
        self._segments, rows = segments, stacked([segment.row for segment in segments])
        self._motions = Motion.of(rows)
        self.times, self._stamps, is_body, self._has_more = rows[COMPONENTS:]
        self._is_body = is_body != 0

    def motions_after(self, dt: Floats) -> Motion:
        motions = reckoned(ARRAYS, self._motions, dt)
        if not some(self._is_body):
            return motions
        columns = np.array(motions.flat())
        bodies.integrate([segment.body for segment in self._segments], columns, dt, remember=True)
        return Motion.of(columns)

    def states_after(
        self, dt: Floats, motions: Motion, is_turned: Mask | bool = False
    ) -> list[bytes]:
        fixed = fixed_parts_of([segment.state for segment in self._segments])
        fixed["timestamp"] = timestamps.advanced(self._stamps.astype(np.int64), dt)
        fixed["status"][fixed["version"] >= 7] &= 0xFF ^ layout.COUPLED
        fixed["algorithm"][self._is_body] = FULL_WORLD
        p, q, r = motions.spin
        write_motions(fixed, motions, is_turned | (p != 0) | (q != 0) | (r != 0))
        states = as_bytes(fixed)
        for at in self._has_more.nonzero()[0].tolist():
            segment = self._segments[at]
            states[at] += segment.state[STATE_BYTES:]
            if segment.parts or segment.state[layout.OTHER_PARAMETERS]:
                states[at] = segment.with_parts_after(dt[at], bytearray(states[at]))
        return states


@np.errstate(all="ignore")
def states_at(segments: list[Segment], time: float) -> list[bytes]:
    if len(segments) <= SMALL_BATCH:
        return [segment.state_at(time) for segment in segments]
    many = Segments(segments)
    dt = time - many.times
    return many.states_after(dt, many.motions_after(dt))
