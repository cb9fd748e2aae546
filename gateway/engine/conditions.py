"""The conditions of a rule, each as a function of a PDU.

Force, type, marking and place are judged on a PDU's subject: the last state of the entity that
sends it, or else its radio's Transmitter, or else the PDU itself. That is what makes an entity's
radios and emissions follow the entity through a filter.

`CONDITIONS`, at the end, has all that the engine needs to know about each key of a `Rule`.
"""

import fnmatch
import functools
import math
import re
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

from gateway.config.route import Band, Circle, Rule
from gateway.config.values import SenderPattern
from gateway.dis import fields, layout
from gateway.dis.datagrams import PackedAddress, host_of
from gateway.dis.identifiers import Pattern, marking_text
from gateway.dis.layout import ENTITY_STATE_UPDATE, EXERCISE, PDU_TYPE, WEAPON_EVENTS
from gateway.dis.pdu_types import HAS_SUBJECT, PDU_TYPES
from gateway.engine.pdu import RoutedPdu
from orientation.kernels import wgs84
from orientation.kernels.ops import FLOATS, Vec

Condition = Callable[[RoutedPdu], bool]

# A condition remembers its verdict on this many IDs, types, markings or senders.
MAX_VERDICTS = 1 << 17
_MEAN_RADIUS_M = 6_371_008.8
_HAS_ID = {kind for kind in PDU_TYPES if HAS_SUBJECT[kind]}
_FORCE_AT = {kind: entry.force for kind, entry in PDU_TYPES.items() if entry.force}
_TYPE_AT = {kind: entry.own_type for kind, entry in PDU_TYPES.items() if entry.own_type}
_MARKING_AT = {kind: entry.marking for kind, entry in PDU_TYPES.items() if entry.marking}
_RADIO_TYPES = {kind for kind, entry in PDU_TYPES.items() if entry.radio_number}
_POSITION_AT = {
    kind: entry.geometry.position
    for kind, entry in PDU_TYPES.items()
    if entry.geometry and entry.geometry.position
}


def matches(patterns: Sequence[Pattern], packed: int) -> bool:
    return any(packed & pattern.mask == pattern.value for pattern in patterns)


def _matcher(patterns: Sequence[Pattern]) -> Callable[[bytes], bool]:
    @functools.lru_cache(MAX_VERDICTS)
    def fits(field: bytes) -> bool:
        return matches(patterns, int.from_bytes(field))

    return fits


def _is_in_exercise(exercises: Sequence[int]) -> Condition:
    return lambda pdu: pdu.data[EXERCISE] in exercises


def _is_of_type(pdu_types: Sequence[int]) -> Condition:
    return lambda pdu: pdu.kind in pdu_types


def _has_id(patterns: Sequence[Pattern]) -> Condition:
    fits = _matcher(patterns)

    def holds(pdu: RoutedPdu) -> bool:
        has_one = pdu.kind in _HAS_ID and len(pdu.data) >= fields.ID_END
        return has_one and fits(pdu.data[layout.ENTITY_ID : fields.ID_END])

    return holds


def _has_entity_type(patterns: Sequence[Pattern]) -> Condition:
    fits = _matcher(patterns)

    def holds(pdu: RoutedPdu) -> bool:
        subject = pdu.subject or pdu.data
        at = _TYPE_AT.get(subject[PDU_TYPE])
        return at is not None and at + 8 <= len(subject) and fits(subject[at : at + 8])

    return holds


def _has_force(forces: Sequence[int]) -> Condition:
    def holds(pdu: RoutedPdu) -> bool:
        subject = pdu.subject or pdu.data
        at = _FORCE_AT.get(subject[PDU_TYPE], len(subject))
        return at < len(subject) and subject[at] in forces

    return holds


def _has_marking(patterns: Sequence[str]) -> Condition:
    either = "|".join(fnmatch.translate(pattern.replace("[", "[[]")) for pattern in patterns)
    expression = re.compile(either, re.IGNORECASE)

    @functools.lru_cache(MAX_VERDICTS)
    def fits(field: bytes) -> bool:
        return bool(field and expression.match(marking_text(field[0], field[1:]).strip()))

    def holds(pdu: RoutedPdu) -> bool:
        subject = pdu.subject or pdu.data
        at, size = _MARKING_AT.get(subject[PDU_TYPE], (0, 0))
        return fits(subject[at : at + size])

    return holds


def _comes_from(patterns: Sequence[SenderPattern]) -> Condition:
    @functools.lru_cache(MAX_VERDICTS)
    def fits(sender: PackedAddress) -> bool:
        host, port = host_of(sender), sender[2]
        return any(host in each.network and each.port in (None, port) for each in patterns)

    return lambda pdu: fits(pdu.datagram.sender)


def _is_on_frequency(bands: Sequence[Band]) -> Condition:
    def holds(pdu: RoutedPdu) -> bool:
        return pdu.frequency_hz is not None and any(pdu.frequency_hz in band for band in bands)

    return holds


def _position(pdu: bytes) -> Vec | None:
    at = _POSITION_AT.get(pdu[PDU_TYPE], len(pdu))
    return fields.position_at(pdu, at) if at + 24 <= len(pdu) else None


def is_within(circle: Circle) -> Condition:
    lat, lon = math.radians(circle.lat), math.radians(circle.lon)
    centre = wgs84.geocentric_from_geodetic(FLOATS, lat, lon, 0.0)
    half_angle = circle.radius / (2 * _MEAN_RADIUS_M)
    chord_m = 2 * _MEAN_RADIUS_M * math.sin(half_angle) if half_angle < math.pi / 2 else math.inf

    def holds(pdu: RoutedPdu) -> bool:
        # A Fire or a Detonation is where it happens, and not where its shooter is.
        own = _position(pdu.data) if pdu.kind in WEAPON_EVENTS else None
        position = own or _position(pdu.subject or pdu.data)
        # The Earth's centre is how a PDU says that it has no place.
        if position is None or not any(position):
            return False
        lat, lon, _ = wgs84.geodetic_from_geocentric(FLOATS, position)
        return math.dist(wgs84.geocentric_from_geodetic(FLOATS, lat, lon, 0.0), centre) <= chord_m

    return holds


def _never(pdu: RoutedPdu) -> bool:
    return False


def _lacks_field(types_with_field: Collection[int]) -> Callable[[RoutedPdu], bool]:
    """Returns `is_unknown` for a field of the subject that an Update does not repeat."""

    def is_unknown(pdu: RoutedPdu) -> bool:
        is_in_missing_body = pdu.is_probe and pdu.kind in types_with_field
        return pdu.subject is None and (pdu.kind == ENTITY_STATE_UPDATE or is_in_missing_body)

    return is_unknown


def _lacks_frequency(pdu: RoutedPdu) -> bool:
    return pdu.is_probe and pdu.kind in _RADIO_TYPES


def _lacks_place(pdu: RoutedPdu) -> bool:
    has_place = pdu.kind in _RADIO_TYPES or pdu.kind in _POSITION_AT
    return pdu.is_probe and (pdu.kind in WEAPON_EVENTS or (pdu.subject is None and has_place))


class ConditionKind(NamedTuple):
    """How one key of a rule is judged. No field has a default, since a wrong one would not show."""

    # Turns the key's value into a test of a PDU.
    build: Callable[[Any], Condition]
    # The offset and size of all that the test reads in an Entity State. A filter reuses its verdict
    # for every state with the same bytes there. With None, each state is judged afresh.
    state_bytes: tuple[int, int] | None
    # Whether a PDU lacks what the test reads. It is asked only in the cases of `unknown_keys`.
    is_unknown: Callable[[RoutedPdu], bool]


_NO_BYTES = 0, 0  # The test gives the same answer for every Entity State.
_MARKING_BYTES = layout.MARKING_SET, layout.CAPABILITIES - layout.MARKING_SET

# A rule tries its conditions in this order, so the cheapest come first.
CONDITIONS = {
    "exercise": ConditionKind(_is_in_exercise, (EXERCISE, 1), _never),
    "pdu_type": ConditionKind(_is_of_type, _NO_BYTES, _never),
    "force": ConditionKind(_has_force, (layout.FORCE, 1), _lacks_field(_FORCE_AT)),
    "sender": ConditionKind(_comes_from, None, _never),
    "entity": ConditionKind(_has_id, (layout.ENTITY_ID, 6), _never),
    "entity_type": ConditionKind(_has_entity_type, (layout.ENTITY_TYPE, 8), _lacks_field(_TYPE_AT)),
    "marking": ConditionKind(_has_marking, _MARKING_BYTES, _lacks_field(_MARKING_AT)),
    "frequency": ConditionKind(_is_on_frequency, _NO_BYTES, _lacks_frequency),
    "within": ConditionKind(is_within, None, _lacks_place),
}
# A key that was missing here would be accepted in a rule, and would then match every PDU.
assert CONDITIONS.keys() == Rule.model_fields.keys(), "each key of Rule must be in CONDITIONS"


def unknown_keys(pdu: RoutedPdu, keys: Collection[str]) -> Collection[str]:
    """Returns those of a filter's keys that cannot be judged for a PDU. Usually there are none.

    An Update does not say what its entity is, so it needs a subject. A probe has only the header
    and the ID of the PDU that it stands for, so it lacks whatever that PDU's body would tell.
    """
    if pdu.is_probe or (pdu.kind == ENTITY_STATE_UPDATE and pdu.subject is None):
        return [key for key in keys if CONDITIONS[key].is_unknown(pdu)]
    return ()
