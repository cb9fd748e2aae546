"""Rewrites standard values as a simulator with another frame would send them, with SciPy."""

import struct

import numpy as np
from scipy.spatial.transform import Rotation

from tests.support import wire
from tests.support.physics import (
    FRD_FROM_FLU,
    NED_FROM_ENU,
    from_angles,
    geodetic,
    to_angles,
    world,
    world_from_ned,
)


def _axes(name, horizon):
    return {"ned": horizon, "enu": horizon * NED_FROM_ENU}.get(name, Rotation.identity())


class Local:
    """For positions (n, 3): `position`, and the rotations into the frame's axes there."""

    def __init__(self, frame, position):
        lat, lon, height = geodetic(position)
        kind, origin = frame.get("position", "geocentric"), frame.get("origin")
        horizon = world_from_ned(lat, lon)
        self.position = np.transpose([lat, lon, height]) if kind == "geodetic" else position
        if origin:
            at_origin = world_from_ned(origin["lat"], origin["lon"])
            horizon = horizon if frame.get("tangent_at") == "entity" else at_origin
            if kind in ("ned", "enu"):
                offset = position - world(origin["lat"], origin["lon"], origin.get("height", 0))
                self.position = _axes(kind, at_origin).inv().apply(offset)
        self.vectors = _axes(
            frame.get("vectors", "ned" if kind == "geodetic" else kind), horizon
        ).inv()
        self._attitude = _axes(frame.get("attitude"), horizon).inv()
        is_flu = frame.get("body", "flu" if frame.get("attitude") == "enu" else "frd") == "flu"
        self.body = FRD_FROM_FLU if is_flu else Rotation.identity()
        self.unit = 180 / np.pi if frame.get("angles") == "degrees" else 1.0

    def angles(self, standard):
        return to_angles(self._attitude * from_angles(standard) * self.body) * self.unit


def in_frame(frame, timed):
    """Rewrites the Entity State that opens each datagram, and leaves the others out."""
    times, states = zip(*wire.states_in(timed), strict=True)
    position, angles, velocity, acceleration, spin = (
        np.array(c) for c in list(zip(*states, strict=True))[2:7]
    )
    local, in_body = (
        Local(frame, position),
        np.array([[s.algorithm in (6, 7, 8, 9)] for s in states]),
    )
    fields = {(48, "d"): local.position, (72, "f"): local.angles(angles)}
    fields[116, "f"] = local.body.apply(spin) * local.unit
    for at, vectors in ((36, velocity), (104, acceleration)):
        fields[at, "f"] = np.where(in_body, local.body.apply(vectors), local.vectors.apply(vectors))
    payloads = [bytearray(state.raw) for state in states]
    for (at, code), values in fields.items():
        for payload, value in zip(payloads, values, strict=True):
            struct.pack_into(f">3{code}", payload, at, *value)
    return list(zip(times, map(bytes, payloads), strict=True))
