"""Gives Python callers the built-in exceptions that they expect, in place of a command's errors."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import TypeVar

from gateway.errors import InputError, RunError

T = TypeVar("T")


class _CallersError(Exception):
    """Carries the caller's own OSError past code that would take it for a failure to write."""

    def __init__(self, error: OSError) -> None:
        self.error = error


def shielded(items: Iterable[T]) -> Iterator[T]:
    """Yields the items. An OSError from their iterator comes out of `builtin_errors` unchanged."""
    try:
        yield from items
    except OSError as error:
        raise _CallersError(error) from None


@contextlib.contextmanager
def builtin_errors() -> Iterator[None]:
    """Raises OSError where the system refused something, and ValueError for other bad input."""
    try:
        yield
    except _CallersError as carrier:
        raise carrier.error from carrier.error.__cause__
    except (InputError, RunError) as error:
        if isinstance(cause := error.__context__, OSError):
            # Given an error number, OSError becomes the subclass for it, such as FileNotFoundError.
            raise OSError(*filter(None, (cause.errno, str(error)))) from None
        raise (ValueError if isinstance(error, InputError) else OSError)(str(error)) from None
