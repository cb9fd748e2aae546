"""Writes an output file atomically, and overwrites an existing one only when asked to."""

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from gateway.errors import InputError, RunError


def refuse_overwrite(path: Path, force: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder")
    if os.path.lexists(path) and not force:
        raise InputError(f"{path} exists; add --force to overwrite it")


@contextlib.contextmanager
def tidy_on_signals() -> Iterator[None]:
    """Turns SIGTERM and SIGHUP into SystemExit, so that temporary files are removed."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    is_main = threading.current_thread() is threading.main_thread()
    fatal = [number for number in numbers if is_main and signal.getsignal(number) == signal.SIG_DFL]
    for number in fatal:
        signal.signal(number, lambda caught, _: sys.exit(128 + caught))
    try:
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)


def _remove_if_there(path: Path) -> None:
    if os.path.lexists(path):
        path.unlink()


@contextlib.contextmanager
def new_file(path: Path, force: bool) -> Iterator[BinaryIO]:
    """Opens a temporary file, which replaces `path` only if the block ends without an error."""
    refuse_overwrite(path, force)
    # A pipe or a device is written to, not replaced.
    in_place = path.exists() and not path.is_file()
    target = path.resolve()
    temporary = path if in_place else target.with_name(f".{target.name}.{os.getpid()}.part")
    with tidy_on_signals(), contextlib.ExitStack() as cleanup:
        # The removal is arranged first, because a signal may come as soon as the file exists.
        if not in_place:
            cleanup.callback(_remove_if_there, temporary)
        try:
            file = temporary.open("wb")
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        try:
            with file:
                yield file
            if not in_place:
                temporary.replace(target)
        except OSError as error:
            raise RunError(f"cannot write {path}: {error.strerror}") from None
