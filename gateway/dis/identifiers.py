"""Entity IDs, entity types and markings, to and from the text that people use."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from gateway.dis import layout
from gateway.dis.buffers import Array, Mask
from gateway.text import count_of, printable

ID_FIELDS = (("site", 16), ("application", 16), ("entity", 16))
ADDRESS_FIELDS = ID_FIELDS[:2]
TYPE_FIELDS = (
    ("kind", 8),
    ("domain", 8),
    ("country", 16),
    ("category", 8),
    ("subcategory", 8),
    ("specific", 8),
    ("extra", 8),
)
# The categories of air platforms that are helicopters.
ROTORCRAFT = (*range(20, 27), 90, 91, 92)
Fields = tuple[tuple[str, int], ...]
# Character sets 2 and 3 are codes, not text. Senders label plain text as set 0 or set 1.
ASCII_MARKING = 1
_CODED_MARKINGS = (2, 3)


@dataclass(frozen=True, slots=True)
class Pattern:
    """An ID or entity type packed as on the wire, with the bits that are not wildcards."""

    value: int
    mask: int
    text: str

    @classmethod
    def parse(cls, text: str, fields: Fields, *, wildcards: bool = True) -> Self:
        """Reads text such as `1:2:*` or `1.2.225.*`. A final `*` stands for all later fields."""
        if "*" in text and not wildcards:
            raise ValueError(f"'{text}' must name every field; a * has no meaning here")
        parts = [part.strip() for part in re.split(r"[.:]", text)]
        names = ":".join(name for name, _ in fields)
        if len(parts) > len(fields) or (len(parts) < len(fields) and parts[-1] != "*"):
            hint = " (a final * stands for the rest)" if wildcards else ""
            given = count_of(len(parts), "field")
            raise ValueError(f"'{text}' has {given}, not the {len(fields)} of {names}{hint}")
        value = mask = 0
        for (name, bits), part in zip(fields, parts + ["*"] * len(fields), strict=False):
            value, mask = value << bits, mask << bits
            if part == "*":
                continue
            if not re.fullmatch(r"[0-9]{1,9}", part) or int(part) >> bits:
                allowed = f"{'* or ' if wildcards else ''}a number from 0 to {(1 << bits) - 1}"
                raise ValueError(f"the {name} in '{text}' must be {allowed}")
            value, mask = value | int(part), mask | (1 << bits) - 1
        return cls(value, mask, text.strip())

    def matches(self, packed: Array) -> Mask:
        mask: Mask = packed.astype(np.uint64) & np.uint64(self.mask) == np.uint64(self.value)
        return mask

    def __str__(self) -> str:
        return self.text


def parse_exact(text: str, fields: Fields) -> int:
    return Pattern.parse(text, fields, wildcards=False).value


def _fields_text(packed: int, fields: Fields, separator: str) -> str:
    parts = []
    for _, bits in reversed(fields):
        parts.append(str(packed & (1 << bits) - 1))
        packed >>= bits
    return separator.join(reversed(parts))


def id_text(packed: int) -> str:
    """Returns site:application:entity. If `packed` is a key, its exercise is left out."""
    packed = int(packed)
    return f"{packed >> 32 & 0xFFFF}:{packed >> 16 & 0xFFFF}:{packed & 0xFFFF}"


def address_id_text(packed: int) -> str:
    return _fields_text(int(packed), ADDRESS_FIELDS, ":")


def type_text(packed: int) -> str:
    return _fields_text(int(packed), TYPE_FIELDS, ".")


def force_text(force: int) -> str:
    return layout.FORCES[force] if force < len(layout.FORCES) else str(force)


def marking_text(character_set: int, marking: bytes) -> str:
    """Returns a marking as printable text. A coded marking is given in hexadecimal."""
    if character_set in _CODED_MARKINGS:
        return marking.hex()
    return printable(marking.split(b"\0")[0].decode("latin-1").rstrip(" "))
