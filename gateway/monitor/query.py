"""The parameters of a request about entities, and how a search matches an ID or a type."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from gateway.dis import layout
from gateway.dis.buffers import Array, Mask
from gateway.dis.identifiers import ID_FIELDS, TYPE_FIELDS, Fields, Pattern
from gateway.dis.local import READOUT
from gateway.text import suggestion

MAX_PAGE_ROWS, MAX_ID_PATTERNS = 10_000, 100
_SORTS = ("id", "marking", "type", "type_name", "force", *READOUT, "age", "exercise", "endpoint")
_PARAMETERS = ("q", "id", "type", "force", "endpoint", "exercise", "sort", "offset", "limit")


def _whole(text: str, name: str, maximum: int) -> int:
    if not (text.isascii() and text.isdecimal() and len(text) < 10 and int(text) <= maximum):
        raise ValueError(f"{name} must be a whole number from 0 to {maximum}, not '{text}'")
    return int(text)


def _id_patterns(text: str) -> tuple[Pattern, ...]:
    if len(parts := text.split(",")) > MAX_ID_PATTERNS:
        raise ValueError(f"id can have at most {MAX_ID_PATTERNS} patterns")
    return tuple(Pattern.parse(part, ID_FIELDS) for part in parts)


@dataclass(frozen=True)
class Query:
    """Which entities a request asks for, and in what order. docs/monitor.md has the parameters."""

    text: str = ""
    ids: tuple[Pattern, ...] = ()
    type: Pattern | None = None
    force: int | None = None
    endpoint: str | None = None
    exercise: int | None = None
    sort: str = "id"
    offset: int = 0
    limit: int = 1000
    reckon: bool = False

    @classmethod
    def parse(cls, given: Mapping[str, str], *extra: str) -> Self:
        """`extra` names further parameters to allow. Raises ValueError, worded for the client."""
        valid = (*_PARAMETERS, "reckon", *extra)
        for name in given.keys() - set(valid):
            raise ValueError(f"unknown parameter '{name}'; {suggestion(name, valid)}")
        if (sort := given.get("sort", "id")).removeprefix("-") not in _SORTS:
            raise ValueError(f"cannot sort by '{sort}'; {suggestion(sort, _SORTS)}")
        if given.get("reckon", "false") not in ("true", "false"):
            raise ValueError("reckon must be true or false")
        force = given.get("force", "").lower()
        force = str(layout.FORCES.index(force)) if force in layout.FORCES else force
        return cls(
            given.get("q", "").strip()[:40],
            _id_patterns(given["id"]) if "id" in given else (),
            Pattern.parse(given["type"], TYPE_FIELDS) if "type" in given else None,
            _whole(force, "force", 255) if force else None,
            given.get("endpoint"),
            _whole(given["exercise"], "exercise", 255) if "exercise" in given else None,
            sort,
            _whole(given.get("offset", "0"), "offset", 10**8),
            _whole(given.get("limit", "1000"), "limit", MAX_PAGE_ROWS),
            given.get("reckon") == "true",
        )


def _has_leading_digits(values: Array, number: int) -> Mask:
    """For example, 7, 70 and 7123 all begin with 7. Only 0 itself begins with 0."""
    found: Mask = values == number
    for power in (10, 100, 1000, 10_000) if number else ():
        found |= values // power == number
    return found


def starts_with(text: str, fields: Fields, packed: Array) -> Mask:
    """Masks the IDs or types that begin with `text` when they are written out.

    So `1:3001:7` finds 1:3001:7 and 1:3001:70. A separator ends a number: `1:3:` skips 1:30:1.
    """
    parts = re.split(r"[.:]", text.rstrip(".:"))
    is_unfinished = text[-1].isdecimal()

    def padded(given: list[str]) -> Pattern:
        return Pattern.parse(":".join(given + ["*"] * (len(fields) - len(given))), fields)

    try:
        exact = padded(parts)
    except ValueError:
        return np.zeros(len(packed), np.bool_)
    if not is_unfinished:
        return exact.matches(packed)
    bits = fields[len(parts) - 1][1]
    shift = sum(width for _, width in fields[len(parts) :])
    last_field = packed.astype(np.uint64) >> np.uint64(shift) & np.uint64((1 << bits) - 1)
    return padded(parts[:-1]).matches(packed) & _has_leading_digits(last_field, int(parts[-1]))
