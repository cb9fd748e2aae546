"""Patches a PDU's bytes from named values. This is the work of `Pdu.replace`.

A name is one of three kinds, which are applied in this order:

1. a fixed field of the table, under its own name or under the short name that `Pdu` has for it;
2. a part of a field, such as `frozen`, which is one bit of the appearance;
3. a local term such as `lat` or `heading`, which `local_changes` turns into geocentric values.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any

from gateway.dis import layout, timestamps
from gateway.dis.nested import parts_of
from gateway.dis.other_parameters import refresh_attitude_copy
from gateway.dis.pdu_types import HAS_SUBJECT, PDU_TYPES, UNKNOWN, type_name
from gateway.dis.table import forms
from gateway.dis.table.forms import Field, Role
from gateway.dis.view import appearance, local_changes, values
from gateway.dis.view.geometry import locator_of
from gateway.text import suggestion

# Each short name stands for the first field that has one of these roles.
_ROLES: dict[str, tuple[Role, ...]] = {
    "entity_type": ("own_type", "type"),
    "force": ("force",),
    "marking": ("marking",),
    "position": ("position",),
    "orientation": ("orientation",),
    "velocity": ("velocity",),
    "acceleration": ("acceleration",),
    "angular_velocity": ("spin",),
    "algorithm": ("algorithm",),
}
# Each of these names says the same thing as those beside it, so only one of them may be given.
_ALTERNATIVES = {
    "position": local_changes.PLACE,
    "orientation": local_changes.ATTITUDE,
    **local_changes.VECTORS,
    "height": ("height_above_sea_level",),
    "speed": ("velocity_ned",),
}


@functools.cache
def named_fields(pdu_type: int) -> dict[str, Field]:
    """Returns a type's fixed fields, under the table's names and under the short names."""
    listed = PDU_TYPES.get(pdu_type, UNKNOWN).fields
    named = {"version": forms.VERSION, "exercise": forms.EXERCISE}
    if HAS_SUBJECT[pdu_type]:
        named["entity"] = next(field for field in listed if field.at == layout.ENTITY_ID)
    for name, roles in _ROLES.items():
        if found := [field for field in listed if field.form.role in roles]:
            named[name] = found[0]
    named |= {field.name: field for field in listed}
    if "entityAppearance" in named:
        named["appearance"] = named["entityAppearance"]
    return named


def _field_in(pdu: bytearray, name: str) -> Field:
    field = named_fields(pdu[layout.PDU_TYPE])[name]
    if field.end > len(pdu):
        raise ValueError(f"the field ends at byte {field.end}, and the PDU has only {len(pdu)}")
    if field.when is not None and not field.when(bytes(pdu)):
        raise ValueError("a PDU with this version and status does not have the field")
    return field


def _put_field(pdu: bytearray, name: str, value: Any) -> None:
    field = _field_in(pdu, name)
    if field is forms.VERSION:
        value = values.whole_number(value, layout.OLDEST_VERSION, layout.NEWEST_VERSION)
    before = bytes(pdu)
    pdu[field.at : field.end] = values.packed(field, value, before[field.at : field.end])
    # A new count or length must not break a list. Only a plain number can be one of those.
    may_be_count = not field.form.keys and field.form.role is None
    if may_be_count and (fault := parts_of(bytes(pdu))[1]) and not parts_of(before)[1]:
        raise ValueError(f"with {value}, {fault}")


def _put_bits(pdu: bytearray, field: Field, mask: int, bits: int) -> None:
    field.write(pdu, 0, field.read(pdu) & ~mask | bits)


def _put_timestamp(pdu: bytearray, value: Any) -> None:
    seconds = values.number(value, 0, timestamps.HOUR_S)
    _put_bits(pdu, forms.TIMESTAMP, ~1, timestamps.relative_stamp(seconds))


def _put_absolute(pdu: bytearray, value: Any) -> None:
    _put_bits(pdu, forms.TIMESTAMP, 1, values.flag(value))


def _put_damage(pdu: bytearray, value: Any) -> None:
    level = values.whole_number(values.code(value, dict(enumerate(appearance.DAMAGES))), 0, 3)
    field = _field_in(pdu, "appearance")
    _put_bits(pdu, field, appearance.DAMAGE_MASK, level << appearance.DAMAGE_SHIFT)


def _put_flag(mask: int, pdu: bytearray, value: Any) -> None:
    _put_bits(pdu, _field_in(pdu, "appearance"), mask, mask * values.flag(value))


_Setters = dict[str, Callable[[bytearray, Any], None]]
_TIMESTAMP_PARTS: _Setters = {"timestamp": _put_timestamp, "absolute": _put_absolute}
_ALL_PARTS: _Setters = {
    **_TIMESTAMP_PARTS,
    "damage": _put_damage,
    **{name: functools.partial(_put_flag, mask) for name, mask in appearance.FLAG_MASKS.items()},
}


def _ungrouped(changes: Mapping[str, Any], named: Mapping[str, Field]) -> dict[str, Any]:
    """Turns `descriptor={"fuse": 1}` into `descriptor.fuse`, which is a field of its own."""
    flat: dict[str, Any] = {}
    for name, value in changes.items():
        if name not in named and isinstance(value, Mapping):
            flat |= _ungrouped({f"{name}.{key}": inner for key, inner in value.items()}, named)
        else:
            flat[name] = value
    return flat


def _refuse_alternatives(changes: Mapping[str, Any]) -> None:
    for name in changes:
        for other in _ALTERNATIVES.get(name, ()):
            if other in changes:
                raise ValueError(f"{name}: give either {name} or {other}, not both")


def patched(data: bytes, changes: Mapping[str, Any]) -> bytes:
    """Returns a PDU with the changes made. Raises a ValueError that names the field at fault."""
    kind, locator, pdu = data[layout.PDU_TYPE], locator_of(data), bytearray(data)
    named, local_names = named_fields(kind), local_changes.local_names(locator)
    parts = _ALL_PARTS if "appearance" in named else _TIMESTAMP_PARTS
    changes = _ungrouped(changes, named)
    _refuse_alternatives(changes)
    for name, value in changes.items():
        with values.naming(name):
            if name in named:
                _put_field(pdu, name, value)
            elif name not in parts and name not in local_names:
                advice = suggestion(name, [*local_names, *parts, *named])
                raise ValueError(f"{type_name(kind)} has no such field to change; {advice}")
    for name in [name for name in changes if name in parts]:
        with values.naming(name):
            parts[name](pdu, changes[name])
    local = {name: changes[name] for name in changes if name in local_names}
    if locator and local:
        local_changes.put_local(pdu, locator, local)
    if kind == layout.ENTITY_STATE and _has_turned(data, pdu):
        refresh_attitude_copy(pdu)
    return bytes(pdu)


def _has_turned(before: bytes, after: bytearray) -> bool:
    """Some receivers prefer Entity State's second copy of the attitude, so it must follow."""
    angles = slice(layout.ORIENTATION, layout.APPEARANCE)
    return before[angles] != after[angles]
