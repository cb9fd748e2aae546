"""Applies a transform to the bytes of one PDU, or of many PDUs at once."""

import math
import struct

import numpy as np

from gateway.dis.buffers import Array, Mask
from gateway.dis.pdu_types import Geometry
from gateway.engine.frames.steps import Step
from gateway.engine.frames.transforms import Transform
from orientation.kernels.ops import ARRAYS, FLOATS, Vec

DOUBLES, SINGLES = struct.Struct(">3d"), struct.Struct(">3f")
_NO_NUMBERS = (math.nan, math.nan, math.nan)
_LARGEST_SINGLE = float(np.finfo(np.float32).max)


def _changing(*fields: tuple[int | None, Step | None]) -> list[tuple[int, Step]]:
    return [(at, step) for at, step in fields if at is not None and step is not None]


class Plan:
    """The fields of one PDU type that a transform changes: the offset and the step of each."""

    def __init__(
        self, transform: Transform, geometry: Geometry, spin_at: int | None = None
    ) -> None:
        self.position_at, self.algorithm_at = geometry.position, geometry.algorithm
        self.end = max(geometry.end, (geometry.algorithm or 0) + 1)
        self._move = transform.position
        self._horizon_at = transform.horizon_at
        self._enters_standard = transform.enters_standard
        vectors = list(zip(geometry.vectors, geometry.vector_kinds, strict=False))
        self._turns = _changing((geometry.orientation, transform.angles), (spin_at, transform.spin))
        self._world = _changing(*[(at, transform.world.get(name)) for at, name in vectors])
        self._body = _changing(*[(at, transform.body.get(name)) for at, name in vectors])
        self._fields = (self._turns + self._world, self._turns + self._body)

    def patch(self, pdu: bytearray, in_body_axes: bool, place: Vec | None = None) -> None:
        """Converts one PDU in place. A vector that cannot be computed or stored becomes NaN.

        If the PDU has no position of its own, `place` is the geocentric position of its local axes.
        """
        at = self.position_at
        if at is not None:
            place = DOUBLES.unpack_from(pdu, at)
            if self._move is not None:
                try:
                    moved = self._move(FLOATS, place, None)
                except (ArithmeticError, ValueError):
                    moved = _NO_NUMBERS
                DOUBLES.pack_into(pdu, at, *moved)
                if self._enters_standard:
                    place = moved
        horizon = self._horizon_at(FLOATS, place) if self._horizon_at and place else None
        for at, step in self._fields[in_body_axes]:
            try:
                x, y, z = step(FLOATS, SINGLES.unpack_from(pdu, at), horizon)
                SINGLES.pack_into(pdu, at, x, y, z)
            except (ArithmeticError, ValueError):
                SINGLES.pack_into(pdu, at, *_NO_NUMBERS)

    @np.errstate(all="ignore")
    def patch_rows(self, pdus: Array, in_body_axes: Mask) -> Mask:
        """Patches a table of bytes that has one PDU, with a position, in each row.

        Returns a mask of the rows whose results are all finite. The others must be discarded.
        """

        def field(at: int, code: str) -> Array:
            return np.ndarray((3, len(pdus)), code, pdus.data, at, (int(code[2]), pdus.shape[1]))

        def read(view: Array) -> Vec:
            x, y, z = view.astype(np.float64, order="C")
            return x, y, z

        assert self.position_at is not None
        position = field(self.position_at, ">f8")
        place, results = read(position), [np.zeros((1, len(pdus)))]
        if self._move is not None:
            moved = self._move(ARRAYS, place, None)
            position[:] = result = np.array(moved)
            results.append(result)
            if self._enters_standard:
                place = moved
        horizon = self._horizon_at(ARRAYS, place) if self._horizon_at else None
        groups: list[tuple[list[tuple[int, Step]], Mask | bool]] = [(self._fields[False], True)]
        if np.count_nonzero(in_body_axes):
            groups = [(self._turns, True), (self._world, ~in_body_axes), (self._body, in_body_axes)]
        for fields, rows in groups:
            for at, step in fields:
                view = field(at, ">f4")
                result = np.array(step(ARRAYS, read(view), horizon))
                np.copyto(view, result, where=rows)
                results.append(result)
        is_valid: Mask = abs(np.concatenate(results)).max(axis=0) <= _LARGEST_SINGLE
        return is_valid
