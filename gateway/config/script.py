"""Loads an endpoint's Python script. `engine/scripts.py` passes PDUs through it.

Loading runs the file's top level, so that a script which cannot work is refused with the rest of
the configuration, and not at its first PDU.
"""

import inspect
import os
import sys
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

from pydantic import PlainValidator, ValidationInfo

from gateway.text import encoding_of

HOOKS = ("on_receive", "on_send")
MAX_SCRIPT_BYTES = 10_000_000
_MAX_MESSAGE_CHARACTERS = 300


@dataclass(frozen=True)
class Script:
    """A loaded script. Two are equal if they have the same path and the same text."""

    path: Path
    text: bytes = field(repr=False)
    # The functions that it defines, under their names in `HOOKS`.
    hooks: Mapping[str, Callable[[Any], object]] = field(compare=False, repr=False)
    other_names: tuple[str, ...] = field(compare=False, repr=False)  # To find a misspelt hook.

    # The engine reads no clock of its own, so it times the script's calls with this one.
    clock = staticmethod(time.perf_counter)

    def __str__(self) -> str:
        return str(self.path)


def failure_in_words(path: Path, error: BaseException) -> str:
    """Describes an exception with the script's last line in its traceback, if there is one."""
    frames = traceback.walk_tb(error.__traceback__)
    lines = [line for frame, line in frames if frame.f_code.co_filename == str(path)]
    try:
        message = str(error)
    except Exception:  # The exception's class may be the script's own.
        message = ""
    if isinstance(error, SyntaxError) and error.filename == str(path) and error.lineno:
        lines, message = [error.lineno], error.msg
    place = f"{path}:{lines[-1]}" if lines else str(path)
    parts = place, type(error).__name__, message[:_MAX_MESSAGE_CHARACTERS]
    return ": ".join(filter(None, parts))


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            text = file.read(MAX_SCRIPT_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    if len(text) > MAX_SCRIPT_BYTES:
        raise ValueError(f"{path} is larger than {MAX_SCRIPT_BYTES // 1_000_000} MB")
    return text


def _run(path: Path, text: bytes) -> ModuleType:
    """Runs the text as a new module. An import could give stale code from Python's caches."""
    module = ModuleType(f"gateway_script_{path.stem}")
    module.__file__ = str(path.absolute())
    sys.modules[module.__name__] = module  # A dataclass looks for its module there.
    # The script may import the modules beside it. They come last, so that they hide no others.
    if (folder := str(path.absolute().parent)) not in sys.path:
        sys.path.append(folder)
    try:
        # Python cannot compile UTF-16, which is what `>` writes in Windows PowerShell.
        source = text if (encoding := encoding_of(text)) == "utf-8" else text.decode(encoding)
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # This includes the SystemExit of `sys.exit`.
        raise ValueError(failure_in_words(path, error)) from None
    return module


def _check_hook(path: Path, name: str, function: Any) -> None:
    if inspect.iscoroutinefunction(function) or inspect.isasyncgenfunction(function):
        raise ValueError(f"{path}: {name} cannot be async")
    if inspect.isgeneratorfunction(function):
        raise ValueError(f"{path}: {name} cannot use yield; return a list of PDUs")
    try:
        inspect.signature(function).bind("pdu")
    except (TypeError, ValueError):
        raise ValueError(f"{path}: {name} must be a function of one argument, the PDU") from None


def load_script(path: Path) -> Script:
    """Reads and runs a script. Raises a ValueError that names the file, and the line at fault."""
    text = _read(path)
    defined = vars(_run(path, text))
    hooks = {name: defined[name] for name in HOOKS if name in defined}
    for name, function in hooks.items():
        _check_hook(path, name, function)
    if not hooks:
        raise ValueError(f"{path} defines neither on_receive(pdu) nor on_send(pdu)")
    return Script(path, text, hooks, tuple(name for name in defined if name not in hooks))


def _validate(given: Any, info: ValidationInfo) -> Script:
    """Looks in the configuration's folder, which is the context, and then in the working folder."""
    if isinstance(given, Script):
        return given
    if not isinstance(given, str) or not given.strip():
        raise ValueError("expected the path of one Python file")
    places = [Path(info.context or "", given), Path(given)]
    return load_script(next((path for path in places if os.path.exists(path)), places[0]))


ScriptFile = Annotated[Script, PlainValidator(_validate, json_schema_input_type=str)]
