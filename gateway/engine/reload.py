"""Builds an engine's sources, outputs and routes from the settings, at the start and on a reload.

A reload keeps every object that the new settings continue, even under a new name, and only
configures it again. That is why it changes nothing but what was edited.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING

from gateway.config.renames import former_names
from gateway.config.route import Route as RouteSettings
from gateway.config.settings import Settings
from gateway.engine.counters import ENDPOINT_COUNTS, ROUTE_COUNTS, Counters
from gateway.engine.output import Output
from gateway.engine.route import Route
from gateway.engine.source import Source, SourceOptions

if TYPE_CHECKING:
    from gateway.engine.core import Engine


def endpoint_counters(engine: "Engine", settings: Settings) -> dict[str, Counters]:
    """Returns the counters that each endpoint of `settings` would have. It changes nothing."""
    running = {name: engine.settings.endpoints[name] for name in engine.endpoints}
    former = former_names(running, settings.endpoints)
    return {
        name: engine.endpoints[former[name]]
        if name in former
        else Counters(f"endpoint {name}", ENDPOINT_COUNTS, engine.notify)
        for name in settings.endpoints
    }


def _source_options(settings: Settings, name: str) -> SourceOptions:
    emits = [route.emit for route in settings.routes if route.source == name]
    return SourceOptions(
        times_reports=any(emit.is_timed for emit in emits),
        teleport_m=min((emit.teleport for emit in emits if emit.derive_rates), default=None),
        keeps_stats=settings.monitor is not None,
        knows_probes=settings.loop_window > 0,
    )


def _rebuild_endpoints(engine: "Engine", settings: Settings) -> None:
    """An endpoint that keeps its counters is the same endpoint, and keeps its state too."""
    sources = {source.counters: source for source in engine.sources.values()}
    outputs = {output.counters: output for output in engine.outputs.values()}
    engine.sources, engine.outputs = {}, {}
    for name in settings.sources():
        counters = engine.endpoints[name]
        source = sources.get(counters) or Source(counters, engine.has_room, engine.mutes)
        source.set_utc_offset(engine.utc_offset)
        source.configure(
            settings.endpoints[name], settings.entities, _source_options(settings, name)
        )
        engine.sources[name] = source
    for name in settings.destinations():
        counters = engine.endpoints[name]
        engine.outputs[name] = outputs.pop(counters) if counters in outputs else Output(counters)
        engine.outputs[name].configure(settings.endpoints[name])
    for removed in outputs.values():
        removed.owners.clear()


def _continued_routes(engine: "Engine", wanted: Mapping[str, RouteSettings]) -> dict[str, Route]:
    """Returns the running route that each wanted one continues. Both have the same source."""

    def has_same_outputs(route: Route, settings: RouteSettings) -> bool:
        return list(route.delivery.outputs) == [engine.outputs[name] for name in settings.to]

    def has_same_rules(route: Route, settings: RouteSettings) -> bool:
        keys = "allow", "deny", "rewrite", "emit"
        return all(getattr(route.settings, key) == getattr(settings, key) for key in keys)

    # The best likeness comes first.
    likenesses: list[Callable[[Route, RouteSettings], bool]] = [
        lambda route, settings: settings.name is not None and route.settings.name == settings.name,
        lambda route, settings: (
            has_same_outputs(route, settings) and has_same_rules(route, settings)
        ),
        has_same_outputs,
        has_same_rules,
    ]
    free, continued = list(engine.routes.values()), dict[str, Route]()
    for is_alike in likenesses:
        for name, settings in wanted.items():
            source = engine.sources[settings.source]
            alike = [each for each in free if each.source is source and is_alike(each, settings)]
            if alike and name not in continued:
                continued[name] = alike[0]
                free.remove(alike[0])
    return continued


def rebuild(
    engine: "Engine", settings: Settings, counters: Mapping[str, Counters], now: float
) -> list[Route]:
    """Brings an engine into line with the settings. Returns the routes that must now be closed."""
    engine.endpoints = endpoint_counters(engine, settings) | dict(counters)
    for name, each in engine.endpoints.items():
        each.place = f"endpoint {name}"
    engine.settings = settings
    engine.shared.bodies, engine.shared.defends_loops = settings.bodies, settings.loop_window > 0
    _rebuild_endpoints(engine, settings)
    wanted = settings.named_routes()
    continued = _continued_routes(engine, wanted)
    removed = [route for route in engine.routes.values() if route not in continued.values()]
    engine.routes = {}
    for name, route_settings in wanted.items():
        if (route := continued.get(name)) is None:
            source = engine.sources[route_settings.source]
            route = Route(source, Counters("", ROUTE_COUNTS, engine.notify), engine.shared)
        engine.routes[name] = route
        route.counters.place = f"route {name}"
        route.configure(route_settings, [engine.outputs[each] for each in route_settings.to], now)
    for route in removed:
        is_cut_off = not any(each in engine.outputs.values() for each in route.delivery.outputs)
        if is_cut_off and (count := route.delivery.line.count_pdus()):
            detail = "were waiting out the delay when their route and its destinations were removed"
            route.counters.lose("unsent_at_reload", count, detail)
    return removed


def outputs_heard(
    sources: Mapping[str, Source], outputs: Mapping[str, Output]
) -> dict[Source, list[Output]]:
    """Returns, for each source, the outputs that send to the network on which it listens."""
    return {
        source: [
            output
            for name, output in outputs.items()
            if name == source_name or output.endpoint.faces(source.endpoint)
        ]
        for source_name, source in sources.items()
    }


def is_routed_to(output: Output, routes: Iterable[Route]) -> bool:
    return any(output in route.delivery.outputs for route in routes)


def list_local_entities(
    outputs: Iterable[Output],
    heard: Mapping[Source, list[Output]],
    routes_from: Mapping[Source, list[Route]],
) -> None:
    """Tells each output which entities its own network has.

    A source that is routed back to its own network is left out, because its routes claim them.
    """
    for output in outputs:
        output.local_entities = {
            entity.key
            for source, each in heard.items()
            if output in each and not is_routed_to(output, routes_from[source])
            for entity in source.table.living()
        }
