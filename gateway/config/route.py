"""A route: what it lets through, what it changes and how it emits."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from gateway.config.frame import Place
from gateway.config.section import Mistake, Section
from gateway.config.values import (
    AnyCase,
    AnyNumber,
    Byte,
    Distinct,
    EntityId,
    ForceNumber,
    IdPattern,
    Latitude,
    Longitude,
    Marking,
    Name,
    OneOrMore,
    PduTypeNumber,
    Positive,
    Sender,
    SimulationAddress,
    TypePattern,
)
from gateway.dis.identifiers import force_text
from gateway.dis.pdu_types import type_name


class Circle(Section):
    """An area around a place."""

    lat: Latitude
    lon: Longitude
    radius: Positive
    """Metres over the ground, at any height."""

    def __str__(self) -> str:
        return f"{{lat: {self.lat:.10g}, lon: {self.lon:.10g}, radius: {self.radius:.10g}}}"


class Band(Section):
    """A range of radio frequencies in hertz, with both ends included. One number is a channel."""

    min: Annotated[float, Field(ge=0)] = 0.0
    max: Annotated[float, Field(ge=0)] | None = None

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if not self.model_fields_set:
            raise Mistake("a range of frequencies needs `min`, `max` or both")
        if self.max is not None and self.max < self.min:
            raise Mistake("`max` is below `min`", "max")
        return self

    def __contains__(self, hertz: float) -> bool:
        return self.min <= hertz and (self.max is None or hertz <= self.max)

    def __str__(self) -> str:
        if self.min == self.max:
            return f"{self.min:.0f}"
        ends = [
            f"{key}: {hertz:.0f}"
            for key, hertz in self
            if key in self.model_fields_set and hertz is not None
        ]
        return f"{{{', '.join(ends)}}}"


def _channel_as_band(given: Any) -> Any:
    if not isinstance(given, str | int | float):
        return given
    try:
        hertz = float(given)
    except ValueError:
        hertz = math.nan
    if not 0 <= hertz < math.inf:
        raise ValueError(f"'{given}' is not hertz, such as 243e6, or {{min: 225e6, max: 400e6}}")
    return {"min": hertz, "max": hertz}


Frequency = Annotated[Band, BeforeValidator(_channel_as_band, json_schema_input_type=Band | float)]


_VALUES_IN_WORDS: dict[str, Callable[[Any], str]] = {"pdu_type": type_name, "force": force_text}


class Rule(Section):
    """Matches a PDU if all its conditions hold. A list in a condition means any of its values."""

    # Each key needs an entry in `CONDITIONS`, in engine/conditions.py. Make it a `OneOrMore`,
    # because `__str__`, `rule_text` and `explain` take every key but `within` for a list.
    exercise: OneOrMore[Byte] = ()
    pdu_type: OneOrMore[PduTypeNumber] = ()
    entity: OneOrMore[IdPattern] = ()
    entity_type: OneOrMore[TypePattern] = ()
    marking: OneOrMore[str] = ()
    force: OneOrMore[ForceNumber] = ()
    within: Circle | None = None
    sender: OneOrMore[Sender] = ()
    """Where the datagram came from: an address, ADDRESS:PORT or a subnet."""
    frequency: OneOrMore[Frequency] = ()
    """Hertz. A Signal or a Receiver follows its radio's last Transmitter."""

    @model_validator(mode="after")
    def _has_a_condition(self) -> Self:
        if not any(value for _, value in self):
            raise Mistake("a rule needs at least one condition")
        return self

    def __str__(self) -> str:
        """Returns the rule as it could stand in a configuration, such as `{force: opposing}`."""
        conditions = []
        for key, given in self:
            in_words = _VALUES_IN_WORDS.get(key, str)
            values = [
                in_words(each) for each in ([given] if key == "within" and given else given or ())
            ]
            if values:
                text = values[0] if len(values) == 1 else f"[{', '.join(values)}]"
                conditions.append(f"{key}: {text}")
        return f"{{{', '.join(conditions)}}}"


class Relocate(Section):
    """Moves an exercise from one place on Earth to another."""

    origin: Place = Field(alias="from")
    target: Place = Field(alias="to")
    heading: Annotated[float, Field(ge=-360, le=360)] = 0.0
    """Degrees by which the exercise is turned clockwise about the anchor."""


class EntityRewrite(Section):
    """What a route changes about one entity. Whatever is left out stays as it is."""

    id: EntityId | None = None
    """site:application:entity. It is final: `ids` does not change it again."""
    marking: Marking | None = None
    """Up to 11 ASCII characters."""
    force: ForceNumber | None = None

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if all(value is None for _, value in self):
            raise Mistake("needs at least one of `id`, `marking` and `force`")
        return self


class Rewrite(Section):
    """What a route changes in the PDUs that it sends."""

    exercise: Byte | None = None
    ids: Annotated[dict[SimulationAddress, SimulationAddress], Distinct] = {}
    """For each site:application at the source, the one to put in its place."""
    entities: Annotated[dict[EntityId, EntityRewrite], Distinct] = {}
    """Changes for single entities, keyed by the ID that each has at the route's source."""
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
    """When a route sends an entity's state."""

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
    """A one-way path from an endpoint to one or more others."""

    name: Name | None = None
    sources: OneOrMore[Name] = Field(alias="from")
    """An endpoint, or a list of them, which makes one route for each."""
    to: OneOrMore[Name]
    allow: OneOrMore[Rule] = ()
    """If given, a PDU must match one of these rules."""
    deny: AnyNumber[Rule] = ()
    """A PDU that matches one of these rules is filtered."""
    rewrite: Rewrite = Rewrite()
    emit: Emit = Emit()

    @property
    def source(self) -> str:
        """The one source of a route in `Settings.routes`, where lists have been split."""
        (source,) = self.sources
        return source

    def split(self) -> list[Self]:
        """Returns one route for each source. If it is called NAME, they are called NAME.SOURCE."""
        if len(self.sources) == 1:
            return [self]
        names = {source: self.name and f"{self.name}.{source}" for source in self.sources}
        return [self.model_copy(update={"sources": (s,), "name": n}) for s, n in names.items()]
