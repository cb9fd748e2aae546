"""Builds the common PDUs from local terms: degrees, metres and seconds.

Each builder fills in a blank PDU with `Pdu.replace`, so it also takes any name that `replace`
takes, such as `exercise`, and raises the same errors. A new PDU is DIS 7 in exercise 1.

`time` is in seconds since 1970, and gives the PDU its timestamp. This layer reads no clock, so
`gateway.api.builders` supplies the present as the default.
"""

from collections.abc import Sequence
from typing import Any

from gateway.dis import layout, timestamps
from gateway.dis.motion import FULL_WORLD
from gateway.dis.pdu_types import PDU_TYPES
from gateway.dis.table import forms
from gateway.dis.table.management import VARIABLE_DATUM
from gateway.dis.view import values
from gateway.dis.view.geometry import forward_ned
from gateway.dis.view.local_changes import checked
from gateway.dis.view.pdu import Pdu
from orientation.kernels import vector

Id = str | Sequence[int]
NOBODY, EVERYONE = "0:0:0", "65535:65535:65535"
_ENTITY_INFORMATION, _WARFARE, _SIMULATION_MANAGEMENT = 1, 2, 5
# A Comment's fixed part is followed by two counts: no fixed datums, and one variable datum.
_ONE_VARIABLE_DATUM = (0).to_bytes(4) + (1).to_bytes(4)
MAX_COMMENT_BYTES = (
    layout.LARGEST_PDU_BYTES
    - PDU_TYPES[layout.COMMENT].size
    - len(_ONE_VARIABLE_DATUM)
    - VARIABLE_DATUM.size
)


def _blank(pdu_type: int, family: int, time: float | None, lists: bytes = b"") -> Pdu:
    with values.naming("time"):
        time = None if time is None else values.seconds_since_1970(time)
    pdu = bytearray(bytes(PDU_TYPES[pdu_type].size) + lists)
    header = {
        forms.VERSION: layout.NEWEST_VERSION,
        forms.EXERCISE: 1,
        forms.PDU_TYPE: pdu_type,
        forms.FAMILY: family,
        forms.TIMESTAMP: timestamps.relative_stamp(time or 0.0),
        forms.LENGTH: len(pdu),
    }
    for field, number in header.items():
        field.write(pdu, 0, number)
    return Pdu(bytes(pdu), time)


def _with_renamed(pdu: Pdu, **arguments: tuple[str, Any]) -> Pdu:
    """Sets fields whose builder argument has a shorter name, so that an error names the argument.

    Each is given as `argument=(field, value)`, such as `target=("targetEntityID", "1:2:3")`.
    """
    for argument, (name, value) in arguments.items():
        try:
            pdu = pdu.replace(**{name: value})
        except ValueError as error:
            raise ValueError(argument + str(error).removeprefix(name)) from None
    return pdu


def entity_state(
    *,
    entity: Id,
    lat: float,
    lon: float,
    entity_type: Id = "0",
    marking: str = "",
    force: str | int = "other",
    time: float | None = None,
    **changes: Any,
) -> Pdu:
    """Builds an Entity State PDU, with dead-reckoning algorithm 4.

    Give `height`, `heading`, `pitch`, `roll` and `speed` where they are not zero. The entity moves
    along its nose, unless `velocity_ned` is given in place of `speed`.
    """
    blank = _blank(layout.ENTITY_STATE, _ENTITY_INFORMATION, time)
    named = {"entity": entity, "entity_type": entity_type, "marking": marking, "force": force}
    return blank.replace(**{"algorithm": FULL_WORLD, "lat": lat, "lon": lon} | named | changes)


def _weapon_event(pdu: Pdu, event: int | Id, changes: dict[str, Any]) -> Pdu:
    """Fills in what Fire and Detonation share, in a PDU that already has its firing entity."""
    if not isinstance(event, str | Sequence):
        site, application, _ = pdu.fields["firingEntityID"].values()
        event = site, application, event
    # These PDUs have no orientation, so a heading and a pitch only give the velocity's direction.
    if "speed" not in changes and (angle := min({"heading", "pitch"} & changes.keys(), default="")):
        raise ValueError(f"{angle}: it is only the direction of the velocity, so give speed too")
    if "speed" in changes and "velocity_ned" not in changes:
        heading, pitch = (checked(name, changes.pop(name, 0.0)) for name in ("heading", "pitch"))
        speed = checked("speed", changes.pop("speed"))
        changes["velocity_ned"] = vector.scale(forward_ned((heading, pitch, 0.0)), speed)
    changes = {"quantity": 1} | changes
    descriptor = {
        name: (f"descriptor.{name}", changes.pop(name))
        for name in ("warhead", "fuse", "quantity", "rate")
        if name in changes
    }
    return _with_renamed(pdu, event=("eventID", event), **descriptor).replace(**changes)


def fire(
    *,
    entity: Id,
    lat: float,
    lon: float,
    target: Id = NOBODY,
    munition: Id = NOBODY,
    munition_type: Id = "2",
    event: int | Id = 1,
    time: float | None = None,
    **changes: Any,
) -> Pdu:
    """Builds a Fire PDU for a shot by `entity` from the given place.

    `munition` is the ID of the munition, if it is an entity. `event` is the shot's number, which
    its Detonation repeats. Further arguments are `height`; `speed` with `heading` and `pitch`;
    `range`; and the descriptor's `warhead`, `fuse`, `quantity` and `rate`.
    """
    pdu = _with_renamed(
        _blank(layout.FIRE, _WARFARE, time).replace(entity=entity),
        target=("targetEntityID", target),
        munition=("munitionExpendableID", munition),
        munition_type=("descriptor.munitionType", munition_type),
    )
    return _weapon_event(pdu, event, {"lat": lat, "lon": lon} | changes)


def detonation(
    *,
    entity: Id,
    lat: float,
    lon: float,
    target: Id = NOBODY,
    munition: Id = NOBODY,
    munition_type: Id = "2",
    event: int | Id = 1,
    result: str | int = "detonation",
    time: float | None = None,
    **changes: Any,
) -> Pdu:
    """Builds a Detonation PDU at the given place, for a shot that `entity` fired.

    It takes the arguments of `fire` except `range`. `result` is a number or a word such as
    `entity_impact`, `ground_impact` or `dud`.
    """
    pdu = _with_renamed(
        _blank(layout.DETONATION, _WARFARE, time).replace(entity=entity),
        target=("targetEntityID", target),
        munition=("explodingEntityID", munition),
        munition_type=("descriptor.munitionType", munition_type),
        result=("detonationResult", result),
    )
    return _weapon_event(pdu, event, {"lat": lat, "lon": lon} | changes)


def _management(
    pdu_type: int, entity: Id, receiver: Id, time: float | None, lists: bytes = b""
) -> Pdu:
    blank = _blank(pdu_type, _SIMULATION_MANAGEMENT, time, lists)
    return _with_renamed(blank.replace(entity=entity), receiver=("receivingEntityID", receiver))


def start(
    *, entity: Id = NOBODY, receiver: Id = EVERYONE, time: float | None = None, **changes: Any
) -> Pdu:
    """Builds a Start/Resume PDU from `entity`, which asks `receiver` to start at `time`."""
    pdu = _management(layout.START_RESUME, entity, receiver, time)
    return pdu.replace(**{"realWorldTime": time or 0, "simulationTime": time or 0} | changes)


def stop(
    *,
    entity: Id = NOBODY,
    receiver: Id = EVERYONE,
    reason: str | int = "recess",
    time: float | None = None,
    **changes: Any,
) -> Pdu:
    """Builds a Stop/Freeze PDU from `entity`, which asks `receiver` to stop at `time`.

    The reason `recess` is a pause, and `termination` is the end of the exercise.
    """
    pdu = _management(layout.STOP_FREEZE, entity, receiver, time)
    return pdu.replace(**{"realWorldTime": time or 0, "reason": reason} | changes)


def comment(
    text: str,
    *,
    entity: Id = NOBODY,
    receiver: Id = EVERYONE,
    time: float | None = None,
    **changes: Any,
) -> Pdu:
    """Builds a Comment PDU from `entity`, with the text as UTF-8 in one variable datum."""
    with values.naming("text"):
        if not isinstance(text, str):
            raise ValueError(f"{text!r} is not text")
        if len(encoded := text.encode()) > MAX_COMMENT_BYTES:
            raise ValueError(f"it has {len(encoded):,} bytes, and only {MAX_COMMENT_BYTES:,} fit")
    padding = bytes(-len(encoded) % VARIABLE_DATUM.align)
    datum = bytearray(bytes(VARIABLE_DATUM.size) + encoded + padding)
    VARIABLE_DATUM["variableDatumLength"].write(datum, 0, 8 * len(encoded))
    lists = _ONE_VARIABLE_DATUM + datum
    return _management(layout.COMMENT, entity, receiver, time, lists).replace(**changes)
