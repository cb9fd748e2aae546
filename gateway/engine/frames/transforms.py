"""The three ways in which geometry changes: into standard DIS, out of it, and by relocation.

A `Transform` says what becomes of each kind of quantity. It knows nothing of bytes or PDU types.
"""

from dataclasses import dataclass, field

from numpy.linalg import det, inv

from gateway.config.frame import KNOT_M_S, METRES_PER, PSI_THETA_PHI, Convention
from gateway.config.route import Relocate
from gateway.engine.frames.positions import (
    DEGREE,
    components_from_fields,
    grid_horizon_at,
    horizon_at,
    matrix_of,
    position_steps,
)
from gateway.engine.frames.steps import (
    HorizonAt,
    Step,
    about,
    chain,
    horizon_from_world,
    linear,
    turn_attitude,
    world_from_horizon,
)
from orientation.kernels import quaternion, wgs84
from orientation.kernels.ops import FLOATS, Quat

VECTORS = ("velocity", "acceleration", "direction")


@dataclass(frozen=True)
class Transform:
    """The step that converts each kind of quantity, or None where it does not change."""

    position: Step | None = None
    angles: Step | None = None
    world: dict[str, Step | None] = field(default_factory=dict)  # For each of `VECTORS`.
    body: dict[str, Step | None] = field(default_factory=dict)  # The same, along body axes.
    spin: Step | None = None  # Angular velocity.
    horizon_at: HorizonAt | None = None  # Set if the frame's axes stand at each entity.
    enters_standard: bool = False
    leaves_standard: bool = False
    # For the copy of the attitude in a PDU that has left the standard frame.
    radians_from_angles: Step | None = None
    units_per_radian: float = 1.0


class _Axes:
    """The matrices and rotations that take each of a frame's quantities toward standard DIS."""

    def __init__(self, frame: Convention) -> None:
        self.vectors_at_entity = frame.tangent_at_entity and frame.vectors != "geocentric"
        self.attitude_at_entity = frame.tangent_at_entity and frame.attitude != "geocentric"
        self.radians_per_unit = DEGREE if frame.degrees else 1.0
        self.angles = components_from_fields(frame.angle_fields, PSI_THETA_PHI)
        self.angles *= self.radians_per_unit
        self.attitude = _tangent_axes(frame, frame.attitude)
        self.sent_from_frd = _body_axes(frame)
        world = matrix_of(_tangent_axes(frame, frame.vectors))
        world = world @ components_from_fields(frame.vector_fields)
        body = matrix_of(self.sent_from_frd).T @ components_from_fields(frame.body_fields)
        length = METRES_PER[frame.lengths]
        units = dict(zip(VECTORS, (KNOT_M_S if frame.knots else length, length, 1.0), strict=True))
        self.world = {name: world * unit for name, unit in units.items()}
        self.body = {name: body * unit for name, unit in units.items()}
        # About left-handed axes, a positive turn follows the left hand.
        self.spin = body * round(det(body)) * self.radians_per_unit


def _horizon_function(frame: Convention) -> HorizonAt:
    if frame.grid_north and frame.zone:
        return grid_horizon_at(frame.zone)
    return wgs84.world_from_ned_at


def _body_axes(frame: Convention) -> Quat | None:
    """The rotation from forward-right-down body axes to the sender's own body axes."""
    flip = wgs84.FRD_FROM_FLU if frame.flu else None
    if not frame.nose:
        return flip
    yaw = quaternion.from_rotation_vector(FLOATS, (0.0, 0.0, frame.nose * DEGREE))
    return quaternion.multiply(flip, yaw) if flip else yaw


def _tangent_axes(frame: Convention, axes: str) -> Quat | None:
    """The rotation from `axes` to geocentric axes, or to north-east-down if at the entity."""
    if axes == "geocentric":
        return None
    ned_from_axes = wgs84.NED_FROM_ENU if axes == "enu" else None
    if frame.tangent_at_entity or frame.origin is None:
        return ned_from_axes
    origin, _ = horizon_at(frame.origin)
    horizon = _horizon_function(frame)(FLOATS, origin)
    return quaternion.multiply(horizon, ned_from_axes) if ned_from_axes else horizon


def standard_from(frame: Convention) -> Transform:
    """The transform from a frame into standard DIS."""
    axes = _Axes(frame)
    turn = turn_attitude(axes.attitude, axes.sent_from_frd, from_horizon=axes.attitude_at_entity)
    to_world = world_from_horizon if axes.vectors_at_entity else None
    return Transform(
        position=position_steps(frame)[0],
        angles=chain(linear(axes.angles), turn),
        world={name: chain(linear(matrix), to_world) for name, matrix in axes.world.items()},
        body={name: linear(matrix) for name, matrix in axes.body.items()},
        spin=linear(axes.spin),
        horizon_at=_horizon_function(frame) if frame.tangent_at_entity else None,
        enters_standard=True,
    )


def standard_to(frame: Convention) -> Transform:
    """The transform from standard DIS into a frame."""
    axes = _Axes(frame)
    turn = turn_attitude(
        axes.attitude and quaternion.conjugate(axes.attitude),
        axes.sent_from_frd and quaternion.conjugate(axes.sent_from_frd),
        to_horizon=axes.attitude_at_entity,
    )
    from_world = horizon_from_world if axes.vectors_at_entity else None
    return Transform(
        position=position_steps(frame)[1],
        angles=chain(turn, linear(inv(axes.angles))),
        world={name: chain(from_world, linear(inv(matrix))) for name, matrix in axes.world.items()},
        body={name: linear(inv(matrix)) for name, matrix in axes.body.items()},
        spin=linear(inv(axes.spin)),
        horizon_at=_horizon_function(frame) if frame.tangent_at_entity else None,
        leaves_standard=True,
        radians_from_angles=linear(axes.angles),
        units_per_radian=1.0 / axes.radians_per_unit,
    )


def rigid_motion(relocate: Relocate) -> Transform:
    """The transform that moves the origin, with its local axes, onto the target."""
    origin, old_horizon = horizon_at(relocate.origin)
    target, new_horizon = horizon_at(relocate.target)
    turned = quaternion.turn(FLOATS, new_horizon, (0.0, 0.0, relocate.heading * DEGREE))
    turn = quaternion.multiply(turned, quaternion.conjugate(old_horizon))
    return Transform(
        position=about(origin, matrix_of(turn), target),
        angles=turn_attitude(turn, None),
        world=dict.fromkeys(VECTORS, linear(matrix_of(turn))),
    )
