"""The HTTP route behind `dump --gateway`, which streams a `Watcher`'s lines without delaying PDUs.

The stream opens with `{"watching": [ENDPOINT...]}`, and an empty line shows that it is still
alive. It closes with `{"end": null}` when its time is up, or with `{"end": REASON}`.
"""

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterator, Sequence

from aiohttp import web

from gateway.config.settings import Monitor as MonitorSettings
from gateway.engine.core import Engine
from gateway.engine.selection import Selection
from gateway.monitor.access import check_access, refusal
from gateway.monitor.watch import Watcher, WatchTaps, json_line
from gateway.text import suggestion

MAX_WATCHERS, MAX_RULES = 4, 32
# Watchers work in slices of this length, between which the event loop forwards what has arrived.
_SLICE_S = 0.00025
# The share of the event loop's time that all watchers together may take, and over what period.
_MAX_TIME_SHARE, _AVERAGED_OVER_S = 1 / 3, 0.1
_POLL_S, _HEARTBEAT_S = 0.05, 1.0


def _seconds(text: str) -> float:
    with contextlib.suppress(ValueError):
        if (seconds := float(text)) > 0:
            return seconds
    raise ValueError("seconds must be a number above 0")


class WatchRoute:
    """The handler of `GET /api/watch`, with the limits that all watchers share."""

    def __init__(
        self, settings: Callable[[], MonitorSettings], engine: Engine, taps: WatchTaps
    ) -> None:
        self._settings, self._engine, self._taps = settings, engine, taps
        self._watchers = 0
        self._working = asyncio.Lock()
        self._rested_at = 0.0  # When the work done so far is back within the share of time.

    def table(self) -> list[web.RouteDef]:
        return [web.get("/api/watch", self._watch, allow_head=False)]

    def _endpoints(self, name: str | None, sent: bool) -> Sequence[str]:
        """Returns the endpoints that a request watches. Raises ValueError if there is none."""
        settings = self._engine.settings
        names = settings.destinations() if sent else settings.listeners()
        if not names:
            raise ValueError("the gateway has no route, so it sends nothing")
        if name is None or name in names:
            return [name] if name else names
        if name not in settings.endpoints:
            raise ValueError(f"there is no endpoint '{name}'; {suggestion(name, names)}")
        if sent:
            raise ValueError(f"no route sends to '{name}'; without --sent, you see its input")
        raise ValueError(f"nothing is received from '{name}'; with --sent, you see its output")

    async def _watch(self, request: web.Request) -> web.StreamResponse:
        query = request.query
        name, sent = query.get("endpoint"), "sent" in query
        allow, deny = query.getall("allow", ()), query.getall("deny", ())
        if len(allow) + len(deny) > MAX_RULES:
            raise ValueError(f"a watcher may have at most {MAX_RULES} rules")
        seconds, names = _seconds(query.get("seconds", "inf")), self._endpoints(name, sent)
        if self._watchers >= MAX_WATCHERS:
            return refusal(503, f"the gateway already has {MAX_WATCHERS} watchers, its limit")
        watcher = Watcher(self._engine, name, sent, Selection(allow, deny))

        def check() -> None:
            """Raises ValueError if a reload has taken away the endpoint or the right to watch."""
            self._endpoints(name, sent)
            if check_access(request, self._settings()) is not None:
                raise ValueError("the monitor's token has changed")

        response = web.StreamResponse(headers={"Content-Type": "application/x-ndjson"})
        with self._tapping(watcher, sent, seconds) as is_on, contextlib.suppress(ConnectionError):
            await response.prepare(request)
            await response.write(json_line({"watching": names}))
            reason = await self._stream(watcher, response, is_on, check)
            await response.write(json_line({"end": reason}))
        return response

    @contextlib.contextmanager
    def _tapping(
        self, watcher: Watcher, sent: bool, seconds: float
    ) -> Iterator[Callable[[], bool]]:
        """Feeds a watcher for some seconds, and yields a function that says whether it still is."""
        taps = self._taps.sent if sent else self._taps.received

        def stop() -> None:
            with contextlib.suppress(ValueError):
                taps.remove(watcher.tap)

        taps.append(watcher.tap)
        self._watchers += 1
        timer = asyncio.get_running_loop().call_later(seconds, stop)
        try:
            yield lambda: watcher.tap in taps
        finally:
            timer.cancel()
            stop()
            self._watchers -= 1

    async def _stream(
        self,
        watcher: Watcher,
        response: web.StreamResponse,
        is_on: Callable[[], bool],
        check: Callable[[], None],
    ) -> str | None:
        """Writes lines until the watch is over. Returns the reason, if it is over early."""
        lines, written_at = watcher.lines(), time.monotonic()
        while True:
            was_on = is_on()
            text, is_drained = await self._next_slice(lines)
            try:
                check()
            except ValueError as error:
                return f"after a reload, {error}"
            if text or time.monotonic() - written_at > _HEARTBEAT_S:
                # A slow client waits here, while its watcher's queue fills up and overflows.
                await response.write(text or b"\n")
                written_at = time.monotonic()
            if is_drained:
                if not was_on:
                    return None
                await asyncio.sleep(_POLL_S)
                lines = watcher.lines()

    async def _next_slice(self, lines: Iterator[bytes]) -> tuple[bytes, bool]:
        """Returns the text of one slice of work, and whether that was the last of `lines`."""
        async with self._working:
            await asyncio.sleep(max(self._rested_at - time.monotonic(), 0.0))
            began, taken, is_drained = time.perf_counter(), [], True
            for line in lines:
                taken.append(line)
                if time.perf_counter() - began > _SLICE_S:
                    is_drained = False
                    break
            rest_from = max(self._rested_at, time.monotonic() - _AVERAGED_OVER_S)
            self._rested_at = rest_from + (time.perf_counter() - began) / _MAX_TIME_SHARE
        return b"".join(taken), is_drained
