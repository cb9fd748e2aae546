"""Signals as calls inside the event loop, on every platform."""

import asyncio
import signal
from collections.abc import Callable


def on_signals(action: Callable[[], object], *names: str) -> None:
    loop = asyncio.get_running_loop()
    for number in (getattr(signal, name) for name in names if hasattr(signal, name)):
        try:
            loop.add_signal_handler(number, action)
        except NotImplementedError:  # Windows.
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(action))


def stop_event() -> asyncio.Event:
    """Set by SIGINT or SIGTERM."""
    stop = asyncio.Event()
    on_signals(stop.set, "SIGINT", "SIGTERM", "SIGBREAK")
    return stop


async def is_set_within(event: asyncio.Event, seconds: float) -> bool:
    try:
        await asyncio.wait_for(event.wait(), seconds)
    except TimeoutError:
        return False
    return True
