"""Reads YAML with every scalar left as the text that was typed, and remembers each key's line.

YAML's own typing would read 1:2:3 as 3723, 010 as 8 and `off` as false. Here the setting that a
value is for decides what it means.
"""

import contextlib
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from gateway.errors import InputError
from gateway.text import encoding_of, printable

KeyPath = tuple[str | int, ...]

MAX_BYTES = 1 << 20
# Aliases can multiply a small file without bound.
_MAX_VALUES = 100_000
_MAX_DEPTH = 32
_NULLS = ("", "~", "null", "Null", "NULL")
_WINDOWS_PATH_HINT = "put a Windows path in single quotes"
_BAD_ESCAPE = f"a backslash in double quotes makes an invalid character; {_WINDOWS_PATH_HINT}"
_HINTS = (
    ("'\\t'", "indent with spaces, not tabs"),
    ("'`'", "remove the ``` lines that were copied with the example"),
    ("alias", "put a value that starts with * in quotes"),
    ("flow node", "put an IPv6 address in quotes, as '[::1]:3000'"),
    ("but found '<scalar>'", "put an IPv6 address in quotes, as '[::1]:3000'"),
    ("escape", _WINDOWS_PATH_HINT),
)
# Three places where a mistyped secret would otherwise be quoted in an error, and so in the log.
_URL_LOGIN = re.compile(r"(?<=://)\S{1,1000}@")  # listen: nats://user:secret@host
_VALUE_IN_KEY = re.compile(r"(?<=\.)(token|password)([:=].*| [^.]*$)")  # {token:secret}
_YAML_NAME = re.compile(r"(alias|anchor|tag handle) '.*?'")  # token: *secret


@dataclass
class Document:
    """A YAML file as plain dicts, lists and strings, with the line number of each key."""

    name: str
    content: Any = None
    lines: dict[KeyPath, int] = field(default_factory=dict)

    def complaint(self, path: KeyPath, message: str) -> str:
        """Formats `file:line: key: message`. A missing key gets the line of its parent."""
        while path and path not in self.lines and isinstance(path[-1], int):
            path = path[:-1]
        known = path
        while known and known not in self.lines:
            known = known[:-1]
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)
        key, message = _VALUE_IN_KEY.sub(r"\1...", key), _URL_LOGIN.sub("...@", message)
        place = f"{self.name}:{self.lines.get(known, 1)}"
        return printable(f"{place}: {key[1:]}: {message}" if key else f"{place}: {message}")

    def _refuse(self, node: yaml.Node, path: KeyPath, message: str) -> InputError:
        self.lines[path] = node.start_mark.line + 1
        return InputError(self.complaint(path, message))

    def _plain(self, node: yaml.Node, path: KeyPath, budget: list[int]) -> Any:
        budget[0] -= 1
        if budget[0] < 0 or len(path) > _MAX_DEPTH:
            raise self._refuse(node, path[:2], "nested too deeply, or its aliases expand too far")
        self.lines.setdefault(path, node.start_mark.line + 1)
        if isinstance(node, yaml.SequenceNode):
            return [self._plain(item, (*path, n), budget) for n, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, path, budget)
        assert isinstance(node, yaml.ScalarNode)
        return None if node.style is None and node.value in _NULLS else self._text(node, path)

    def _text(self, node: yaml.ScalarNode, path: KeyPath) -> str:
        """Refuses the characters that an escape can make but no file or host name can hold."""
        # JSON writes some characters as two escapes, which YAML leaves as separate surrogates.
        with contextlib.suppress(UnicodeError):
            text: str = node.value.encode("utf-16", "surrogatepass").decode("utf-16")
            if "\0" not in text:
                return text
        raise self._refuse(node, path, _BAD_ESCAPE)

    def _mapping(self, node: yaml.MappingNode, path: KeyPath, budget: list[int]) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for key_node, value in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise self._refuse(key_node, path, "a key must be plain text")
            key = self._text(key_node, path)
            if key in own:
                message = f"repeated key; the first is on line {self.lines[*path, key]}"
                raise self._refuse(key_node, (*path, key), message)
            self.lines[*path, key] = key_node.start_mark.line + 1
            own[key] = self._plain(value, (*path, key), budget)
        merged = own.pop("<<", [])
        for inherited in merged if isinstance(merged, list) else [merged]:
            if not isinstance(inherited, dict):
                raise self._refuse(node, (*path, "<<"), "only a mapping can be merged")
            own = inherited | own
        return own


def parse_document(text: str, name: str) -> Document:
    document = Document(name)
    try:
        loader = yaml.BaseLoader(text.rstrip("\x1a"))
        root = loader.get_single_node()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        problem = _YAML_NAME.sub(r"\1", " ".join(filter(None, [error.context, error.problem])))
        hint = next((f"; {hint}" for sign, hint in _HINTS if sign in problem), "")
        raise InputError(printable(f"{name}:{line}: not valid YAML: {problem}{hint}")) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{name}:{line}: not YAML: it holds a control character") from None
    except (ValueError, OverflowError):  # PyYAML does not check the range of a \U escape.
        raise InputError(f"{name}:{loader.line + 1}: not valid YAML: {_BAD_ESCAPE}") from None
    except RecursionError:
        raise InputError(f"{name}:1: nested too deeply") from None
    if root is None:
        raise InputError(f"{name}:1: the file is empty; it needs `endpoints` and `routes`")
    document.content = document._plain(root, (), [_MAX_VALUES])
    return document


def read_document(path: Path) -> Document:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: larger than 1 MiB, so not a configuration")
    text = raw.decode(encoding_of(raw), errors="replace")
    for number, line in enumerate(text.split("\n"), 1):
        # These two characters are harmless in a comment, so only the rest of the line is checked.
        if "\ufffd" in (setting := line.split("#")[0]):
            raise InputError(f"{path}:{number}: not UTF-8 or UTF-16 text; save the file as UTF-8")
        if "\xa0" in setting:
            raise InputError(f"{path}:{number}: holds a no-break space; retype it as a plain one")
    return parse_document(text, str(path))
