"""A route: what it lets through, what it changes and how it emits."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gateway.config.frame import Place
from gateway.config.section import Mistake, Section
from gateway.config.values import (
    AnyCase,
    AnyNumber,
    Byte,
    Distinct,
    ForceNumber,
    IdPattern,
    Latitude,
    Longitude,
    Name,
    OneOrMore,
    PduTypeNumber,
    Positive,
    SimulationAddress,
    TypePattern,
)


class Circle(Section):
    lat: Latitude
    lon: Longitude
    radius: Positive
    """Metres over the ground, at any height."""


class Rule(Section):
    """Every condition given must hold. A list in a condition means any of its values."""

    exercise: OneOrMore[Byte] = ()
    pdu_type: OneOrMore[PduTypeNumber] = ()
    entity: OneOrMore[IdPattern] = ()
    entity_type: OneOrMore[TypePattern] = ()
    marking: OneOrMore[str] = ()
    force: OneOrMore[ForceNumber] = ()
    within: Circle | None = None

    @model_validator(mode="after")
    def _has_a_condition(self) -> Self:
        if not any(value for _, value in self):
            raise Mistake("a rule needs at least one condition")
        return self


class Relocate(Section):
    origin: Place = Field(alias="from")
    target: Place = Field(alias="to")
    heading: Annotated[float, Field(ge=-360, le=360)] = 0.0
    """Degrees by which the exercise is turned clockwise about the anchor."""


class Rewrite(Section):
    exercise: Byte | None = None
    ids: Annotated[dict[SimulationAddress, SimulationAddress], Distinct] = {}
    """site:application, from and to."""
    entity_types: dict[TypePattern, TypePattern] = {}
    """The first match wins. A * in the new type keeps that field."""
    version: Annotated[int, Field(ge=6, le=7)] | None = None
    relocate: Relocate | None = None

    @model_validator(mode="after")
    def _names_real_applications(self) -> Self:
        if 0 in self.ids or 0 in self.ids.values():
            raise Mistake("0:0 means 'no entity' in DIS and is never rewritten", "ids")
        return self


class Emit(Section):
    mode: Annotated[Literal["forward", "extrapolate", "interpolate", "thin"], AnyCase] = "forward"
    rate: Annotated[float, Field(ge=0.01, le=1000)] = 60.0
    """Hertz, for extrapolate and interpolate."""
    smoothing: Annotated[float, Field(ge=0, le=60)] = 0.5
    """Seconds over which the jump at a new report is blended out."""
    delay: Annotated[float, Field(gt=0, le=60)] = 0.5
    """Seconds in the past, for interpolate."""
    position_threshold: Positive = 1.0
    """Metres, for thin."""
    attitude_threshold: Positive = 3.0
    """Degrees, for thin."""
    heartbeat: Annotated[float, Field(ge=0.1, le=1200)] = 5.0
    """Seconds, for thin."""
    derive_rates: bool = False
    """Estimate the rates that a sender leaves at zero."""
    teleport: Positive = 50.0
    """Metres of error, beyond what the entity's speed explains, that count as a teleport."""

    @property
    def delay_s(self) -> float:
        return self.delay if self.mode == "interpolate" else 0.0

    @property
    def has_fixed_rate(self) -> bool:
        return self.mode in ("extrapolate", "interpolate")

    @property
    def is_timed(self) -> bool:
        return self.mode != "forward" or self.derive_rates


class Route(Section):
    name: Name | None = None
    source: Name = Field(alias="from")
    to: OneOrMore[Name]
    allow: OneOrMore[Rule] = ()
    """If given, a PDU must match one of these rules."""
    deny: AnyNumber[Rule] = ()
    """A PDU that matches one of these rules is filtered."""
    rewrite: Rewrite = Rewrite()
    emit: Emit = Emit()
