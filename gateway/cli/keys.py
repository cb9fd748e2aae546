"""Single key presses at a terminal, without waiting for Enter."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator

_ARROWS = {"\x1b[A": "+", "\x1b[B": "-", "\x1b[C": ">", "\x1b[D": "<"}
_ARROWS |= {"\xe0H": "+", "\xe0P": "-", "\xe0M": ">", "\xe0K": "<"}

if sys.platform == "win32":
    import msvcrt

    @contextlib.contextmanager
    def _typing() -> Iterator[Callable[[], str]]:
        yield lambda: "".join(iter(lambda: msvcrt.getwch() if msvcrt.kbhit() else "", ""))

    def _is_in_front() -> bool:
        return True

else:
    import select
    import termios
    import tty

    @contextlib.contextmanager
    def _typing() -> Iterator[Callable[[], str]]:
        fd = sys.stdin.fileno()
        saved = termios.tcgetattr(fd)
        tty.setcbreak(fd)
        try:
            yield (
                lambda: (
                    os.read(fd, 64).decode("latin-1") if select.select([fd], [], [], 0)[0] else ""
                )
            )
        finally:
            termios.tcsetattr(fd, termios.TCSADRAIN, saved)

    def _is_in_front() -> bool:
        """A background job that touches the terminal is stopped."""
        try:
            return os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
        except OSError:  # Not the controlling terminal, so no job control applies.
            return True


@contextlib.contextmanager
def key_presses() -> Iterator[Callable[[], str] | None]:
    """A function that returns what was typed since its last call; None without a terminal."""
    if not (sys.stdin and sys.stdin.isatty() and _is_in_front()):
        yield None
        return
    with _typing() as typed:

        def pressed() -> str:
            text = typed()
            for sequence, key in _ARROWS.items():
                text = text.replace(sequence, key)
            return text

        yield pressed
