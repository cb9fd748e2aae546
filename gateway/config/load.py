"""Validates a YAML document as settings, and reports each mistake with its file, line and key."""

import re
from pathlib import Path

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from gateway.config.document import Document, KeyPath, parse_document, read_document
from gateway.config.section import Mistake
from gateway.config.settings import Settings
from gateway.errors import InputError
from gateway.text import suggestion

_MAX_ERRORS = 10
_SECRET_KEYS = {"token", "password", "credentials"}
_WORDING = {
    "missing": "is required",
    "model_type": "expected keys with values here",
    "dict_type": "expected keys with values here",
    "tuple_type": "expected a list here",
    "string_type": "expected a single value here",
}


def _path_in(document: Document, error: ErrorDetails) -> KeyPath:
    """Returns the error's key as it was typed: `to: b` has no index, though it becomes a list."""
    cause = error.get("ctx", {}).get("error")
    path: KeyPath = ()
    for part in (*error["loc"], *(cause.path if isinstance(cause, Mistake) else ())):
        if part != "[key]" and (isinstance(part, str) or (*path, part) in document.lines):
            path = (*path, part)
    return path


def plain_message(error: ErrorDetails) -> str:
    """Rewords a pydantic error. The value of a secret key is never quoted."""
    kind, typed, context = error["type"], error["input"], error.get("ctx", {})
    if kind == "value_error":
        return str(context["error"])
    if kind == "missing" and isinstance(error["loc"][-1], int):
        return "has too few values"
    if typed is None and kind != "missing":
        return "needs a value"
    if kind == "literal_error":
        valid = re.findall(r"'(\w+)'", context["expected"])
        return f"'{typed}' is not valid; {suggestion(str(typed), valid)}"
    if kind == "string_pattern_mismatch":
        if error["loc"][-1] == "token":
            return "must be 8 to 200 ASCII characters, without spaces"
        return f"'{typed}' is not a name: use up to 80 letters, digits, spaces, - . or _"
    if kind in _WORDING:
        return _WORDING[kind]
    expected = re.sub(r"^(Input|\w+) should", "should", error["msg"]).split(", unable to")[0]
    expected = expected.replace(" after validation", "")
    may_quote = isinstance(typed, str) and _SECRET_KEYS.isdisjoint(error["loc"])
    return f"'{typed}' {expected}" if may_quote else expected


def _validate(document: Document, runnable: bool, folder: Path | None = None) -> Settings:
    """`folder` holds the configuration, and is where scripts are looked for first."""
    try:
        settings = Settings.model_validate(document.content, context=folder)
        if runnable:
            settings.check_runnable()
    except ValidationError as error:
        # A list whose only item is wrong is also reported as too short, which adds nothing.
        errors = [e for e in error.errors() if e["type"] != "too_short"] or error.errors()
        lines = [document.complaint(_path_in(document, e), plain_message(e)) for e in errors]
        raise InputError("\n".join(list(dict.fromkeys(lines))[:_MAX_ERRORS])) from None
    except Mistake as mistake:
        raise InputError(document.complaint(mistake.path, str(mistake))) from None
    return settings


def load_settings(path: Path, *, runnable: bool = False) -> Settings:
    return _validate(read_document(path), runnable, path.parent)


def parse_settings(text: str, *, runnable: bool = False) -> Settings:
    return _validate(parse_document(text, "configuration"), runnable)
