"""Converts PDUs of every type into standard DIS, out of it, or to another place on Earth.

A PDU keeps its length, and every field that the change does not concern keeps its bytes. Bad
numbers never raise: an impossible position comes out as NaN.
"""

import math
import struct

import numpy as np

from gateway.config.frame import STANDARD, Convention
from gateway.config.route import Relocate
from gateway.dis import layout
from gateway.dis.buffers import Array, Mask
from gateway.dis.fixed_parts import as_bytes, fixed_parts_of, patch_all
from gateway.dis.motion import BODY_AXES
from gateway.dis.nested import GEOMETRY_LOCATORS
from gateway.dis.other_parameters import export_attitude_copy, refresh_attitude_copy
from gateway.dis.pdu_types import PDU_TYPES, UNKNOWN, Geometry, type_name
from gateway.engine.counters import Counters
from gateway.engine.frames import body_algorithms
from gateway.engine.frames.plans import DOUBLES, SINGLES, Plan
from gateway.engine.frames.transforms import Transform, rigid_motion, standard_from, standard_to
from orientation.kernels.ops import FLOATS, Vec

_IN_BODY_AXES = tuple(algorithm in BODY_AXES for algorithm in range(256))
_ROWS_IN_BODY_AXES = np.array(_IN_BODY_AXES)
_ANTENNA = PDU_TYPES[layout.TRANSMITTER]["antennaLocation"].at
_ANTENNA_ON_ENTITY = PDU_TYPES[layout.TRANSMITTER]["relativeAntennaLocation"].at
# How far an entity's report may be from where its antenna says that it is.
_ANTENNA_SLACK_M = 10.0


def _position_of(state: bytes | None) -> Vec | None:
    return DOUBLES.unpack_from(state, layout.POSITION) if state else None


class Converter:
    """Applies one transform to PDUs of any type, and counts those that it cannot convert."""

    def __init__(
        self, transform: Transform, counters: Counters, convention: Convention | None = None
    ) -> None:
        """`convention` describes the side that is not standard DIS. A relocation has none."""
        self._transform, self._counters = transform, counters
        self._has_frame = convention is None or _has_frame(convention)
        self._body_settings = convention if convention and _has_body_settings(convention) else None
        self._plans = {
            kind: Plan(transform, entry.geometry)
            for kind, entry in PDU_TYPES.items()
            if entry.geometry is not None
        }
        geometry = PDU_TYPES[layout.ENTITY_STATE].geometry
        assert geometry is not None
        self._state_plan = Plan(transform, geometry, layout.ANGULAR_VELOCITY)

    def convert(self, pdu: bytes, subject: bytes | None = None) -> bytes:
        """Returns the converted PDU.

        `subject` is the last Entity State of the entity that sends the PDU, if that is known. It
        must be in the standard frame, and relocated if the PDU has already been relocated.
        """
        if pdu[layout.PDU_TYPE] != layout.ENTITY_STATE or len(pdu) < layout.STATE_BYTES:
            return self._convert_other(pdu, subject) if self._has_frame else pdu
        state = bytearray(pdu)
        if self._body_settings and self._transform.leaves_standard:
            body_algorithms.to_simulator(state, self._body_settings)
        self._state_plan.patch(state, _IN_BODY_AXES[pdu[layout.ALGORITHM]])
        if pdu[layout.OTHER_PARAMETERS]:
            self._update_attitude_copy(state)
        if self._body_settings and self._transform.enters_standard:
            body_algorithms.from_simulator(state, self._body_settings)
        return bytes(state)

    def convert_states(self, states: list[bytes]) -> list[bytes]:
        """Converts many Entity State PDUs. The results equal `convert`'s, apart from rounding."""
        return patch_all(states, self.convert, self._convert_fixed_parts)

    def _convert_fixed_parts(self, fixed_parts: Array) -> Mask:
        """Converts in place, and returns a mask of the rows done. `convert` handles the rest."""
        in_body_axes = _ROWS_IN_BODY_AXES.take(fixed_parts["algorithm"])
        table = fixed_parts.view(np.uint8).reshape(-1, layout.STATE_BYTES)
        is_done = self._state_plan.patch_rows(table, in_body_axes)
        is_done &= table[:, layout.OTHER_PARAMETERS] == 0
        return is_done & ~in_body_axes if self._body_settings else is_done

    def convert_array(self, states: Array) -> Array:
        """A converted copy of an array of `layout.STATE`."""
        return fixed_parts_of(self.convert_states(as_bytes(states)))

    def _update_attitude_copy(self, state: bytearray) -> None:
        transform = self._transform
        if not transform.leaves_standard:
            if transform.position or transform.angles:
                refresh_attitude_copy(state)
        elif transform.angles:
            angles = SINGLES.unpack_from(state, layout.ORIENTATION)
            if transform.radians_from_angles:
                angles = transform.radians_from_angles(FLOATS, angles, None)
            export_attitude_copy(state, angles, transform.units_per_radian)

    def _convert_other(self, pdu: bytes, subject: bytes | None) -> bytes:
        kind = pdu[layout.PDU_TYPE]
        if PDU_TYPES.get(kind, UNKNOWN).hidden_geometry:
            detail = f"any geometry inside {type_name(kind)} PDUs passes unconverted"
            self._counters.inform("opaque_geometry", 1, detail)
        if kind not in self._plans and kind not in GEOMETRY_LOCATORS:
            return pdu
        out = bytearray(pdu)
        fixed_done = kind not in self._plans or self._patch_fixed(out, subject)
        lists_done = kind not in GEOMETRY_LOCATORS or self._patch_lists(out, pdu, subject)
        if not (fixed_done and lists_done):
            why = "it is too short or its entity is unknown"
            detail = f"{type_name(kind)} passes unconverted, because {why}"
            self._counters.warn("not_converted", 1, detail)
        return bytes(out)

    def _patch_fixed(self, pdu: bytearray, subject: bytes | None) -> bool:
        """Returns whether the PDU could be converted."""
        kind = pdu[layout.PDU_TYPE]
        plan = self._plans[kind]
        if len(pdu) < (layout.STATE_BYTES if kind == layout.ENTITY_STATE else plan.end):
            return False
        if kind == layout.TRANSMITTER and not self._has_antenna_position(pdu, subject):
            return True
        if plan.position_at is None and self._transform.horizon_at and subject is None:
            return False
        algorithm = 0
        if plan.algorithm_at is not None:
            algorithm = pdu[plan.algorithm_at]
        elif kind == layout.ENTITY_STATE_UPDATE and subject:
            algorithm = subject[layout.ALGORITHM]
        plan.patch(pdu, _IN_BODY_AXES[algorithm], _position_of(subject))
        return True

    def _has_antenna_position(self, pdu: bytearray, subject: bytes | None) -> bool:
        """Zeros mean "no position", unless the radio's entity stands at the frame's own zero."""
        position = DOUBLES.unpack_from(pdu, _ANTENNA)
        if any(position):
            return True
        move, entity = self._transform.position, _position_of(subject)
        if not (self._transform.enters_standard and move and entity):
            return False
        on_entity = pdu[_ANTENNA_ON_ENTITY : _ANTENNA_ON_ENTITY + SINGLES.size]
        mast = math.hypot(*SINGLES.unpack(on_entity.ljust(SINGLES.size, b"\0")))
        return math.dist(move(FLOATS, position, None), entity) <= mast + _ANTENNA_SLACK_M

    def _patch_lists(self, out: bytearray, given: bytes, subject: bytes | None) -> bool:
        """Returns whether all could be converted. The fixed part of `out` already has been."""
        kind = given[layout.PDU_TYPE]
        standard = out if self._transform.enters_standard else given
        try:
            for geometry in GEOMETRY_LOCATORS[kind](given):
                if len(given) < geometry.end:
                    return False
                place = _place_of(geometry, standard) or _position_of(subject)
                if self._transform.horizon_at and geometry.position is None and not place:
                    return False
                Plan(self._transform, geometry).patch(out, False, place)
        except struct.error:
            return False
        return True


def _place_of(geometry: Geometry, standard: bytes | bytearray) -> Vec | None:
    """The position in the PDU that locates a record with none of its own, unless it is zero."""
    if geometry.located_by is None:
        return None
    place = DOUBLES.unpack_from(standard, geometry.located_by)
    return place if any(place) else None


def _has_frame(convention: Convention) -> bool:
    return convention._replace(derivative=False, body_turn=True) != STANDARD


def _has_body_settings(convention: Convention) -> bool:
    return convention.derivative or not convention.body_turn


def into_standard(convention: Convention, counters: Counters) -> Converter | None:
    """Returns the converter for input in this convention, or None if nothing would change."""
    if convention == STANDARD:
        return None
    return Converter(standard_from(convention), counters, convention)


def out_of_standard(convention: Convention, counters: Counters) -> Converter | None:
    """Returns the converter for output in this convention, or None if nothing would change."""
    # `body_turn: false` only makes a receiver ignore a field, so it changes no bytes on output.
    if convention._replace(body_turn=True) == STANDARD:
        return None
    return Converter(standard_to(convention), counters, convention)


def relocation(relocate: Relocate, counters: Counters) -> Converter:
    """Returns the converter that moves standard DIS to another place on Earth."""
    return Converter(rigid_motion(relocate), counters)
