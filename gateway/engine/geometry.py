"""Applies a transform to every PDU type, in place, by the offsets in `pdu_types`."""

import struct
from collections.abc import Callable

import numpy as np

from gateway.dis import layout
from gateway.dis.buffers import (
    F32,
    F64,
    Array,
    Bytes,
    Floats,
    Ints,
    Mask,
    every,
    read_vectors,
    some,
    where,
    write_vectors,
)
from gateway.dis.columns import compute
from gateway.dis.layout import LARGEST
from gateway.dis.nested import GEOMETRY_LOCATORS
from gateway.dis.other_parameters import export_other_parameters, refresh_other_parameters
from gateway.dis.pdu_types import PDU_TYPES, UNKNOWN, Geometry, type_name
from gateway.dis.pdus import Pdus
from gateway.dis.reckoning import IN_BODY_AXES
from gateway.engine.counters import Counters
from gateway.engine.transforms import Transform
from orientation.kernels import quaternion
from orientation.kernels.ops import Ops, Real, Vec

# For some rows of a batch: whether each one's entity is known, and its last `layout.STATE`.
Subjects = Callable[[Pdus, Ints], tuple[Mask, Array]]

_FLIP = np.array([[1.0], [-1.0], [-1.0]])
_ANTENNA_PATTERN_TYPE = 69


def _patch(
    data: Bytes,
    start: Ints,
    geometry: Geometry,
    transform: Transform,
    position: Floats,
    in_body: Mask | None = None,
) -> None:
    moves = transform.moves and geometry.position is not None
    angles_at = geometry.orientation if transform.changes_angles else None
    vectors_at = geometry.vectors if transform.turns_vectors else ()
    fields = [start + at for at in (angles_at, *vectors_at) if at is not None]

    def formula(xp: Ops, position: Vec, *triples: Vec) -> list[Real]:
        placed = transform.place(xp, position)
        results = list(placed.position) if moves else []
        if angles_at is not None:
            results += transform.angles(xp, triples[0], placed.attitude)
        if placed.vectors is not None:
            for triple in triples[angles_at is not None :]:
                results += quaternion.rotate(placed.vectors, triple)
        return results

    if moves or fields:
        results = compute(formula, position, *[read_vectors(data, at, F32) for at in fields])
        if transform.moves and geometry.position is not None:
            write_vectors(data, start + geometry.position, F64, results[:3])
        for index, at in enumerate(fields):
            is_vector = index >= (angles_at is not None)
            first = 3 * (index + moves)
            only = ~in_body if is_vector and in_body is not None else None
            write_vectors(data, at, F32, results[first : first + 3], only)
    if transform.flips_body and in_body is not None and some(in_body):
        for offset in geometry.vectors:
            at = start[in_body] + offset
            write_vectors(data, at, F32, read_vectors(data, at, F32) * _FLIP)


def _patch_entity_extras(data: Bytes, start: Ints, transform: Transform) -> None:
    if transform.changes_spin:
        at = start + layout.ANGULAR_VELOCITY
        p, q, r = read_vectors(data, at, F32)
        write_vectors(data, at, F32, np.array(transform.spin((p, q, r))))
    if transform.leaves_standard:
        if transform.changes_angles:
            export_other_parameters(data, start, transform.radians_per_unit_out)
    elif transform.moves or transform.changes_angles:
        refresh_other_parameters(data, start)


def _patch_nested(pdus: Pdus, rows: Ints, kind: int, transform: Transform) -> int:
    """Returns how many PDUs had lists that ran past their end."""
    if kind == layout.TRANSMITTER:
        rows = rows[pdus.data.take(pdus.start[rows] + _ANTENNA_PATTERN_TYPE, mode="clip") == 1]
    broken = 0
    for row in rows.tolist():
        pdu, start = pdus.pdu(row), pdus.start[row : row + 1]
        try:
            for geometry in GEOMETRY_LOCATORS[kind](pdu):
                struct.unpack_from(f"{geometry.end}x", pdu)
                at = geometry.position or geometry.located_by or 0
                _patch(
                    pdus.data, start, geometry, transform, read_vectors(pdus.data, start + at, F64)
                )
        except struct.error:
            broken += 1
    return broken


def _patch_fixed(
    pdus: Pdus, rows: Ints, kind: int, geometry: Geometry, transform: Transform, subjects: Subjects
) -> int:
    """Returns how many PDUs were too short, or had no place to be converted at."""
    data, total = pdus.data, len(rows)
    if kind != layout.ENTITY_STATE:
        rows = rows[pdus.length[rows] >= max(geometry.end, (geometry.algorithm or 0) + 1)]
    if geometry.position is not None:
        position = read_vectors(data, pdus.start[rows] + geometry.position, F64)
    elif transform.depends_on_position:
        known, states = subjects(pdus, rows)
        rows, position = rows[known], states["position"][known].T.astype(np.float64)
        position = compute(transform.input_position, position)
    else:
        position = np.zeros((3, len(rows)))
    missed = total - len(rows)
    if kind == layout.TRANSMITTER:
        stated = position.any(axis=0)
        rows, position = rows[stated], position[:, stated]
    start, in_body = pdus.start[rows], None
    if transform.turns_vectors or transform.flips_body:
        if geometry.algorithm is not None:
            in_body = IN_BODY_AXES[data[start + geometry.algorithm]]
        elif kind == layout.ENTITY_STATE_UPDATE:
            known, states = subjects(pdus, rows)
            in_body = known & IN_BODY_AXES[states["algorithm"]]
    _patch(data, start, geometry, transform, position, in_body)
    if kind == layout.ENTITY_STATE:
        _patch_entity_extras(data, start, transform)
    return missed


def transform_pdus(
    pdus: Pdus, transform: Transform, subjects: Subjects, counters: Counters
) -> None:
    for kind in pdus.kinds():
        entry, rows, missed = PDU_TYPES.get(kind, UNKNOWN), where(pdus.kind == kind), 0
        # Lists come first, because they may be located by the main position as it came.
        if kind in GEOMETRY_LOCATORS:
            missed += _patch_nested(pdus, rows, kind, transform)
        if entry.geometry is not None:
            missed += _patch_fixed(pdus, rows, kind, entry.geometry, transform, subjects)
        if missed:
            detail = f"{type_name(kind)} is too short or its entity unknown, so passes unconverted"
            counters.warn("not_converted", missed, detail)
        if entry.hidden_geometry:
            detail = f"any geometry inside {type_name(kind)} PDUs passes unconverted"
            counters.inform("opaque_geometry", len(rows), detail)


def non_finite(pdus: Pdus) -> Ints | None:
    """The rows whose position or attitude is not a usable number, if there are any."""
    bad = []
    for kind in pdus.kinds():
        geometry = PDU_TYPES.get(kind, UNKNOWN).geometry
        if geometry is None or geometry.position is None:
            continue
        rows = where((pdus.kind == kind) & (pdus.length >= geometry.end))
        start = pdus.start[rows]
        usable = abs(read_vectors(pdus.data, start + geometry.position, F64)) < LARGEST
        if geometry.orientation is not None:
            usable &= abs(read_vectors(pdus.data, start + geometry.orientation, F32)) < LARGEST
        if not every(usable):
            bad.append(rows[~usable.all(axis=0)])
    return np.concatenate(bad) if bad else None
