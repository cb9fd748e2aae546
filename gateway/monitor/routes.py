"""The HTTP routes that only read: the page, the JSON API and the metrics.

A handler that raises ValueError answers with status 400 and the error's text.
"""

import asyncio
import re
import time
from collections.abc import Awaitable, Callable
from importlib import resources
from typing import Any, TypeVar

import numpy as np
from aiohttp import web

from gateway.config.settings import Monitor as MonitorSettings
from gateway.config.tiles import image_type
from gateway.engine.core import Engine
from gateway.errors import InputError
from gateway.logs import log
from gateway.monitor.access import refusal
from gateway.monitor.checkup import Checkup
from gateway.monitor.detail import entity_detail
from gateway.monitor.entities import Meter, Snapshot
from gateway.monitor.events import latest_events
from gateway.monitor.history import History
from gateway.monitor.metrics import metrics_text
from gateway.monitor.query import Query
from gateway.monitor.why import explain_entity

MAX_STREAMS = 16
# A stream whose client has read nothing for this long is closed.
_STREAM_TIMEOUT_S = 10.0
# The share of the event loop's time that requests about entities may take, all together.
_MAX_TIME_SHARE = 0.05
_CONTENT_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
    "gz": "application/gzip",
}
T = TypeVar("T")


class ReadRoutes:
    """The handlers of every GET request. None of them changes the gateway's state."""

    def __init__(
        self,
        settings: Callable[[], MonitorSettings],
        engine: Engine,
        status: Callable[[], dict[str, Any]],
        history: History,
        checkup: Checkup,
    ) -> None:
        self._settings, self._engine, self._status = settings, engine, status
        self._history, self._checkup = history, checkup
        self._entities_lock = asyncio.Lock()
        # How long requests about entities must rest to stay within their share, and since when.
        self._rest_due_s = self._rest_updated = 0.0
        self._streams = 0
        # One tile at a time, so that a slow disk cannot take every thread of the daemon's pool.
        self._tile_lock = asyncio.Lock()
        self._tile_problems: dict[str, str] = {}  # The last error, by the version of the file.
        static = resources.files("gateway.monitor") / "static"
        self._files = {file.name: file.read_bytes() for file in static.iterdir()}

    def table(self) -> list[web.RouteDef]:
        handlers = {
            "/": self._file,
            "/static/{name}": self._file,
            "/healthz": self._health,
            "/metrics": self._metrics,
            "/api/status": self._api_status,
            "/api/entities": self._api_entities,
            "/api/stream": self._api_stream,
            "/api/events": self._api_events,
            "/api/senders": self._api_senders,
            "/api/why": self._api_why,
            "/page/tile/{zoom:[0-9]{1,2}}/{column:[0-9]{1,9}}/{row:[0-9]{1,9}}": self._page_tile,
            "/page/plan": self._page_plan,
            "/page/health": self._page_health,
            "/page/entity": self._page_entity,
        }
        return [web.get(path, handler) for path, handler in handlers.items()]

    async def _with_entities(self, work: Callable[[Snapshot], Awaitable[T]]) -> T:
        """Runs one request at a time, with pauses that keep them within `_MAX_TIME_SHARE`."""
        async with self._entities_lock:
            self._rest_due_s = max(self._rest_due_s - (time.monotonic() - self._rest_updated), 0.0)
            self._rest_updated = time.monotonic()
            await asyncio.sleep(max(self._rest_due_s - 1.0, 0.0))
            meter = Meter()
            try:
                await (snapshot := Snapshot(self._engine, meter)).fill()
                return await work(snapshot)
            finally:
                self._rest_due_s += meter.busy_s() / _MAX_TIME_SHARE

    async def _entities_json(self, query: Query) -> bytes:
        return await self._with_entities(lambda snapshot: snapshot.page(query))

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if name not in self._files:
            return refusal(404, "no such file")
        kind = _CONTENT_TYPES[name.rpartition(".")[2]]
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
        if self._streams >= MAX_STREAMS:
            return refusal(503, f"{MAX_STREAMS} streams are open already")
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
        self._streams += 1
        try:
            await response.prepare(request)
            while request.method == "GET":
                event = b"data: " + await self._entities_json(query) + b"\n\n"
                await asyncio.wait_for(response.write(event), _STREAM_TIMEOUT_S)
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
        return web.json_response(self._history.senders.as_json())

    async def _api_why(self, request: web.Request) -> web.Response:
        entity, now = request.query.get("entity", ""), time.monotonic()
        return web.json_response(explain_entity(self._engine, self._status(), entity, now))

    async def _page_tile(self, request: web.Request) -> web.Response:
        """A missing tile gets an empty reply, not an error. The page then uses a coarser tile."""
        place = [int(request.match_info[part]) for part in ("zoom", "column", "row")]
        if file := self._settings().tile_file:
            try:
                async with self._tile_lock:
                    tile = await asyncio.to_thread(file.tile, *place)
                if tile:
                    return web.Response(body=tile, content_type=image_type(tile))
            except InputError as error:
                if file.version not in self._tile_problems:
                    log.warning("monitor: %s", error)
                self._tile_problems = {file.version: str(error)}
        return web.Response(status=204)

    def _tile_file_summary(self) -> dict[str, Any] | None:
        if (file := self._settings().tile_file) is None:
            return None
        shown = ("version", "least_zoom", "most_zoom", "columns", "rows", "attribution")
        problem = self._tile_problems.get(file.version)
        return {key: getattr(file, key) for key in shown} | {"problem": problem}

    async def _page_plan(self, request: web.Request) -> web.Response:
        return web.Response(body=await self._with_entities(Snapshot.plan))

    async def _page_health(self, request: web.Request) -> web.Response:
        engine = self._engine
        doctor = self._checkup.latest()
        state = {"status": self._status(), "rates": self._history.as_json(), "doctor": doctor}
        return web.json_response(
            state | {"sources": list(engine.sources), "tiles": self._tile_file_summary()}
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
