"""The whole configuration, and its smaller sections."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, ValidationInfo, field_validator, model_validator

from gateway.config.endpoint import Endpoint
from gateway.config.names import load_type_names
from gateway.config.protocols import AnyEndpoint
from gateway.config.route import Route
from gateway.config.section import Mistake, Section
from gateway.config.tiles import TileFile, load_tile_file
from gateway.config.values import (
    AnyCase,
    AnyNumber,
    ListenAddress,
    Name,
    OneOrMore,
    Positive,
    TypePattern,
    Whole,
    is_loopback,
)
from gateway.errors import InputError
from gateway.formats.type_names import TypeNames
from gateway.text import suggestion
from orientation import inertia_tensor

Triple = tuple[float, float, float]

MAX_ROUTES = 1024


def _inertia(given: Any) -> tuple[tuple[float, ...], ...]:
    try:
        numbers = np.array(given, np.float64)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.shape not in ((3,), (3, 3)):
        raise ValueError("expected three principal moments, or three rows of three numbers")
    return tuple(map(tuple, inertia_tensor(numbers).tolist()))


class Body(Section):
    """Entities of some types, which timed routes move as rigid bodies between reports."""

    entity_type: OneOrMore[TypePattern]
    inertia: Annotated[
        tuple[tuple[float, ...], ...],
        PlainValidator(_inertia, json_schema_input_type=Triple | tuple[Triple, Triple, Triple]),
    ]
    """Principal moments, or a 3x3 tensor; kg m²."""
    torque: Triple = (0.0, 0.0, 0.0)
    """Body axes; N m."""
    translation: Annotated[Literal["reported", "free_fall"], AnyCase] = "reported"


class Entities(Section):
    """When a silent entity ends, and how many entities the gateway keeps."""

    timeout: Annotated[float, Field(gt=0, le=1500)] = 12.0
    """Seconds of silence that end an entity."""
    stationary_timeout: Annotated[float, Field(gt=0, le=1500)] = 144.0
    """The same for stationary DIS 7 entities and frozen ones; never less than timeout."""
    limit: Annotated[Whole, Field(ge=1, le=10_000_000)] = 200_000
    """Live entities, over all endpoints."""


class Monitor(Section):
    """The web page and the HTTP interface of a running gateway."""

    listen: ListenAddress
    token: Annotated[str, Field(pattern=r"^[!-~]{8,200}$")] | None = None
    """A bearer token that requests for data must carry: 8 or more ASCII characters."""
    tiles: Annotated[str, Field(min_length=1)] | None = None
    """A raster MBTiles file to draw under the traffic."""
    control: bool = False
    """Let `ctl` and the page reload, mute, record and mark. Off loopback it needs a token."""

    @model_validator(mode="after")
    def _control_is_guarded(self) -> Self:
        if self.control and not self.token and not is_loopback(self.listen.host):
            message = f"other hosts can reach {self.listen}, so control needs `monitor.token`"
            raise Mistake(message, "control")
        return self

    @cached_property
    def tile_file(self) -> TileFile | None:
        return load_tile_file(self.tiles) if self.tiles else None


class Record(Section):
    """Where the gateway records the datagrams that it receives."""

    path: Annotated[str, Field(min_length=1)]
    endpoints: OneOrMore[Name] = ()
    """Whose input to record. Default: all that listen."""
    rotate_size: Annotated[float, Field(ge=0.001)] = 1000.0
    """Megabytes after which a new file is begun."""
    rotate_time: Positive | None = None
    """Seconds after which a new file is begun."""
    start: bool = True
    """If false, nothing is recorded until `ctl record start`."""


class Log(Section):
    """How the gateway writes its log."""

    format: Annotated[Literal["text", "json"], AnyCase] = "text"
    status_interval: Annotated[float, Field(ge=0)] = 10.0
    """Seconds between status lines; 0 for none."""


def _check_names(
    endpoints: Mapping[str, Endpoint], names: tuple[str, ...], receiving: bool, *path: str | int
) -> None:
    """Refuses a list of endpoints unless each can be used in that direction."""
    for index, name in enumerate(names):
        if name not in endpoints:
            hint = suggestion(name, endpoints)
            raise Mistake(f"no endpoint is called '{name}'; {hint}", *path, index)
        if name in names[:index]:
            raise Mistake(f"'{name}' is listed twice", *path, index)
        end = endpoints[name]
        if not (end.can_be_source if receiving else end.can_be_destination):
            only = "sent to" if receiving else "received from"
            message = f"'{name}' is a {end.protocol} endpoint, which can only be {only}"
            raise Mistake(message, *path, index)


class Settings(Section):
    """A whole configuration of dis-gateway."""

    endpoints: Annotated[dict[Name, AnyEndpoint], Field(min_length=1, max_length=256)]
    routes: AnyNumber[Route] = ()
    """With no routes, the gateway only listens, for its monitor or its recorder."""
    bodies: AnyNumber[Body] = ()
    entities: Entities = Entities()
    monitor: Monitor | None = None
    record: Record | None = None
    log: Log = Log()
    transport: Annotated[Literal["auto", "batched", "portable"], AnyCase] = "auto"
    """auto is batched on Linux and portable elsewhere."""
    segmentation: bool = True
    """Let the batched transport hand the kernel many datagrams as one (UDP_SEGMENT)."""
    loop_window: Annotated[float, Field(ge=0, le=60)] = 1.0
    """0 turns the loop defence off, with its probes. Any other value leaves it on."""
    names: Annotated[str, Field(min_length=1)] | None = None
    """Your SISO-REF-010 XML file, which names entity types."""

    @cached_property
    def type_names(self) -> TypeNames:
        return load_type_names(self.names)

    @model_validator(mode="after")
    def _files_load(self) -> Self:
        """Reads the named files now, so that a bad one is refused before any traffic flows."""
        try:
            _ = self.type_names
        except InputError as error:
            raise Mistake(str(error), "names") from None
        try:
            _ = self.monitor and self.monitor.tile_file
        except InputError as error:
            raise Mistake(str(error), "monitor", "tiles") from None
        return self

    @field_validator("routes")
    @classmethod
    def _split_routes(cls, written: tuple[Route, ...], info: ValidationInfo) -> tuple[Route, ...]:
        """Checks the routes as they were written, and then makes one for each name in `from`."""
        routes: list[Route] = []
        for index, route in enumerate(written):
            if endpoints := info.data.get("endpoints"):  # It is missing if it has a mistake.
                _check_names(endpoints, route.sources, True, index, "from")
                _check_names(endpoints, route.to, False, index, "to")
            for each in route.split():
                if each.name and any(each.name == other.name for other in routes):
                    raise Mistake(f"two routes are called '{each.name}'", index, "name")
                routes.append(each)
            if len(routes) > MAX_ROUTES:
                raise Mistake(f"there are more than {MAX_ROUTES:,} routes", index)
        return tuple(routes)

    @model_validator(mode="after")
    def _has_a_purpose(self) -> Self:
        if not (self.routes or self.monitor or self.record):
            raise Mistake("is required, unless there is a `monitor` or a `record`", "routes")
        if self.record:
            _check_names(self.endpoints, self.record.endpoints, True, "record", "endpoints")
        if not self.listeners():
            raise Mistake("with no routes, at least one endpoint needs `listen`", "endpoints")
        return self

    def named_routes(self) -> dict[str, Route]:
        """A route without a name is called after its endpoints."""
        taken = {route.name for route in self.routes}
        named = {}
        for route in self.routes:
            name = route.name
            if name is None:
                name = base = f"{route.source}->{','.join(route.to)}"
                repeat = 1
                while name in taken:
                    repeat += 1
                    name = f"{base}#{repeat}"
                taken.add(name)
            named[name] = route
        return named

    def sources(self) -> list[str]:
        """The endpoints whose entities are followed. With no routes, that is all that listen."""
        if self.routes:
            return list(dict.fromkeys(route.source for route in self.routes))
        return [
            name
            for name, end in self.endpoints.items()
            if end.can_be_source and not end.missing_key(receiving=True)
        ]

    def listeners(self) -> list[str]:
        """An endpoint may be recorded without being routed."""
        return list(
            dict.fromkeys([*self.sources(), *(self.record.endpoints if self.record else ())])
        )

    def destinations(self) -> list[str]:
        return list(dict.fromkeys(name for route in self.routes for name in route.to))

    def check_runnable(self) -> None:
        """Refuses settings that lack an address. `run` needs them, but `convert` does not."""
        listeners: dict[object, str] = {}
        for name in self.listeners():
            endpoint = self.endpoints[name]
            if key := endpoint.missing_key(receiving=True):
                raise Mistake(f"is received from, so it needs `{key}`", "endpoints", name)
            first = listeners.setdefault((endpoint.listen, endpoint.interface), name)
            if first != name and endpoint.listen and endpoint.listen.port:
                message = f"'{first}' listens there too; use one endpoint with `senders`"
                raise Mistake(message, "endpoints", name, "listen")
        for name in self.destinations():
            if key := self.endpoints[name].missing_key(receiving=False):
                raise Mistake(f"is sent to, so it needs `{key}`", "endpoints", name)
            for other in self.listeners():
                if self.endpoints[name].cannot_share_port_with(self.endpoints[other]):
                    message = f"'{other}' listens on it; give both the same `interface` and `ttl`"
                    raise Mistake(message, "endpoints", name, "source_port")
