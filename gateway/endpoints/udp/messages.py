"""Splits a datagram into messages, and says how a slow link's queue may treat each one.

A message is the smallest thing that can be sent alone: a PDU together with its coupled Attribute
PDU, or a whole payload that is not DIS. Whatever is not recognised is an event, which is the safe
choice because an event is never replaced.
"""

import re
from collections.abc import Hashable
from enum import Enum, auto
from typing import NamedTuple

from gateway.dis import fields, layout, nested, parts, timestamps, walker
from gateway.dis.pdu_types import PDU_TYPES, UNKNOWN

_FLAGS_AT = {
    layout.ENTITY_STATE: layout.FLAGS,
    layout.ENTITY_STATE_UPDATE: layout.UPDATE_APPEARANCE + 1,
}
_COT_UID = re.compile(rb'(?:<\?xml[^>]*>\s*)?<event [^>]*?\buid="([^"]*)"')


class Kind(Enum):
    """What a message is, for the purposes of a queue."""

    STATE = auto()
    DEACTIVATION = auto()
    VOICE = auto()
    EVENT = auto()


class Message(NamedTuple):
    """Bytes that must travel together."""

    payload: bytes
    kind: Kind = Kind.EVENT
    # The one entity of a state or a deactivation, or all that an event names.
    entities: tuple[Hashable, ...] = ()
    # What a state tells beyond the entity's motion and appearance.
    extras: frozenset[Hashable] = frozenset()
    # The size of the largest bundle that it may join. With 0 it goes alone.
    max_bundle_bytes: int = 0
    ends_bundle: bool = True
    stamp: int = 0  # The DIS timestamp.

    def replaces(self, waiting: "Message") -> bool:
        """Whether this state makes a waiting state of the same entity needless.

        For example, an Entity State replaces an Entity State Update, but not the other way round.
        A state that arrived out of order does not replace one with a later timestamp.
        """
        is_in_order = timestamps.seconds_between(waiting.stamp, self.stamp) >= 0
        return is_in_order and self.extras >= waiting.extras


def _extras(state: bytes, attribute: bytes) -> frozenset[Hashable]:
    """Its PDU type if it is a full state, its articulated parts, and its attributes' types."""
    extras: list[Hashable] = [*parts.record_names(state)]
    if state[layout.PDU_TYPE] == layout.ENTITY_STATE:
        extras.append(layout.ENTITY_STATE)
    for part in nested.parts_of(attribute)[0] if attribute else ():
        if part.member is not None and part.member.name == "attributeRecords":
            extras.append((layout.ATTRIBUTE, attribute[part.start : part.start + 4]))
    return frozenset(extras)


def _classify(pdu: bytes, attribute: bytes) -> tuple[Kind, tuple[int, ...], frozenset[Hashable]]:
    pdu_type = pdu[layout.PDU_TYPE]
    if pdu_type in _FLAGS_AT:
        kind = Kind.DEACTIVATION if pdu[_FLAGS_AT[pdu_type]] & layout.DEACTIVATED else Kind.STATE
        return kind, (fields.key_of(pdu),), _extras(pdu, attribute)
    if fields.is_voice(pdu):
        return Kind.VOICE, (), frozenset()
    offsets = PDU_TYPES.get(pdu_type, UNKNOWN).addresses
    named = tuple(fields.key_of(pdu, at) for at in offsets if at + 6 <= len(pdu))
    return Kind.EVENT, named, frozenset()


def split_messages(payload: bytes, bundle_bytes: int | None = None) -> list[Message]:
    """The messages in a datagram, with all their bytes unchanged.

    They may later be bundled again up to `bundle_bytes`, or by default up to the size of the
    datagram that they came in, which their receiver is known to accept.
    """
    if cot := _COT_UID.match(payload):
        return [Message(payload, Kind.STATE, (cot[1],))]
    faults: list[walker.Fault] = []
    pieces = walker.split(payload, 0, faults)[::-1]
    if any(fault.reason != "trailing_bytes" for fault in faults):
        return [Message(payload)]
    found: list[Message] = []
    while pieces:
        pdu, filler, trailing = pieces.pop()
        data, attribute = pdu, b""
        is_attribute_next = pieces and pieces[-1].pdu[layout.PDU_TYPE] == layout.ATTRIBUTE
        if is_attribute_next and fields.is_coupled(pdu):
            attribute, _, trailing = pieces.pop()
            data += filler + attribute
        is_alone = not found and not pieces
        max_bundle_bytes = bundle_bytes or (0 if is_alone else len(payload))
        # Receivers disagree about filler after an unaligned PDU, so nothing may follow one.
        ends_bundle = bool(trailing or len(data) % 8)
        meaning = _classify(pdu, attribute)
        stamp = fields.stamp_of(pdu)
        found.append(Message(data + trailing, *meaning, max_bundle_bytes, ends_bundle, stamp))
    return found
