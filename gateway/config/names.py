"""Reads the user's SISO-REF-010 file."""

import functools
from pathlib import Path

from gateway.errors import InputError
from gateway.formats.type_names import NO_NAMES, TypeNames

MAX_FILE_BYTES = 200_000_000


@functools.lru_cache(maxsize=1)
def _read(path: Path, version: object) -> TypeNames:
    """`version` is only there to make the cache miss when the file has changed."""
    with path.open("rb") as file:
        document = file.read(MAX_FILE_BYTES + 1)
    if len(document) > MAX_FILE_BYTES:
        raise ValueError(f"it is larger than {MAX_FILE_BYTES // 1_000_000} MB")
    if document.startswith((b"PK\3\4", b"\x1f\x8b")):
        raise ValueError("it is an archive: unpack the XML first")
    return TypeNames(document)


def load_type_names(path: Path | str | None) -> TypeNames:
    """The result is cached until the file changes. With no file, names are kinds and domains."""
    if path is None:
        return NO_NAMES
    try:
        found = Path(path).stat()
        return _read(Path(path), (found.st_ino, found.st_size, found.st_mtime_ns))
    except OSError as error:
        raise InputError(f"cannot read type names from {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path} is not usable as SISO-REF-010 XML: {error}") from None
