"""Gives Python callers the built-in exceptions that they expect, in place of a command's errors."""

import contextlib
from collections.abc import Iterator

from gateway.errors import InputError, RunError


@contextlib.contextmanager
def builtin_errors() -> Iterator[None]:
    """Raises OSError where the system refused something, and ValueError for other bad input."""
    try:
        yield
    except (InputError, RunError) as error:
        if isinstance(cause := error.__context__, OSError):
            # Given an error number, OSError becomes the subclass for it, such as FileNotFoundError.
            raise OSError(*filter(None, (cause.errno, str(error)))) from None
        raise (ValueError if isinstance(error, InputError) else OSError)(str(error)) from None
