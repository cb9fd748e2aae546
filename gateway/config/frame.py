"""A frame: what a simulator's positions, attitudes and vectors are measured from."""

from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from gateway.config.section import Mistake, Section
from gateway.config.values import AnyCase, Latitude, Longitude

Axes = Annotated[Literal["geocentric", "ned", "enu"], AnyCase]
_AXES = {"ned": "north-east-down", "enu": "east-north-up"}


class Place(Section):
    lat: Latitude
    lon: Longitude
    height: Annotated[float, Field(ge=-1e5, le=5e7)] = 0.0
    """Metres above the ellipsoid."""


class Convention(NamedTuple):
    """A frame and its readings with every default filled in. Equal ones need no conversion."""

    position: str = "geocentric"
    attitude: str = "geocentric"
    vectors: str = "geocentric"
    origin: Place | None = None
    tangent_at_entity: bool = False
    flu: bool = False
    degrees: bool = False
    derivative: bool = False
    body_turn: bool = True


STANDARD = Convention()


class Frame(Section):
    position: Annotated[Literal["geocentric", "geodetic", "ned", "enu"], AnyCase] = "geocentric"
    """What x, y and z hold."""
    attitude: Axes = "geocentric"
    """The axes from which psi, theta and phi are measured."""
    vectors: Axes | None = None
    """The axes of velocity and acceleration. Default: as position, and ned for geodetic."""
    origin: Place | None = None
    tangent_at: Annotated[Literal["origin", "entity"], AnyCase] | None = None
    """Where the axes of attitude and vectors stand. Default: origin, when there is one."""
    body: Annotated[Literal["frd", "flu"], AnyCase] | None = None
    """Default: flu with attitude enu, else frd."""
    angles: Annotated[Literal["radians", "degrees"], AnyCase] = "radians"

    @model_validator(mode="after")
    def _has_origin(self) -> Self:
        needs = "needs an origin, such as origin: {lat: 36, lon: -123}"
        if self.origin is None and self.position in ("ned", "enu"):
            raise Mistake(f"'{self.position}' {needs}", "position")
        if self.origin is None and self.tangent_at == "origin":
            raise Mistake(f"'origin' {needs}", "tangent_at")
        return self

    def convention(self, body_acceleration: str = "total", body_turn: bool = True) -> Convention:
        vectors = self.vectors or ("ned" if self.position == "geodetic" else self.position)
        tangent = self.attitude != "geocentric" or vectors != "geocentric"
        at_entity = tangent and (self.tangent_at == "entity" or self.origin is None)
        uses_origin = self.position in ("ned", "enu") or (tangent and not at_entity)
        return Convention(
            self.position,
            self.attitude,
            vectors,
            self.origin if uses_origin else None,
            at_entity,
            self.body == "flu" if self.body else self.attitude == "enu",
            self.angles == "degrees",
            body_acceleration == "derivative",
            body_turn,
        )


def place_in_words(place: Place) -> str:
    return f"{place.lat:.10g}, {place.lon:.10g}, {place.height:g} m"


def convention_in_words(frame: Convention) -> str:
    if frame == STANDARD:
        return "standard DIS"
    at = "the entity" if frame.tangent_at_entity else "the origin"
    parts = ["positions as latitude, longitude and height"] * (frame.position == "geodetic")
    if frame.position in _AXES:
        parts.append(f"positions in {_AXES[frame.position]} metres")
    for name, axes in (("attitudes", frame.attitude), ("vectors", frame.vectors)):
        parts += [f"{name} in {_AXES[axes]} at {at}"] if axes in _AXES else []
    parts += [f"origin {place_in_words(frame.origin)}"] if frame.origin else []
    parts += ["body axes forward-left-up"] * frame.flu + ["angles in degrees"] * frame.degrees
    parts += ["body acceleration as a derivative"] * frame.derivative
    return "; ".join(parts + ["no turn under algorithms 6 and 9"] * (not frame.body_turn))
