"""`protocol: flightgear`: one aircraft's native FDM packets, from FlightGear or JSBSim."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, BeforeValidator, WithJsonSchema

from gateway.config.frame import Frame
from gateway.config.protocols import ProtocolEndpoint
from gateway.config.section import Mistake, Section
from gateway.config.values import Byte, ForceNumber
from gateway.dis import identifiers, layout

_MAX_MARKING_LENGTH = layout.CAPABILITIES - layout.MARKING
_Text = WithJsonSchema({"type": ["string", "number"]})


def _entity_id(given: Any) -> int:
    packed = identifiers.parse_exact(str(given), identifiers.ID_FIELDS)
    if not packed or layout.ALL_IDS in (packed >> 32, packed >> 16 & 0xFFFF, packed & 0xFFFF):
        raise ValueError(f"'{given}' names no entity: in DIS 0:0:0 means none, and 65535 all")
    return packed


def _entity_type(given: Any) -> int:
    text = str(given).replace(":", ".")
    left_out = len(identifiers.TYPE_FIELDS) - len(text.split("."))
    return identifiers.parse_exact(text + ".0" * left_out, identifiers.TYPE_FIELDS)


def _marking(text: str) -> str:
    if len(text) > _MAX_MARKING_LENGTH or not (text.isascii() and text.isprintable()):
        raise ValueError(f"a marking is at most {_MAX_MARKING_LENGTH} printable ASCII characters")
    return text


def _only_heights(given: Any) -> Any:
    for key in given if isinstance(given, dict) else ():
        if key != "heights":
            raise Mistake("native FDM defines all of its frame but `heights`", key)
    return {"heights": "sea_level"} | (given or {}) if isinstance(given, dict | None) else given


_HEIGHTS_SCHEMA = {
    "type": "object",
    "properties": {"heights": {"enum": ["sea_level", "ellipsoid"]}},
    "additionalProperties": False,
}


class FlownEntity(Section):
    """The DIS identity of the aircraft, which native FDM packets do not carry."""

    id: Annotated[int, BeforeValidator(_entity_id), _Text]
    """site:application:entity."""
    type: Annotated[int, BeforeValidator(_entity_type), _Text] = _entity_type("1.2")
    """Such as 1.2.225.1.3. Fields left off the end are 0. Default: 1.2, an air platform."""
    marking: Annotated[str, AfterValidator(_marking), _Text] = ""
    force: ForceNumber = layout.FORCES.index("other")
    exercise: Byte = 1


class FlightGearEndpoint(ProtocolEndpoint):
    """An endpoint that receives one aircraft from a flight simulator."""

    can_be_destination: ClassVar[bool] = False
    shared_keys = ("listen", "interface", "allow_sources", "receive_buffer")

    protocol: Literal["flightgear"] = "flightgear"
    entity: FlownEntity
    """The aircraft's ID, type, marking, force and exercise in DIS."""
    # The connector applies `heights` and delivers geocentric DIS, so the engine converts nothing.
    frame: Annotated[Frame, BeforeValidator(_only_heights), WithJsonSchema(_HEIGHTS_SCHEMA)] = (
        Frame(heights="sea_level")
    )
    """Only heights: sea_level for FlightGear (the default), or ellipsoid for JSBSim."""

    def in_words(self, receiving: bool) -> str:
        entity = self.entity
        above = "sea level" if self.frame.heights == "sea_level" else "the ellipsoid"
        marking = f" '{entity.marking}'" if entity.marking else ""
        return (
            f"{super().in_words(receiving)} in native FDM with heights above {above},"
            f" as entity {identifiers.id_text(entity.id)}{marking}"
            f" (type {identifiers.type_text(entity.type)},"
            f" force {identifiers.force_text(entity.force)}, exercise {entity.exercise})"
        ).lstrip()


SETTINGS = FlightGearEndpoint
