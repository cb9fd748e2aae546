"""Reads a route's rule from one line of text, as `--allow` and `--deny` take it.

    force=opposing,pdu_type=fire,detonation

Every key must hold, and a key holds if any of its values does. A value in brackets or braces is
YAML, as in a configuration. `within=LAT,LON,RADIUS` and `frequency=MIN..MAX` are short forms.
"""

import re
from typing import Any

from pydantic import ValidationError

from gateway.config.document import parse_document
from gateway.config.load import plain_message
from gateway.config.route import Rule
from gateway.errors import InputError
from gateway.text import printable, suggestion

# The next key begins after a comma. Any other comma separates values.
_NEXT_KEY = re.compile(r",(?=\s*[\w-]+\s*=)")
_CIRCLE_KEYS = ("lat", "lon", "radius")


def _band(text: str) -> Any:
    """Reads a frequency, or a range with two dots or a dash. Either end may be left out."""
    ends = re.split(r"\.\.|(?<=[0-9])-", text, maxsplit=1)
    given = {key: end for key, end in zip(("min", "max"), ends, strict=False) if end}
    return given if len(ends) == 2 else text


def _values(key: str, text: str) -> list[Any]:
    if re.fullmatch(r"\[.*\]|\{.*\}", text):
        try:
            content = parse_document(text, key).content
        except InputError:
            raise ValueError(f"{key}: '{text}' is not a list or a mapping in YAML") from None
        return content if isinstance(content, list) else [content]
    if "=" in text:  # As a marking this would be accepted, and would silently match nothing.
        raise ValueError(f"{key}: '{text}' holds another =; put a comma between conditions")
    words = [word.strip() for word in text.split(",")]
    if not all(words):
        raise ValueError(f"{key}: a value is missing")
    if key == "within":
        if len(words) != len(_CIRCLE_KEYS):
            raise ValueError(f"within: '{text}' is not LAT,LON,RADIUS in degrees and metres")
        return [dict(zip(_CIRCLE_KEYS, words, strict=True))]
    return [_band(word) for word in words] if key == "frequency" else words


def _parse(text: str) -> Rule:
    conditions: dict[str, Any] = {}
    for condition in _NEXT_KEY.split(text):
        typed_key, equals, value = (part.strip() for part in condition.partition("="))
        key = typed_key.lower().replace("-", "_")
        if not equals:
            raise ValueError(f"'{condition}' is not KEY=VALUE, such as force=opposing")
        if key not in Rule.model_fields:
            raise ValueError(f"unknown key '{typed_key}'; {suggestion(key, Rule.model_fields)}")
        conditions.setdefault(key, []).extend(_values(key, value))
    if "within" in conditions:
        if len(conditions["within"]) != 1:
            raise ValueError("within: a rule takes one circle; repeat the option for another")
        (conditions["within"],) = conditions["within"]
    try:
        return Rule.model_validate(conditions)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(part for part in first["loc"] if isinstance(part, str))
        raise ValueError(f"{key}: {plain_message(first)}") from None


def parse_rule(text: str) -> Rule:
    """Raises ValueError, with a message for the user, if the text is not a rule."""
    try:
        return _parse(text)
    except ValueError as error:
        raise ValueError(printable(str(error))) from None
