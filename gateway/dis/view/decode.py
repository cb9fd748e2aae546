"""Reads any PDU's fields, by the table of offsets, into values that JSON can hold."""

import math
from typing import Any

from gateway.dis.nested import Part, parts_of
from gateway.dis.table.forms import Field, Group, Items, Octets

Fields = dict[str, Any]


def plain(value: Any) -> Any:
    """Turns bytes into a list, and infinity or NaN into None, because JSON has none of them."""
    if isinstance(value, bytes):
        return list(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _put(fields: Fields, name: str, value: Any) -> None:
    *groups, last = name.split(".")
    for group in groups:
        fields = fields.setdefault(group, {})
    fields[last] = value


def field_value(pdu: bytes, field: Field, start: int = 0) -> Any:
    """Returns a number, or a dictionary if the field has several values."""
    values = map(plain, field.form.struct.unpack_from(pdu, start + field.at))
    if not field.form.keys:
        return next(values)
    group: Fields = {}
    for key, value in zip(field.form.keys, values, strict=True):
        _put(group, key, value)
    return group


def _fixed_fields(pdu: bytes, part: Part) -> Fields:
    fields: Fields = {}
    for field in part.record.fields:
        if part.start + field.end <= len(pdu) and (field.when is None or field.when(pdu)):
            _put(fields, field.name, field_value(pdu, field, part.start))
    return fields


def decode(pdu: bytes) -> tuple[Fields, str]:
    """Returns the fields that can be read, and the reason why the rest cannot, if there is one."""
    parts, fault = parts_of(pdu)
    decoded: dict[Part | None, Fields] = {}
    for part in parts:
        fields = decoded[part] = _fixed_fields(pdu, part)
        if not fault:  # A list that was never reached is not known to be empty.
            fields |= {each.name: [] for each in part.record.lists if isinstance(each, Items)}
        match part.member:
            case Items(name):
                decoded[part.parent].setdefault(name, []).append(fields.get("", fields))
            case Group(name):
                decoded[part.parent][name] = fields
            case Octets(name) if name:
                decoded[part.parent][name] = list(pdu[part.start : part.end])
    return decoded[parts[0]], fault
