"""Checks the values that a user gives for a PDU's fields, and packs them as on the wire.

Every function raises ValueError for a value that the field cannot hold.
"""

import contextlib
import numbers
import re
import struct
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from typing import Any

import numpy as np

from gateway.dis import identifiers, layout, timestamps
from gateway.dis.table.forms import CLOCK, Field, Form
from gateway.dis.view.meanings import WORDS
from gateway.text import suggestion
from orientation.kernels.ops import Vec

_LARGEST_FLOATS = {"f": float(np.finfo(np.float32).max), "d": layout.LARGEST}
_LATEST_CLOCK_S = 2**33


@contextlib.contextmanager
def naming(name: str) -> Iterator[None]:
    """Puts the name of a field in front of the message of any ValueError."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def number(value: Any, least: float = -layout.LARGEST, most: float = layout.LARGEST) -> float:
    if not isinstance(value, numbers.Real) or value != value:
        raise ValueError(f"{value!r} is not a number")
    exact: Any = value  # An integer may be too large for `float`.
    if not least <= exact <= most:
        raise ValueError(f"{value} is {f'below {least:g}' if exact < least else f'above {most:g}'}")
    return float(value)


def whole_number(value: Any, least: int, most: int) -> int:
    """Also takes a float with no fraction, such as a frequency of 251e6."""
    if number(value) % 1 or not least <= int(value) <= most:
        raise ValueError(f"{value} is not a whole number from {least} to {most}")
    return int(value)


def flag(value: Any) -> bool:
    if not isinstance(value, numbers.Integral | np.bool_) or int(value) not in (0, 1):
        raise ValueError(f"{value!r} is neither True nor False")
    return bool(value)


def code(value: Any, words: Mapping[int, str]) -> Any:
    """Returns the number that a word stands for. Any other value is returned as it is."""
    if not isinstance(value, str):
        return value
    if value.isdecimal():
        return int(value)
    for found, word in words.items():
        if word == value.strip().lower():
            return found
    raise ValueError(f"'{value}' is not known; {suggestion(value, words.values())}")


def _sequence(value: Any, count: int) -> list[Any]:
    if isinstance(value, Iterable) and not isinstance(value, str | Mapping):
        with contextlib.suppress(TypeError):  # An array without dimensions cannot be listed.
            if len(items := list(value)) == count:
                return items
    raise ValueError(f"{value!r} is not a sequence of {count} numbers")


def vector(value: Any) -> Vec:
    x, y, z = map(number, _sequence(value, 3))
    return x, y, z


def seconds_since_1970(value: Any) -> float:
    """Also takes a `datetime`."""
    return number(value.timestamp() if isinstance(value, datetime) else value, 0, _LATEST_CLOCK_S)


def flattened(group: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Turns `{"a": {"b": 1}}` into `{"a.b": 1}`, which is how the table names nested fields."""
    flat: dict[str, Any] = {}
    for key, value in group.items():
        name = f"{prefix}{key}"
        flat |= flattened(value, name + ".") if isinstance(value, Mapping) else {name: value}
    return flat


def _value_codes(form: Form) -> list[str]:
    """Returns a `struct` code for each value of a form: `B2H` gives B, H and H."""
    codes = []
    for count, letter in re.findall(r"(\d*)(\D)", form.code):
        codes += [count + letter] if letter == "s" else [letter] * int(count or 1)
    return codes


def _packed_value(value_code: str, value: Any) -> bytes:
    size = struct.calcsize(">" + value_code)
    if value_code.endswith("s"):
        return bytes(whole_number(each, 0, 255) for each in _sequence(value, size))
    if largest := _LARGEST_FLOATS.get(value_code):
        return struct.pack(">" + value_code, number(value, -largest, largest))
    least = -(256**size) // 2 if value_code.islower() else 0
    return struct.pack(">" + value_code, whole_number(value, least, least + 256**size - 1))


def packed_marking(text: str, size: int) -> bytes:
    """`size` includes the first byte, which gives the character set."""
    if not (text.isascii() and text.isprintable()):
        raise ValueError(f"{text!r} has characters that are not printable ASCII")
    if len(text) >= size:
        raise ValueError(f"'{text}' has {len(text)} characters, and only {size - 1} fit")
    return bytes([identifiers.ASCII_MARKING]) + text.encode().ljust(size - 1, b"\0")


def _packed_identifier(text: str, form: Form) -> bytes:
    """Reads an ID such as 1:2:3, or a type such as 1.2.225.1.3, whose missing fields are zero."""
    size = form.struct.size
    if form.role == "address":
        return identifiers.parse_exact(text, identifiers.ID_FIELDS[: size // 2]).to_bytes(size)
    missing = len(identifiers.TYPE_FIELDS) - len(re.split("[.:]", text))
    return identifiers.parse_exact(text + ".0" * missing, identifiers.TYPE_FIELDS).to_bytes(size)


def _packed_group(form: Form, value: Any, old: bytes) -> bytes:
    """Takes all of a form's values in a sequence, or some of them in a dictionary."""
    if isinstance(value, Mapping):
        given = flattened(value)
    else:
        given = dict(zip(form.keys, _sequence(value, len(form.keys)), strict=True))
    if unknown := [key for key in given if key not in form.keys]:
        raise ValueError(f"it has no '{unknown[0]}'; {suggestion(unknown[0], form.keys)}")
    whole = b""
    for key, value_code in zip(form.keys, _value_codes(form), strict=True):
        kept = old[len(whole) :][: struct.calcsize(">" + value_code)]
        with naming(key):
            whole += _packed_value(value_code, given[key]) if key in given else kept
    return whole


def packed(field: Field, value: Any, old: bytes) -> bytes:
    """Returns the new bytes of a field. `old` supplies whatever a dictionary leaves out."""
    form = field.form
    if form.role == "marking" and not isinstance(value, Mapping):
        if not isinstance(value, str):
            raise ValueError(f"{value!r} is not text")
        return packed_marking(value, form.struct.size)
    if isinstance(value, str) and form.role in ("address", "type", "own_type"):
        return _packed_identifier(value, form)
    if form is CLOCK and isinstance(value, numbers.Real | datetime):
        hour, units = divmod(round(seconds_since_1970(value) / timestamps.UNIT_S), 2**31)
        # A clock time is a time of day, so the flag that says "absolute" is set.
        return form.struct.pack(hour, units << 1 | 1)
    if form.keys:
        return _packed_group(form, value, old)
    words = dict(enumerate(layout.FORCES)) if form.role == "force" else WORDS.get(field.name)
    return _packed_value(form.code, code(value, words) if words else value)
