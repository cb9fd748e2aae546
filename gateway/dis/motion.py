"""Dead reckoning by algorithms 0 to 9, as an endpoint with the default conventions reads them.

One formula serves every algorithm, once the fields that an algorithm ignores are set to zero. The
components of a `Motion` are floats, or arrays for many entities, and each formula takes either.
`reckoning` reads and writes many PDUs at once; this module reads and writes one.
"""

import math
import struct
from collections.abc import Sequence
from typing import NamedTuple, Self

from gateway.dis import fields, layout
from gateway.dis.buffers import Floats
from orientation.kernels import euler, quaternion, vector
from orientation.kernels.motion import straight_motion, turning_motion
from orientation.kernels.ops import FLOATS, Ops, Quat, Real, Vec

# Algorithms 0, 1 and unknown ones hold still.
MOVING, ACCELERATING = frozenset(range(2, 10)), frozenset((4, 5, 8, 9))
ROTATING, BODY_AXES = frozenset((3, 4, 7, 8)), frozenset((6, 7, 8, 9))
STATIC, FULL_WORLD = 1, 4
# A rate beyond this, or not a number, is garbage and is read as zero.
LARGEST_RATE = 1e9
COMPONENTS = 19
ZERO: Vec = (0.0, 0.0, 0.0)
_RATES_AT = layout.VELOCITY, layout.ACCELERATION, layout.ANGULAR_VELOCITY
# Velocity, position and orientation stand in a row, and so do the other two rates.
_MOTION_FIELDS = struct.Struct(
    f">{layout.VELOCITY}x3f3d3f{layout.ACCELERATION - layout.APPEARANCE}x3f3f"
)


class Motion(NamedTuple):
    """An entity's geocentric position and attitude, with the rates at which they change."""

    position: Vec
    world_from_body: Quat
    velocity: Vec  # In world axes.
    acceleration: Vec  # The total acceleration, in world axes.
    spin: Vec  # The angular velocity that turns the attitude, in body axes.
    turn: Vec  # The angular velocity that bends the path under algorithms 6 to 9, in world axes.

    @classmethod
    def of(cls, m: Sequence[Real] | Floats) -> Self:
        """Makes a motion from its components in a row, as `flat` gives them."""
        return cls(
            (m[0], m[1], m[2]),
            (m[3], m[4], m[5], m[6]),
            (m[7], m[8], m[9]),
            (m[10], m[11], m[12]),
            (m[13], m[14], m[15]),
            (m[16], m[17], m[18]),
        )

    def flat(self) -> tuple[Real, ...]:
        return self[0] + self[1] + self[2] + self[3] + self[4] + self[5]


def reckoned(xp: Ops, motion: Motion, dt: Real) -> Motion:
    """Returns the motion as it is dt seconds later."""
    position, attitude, velocity, acceleration, spin, turn = motion
    if xp.any(vector.dot(turn, turn)):
        moved, velocity, acceleration = turning_motion(xp, velocity, acceleration, turn, dt)
    else:
        moved, velocity = straight_motion(velocity, acceleration, dt)
    attitude = quaternion.turn(xp, attitude, vector.scale(spin, dt))
    return Motion(vector.add(position, moved), attitude, velocity, acceleration, spin, turn)


def apart(xp: Ops, a: Motion, b: Motion) -> tuple[Real, Real]:
    """Returns the distance in metres, and the angle between the two attitudes in radians."""
    return (
        vector.norm(xp, vector.subtract(a.position, b.position)),
        quaternion.angle_between(xp, a.world_from_body, b.world_from_body),
    )


def from_body_axes(xp: Ops, sent: Motion, accelerates: Real, rotates: Real) -> Motion:
    """Converts to world axes. `sent` holds the fields of algorithms 6 to 9 unconverted."""
    position, attitude, velocity, acceleration, rate, _ = sent
    acceleration = vector.choose(xp, accelerates, acceleration, vector.cross(rate, velocity))
    return Motion(
        position,
        attitude,
        quaternion.rotate(attitude, velocity),
        quaternion.rotate(attitude, acceleration),
        vector.scale(rate, rotates),
        quaternion.rotate(attitude, rate),
    )


def rates_in_body_axes(xp: Ops, motion: Motion, rotates: Real) -> tuple[Vec, Vec, Vec]:
    """Returns the velocity, acceleration and angular velocity fields of algorithms 6 to 9."""
    _, attitude, velocity, acceleration, spin, turn = motion
    return (
        quaternion.rotate_back(attitude, velocity),
        quaternion.rotate_back(attitude, acceleration),
        vector.choose(xp, rotates, spin, quaternion.rotate_back(attitude, turn)),
    )


def algorithm_of(state: bytes | bytearray) -> int:
    return STATIC if state[layout.FLAGS] & layout.FROZEN else state[layout.ALGORITHM]


def rate_at(state: bytes | bytearray, at: int) -> Vec:
    x, y, z = rate = fields.vector_at(state, at)
    if math.hypot(x, y, z) < LARGEST_RATE:
        return rate
    x, y, z = (each if abs(each) < LARGEST_RATE else 0.0 for each in rate)
    return x, y, z


def motion_of(state: bytes, *, body_turn: bool = True) -> Motion:
    """Returns the motion that an Entity State describes.

    If `body_turn` is false, the angular velocity is ignored under algorithms 6 and 9, as some
    receivers do.
    """
    algorithm, numbers = algorithm_of(state), _MOTION_FIELDS.unpack_from(state)
    velocity, acceleration, spin = numbers[0:3], numbers[9:12], numbers[12:15]
    if not math.hypot(*velocity, *acceleration, *spin) < LARGEST_RATE:
        velocity, acceleration, spin = (rate_at(state, at) for at in _RATES_AT)
    rotates, in_body = algorithm in ROTATING, algorithm in BODY_AXES
    sent = Motion(
        numbers[3:6],
        euler.quaternion_from_yaw_pitch_roll(FLOATS, numbers[6:9]),
        velocity if algorithm in MOVING else ZERO,
        acceleration if algorithm in ACCELERATING else ZERO,
        spin if rotates or (in_body and body_turn) else ZERO,
        ZERO,
    )
    return from_body_axes(FLOATS, sent, algorithm in ACCELERATING, rotates) if in_body else sent


def put_rates(state: bytearray, motion: Motion) -> None:
    """Patches the rates that the PDU's own algorithm uses, in that algorithm's axes."""
    algorithm = algorithm_of(state)
    velocity, acceleration, spin = motion.velocity, motion.acceleration, motion.spin
    if algorithm in BODY_AXES:
        velocity, acceleration, spin = rates_in_body_axes(FLOATS, motion, algorithm in ROTATING)
    if algorithm in MOVING:
        fields.put_vector(state, layout.VELOCITY, velocity)
    if algorithm in ACCELERATING:
        fields.put_vector(state, layout.ACCELERATION, acceleration)
    if algorithm in ROTATING or algorithm in BODY_AXES:
        fields.put_vector(state, layout.ANGULAR_VELOCITY, spin)


def put_motion(state: bytearray, motion: Motion, turned: bool) -> None:
    """Writes a motion into an Entity State. The angles keep their bytes unless `turned`."""
    fields.put_position(state, layout.POSITION, motion.position)
    if turned:
        angles = euler.yaw_pitch_roll_from_quaternion(FLOATS, motion.world_from_body)
        fields.put_vector(state, layout.ORIENTATION, angles)
    put_rates(state, motion)
