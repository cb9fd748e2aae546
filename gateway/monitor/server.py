"""The HTTP routes, and the checks that every request passes first."""

import asyncio
import hmac
import ipaddress
import os
import re
import time
from collections.abc import Awaitable, Callable
from importlib import resources
from typing import Any, TypeVar

import numpy as np
from aiohttp import web

from gateway.config.settings import Monitor as MonitorSettings
from gateway.config.tiles import image_type
from gateway.config.values import Address
from gateway.endpoints.udp.systems import describe
from gateway.engine.core import Engine
from gateway.errors import InputError, RunError
from gateway.logs import log
from gateway.monitor.checkup import Checkup
from gateway.monitor.detail import entity_detail
from gateway.monitor.entities import Meter, Query, Snapshot
from gateway.monitor.events import latest_events
from gateway.monitor.history import History
from gateway.monitor.metrics import metrics_text
from orientation.kernels import geoid

MOST_STREAMS, MOST_CONNECTIONS = 16, 64
_STUCK_S = 10.0
# The share of the event loop's time that requests about entities may take, all together.
_DUTY = 0.05
_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
    "gz": "application/gzip",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
T = TypeVar("T")
Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def _is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def _refusal(status: int, message: str, **headers: str) -> web.Response:
    return web.json_response({"error": message}, status=status, headers=headers)


class Monitor:
    def __init__(
        self, settings: MonitorSettings, engine: Engine, status: Callable[[], dict[str, Any]]
    ) -> None:
        self.settings, self._engine, self._status = settings, engine, status
        self.history, self.checkup = History(engine), Checkup()
        self._turn, self._owed_s, self._owed_at = asyncio.Lock(), 0.0, 0.0
        self._streams = 0
        # One tile at a time, so that a slow disk cannot take every thread of the daemon's pool.
        self._tile_turn = asyncio.Lock()
        self._tile_problems: dict[str, str] = {}  # The last, by the version of the file.
        static = resources.files("gateway.monitor") / "static"
        self._files = {file.name: file.read_bytes() for file in static.iterdir()}

    async def start(self) -> None:
        # Unpacked at the first click on an entity, the geoid would hold up PDUs.
        await asyncio.to_thread(geoid.height_at, 0.0, 0.0)
        app = web.Application(middlewares=[self._guard], client_max_size=1024)
        app.on_response_prepare.append(self._add_headers)
        routes = {
            "/": self._file,
            "/static/{name}": self._file,
            "/healthz": self._health,
            "/metrics": self._metrics,
            "/api/status": self._api_status,
            "/api/entities": self._api_entities,
            "/api/stream": self._api_stream,
            "/api/events": self._api_events,
            "/api/senders": self._api_senders,
            "/page/tile/{zoom:[0-9]{1,2}}/{column:[0-9]{1,9}}/{row:[0-9]{1,9}}": self._page_tile,
            "/page/plan": self._page_plan,
            "/page/health": self._page_health,
            "/page/entity": self._page_entity,
        }
        app.add_routes([web.get(path, handler) for path, handler in routes.items()])
        self._runner = web.AppRunner(
            app, access_log=None, shutdown_timeout=0.1, handler_cancellation=True
        )
        await self._runner.setup()
        listen = self.settings.listen
        try:
            await web.TCPSite(self._runner, listen.host, listen.port).start()
        except OSError as error:
            await self._runner.cleanup()
            if error.errno and error.errno > 0:  # asyncio's own words repeat the address.
                error.strerror = os.strerror(error.errno)
            raise RunError(f"monitor: cannot listen on {listen}: {describe(error)}") from None
        self.url = f"http://{Address(listen.host, self._runner.addresses[0][1])}/"
        log.info("monitor at %s", self.url)
        if not _is_loopback(listen.host):
            cure = "the token travels unencrypted" if self.settings.token else "set monitor.token"
            log.warning(
                "monitor: %s is not loopback, so other hosts can reach it; %s", listen, cure
            )

    async def close(self) -> None:
        await self.checkup.close()
        await self._runner.cleanup()

    async def _add_headers(self, request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)

    def _is_foreign(self, request: web.Request) -> bool:
        """Stops another site's page from reading a loopback monitor through the user's browser."""
        host = request.headers.get("Host", "")
        name = host.partition("]")[0][1:] if host.startswith("[") else host.partition(":")[0]
        own_origin = request.headers.get("Origin", f"http://{host}") == f"http://{host}"
        return _is_loopback(self.settings.listen.host) and not (
            _is_loopback(name.lower()) and own_origin
        )

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if self._runner.server and len(self._runner.server.connections) > MOST_CONNECTIONS:
            (busy := _refusal(503, f"more than {MOST_CONNECTIONS} connections")).force_close()
            return busy
        if self._is_foreign(request):
            return _refusal(403, "this monitor answers only to its own loopback address")
        is_public = request.path in ("/", "/healthz") or request.path.startswith("/static/")
        if self.settings.token and not is_public:
            given = request.headers.get("Authorization", "").encode(errors="replace")
            if not hmac.compare_digest(given, f"Bearer {self.settings.token}".encode()):
                return _refusal(401, "needs the bearer token", **{"WWW-Authenticate": "Bearer"})
        try:
            return await handler(request)
        except ValueError as error:
            return _refusal(400, str(error))

    async def _with_entities(self, work: Callable[[Snapshot], Awaitable[T]]) -> T:
        """One at a time, and each waits until those before it are paid for in idle time."""
        async with self._turn:
            self._owed_s = max(self._owed_s - (time.monotonic() - self._owed_at), 0.0)
            self._owed_at = time.monotonic()
            await asyncio.sleep(max(self._owed_s - 1.0, 0.0))
            meter = Meter()
            try:
                await (snapshot := Snapshot(self._engine, meter)).fill()
                return await work(snapshot)
            finally:
                self._owed_s += meter.busy_s() / _DUTY

    async def _entities_json(self, query: Query) -> bytes:
        return await self._with_entities(lambda snapshot: snapshot.page(query))

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if name not in self._files:
            return _refusal(404, "no such file")
        kind = _TYPES[name.rpartition(".")[2]]
        charset = "utf-8" if kind.startswith("text/") else None
        return web.Response(body=self._files[name], content_type=kind, charset=charset)

    async def _health(self, request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def _metrics(self, request: web.Request) -> web.Response:
        kind = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        return web.Response(body=metrics_text(self._status()), headers=kind)

    async def _api_status(self, request: web.Request) -> web.Response:
        return web.json_response(self._status())

    async def _api_entities(self, request: web.Request) -> web.Response:
        body = await self._entities_json(Query.parse(request.query))
        return web.Response(body=body, content_type="application/json")

    async def _api_stream(self, request: web.Request) -> web.StreamResponse:
        query, interval = Query.parse(request.query, "interval"), request.query.get("interval", "1")
        if not re.fullmatch(r"[0-9]{1,4}(\.[0-9]{1,6})?", interval) or float(interval) < 0.05:
            raise ValueError("interval must be a number of seconds, 0.05 or more")
        if self._streams >= MOST_STREAMS:
            return _refusal(503, f"{MOST_STREAMS} streams are open already")
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
        self._streams += 1
        try:
            await response.prepare(request)
            while request.method == "GET":
                event = b"data: " + await self._entities_json(query) + b"\n\n"
                await asyncio.wait_for(response.write(event), _STUCK_S)
                await asyncio.sleep(float(interval))
        except (TimeoutError, ConnectionError):
            if request.transport is not None:
                request.transport.abort()
        finally:
            self._streams -= 1
        return response

    async def _api_events(self, request: web.Request) -> web.Response:
        sources, names = self._engine.sources, self._engine.settings.type_names
        return web.json_response({"events": latest_events(sources, names, time.monotonic())})

    async def _api_senders(self, request: web.Request) -> web.Response:
        return web.json_response(self.history.senders.as_json())

    async def _page_tile(self, request: web.Request) -> web.Response:
        """Empty where there is no tile, which is no error: the page then takes a coarser one."""
        place = [int(request.match_info[part]) for part in ("zoom", "column", "row")]
        if file := self.settings.tile_file:
            try:
                async with self._tile_turn:
                    tile = await asyncio.to_thread(file.tile, *place)
                if tile:
                    return web.Response(body=tile, content_type=image_type(tile))
            except InputError as error:
                if file.version not in self._tile_problems:
                    log.warning("monitor: %s", error)
                self._tile_problems = {file.version: str(error)}
        return web.Response(status=204)

    def _about_tiles(self) -> dict[str, Any] | None:
        if (file := self.settings.tile_file) is None:
            return None
        shown = ("version", "least_zoom", "most_zoom", "columns", "rows", "attribution")
        problem = self._tile_problems.get(file.version)
        return {key: getattr(file, key) for key in shown} | {"problem": problem}

    async def _page_plan(self, request: web.Request) -> web.Response:
        return web.Response(body=await self._with_entities(Snapshot.plan))

    async def _page_health(self, request: web.Request) -> web.Response:
        engine = self._engine
        doctor = self.checkup.latest(engine.settings.endpoints, engine.utc_offset)
        state = {"status": self._status(), "rates": self.history.as_json(), "doctor": doctor}
        return web.json_response(
            state | {"sources": list(engine.sources), "tiles": self._about_tiles()}
        )

    async def _page_entity(self, request: web.Request) -> web.Response:
        query = Query.parse(request.query)

        async def work(snapshot: Snapshot) -> dict[str, Any] | None:
            for row in (await snapshot.select(query))[:1].tolist():
                (record,) = snapshot.records(np.array([row]))
                key = int(snapshot.key[row])
                detail = entity_detail(self._engine, record["endpoint"], key, time.monotonic())
                return detail and record | detail
            return None

        return web.json_response(await self._with_entities(work))
