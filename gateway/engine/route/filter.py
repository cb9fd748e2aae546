"""Decides which PDUs a route's `allow` and `deny` let through.

A condition is judged on a PDU's subject: the last state of the entity that sends it, or else its
radio's Transmitter, or else the PDU itself. That is what makes radios follow their entity.
"""

import fnmatch
import functools
import math
import re
import struct
from collections.abc import Callable, Sequence

from gateway.config.route import Circle, Rule
from gateway.dis import fields, layout
from gateway.dis.identifiers import Pattern, marking_text
from gateway.dis.layout import EXERCISE, PDU_TYPE, WEAPON_EVENTS
from gateway.dis.pdu_types import HAS_SUBJECT, PDU_TYPES
from orientation.kernels import wgs84
from orientation.kernels.ops import FLOATS, Vec

# Takes a PDU and its subject.
Condition = Callable[[bytes, bytes], bool]

_MEAN_RADIUS_M = 6_371_008.8
_MOST_VERDICTS = 1 << 17
_HAS_ID = {kind for kind in PDU_TYPES if HAS_SUBJECT[kind]}
_FORCE_AT = {kind: entry.force for kind, entry in PDU_TYPES.items() if entry.force}
_TYPE_AT = {kind: entry.own_type for kind, entry in PDU_TYPES.items() if entry.own_type}
_MARKING_AT = {kind: entry.marking for kind, entry in PDU_TYPES.items() if entry.marking}
_POSITION_AT = {
    kind: entry.geometry.position
    for kind, entry in PDU_TYPES.items()
    if entry.geometry and entry.geometry.position
}


# Where Entity State has what each key of a rule looks at.
_TRAITS = {
    "exercise": (EXERCISE, 1),
    "entity": (layout.ENTITY_ID, 6),
    "force": (layout.FORCE, 1),
    "entity_type": (layout.ENTITY_TYPE, 8),
    "marking": _MARKING_AT[layout.ENTITY_STATE],
}


def matches(patterns: Sequence[Pattern], packed: int) -> bool:
    return any(packed & pattern.mask == pattern.value for pattern in patterns)


def _matcher(patterns: Sequence[Pattern]) -> Callable[[bytes], bool]:
    @functools.lru_cache(maxsize=_MOST_VERDICTS)
    def fits(field: bytes) -> bool:
        return matches(patterns, int.from_bytes(field))

    return fits


def _has_id(patterns: Sequence[Pattern]) -> Condition:
    fits = _matcher(patterns)

    def holds(pdu: bytes, subject: bytes) -> bool:
        has_one = pdu[PDU_TYPE] in _HAS_ID and len(pdu) >= fields.ID_END
        return has_one and fits(pdu[layout.ENTITY_ID : fields.ID_END])

    return holds


def _has_type(patterns: Sequence[Pattern]) -> Condition:
    fits = _matcher(patterns)

    def holds(pdu: bytes, subject: bytes) -> bool:
        at = _TYPE_AT.get(subject[PDU_TYPE])
        return at is not None and at + 8 <= len(subject) and fits(subject[at : at + 8])

    return holds


def _has_force(forces: Sequence[int]) -> Condition:
    def holds(pdu: bytes, subject: bytes) -> bool:
        at = _FORCE_AT.get(subject[PDU_TYPE], len(subject))
        return at < len(subject) and subject[at] in forces

    return holds


def _has_marking(patterns: Sequence[str]) -> Condition:
    either = "|".join(fnmatch.translate(pattern.replace("[", "[[]")) for pattern in patterns)
    expression = re.compile(either, re.IGNORECASE)

    @functools.lru_cache(maxsize=_MOST_VERDICTS)
    def fits(field: bytes) -> bool:
        return bool(field and expression.match(marking_text(field[0], field[1:]).strip()))

    def holds(pdu: bytes, subject: bytes) -> bool:
        at, size = _MARKING_AT.get(subject[PDU_TYPE], (0, 0))
        return fits(subject[at : at + size])

    return holds


def _position(pdu: bytes) -> Vec | None:
    at = _POSITION_AT.get(pdu[PDU_TYPE], len(pdu))
    return fields.position_at(pdu, at) if at + 24 <= len(pdu) else None


def _is_within(circle: Circle) -> Condition:
    lat, lon = math.radians(circle.lat), math.radians(circle.lon)
    centre = wgs84.geocentric_from_geodetic(FLOATS, lat, lon, 0.0)
    half_angle = circle.radius / (2 * _MEAN_RADIUS_M)
    chord_m = 2 * _MEAN_RADIUS_M * math.sin(half_angle) if half_angle < math.pi / 2 else math.inf

    def holds(pdu: bytes, subject: bytes) -> bool:
        # An event is where it happens. The Earth's centre is how a PDU says that it has no place.
        position = (_position(pdu) if pdu[PDU_TYPE] in WEAPON_EVENTS else None) or _position(
            subject
        )
        if position is None or not any(position):
            return False
        lat, lon, _ = wgs84.geodetic_from_geocentric(FLOATS, position)
        return math.dist(wgs84.geocentric_from_geodetic(FLOATS, lat, lon, 0.0), centre) <= chord_m

    return holds


def _conditions(rule: Rule) -> list[Condition]:
    """The cheapest first."""
    exercises, kinds, found = rule.exercise, rule.pdu_type, list[Condition]()
    if exercises:
        found.append(lambda pdu, subject: pdu[EXERCISE] in exercises)
    if kinds:
        found.append(lambda pdu, subject: pdu[PDU_TYPE] in kinds)
    if rule.force:
        found.append(_has_force(rule.force))
    if rule.entity:
        found.append(_has_id(rule.entity))
    if rule.entity_type:
        found.append(_has_type(rule.entity_type))
    if rule.marking:
        found.append(_has_marking(rule.marking))
    if rule.within:
        found.append(_is_within(rule.within))
    return found


def _either(first: Condition, second: Condition) -> Condition:
    return lambda pdu, subject: first(pdu, subject) or second(pdu, subject)


def _both(first: Condition, second: Condition) -> Condition:
    return lambda pdu, subject: first(pdu, subject) and second(pdu, subject)


def _joined(join: Callable[[Condition, Condition], Condition], each: list[Condition]) -> Condition:
    """In halves, so that a long list of rules makes no deep calls."""
    if len(each) == 1:
        return each[0]
    half = len(each) // 2
    return join(_joined(join, each[:half]), _joined(join, each[half:]))


def _all_of(conditions: list[Condition]) -> Condition:
    return _joined(_both, conditions or [lambda pdu, subject: True])


def _any_rule(rules: Sequence[Rule]) -> Condition:
    each = [_all_of(_conditions(rule)) for rule in rules]
    return _joined(_either, each or [lambda pdu, subject: False])


def _traits_reader(rules: Sequence[Rule]) -> Callable[[bytes], object] | None:
    """Reads all of an Entity State that the rules look at. None if that changes as it moves."""
    if any(rule.within for rule in rules):
        return None
    code, end = "", 0
    for key, (at, size) in _TRAITS.items():
        if any(getattr(rule, key) for rule in rules):
            code, end = f"{code}{at - end}x{size}s", at + size
    return struct.Struct(code).unpack_from


class Filter:
    def __init__(self, allow: Sequence[Rule], deny: Sequence[Rule]) -> None:
        # An Attribute PDU needs no `allow` rule to go with the PDU that it extends.
        self.denies = denies = _any_rule(deny)
        needed = [_any_rule(allow)] if allow else []
        if deny:
            needed.append(lambda pdu, subject: not denies(pdu, subject))
        self.passes = _all_of(needed)
        self._traits_of = _traits_reader([*allow, *deny])
        self._verdicts: dict[object, bool] = {}

    def passes_state(self, state: bytes) -> bool:
        """For an Entity State, which is its own subject."""
        if self._traits_of is None:
            return self.passes(state, state)
        try:
            return self._verdicts[self._traits_of(state)]
        except KeyError:
            if len(self._verdicts) >= _MOST_VERDICTS:
                self._verdicts.clear()
            verdict = self._verdicts[self._traits_of(state)] = self.passes(state, state)
            return verdict
