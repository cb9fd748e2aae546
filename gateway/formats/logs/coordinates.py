"""Latitudes and longitudes as people type them, and as simulators state them."""

import re

import numpy as np

from gateway.dis.buffers import Floats
from orientation.kernels.wgs84 import ECCENTRICITY_SQUARED, SEMI_MAJOR_M

_HEMISPHERES = {"latitude": ("N", "S"), "longitude": ("E", "W")}
_LIMITS = {"latitude": 90, "longitude": 360}
_DECIMAL = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_NUMBER = r"[0-9]+(?:[.,][0-9]+)?"
_DIVIDER = "[°º˚dD:'\u2019\u2032 ]+"
_COORDINATE = re.compile(
    rf"(?P<before>[NSEW+-]?) ?(?P<parts>{_NUMBER}(?:{_DIVIDER}{_NUMBER}){{0,2}})"
    "[°º˚'\u2019\u2032\"\u201d\u2033 ]*(?P<after>[NSEW]?)",
    re.IGNORECASE,
)


def _run_together(text: str) -> list[str]:
    """Divides DDMM.mmm or DDMMSS.s, which has up to three digits of degrees, into its parts."""
    whole, point, fraction = text.zfill(3).partition(".")
    if len(whole) > 5:
        return [whole[:-4], whole[-4:-2], whole[-2:] + point + fraction]
    return [whole[:-2] or "0", whole[-2:] + point + fraction]


def _sexagesimal(text: str, field: str, is_run_together: bool) -> float:
    if not (match := _COORDINATE.fullmatch(text)):
        raise ValueError(f"'{text}' is not a {field}")
    side, (positive, negative) = (match["before"] + match["after"]).upper(), _HEMISPHERES[field]
    if side not in ("", "+", "-", positive, negative):
        raise ValueError(f"'{text}' is not a {field}, which has a sign, {positive} or {negative}")
    parts = re.findall(_NUMBER, match["parts"].replace(",", "."))
    # No one writes degrees with four digits.
    is_run_together |= side.isalpha() and len(parts[0].partition(".")[0]) > 3
    if is_run_together and len(parts) == 1:
        parts = _run_together(parts[0])
    if any("." in part for part in parts[:-1]) or any(float(part) >= 60 for part in parts[1:]):
        raise ValueError(f"'{text}' is not in degrees, minutes and seconds")
    degrees = sum(float(part) / 60.0**power for power, part in enumerate(parts))
    return -degrees if side in ("-", negative) else degrees


def coordinate(text: str, field: str, *, is_run_together: bool = False) -> float:
    """Reads text such as -0.9058, 0.9058W, W00°54.35 or 0°54'21"W as degrees. Raises ValueError."""
    text = text.strip().replace("\u2212", "-")
    is_decimal = _DECIMAL.fullmatch(text) and not is_run_together
    degrees = float(text) if is_decimal else _sexagesimal(text, field, is_run_together)
    if abs(degrees) > _LIMITS[field]:
        raise ValueError(f"'{text}' is out of range for a {field}")
    return degrees


def geodetic_latitude(geocentric_deg: Floats, height_m: Floats) -> Floats:
    """Converts latitudes that are measured at the Earth's centre, as JSBSim's are."""
    lat = geocentric = np.radians(geocentric_deg)
    for _ in range(3):
        normal = SEMI_MAJOR_M / np.sqrt(1 - ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
        squash = 1 - ECCENTRICITY_SQUARED * normal / np.maximum(normal + height_m, SEMI_MAJOR_M / 2)
        lat = np.arctan2(np.sin(geocentric), np.cos(geocentric) * squash)
    degrees: Floats = np.degrees(lat)
    return degrees
