"""Turns signals into calls inside the event loop, on every platform.

Signals that arrive before the loop runs are handled in `gateway/__main__.py`.
"""

import asyncio
import contextlib
import signal
from collections.abc import Callable, Iterable, Iterator

_STOP_SIGNALS = "SIGINT", "SIGTERM", "SIGBREAK"


def _numbers(names: Iterable[str]) -> list[signal.Signals]:
    """Leaves out the signals that this platform lacks."""
    return [getattr(signal, name) for name in names if hasattr(signal, name)]


def _call_in_loop(number: signal.Signals, action: Callable[[], object]) -> None:
    loop = asyncio.get_running_loop()
    signal.signal(number, lambda *_: loop.call_soon_threadsafe(action))


def on_signals(action: Callable[[], object], *names: str) -> None:
    """Calls `action` on any of the named signals, for as long as the loop runs."""
    for number in _numbers(names):
        try:
            asyncio.get_running_loop().add_signal_handler(number, action)
        except NotImplementedError:  # Windows.
            _call_in_loop(number, action)


def stop_event() -> asyncio.Event:
    """Returns an event that SIGINT, SIGTERM or Ctrl-Break sets."""
    stop = asyncio.Event()
    on_signals(stop.set, *_STOP_SIGNALS)
    return stop


@contextlib.contextmanager
def daemon_signals(
    on_stop: Callable[[], object], on_reload: Callable[[], object]
) -> Iterator[None]:
    """Handles the daemon's signals inside the block, and ignores them from then until exit.

    `on_signals` will not do here. asyncio restores the default actions when its loop closes, and
    a late signal would then kill the process before it has written its last log lines.
    """
    actions = dict.fromkeys(_numbers(_STOP_SIGNALS), on_stop)
    actions |= dict.fromkeys(_numbers(["SIGHUP"]), on_reload)
    for number, action in actions.items():
        _call_in_loop(number, action)
    if hasattr(signal, "pthread_sigmask"):  # Delivers a SIGHUP that came during start-up.
        signal.pthread_sigmask(signal.SIG_UNBLOCK, actions)
    try:
        yield
    finally:
        for number in actions:
            signal.signal(number, signal.SIG_IGN)


async def is_set_within(event: asyncio.Event, seconds: float) -> bool:
    try:
        await asyncio.wait_for(event.wait(), seconds)
    except TimeoutError:
        return False
    return True
