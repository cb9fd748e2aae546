"""The monitor's HTTP server: starting, stopping, and the steps that every request passes through.

The handlers are in `routes`, `control` and `watch_route`, the access rules in `access`, and the
limits in `connections`.
"""

import asyncio
import logging
import traceback
from collections.abc import Callable
from typing import Any

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from gateway.config.settings import Monitor as MonitorSettings
from gateway.config.values import Address, is_loopback
from gateway.endpoints.udp.systems import describe_briefly
from gateway.engine.core import Engine
from gateway.engine.counters import Notice, Notify
from gateway.errors import RunError
from gateway.logs import log
from gateway.monitor.access import check_access, refusal
from gateway.monitor.checkup import Checkup
from gateway.monitor.connections import Connections
from gateway.monitor.control import Actions, ControlRoutes
from gateway.monitor.history import History
from gateway.monitor.routes import ReadRoutes
from gateway.monitor.watch import WatchTaps
from gateway.monitor.watch_route import WatchRoute
from orientation.kernels import geoid

MAX_BODY_BYTES = 16_384  # The longest mark fits, even with every character escaped.
# How long a closing monitor waits for control actions, so that it can still send their replies.
_LAST_REPLIES_S = 6.0
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


class _ErrorLog(logging.Logger):
    """Takes the place of aiohttp's logger, whose messages quote the request and so its token.

    An exception's text is never logged: only its type and, for a fault of ours, where it arose.
    """

    def __init__(self, notify: Notify) -> None:
        super().__init__("monitor")
        self._notify = notify

    def handle(self, record: logging.LogRecord) -> None:
        error = record.exc_info[1] if record.exc_info else None
        if error is None:
            return
        # aiohttp's only argument, where it gives one, is the client's address.
        client = str(record.args[0]) if isinstance(record.args, tuple) and record.args else ""
        if isinstance(error, HttpProcessingError | web.RequestPayloadError | UnicodeError):
            reason = "bad_request"
            detail = "a request was not valid HTTP; look for https://, or a line break in a header"
        else:
            frames = traceback.extract_tb(error.__traceback__)[-3:]
            places = ", ".join(f"{frame.filename}:{frame.lineno}" for frame in frames)
            reason, detail = "internal_error", f"please report {type(error).__name__} at {places}"
        self._notify(Notice("monitor", reason, detail, sender=client))


class Monitor:
    """The HTTP server on one address. A reload that keeps the address calls `update`."""

    def __init__(
        self,
        settings: MonitorSettings,
        engine: Engine,
        status: Callable[[], dict[str, Any]],
        actions: Actions,
        watch_taps: WatchTaps,
        notify: Notify,
    ) -> None:
        self.settings, self._notify = settings, notify
        self.history, self.checkup = History(engine), Checkup(engine)
        routes = ReadRoutes(lambda: self.settings, engine, status, self.history, self.checkup)
        self._control = ControlRoutes(lambda: self.settings, actions)
        watching = WatchRoute(lambda: self.settings, engine, watch_taps)
        self._is_listening = True
        app = web.Application(middlewares=[self._guard], client_max_size=MAX_BODY_BYTES)
        app.on_response_prepare.append(self._add_headers)
        app.add_routes([*routes.table(), *self._control.table(), *watching.table()])
        self._runner = web.AppRunner(
            app,
            logger=_ErrorLog(notify),
            access_log=None,
            shutdown_timeout=0.1,
            handler_cancellation=True,
        )

    async def start(self) -> None:
        # Load the geoid now. Loading it at the first click on an entity would delay PDUs.
        await asyncio.to_thread(geoid.height_at, 0.0, 0.0)
        await self._runner.setup()
        assert self._runner.server is not None
        self._connections = Connections(self._runner.server, self._notify)
        listen = self.settings.listen
        try:
            port = await self._connections.listen(listen)
        except OSError as error:
            await self.close()
            cause = describe_briefly(error)
            raise RunError(f"monitor: cannot listen on {listen}: {cause}") from None
        self.url = f"http://{Address(listen.host, port)}/"
        log.info("monitor at %s", self.url)

    def update(self, settings: MonitorSettings) -> None:
        """Puts settings in force, and warns if they expose the monitor."""
        self.settings = settings
        if not is_loopback(settings.listen.host):
            advice = "the token travels unencrypted" if settings.token else "set monitor.token"
            message = "monitor: %s is not loopback, so other hosts can reach it; %s"
            log.warning(message, settings.listen, advice)

    async def stop_listening(self) -> None:
        """Frees the address. From now on, open connections get no new request handled."""
        self._is_listening = False
        await self._connections.stop_listening()

    async def close(self) -> None:
        await self.stop_listening()
        await self._control.wait_until_idle(_LAST_REPLIES_S)
        await self._runner.cleanup()
        self._connections.abort_all()
        await self.checkup.close()

    async def _add_headers(self, request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if (refused := check_access(request, self.settings)) is not None:
            if request.method == "POST":
                log.warning("monitor: refused a POST from %s: %s", request.remote, refused.reason)
            return refused
        # The body is read first, so that a client that never finishes it still counts as idle.
        try:
            await request.read()
        except web.RequestPayloadError:
            return refusal(400, "the request's body cannot be decoded")
        except web.HTTPRequestEntityTooLarge:
            return refusal(413, f"the request's body is longer than {MAX_BODY_BYTES} bytes")
        if not self._is_listening:
            return refusal(503, "this monitor is closing")
        with self._connections.handling(request.protocol):
            try:
                return await handler(request)
            except ValueError as error:
                return refusal(400, str(error))
