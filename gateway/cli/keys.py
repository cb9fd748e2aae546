"""Reads single key presses from a terminal, without waiting for Enter."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator

# The key that each arrow stands for: first as a Unix terminal sends it, then as Windows does.
_ARROWS = {"\x1b[A": "+", "\x1b[B": "-", "\x1b[C": ">", "\x1b[D": "<"}
_ARROWS |= {"\xe0H": "+", "\xe0P": "-", "\xe0M": ">", "\xe0K": "<"}

if sys.platform == "win32":
    import msvcrt

    @contextlib.contextmanager
    def _unbuffered_input() -> Iterator[Callable[[], str]]:
        yield lambda: "".join(iter(lambda: msvcrt.getwch() if msvcrt.kbhit() else "", ""))

    def _is_foreground_job() -> bool:
        return True

else:
    import select
    import termios
    import tty

    @contextlib.contextmanager
    def _unbuffered_input() -> Iterator[Callable[[], str]]:
        fd = sys.stdin.fileno()
        saved = termios.tcgetattr(fd)
        tty.setcbreak(fd)

        def typed() -> str:
            is_ready = select.select([fd], [], [], 0)[0]
            return os.read(fd, 64).decode("latin-1") if is_ready else ""

        try:
            yield typed
        finally:
            termios.tcsetattr(fd, termios.TCSADRAIN, saved)

    def _is_foreground_job() -> bool:
        """The system stops a background job that reads or configures the terminal."""
        try:
            return os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
        except OSError:  # Not the controlling terminal, so no job control applies.
            return True


@contextlib.contextmanager
def key_presses() -> Iterator[Callable[[], str] | None]:
    """Yields a function that returns what was typed since its last call.

    If there is no terminal to read from, it yields None.
    """
    if not (sys.stdin and sys.stdin.isatty() and _is_foreground_job()):
        yield None
        return
    with _unbuffered_input() as typed:

        def pressed() -> str:
            text = typed()
            for sequence, key in _ARROWS.items():
                text = text.replace(sequence, key)
            return text

        yield pressed
