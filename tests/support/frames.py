"""Rewrites standard values as a simulator with another frame would send them, with SciPy."""

import struct
from functools import cache
from pathlib import Path

import numpy as np
import pyproj
import pytest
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

GTX = Path("/usr/share/proj/egm96_15.gtx")
METRES = {"metres": 1.0, "feet": 0.3048, "centimetres": 0.01}
XYZ, ANGLES = ["x", "y", "z"], ["psi", "theta", "phi"]
_pipeline = cache(pyproj.Transformer.from_pipeline)


def sea_level(lat, lon):
    """Returns the height of sea level above the ellipsoid, according to PROJ."""
    if not GTX.exists():
        pytest.skip("proj-data is not installed")
    shift = _pipeline(f"+proj=vgridshift +grids={GTX} +multiplier=1")
    return shift.transform(lon, lat, 0 * lat)[2]


def utm(zone, lat, lon):
    south = " +south" * (zone[-1] == "S")
    return _pipeline(f"+proj=utm +ellps=WGS84 +zone={zone[:-1]}{south}").transform(lon, lat)


def grid_north(zone, lat, lon):
    """Returns the bearing of grid north in degrees, according to PROJ."""
    grid = pyproj.Proj(proj="utm", ellps="WGS84", zone=int(zone[:-1]), south=zone[-1] == "S")
    return grid.get_factors(lon, lat).meridian_convergence


def into_fields(components, fields, names=XYZ):
    held = np.empty(np.shape(components))
    for component, field in zip(np.transpose(components), fields, strict=True):
        held[..., names.index(field.lstrip("-"))] = -component if "-" in field else component
    return held


def out_of_fields(held, fields, names=XYZ):
    return np.transpose(
        [held[..., names.index(f.lstrip("-"))] * (-1 if "-" in f else 1) for f in fields]
    )


def _axes(name, horizon):
    return {"ned": horizon, "enu": horizon * NED_FROM_ENU}.get(name, Rotation.identity())


def _position(frame, position):
    kind, length = frame.get("position", "geocentric"), METRES[frame.get("lengths", "metres")]
    above = sea_level if frame.get("heights") == "sea_level" else lambda lat, lon: 0.0
    if kind == "geocentric":
        return position / length
    if kind in ("ned", "enu"):
        lat, lon = frame["origin"]["lat"], frame["origin"]["lon"]
        offset = position - world(lat, lon, frame["origin"].get("height", 0) + above(lat, lon))
        return _axes(kind, world_from_ned(lat, lon)).inv().apply(offset) / length
    lat, lon, height = geodetic(position)
    height = height - above(lat, lon)
    if kind == "utm":
        return np.transpose([*utm(frame["zone"], lat, lon), height]) / length
    return np.transpose([lat, lon, height / length])


class Local:
    """The fields that a simulator with a local frame would send at (n, 3) positions."""

    def __init__(self, frame, position):
        kind, origin = frame.get("position", "geocentric"), frame.get("origin")
        position_fields = frame.get("position_fields", XYZ)
        self.position = into_fields(_position(frame, position), position_fields)
        place = geodetic(position)[:2]
        if origin and frame.get("tangent_at") != "entity":
            place = origin["lat"], origin["lon"]
        horizon = world_from_ned(*place)
        if frame.get("north") == "grid":
            bearing = np.multiply.outer(grid_north(frame["zone"], *place), [0, 0, 1])
            horizon = horizon * Rotation.from_rotvec(bearing, degrees=True)
        axes = frame.get("vectors", "ned" if kind in ("geodetic", "utm") else kind)
        self.vectors = _axes(axes, horizon).inv()
        self._vector_fields = frame.get("vector_fields", position_fields if axes == kind else XYZ)
        self._body_fields = frame.get("body_fields", XYZ)
        self._angle_fields = frame.get("angle_fields", ANGLES)
        self._attitude = _axes(frame.get("attitude"), horizon).inv()
        is_flu = frame.get("body", "flu" if frame.get("attitude") == "enu" else "frd") == "flu"
        nose = Rotation.from_euler("z", frame.get("nose", 0), degrees=True)
        self.body = FRD_FROM_FLU * nose if is_flu else nose
        self.unit = 180 / np.pi if frame.get("angles") == "degrees" else 1.0
        length = METRES[frame.get("lengths", "metres")]
        speed = 1852 / 3600 if frame.get("speeds") == "knots" else length
        self._metres = {"velocity": speed, "acceleration": length, "direction": 1.0}

    def angles(self, standard):
        angles = to_angles(self._attitude * from_angles(standard) * self.body.inv()) * self.unit
        return into_fields(angles, self._angle_fields, ANGLES)

    def world_vector(self, standard, kind):
        return into_fields(self.vectors.apply(standard) / self._metres[kind], self._vector_fields)

    def body_vector(self, standard, kind):
        return into_fields(self.body.apply(standard) / self._metres[kind], self._body_fields)

    def spin(self, standard):
        hand = np.linalg.det(into_fields(np.eye(3), self._body_fields))
        return self.body_vector(standard, "direction") * hand * self.unit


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
    fields[116, "f"] = local.spin(spin)
    for at, given, kind in ((36, velocity, "velocity"), (104, acceleration, "acceleration")):
        along = local.body_vector(given, kind), local.world_vector(given, kind)
        fields[at, "f"] = np.where(in_body, *along)
    payloads = [bytearray(state.raw) for state in states]
    for (at, code), values in fields.items():
        for payload, value in zip(payloads, values, strict=True):
            struct.pack_into(f">3{code}", payload, at, *value)
    return list(zip(times, map(bytes, payloads), strict=True))
