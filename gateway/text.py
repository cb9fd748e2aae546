"""Small helpers for text that people wrote, or will read."""

import codecs
import difflib
from collections.abc import Iterable

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(head: bytes) -> str:
    """The encoding that a file's first bytes declare or betray; UTF-8 otherwise."""
    for mark, name in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[0:8:2], head[1:8:2]
    if len(head) >= 8 and all(even) and not any(odd):
        return "utf-16-le"
    if len(head) >= 8 and all(odd) and not any(even):
        return "utf-16-be"
    return "utf-8"


def printable(text: str) -> str:
    """Escapes whatever a terminal or a log would act on."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def suggestion(typed: str, valid: Iterable[str]) -> str:
    """The end of an error message: the nearest valid name, or all of them."""
    names = list(valid)
    nearest = difflib.get_close_matches(typed.lower(), names, n=1, cutoff=0.6)
    return f"did you mean '{nearest[0]}'?" if nearest else "choose from: " + ", ".join(names)


def count_of(count: int, singular: str, plural: str = "") -> str:
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def duration_text(seconds: float) -> str:
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.3g} s"


def bitrate_text(bits_per_second: float) -> str:
    """For example, "960 bit/s", "16.4 kbit/s" or "1.20 Mbit/s"."""
    for unit, size in (("Gbit/s", 1e9), ("Mbit/s", 1e6), ("kbit/s", 1e3)):
        if bits_per_second >= 0.9995 * size:
            return f"{max(bits_per_second / size, 1.0):#.3g}".removesuffix(".") + f" {unit}"
    return f"{bits_per_second:.0f} bit/s"
