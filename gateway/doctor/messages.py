"""The codes and the wording of the findings about a frame."""

from gateway.config.frame import Frame, convention_in_words
from gateway.doctor import checks
from gateway.doctor.search.priors import Keys

MOVE_IT = "Capture an entity that moves and turns; an aircraft that climbs and banks is best."
NO_CONVENTION = "No known convention explains it, so nothing is converted. Ask the sender."

_POSITION = (checks.HEIGHT, checks.VELOCITY)
_ATTITUDE = (checks.TILT, checks.NOSE, checks.SPIN)
_MOTION = (checks.VELOCITY,)
# For each key of a frame: its finding's code, the checks that show it, and what is amiss.
KEYS = {
    "position": ("position_frame", _POSITION, "The position fields are not geocentric"),
    "lengths": ("length_units", _POSITION, "Lengths are not in metres"),
    "position_fields": ("position_fields", _POSITION, "Position fields are swapped or negated"),
    "attitude": ("attitude_frame", _ATTITUDE, "Local angles are sent in place of the DIS angles"),
    "angles": ("angle_units", _ATTITUDE, "Angles are in degrees, not radians"),
    "angle_fields": ("angle_fields", _ATTITUDE, "Angle fields are swapped or negated"),
    "body": ("body_axes", _ATTITUDE, "Entities appear upside down"),
    "nose": ("model_nose", _ATTITUDE, "The model's nose is not along its x axis"),
    "vectors": ("vector_frame", _MOTION, "Velocity is not along the axes of the positions"),
    "vector_fields": ("vector_frame", _MOTION, "Velocity fields are swapped or negated"),
    "north": ("grid_north", _MOTION, "Directions are measured from grid north, not true north"),
    "speeds": ("velocity_scale", _MOTION, "Velocity is in knots, 1.94 times too large"),
    "body_fields": ("body_axes", (checks.SPIN, *_MOTION), "Rates are along other body axes"),
}
_AXES = {"ned": "north-east-down", "enu": "east-north-up", "geocentric": "geocentric"}
_POSITIONS = {
    "geodetic": "latitude, longitude and height",
    "utm": "UTM easting, northing and height",
    "ned": "local north, east and down",
    "enu": "local east, north and up",
}
_BODIES = {"flu": "forward-left-up", "frd": "forward-right-down, against axes that point up"}

# Mistakes that only the sender can correct. For each code: the checks that show it, and a summary.
CAUSES = {
    "spherical_earth": (
        (checks.HEIGHT,),
        "Heights make sense on a spherical Earth, but not on the WGS 84 ellipsoid.",
    ),
    "position_radians": (
        _POSITION,
        "The position fields hold latitude and longitude in radians, and height.",
    ),
    "velocity_scale": (
        _MOTION,
        "Velocity is not the speed at which entities move: other units, or not real time.",
    ),
    "velocity_body_axes": (
        _MOTION,
        "Velocity is in body axes, but the algorithm (2 to 5) says world axes.",
    ),
    "velocity_world_axes": (
        _MOTION,
        "Velocity is in world axes, but the algorithm (6 to 9) says body axes.",
    ),
    "angular_velocity_world_axes": (
        (checks.SPIN,),
        "Angular velocity is given about world axes, not the body's.",
    ),
    "angular_velocity_euler_rates": (
        (checks.SPIN,),
        "Angular velocity holds the rates of the Euler angles, not body rates.",
    ),
    "angular_velocity_units": (
        (checks.SPIN,),
        "Angular velocity is not in the same unit as the angles.",
    ),
    "angular_velocity_axes": (
        (checks.SPIN,),
        "Angular velocity has its components negated or in another order.",
    ),
}

# For each check that can fail: the code and the words for when nothing explains it.
UNEXPLAINED = {
    checks.HEIGHT: ("unexplained_position", "Entities are at heights where they cannot be."),
    checks.TILT: ("unexplained_attitude", "Entities lean further than their kind can."),
    checks.NOSE: ("unexplained_attitude", "Entities do not point where they are going."),
    checks.VELOCITY: ("dead_reckoning", "Velocity does not lead to the next position."),
    checks.JUMPS: ("dead_reckoning", "Entities often jump far from where their velocity leads."),
    checks.ACCELERATION: ("dead_reckoning", "Acceleration does not lead to the next velocity."),
    checks.SPIN: ("dead_reckoning", "Angular velocity does not lead to the next attitude."),
}


def key_in_words(key: str, keys: Keys) -> str:
    value, problem = keys[key], KEYS[key][2]
    if key == "position":
        return f"The position fields hold {_POSITIONS[value]}, not geocentric metres."
    if key == "lengths":
        return f"Lengths are in {value}, not metres."
    if key == "attitude":
        return f"Angles from {_AXES[value]} axes are sent in place of the DIS angles."
    if key == "vectors":
        return f"Velocity and acceleration are along {_AXES[value]} axes, unlike the positions."
    if key == "body":
        return f"Body axes are {_BODIES[value]}, so entities appear upside down."
    if key == "nose":
        return f"The model's nose is {value} degrees to the right of its x axis."
    if key.endswith("_fields"):
        layout = Frame(**keys).convention()
        with_it = convention_in_words(layout).split("; ")
        plain = layout._replace(**{key: type(layout)._field_defaults[key]})
        told = [part for part in with_it if part not in convention_in_words(plain).split("; ")]
        return f"{problem}: it sends {told[0]}." if told else f"{problem}."
    return f"{problem}."


def assumptions(keys: Keys, missing: Keys) -> str:
    """Tells the user what the fix assumes, or what it still needs."""
    if "zone" in missing:
        return "No traffic can tell a UTM zone: ask for it, and give --zone, such as --zone 11N."
    if missing:
        return "No traffic can tell a local origin: ask for it, and give --origin LAT,LON,HEIGHT."
    if keys["position"] in ("ned", "enu"):
        return "Traffic cannot show where north is in local axes: look at an entity on the map."
    heights = "If its heights are above sea level, add heights: sea_level."
    if keys["position"] == "utm" and "north" not in keys:
        north = "This traffic does not show whether it uses grid north. If so, add north: grid."
        return f"{north} {heights}"
    if keys["position"] != "geocentric":
        return heights
    return ""
