"""A frame: what a simulator's positions, attitudes and vectors are measured from, and in what."""

import math
import re
from collections.abc import Iterator
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from gateway.config.section import Mistake, Section
from gateway.config.values import AnyCase, Latitude, Longitude

METRES_PER = {"metres": 1.0, "feet": 0.3048, "centimetres": 0.01}
KNOT_M_S = 1852 / 3600
XYZ, PSI_THETA_PHI = ("x", "y", "z"), ("psi", "theta", "phi")

_AXES = {"ned": "north-east-down", "enu": "east-north-up"}
_COMPONENTS = {
    "geocentric": ("geocentric x", "geocentric y", "geocentric z"),
    "geodetic": ("latitude", "longitude", "height"),
    "utm": ("easting", "northing", "height"),
    "ned": ("north", "east", "down"),
    "enu": ("east", "north", "up"),
}


def _zone(given: Any) -> str:
    match = re.fullmatch(r"0?([1-9][0-9]?) ?([NS])", str(given).strip().upper())
    if not match or int(match[1]) > 60:
        raise ValueError(
            f"'{given}' is not a zone from 1 to 60 with N or S, such as 11N or 56S;"
            " the letter is the hemisphere, not the latitude band"
        )
    return match[1] + match[2]


def _each_once(names: tuple[str, str, str]) -> BeforeValidator:
    def parse(given: Any) -> tuple[str, ...]:
        listed = given if isinstance(given, list | tuple) else ()
        fields = tuple(str(field).replace(" ", "").lower().removeprefix("+") for field in listed)
        if sorted(field.removeprefix("-") for field in fields) != sorted(names):
            first, second, third = names
            raise ValueError(
                f"needs each of {first}, {second} and {third} once, in any order and with an"
                f" optional minus, such as [{second}, {first}, -{third}]"
            )
        return fields

    return BeforeValidator(parse)


def _fields_schema(names: tuple[str, str, str]) -> WithJsonSchema:
    items = {"enum": [sign + name for name in names for sign in ("", "-")]}
    return WithJsonSchema({"type": "array", "items": items, "minItems": 3, "maxItems": 3})


Axes = Annotated[Literal["geocentric", "ned", "enu"], AnyCase]
Zone = Annotated[str, BeforeValidator(_zone)]
Fields = tuple[str, str, str]
XyzFields = Annotated[Fields, _each_once(XYZ), _fields_schema(XYZ)]
AngleFields = Annotated[Fields, _each_once(PSI_THETA_PHI), _fields_schema(PSI_THETA_PHI)]
_EitherSpelling = BeforeValidator(lambda unit: str(unit).strip().lower().replace("meter", "metre"))


class Place(Section):
    """A point on the Earth, in degrees of latitude and longitude and metres of height."""

    lat: Latitude
    lon: Longitude
    height: Annotated[float, Field(ge=-1e5, le=5e7)] = 0.0
    """Metres above the ellipsoid, unless a frame's heights says otherwise."""


class Convention(NamedTuple):
    """A frame and the body-axis settings, with every default filled in.

    PDUs pass between two equal conventions without any conversion.
    """

    position: str = "geocentric"
    attitude: str = "geocentric"
    vectors: str = "geocentric"
    origin: Place | None = None
    tangent_at_entity: bool = False
    flu: bool = False
    degrees: bool = False
    derivative: bool = False
    body_turn: bool = True
    zone: str | None = None
    sea_level: bool = False
    lengths: str = "metres"
    knots: bool = False
    position_fields: Fields = XYZ
    vector_fields: Fields = XYZ
    body_fields: Fields = XYZ
    angle_fields: Fields = PSI_THETA_PHI
    nose: float = 0.0
    grid_north: bool = False


STANDARD = Convention()


class Frame(Section):
    """How a simulator fills in positions, attitudes and vectors. The defaults are standard DIS."""

    position: Annotated[Literal["geocentric", "geodetic", "ned", "enu", "utm"], AnyCase] = (
        "geocentric"
    )
    """What x, y and z hold."""
    zone: Zone | None = None
    """For position utm, such as 11N or 56S. The letter is the hemisphere."""
    north: Annotated[Literal["geographic", "grid"], AnyCase] = "geographic"
    """For position utm: whether ned and enu axes point to true north or along the grid."""
    attitude: Axes = "geocentric"
    """The axes from which psi, theta and phi are measured."""
    vectors: Axes | None = None
    """The axes of velocity and acceleration. Default: as position, and ned for geodetic and utm."""
    origin: Place | None = None
    tangent_at: Annotated[Literal["origin", "entity"], AnyCase] | None = None
    """Where the axes of attitude and vectors stand. Default: origin, when there is one."""
    body: Annotated[Literal["frd", "flu"], AnyCase] | None = None
    """Default: flu with attitude enu, else frd."""
    angles: Annotated[Literal["radians", "degrees"], AnyCase] = "radians"
    heights: Annotated[Literal["ellipsoid", "sea_level"], AnyCase] = "ellipsoid"
    """What the heights of geodetic and utm positions, and of origin, are above."""
    lengths: Annotated[Literal["metres", "feet", "centimetres"], _EitherSpelling] = "metres"
    """The unit of positions and heights. origin stays in metres."""
    speeds: Annotated[Literal["lengths", "knots"], AnyCase] = "lengths"
    """The unit of velocity: lengths a second, or knots."""
    position_fields: XyzFields = XYZ
    """The field, with an optional minus, that holds each component of a position."""
    vector_fields: XyzFields | None = None
    """The same for world vectors. Default: as position_fields, if they share its axes."""
    body_fields: XyzFields = XYZ
    """The same for velocity, acceleration and angular velocity in body axes."""
    angle_fields: AngleFields = PSI_THETA_PHI
    """The same for the turns about z, y and x."""
    nose: Annotated[float, Field(ge=-360, le=360)] = 0.0
    """Degrees to the right of the sender's x axis at which its model's nose points."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        needs = "needs an origin, such as origin: {lat: 36, lon: -123}"
        if self.origin is None and self.position in _AXES:
            raise Mistake(f"'{self.position}' {needs}", "position")
        if self.origin is None and self.tangent_at == "origin":
            raise Mistake(f"'origin' {needs}", "tangent_at")
        if self.zone is None and self.position == "utm":
            raise Mistake("'utm' needs a zone, such as zone: 11N", "position")
        if self.zone is not None and self.position != "utm":
            raise Mistake(f"only position: utm has a zone, and position is {self.position}", "zone")
        if self.north == "grid" and self.position != "utm":
            raise Mistake(f"'grid' needs position: utm, and position is {self.position}", "north")
        return self

    def convention(self, body_acceleration: str = "total", body_turn: bool = True) -> Convention:
        vectors = self.vectors or ("ned" if self.position in ("geodetic", "utm") else self.position)
        tangent = self.attitude != "geocentric" or vectors != "geocentric"
        at_entity = tangent and (self.tangent_at == "entity" or self.origin is None)
        uses_origin = self.position in _AXES or (tangent and not at_entity)
        usual_vector_fields = self.position_fields if vectors == self.position else XYZ
        return Convention(
            position=self.position,
            attitude=self.attitude,
            vectors=vectors,
            origin=self.origin if uses_origin else None,
            tangent_at_entity=at_entity,
            flu=self.body == "flu" if self.body else self.attitude == "enu",
            degrees=self.angles == "degrees",
            derivative=body_acceleration == "derivative",
            body_turn=body_turn,
            zone=self.zone,
            sea_level=self.heights == "sea_level" and self.position != "geocentric",
            lengths=self.lengths,
            knots=self.speeds == "knots",
            position_fields=self.position_fields,
            vector_fields=self.vector_fields or usual_vector_fields,
            body_fields=self.body_fields,
            angle_fields=self.angle_fields,
            nose=math.remainder(self.nose, 360.0),
            grid_north=tangent and self.north == "grid",
        )


def frame_cautions(frame: Frame) -> Iterator[str]:
    """Warnings about settings that are allowed, but are probably not what the user meant."""
    convention = frame.convention()
    if frame.origin and not convention.origin:
        yield "frame.origin has no effect; nothing is measured from it"
    elif frame.origin and frame.position == "utm" and not frame.tangent_at:
        yield "frame.origin does not shift UTM positions; it only fixes the tangent axes"
    if frame.heights == "sea_level" and not convention.sea_level:
        yield "frame.heights has no effect; geocentric positions have no height"
    if frame.north == "grid" and not convention.grid_north:
        yield "frame.north has no effect; both attitude and vectors are geocentric"


def place_in_words(place: Place) -> str:
    return f"{place.lat:.10g}, {place.lon:.10g}, {place.height:g} m"


def _positions_in_words(frame: Convention) -> Iterator[str]:
    unit = "" if frame.lengths == "metres" else f" in {frame.lengths}"
    above = " above sea level" * frame.sea_level
    if frame.position == "geodetic":
        yield f"positions as latitude, longitude and height{unit}{above}"
    elif frame.zone:
        half = "northern" if frame.zone[-1] == "N" else "southern"
        zone = f"UTM zone {frame.zone} ({half} hemisphere)"
        yield f"positions in {zone} as easting, northing and height{above}, in {frame.lengths}"
    elif frame.position in _AXES or unit:
        yield f"positions in {_AXES.get(frame.position, frame.position)} {frame.lengths}"


def _fields_in_words(frame: Convention) -> Iterator[str]:
    body = ("forward", "left", "up") if frame.flu else ("forward", "right", "down")
    turns = ("heading" if frame.attitude == "ned" and not frame.flu else "yaw", "pitch", "roll")
    for what, fields, components in (
        ("positions", frame.position_fields, _COMPONENTS[frame.position]),
        ("vectors", frame.vector_fields, _COMPONENTS[frame.vectors]),
        ("body-axis vectors", frame.body_fields, body),
        ("attitudes", frame.angle_fields, turns),
    ):
        if fields not in (XYZ, PSI_THETA_PHI):
            held = (
                f"{'minus ' * (field[0] == '-')}{component} in {field.lstrip('-')}"
                for field, component in zip(fields, components, strict=True)
            )
            yield f"{what} with {', '.join(held)}"


def convention_in_words(frame: Convention) -> str:
    if frame == STANDARD:
        return "standard DIS"
    at = "the entity" if frame.tangent_at_entity else "the origin"
    parts = list(_positions_in_words(frame))
    for name, axes in (("attitudes", frame.attitude), ("vectors", frame.vectors)):
        parts += [f"{name} in {_AXES[axes]} at {at}"] if axes in _AXES else []
    parts += ["north along the UTM grid"] * frame.grid_north
    if frame.origin:
        parts.append(f"origin {place_in_words(frame.origin)}{' above sea level' * frame.sea_level}")
    if frame.knots or frame.lengths != "metres":
        parts.append(f"speeds in {'knots' if frame.knots else f'{frame.lengths} a second'}")
    parts += ["body axes forward-left-up"] * frame.flu + ["angles in degrees"] * frame.degrees
    parts += _fields_in_words(frame)
    if frame.nose:
        side = "right" if frame.nose > 0 else "left"
        parts.append(f"the nose {abs(frame.nose):g} degrees {side} of the model's x axis")
    parts += ["body acceleration as a derivative"] * frame.derivative
    return "; ".join(parts + ["no turn under algorithms 6 and 9"] * (not frame.body_turn))
