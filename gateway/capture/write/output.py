"""Writes a file whole or not at all, and never over another without being told to."""

import contextlib
import os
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
def new_file(path: Path, force: bool) -> Iterator[BinaryIO]:
    refuse_overwrite(path, force)
    # A pipe or a device is written to, not replaced.
    in_place = path.exists() and not path.is_file()
    target = path.resolve()
    draft = path if in_place else target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        file = draft.open("wb")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    try:
        with file:
            yield file
        if not in_place:
            draft.replace(target)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}") from None
    finally:
        if not in_place:
            draft.unlink(missing_ok=True)
