"""A leg is the path that leads on from one report, and the PDUs that describe points on it.

A leg's numbers are packed as bytes. That keeps them small, and a tick joins those of many legs
into an array in one step.
"""

import math
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from gateway.dis import fields, layout, parts, timestamps
from gateway.dis.buffers import Floats, Mask, some
from gateway.dis.columns import SMALL_BATCH
from gateway.dis.heads import as_bytes, heads_of
from gateway.dis.layout import STATE_BYTES
from gateway.dis.motion import (
    COMPONENTS,
    FULL_WORLD,
    MOVING,
    ROTATING,
    ZERO,
    Motion,
    motion_of,
    put_motion,
    reckoned,
)
from gateway.dis.other_parameters import refresh_attitude_copy
from gateway.dis.reckoning import write_motions
from gateway.engine.entities.entity import Fix
from gateway.engine.pdu import Pdu
from gateway.engine.route.emit import bodies, corrections
from orientation.kernels.ops import ARRAYS, FLOATS

_MOTION = struct.Struct(f"{COMPONENTS}d")
# After the motion in a leg's row: its time, pace and stamp, and whether it has a flight or a bend.
_TIMING = struct.Struct("5d")


def packed(numbers: Sequence[float]) -> bytes:
    return struct.pack(f"{len(numbers)}d", *numbers)


def unpacked(row: bytes) -> Any:
    return memoryview(row).cast("d")


def stacked(rows: list[bytes]) -> Floats:
    """One column for each."""
    return np.frombuffer(b"".join(rows)).reshape(len(rows), -1).T.copy()


_NO_BEND = packed(corrections.NO_BEND)


class Leg:
    __slots__ = (
        *("attribute", "bend", "due", "flight", "is_frozen", "is_last", "next", "pace", "parts"),
        *("row", "stamp", "state", "time"),
    )

    def __init__(self, state: bytes, time: float, stamp: int, models: Sequence[bodies.Model]):
        self.state, self.time, self.stamp = state, time, stamp
        motion, self.flight = motion_of(state), None
        if models:
            self.flight, motion = bodies.launch(models, state, motion)
        self.is_frozen, self.is_last = fields.is_frozen(state), fields.is_deactivated(state)
        self.parts = () if self.is_frozen else parts.moving_parts(state)
        self.attribute: Pdu | None = None  # One that was coupled with the report.
        # Under a delay: when it is first shown, the leg after it, and the bend that leads there.
        self.due = -math.inf
        self.next: Leg | None = None
        self.bend: bytes | None = None
        self.pace = 1.0  # The sender's seconds in one of ours.
        self._pack(motion)

    def _pack(self, motion: Motion) -> None:
        timing = self.time, self.pace, self.stamp, self.flight is not None, self.bend is not None
        self.row = _MOTION.pack(*motion.flat()) + _TIMING.pack(*timing)

    @classmethod
    def of(
        cls, fix: Fix, derives: bool, models: Sequence[bodies.Model], since: float | None = None
    ) -> "Leg":
        """It starts at the report, or `since` a later time. A held entity's leg stands still."""
        leg = cls(fix.derived if derives else fix.state, fix.time, fix.stamp, models)
        if since is None and fix.held_at == math.inf:
            return leg
        start = max(fix.time, min(fix.held_at, math.inf if since is None else since))
        state = leg.state_at(start) if start > fix.time else leg.state
        if fix.held_at < math.inf:
            state = fields.with_flag(state, layout.FROZEN)
        return cls(state, start, timestamps.advanced(fix.stamp, start - fix.time), models)

    @property
    def motion(self) -> Motion:
        return Motion.of(_MOTION.unpack_from(self.row))

    def reckon(self, dt: float, *, remember: bool = True) -> Motion:
        motion = reckoned(FLOATS, self.motion, dt)
        if self.flight is None:
            return motion
        column = np.array([motion.flat()]).T
        bodies.steer([self.flight], column, np.array([dt]), remember)
        return Motion.of(column[:, 0].tolist())

    def bend_to(self, following: "Leg", span_s: float) -> None:
        """Makes it arrive at the following report, which is `span_s` later by its stamp."""
        algorithm = self.state[layout.ALGORITHM]
        rotates = algorithm in ROTATING or self.motion.spin != ZERO
        end = self.reckon(span_s, remember=False)
        bend = corrections.bend(end, following.motion, span_s, algorithm in MOVING, rotates)
        self.bend, self.pace = packed(bend), span_s / (following.time - self.time)
        self._pack(self.motion)

    def motion_at(self, time: float) -> Motion:
        motion = self.reckon(dt := (time - self.time) * self.pace)
        if self.bend is None:
            return motion
        bend = unpacked(self.bend)
        return corrections.bent(FLOATS, motion, bend, min(max(dt, 0.0), bend[0]))

    def _template(self) -> bytes:
        """Only algorithm 4 lets a receiver follow a body that tumbles apart from its path."""
        state = fields.with_coupling(self.state, False)
        return fields.with_byte(state, layout.ALGORITHM, FULL_WORLD) if self.flight else state

    def describe(self, time: float, motion: Motion, is_twisted: bool = False) -> bytes:
        """The report's own bytes, patched to hold its motion at another time."""
        dt = (time - self.time) * self.pace
        state = bytearray(fields.with_stamp(self._template(), timestamps.advanced(self.stamp, dt)))
        put_motion(state, motion, is_twisted or self.bend is not None or motion.spin != ZERO)
        return self.complete(state, dt)

    def complete(self, state: bytearray, dt: float) -> bytes:
        parts.advance_parts(state, self.parts, dt)
        refresh_attitude_copy(state)
        return bytes(state)

    def state_at(self, time: float) -> bytes:
        return self.describe(time, self.motion_at(time))


class Legs:
    """Many legs at one time. Its methods are those of `Leg`, on arrays."""

    def __init__(self, legs: list[Leg], time: float) -> None:
        self._legs, rows = legs, stacked([leg.row for leg in legs])
        self._start = Motion.of(rows)
        began, pace, self._stamps, flies, is_bent = rows[COMPONENTS:]
        self._dt, self._flies, self._is_bent = (time - began) * pace, flies != 0, is_bent != 0

    def motions(self) -> Motion:
        motions, dt = reckoned(ARRAYS, self._start, self._dt), self._dt
        if some(self._flies):
            columns = np.array(motions.flat())
            bodies.steer([leg.flight for leg in self._legs], columns, dt, remember=True)
            motions = Motion.of(columns)
        if some(self._is_bent):
            rows = stacked([leg.bend or _NO_BEND for leg in self._legs])
            motions = corrections.bent(ARRAYS, motions, list(rows), np.clip(dt, 0.0, rows[0]))
        return motions

    def describe(self, motions: Motion, is_twisted: Mask | bool = False) -> list[bytes]:
        states = heads_of([leg.state for leg in self._legs])
        states["timestamp"] = timestamps.advanced(self._stamps.astype(np.int64), self._dt)
        states["status"][states["version"] >= 7] &= 0xFF ^ layout.COUPLED
        states["algorithm"][self._flies] = FULL_WORLD
        p, q, r = motions.spin
        write_motions(states, motions, is_twisted | self._is_bent | (p != 0) | (q != 0) | (r != 0))
        described = as_bytes(states)
        has_more = (states["length"] > STATE_BYTES) | (states["other_parameters"][:, 0] != 0)
        for at in has_more.nonzero()[0].tolist():
            leg = self._legs[at]
            described[at] += leg.state[STATE_BYTES:]
            if leg.parts or leg.state[layout.OTHER_PARAMETERS]:
                described[at] = leg.complete(bytearray(described[at]), self._dt[at])
        return described


@np.errstate(all="ignore")
def states_at(legs: list[Leg], time: float) -> list[bytes]:
    if len(legs) <= SMALL_BATCH:
        return [leg.state_at(time) for leg in legs]
    many = Legs(legs, time)
    return many.describe(many.motions())
