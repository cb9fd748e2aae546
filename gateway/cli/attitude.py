"""`attitude`: prints one attitude in every representation."""

import json
from typing import Any

import click
import numpy as np

from gateway.cli import options
from orientation import Rotation, geocentric_angles_from_local, local_angles_from_geocentric

Triple = tuple[float, float, float]
_LATITUDE = options.Parsed("degrees", lambda text: options.number(text, -90, 90))
_LONGITUDE = options.Parsed("degrees", lambda text: options.number(text, -180, 360))


def _representations(
    lat: float, lon: float, hpr: Triple | None, dis: Triple | None
) -> dict[str, Any]:
    given = dis or geocentric_angles_from_local(hpr or (0, 0, 0), lat, lon, degrees=True)
    world_from_body = Rotation.from_euler("zyx", given, axes="body", degrees=True)
    angles = world_from_body.as_euler("zyx", axes="body", degrees=True)
    local = local_angles_from_geocentric(angles, lat, lon, degrees=True).round(12) + 0.0
    quaternion = world_from_body.as_quaternion(scalar="first")
    axis, angle = world_from_body.as_axis_angle(degrees=True)
    return {
        "lat": lat,
        "lon": lon,
        **dict(zip(("heading", "pitch", "roll"), (local[0] % 360, *local[1:]), strict=True)),
        **dict(zip(("psi", "theta", "phi"), angles.tolist(), strict=True)),
        "psi_theta_phi_rad": np.radians(angles).tolist(),
        "gimbal_lock": bool(world_from_body.is_gimbal_locked("zyx", axes="body")),
        "quaternion_wxyz": (quaternion * (-1 if quaternion[0] < 0 else 1)).tolist(),
        "axis": axis.tolist(),
        "angle": float(angle),
        "euler_zxz": world_from_body.as_euler("zxz", axes="body", degrees=True).tolist(),
        "world_from_body": world_from_body.as_rotation_matrix().tolist(),
        "body_from_world": world_from_body.as_orientation_matrix().tolist(),
    }


@click.command()
@click.option("--lat", type=_LATITUDE, required=True, help="Latitude, north positive.")
@click.option("--lon", type=_LONGITUDE, required=True, help="Longitude, east positive.")
@click.option(
    "--hpr",
    type=options.NUMBER,
    nargs=3,
    metavar="H P R",
    help="Heading, pitch and roll at that place.",
)
@click.option(
    "--dis",
    type=options.NUMBER,
    nargs=3,
    metavar="PSI THETA PHI",
    help="The geocentric DIS Euler angles.",
)
@options.as_json
def attitude(lat: float, lon: float, hpr: Triple | None, dis: Triple | None, as_json: bool) -> None:
    """Convert an attitude to or from DIS angles.

    Give a place, and either heading, pitch and roll or the DIS Euler angles. The attitude is
    printed in both forms, and as a quaternion and a matrix. Give all angles in degrees.
    """
    if (hpr is None) == (dis is None):
        raise click.UsageError("Give either --hpr or --dis.")
    found = _representations(lat, lon, hpr, dis)
    if as_json:
        click.echo(json.dumps(found, indent=2))
        return
    rows = {
        "Heading, pitch, roll (deg)": [found["heading"], found["pitch"], found["roll"]],
        "DIS psi, theta, phi (deg)": [found["psi"], found["theta"], found["phi"]],
        "DIS psi, theta, phi (rad)": found["psi_theta_phi_rad"],
        "Quaternion w, x, y, z": found["quaternion_wxyz"],
        "Axis, and angle (deg)": [*found["axis"], found["angle"]],
        "Euler z-x-z, body axes (deg)": found["euler_zxz"],
    }
    names = (f"Body {name} in geocentric axes" for name in "xyz")
    for name, values in (rows | dict(zip(names, found["body_from_world"], strict=True))).items():
        click.echo(f"{name:<29}" + "".join(f"{value:z12.6f}" for value in values))
    if found["gimbal_lock"]:
        click.echo("The DIS angles are at gimbal lock: only psi and phi together have a meaning.")
