"""A configuration in words: what each route will do, and which settings look like mistakes."""

from collections.abc import Iterator

from gateway.config.endpoint import Endpoint
from gateway.config.frame import STANDARD, convention_in_words, place_in_words
from gateway.config.route import Emit, Rewrite, Route, Rule
from gateway.config.settings import Settings
from gateway.dis.identifiers import address_id_text, force_text
from gateway.dis.pdu_types import type_name

_MODES_OF_KEY = {
    "rate": ("extrapolate", "interpolate"),
    "smoothing": ("extrapolate", "interpolate"),
    "delay": ("interpolate",),
    **dict.fromkeys(("position_threshold", "attitude_threshold", "heartbeat"), ("thin",)),
}


def _rule(rule: Rule) -> str:
    lists = {
        "exercise": map(str, rule.exercise),
        "PDU type": map(type_name, rule.pdu_type),
        "entity": map(str, rule.entity),
        "entity type": map(str, rule.entity_type),
        "marking": (f"'{marking}'" for marking in rule.marking),
        "force": map(force_text, rule.force),
    }
    joined = {name: " or ".join(values) for name, values in lists.items()}
    parts = [f"{name} {values}" for name, values in joined.items() if values]
    if circle := rule.within:
        parts.append(
            f"a place within {circle.radius:,.10g} m of {circle.lat:.10g}, {circle.lon:.10g}"
        )
    return " and ".join(parts)


def _emit(emit: Emit) -> str:
    every = f"sends every live entity at {emit.rate:g} Hz"
    blend = f"blends out jumps over {emit.smoothing:g} s" if emit.smoothing else "does not smooth"
    error = f"{emit.position_threshold:g} m or {emit.attitude_threshold:g} degrees"
    return {
        "forward": "forwards each PDU as it arrives",
        "extrapolate": f"{every}, dead-reckoned to now, and {blend}",
        "interpolate": f"{every}, interpolated {emit.delay:g} s in the past; other PDUs wait alike",
        "thin": f"sends an entity only when a receiver would be off by {error},"
        f" on a discrete change, or every {emit.heartbeat:g} s",
    }[emit.mode]


def _rewrites(rewrite: Rewrite) -> Iterator[str]:
    if move := rewrite.relocate:
        turn = f", turned {move.heading:g} degrees clockwise" if move.heading else ""
        origin, target = place_in_words(move.origin), place_in_words(move.target)
        yield f"moves the exercise from {origin} to {target}{turn}"
    if rewrite.exercise is not None:
        yield f"sets the exercise to {rewrite.exercise}"
    for old, new in rewrite.ids.items():
        yield f"renames application {address_id_text(old)} to {address_id_text(new)}"
    for before, after in rewrite.entity_types.items():
        yield f"changes entity type {before} to {after}"
    if rewrite.version:
        yield f"translates the common PDU types to DIS {rewrite.version}"


def _end(name: str, end: Endpoint, receiving: bool, frame: str) -> str:
    """Describes an endpoint. Other protocols than DIS mention a frame only if it is unusual."""
    where = f"{name} {end.in_words(receiving)}".rstrip()
    return f"{where}: {frame}" if end.protocol == "dis" or end.convention() != STANDARD else where


def _destination(settings: Settings, route: Route, name: str) -> str:
    source, end = settings.endpoints[route.source], settings.endpoints[name]
    same = end.convention() == source.convention() and not source.senders
    frame = "the same frame, so no conversion" if same else convention_in_words(end.convention())
    packings = {"keep": "", "off": "; one PDU a datagram"}
    packing = packings.get(str(end.bundle), f"; bundled up to {end.bundle} bytes")
    limit = f"; at most {end.max_bitrate:,.0f} bit/s" if end.max_bitrate else ""
    return f"sends to {_end(name, end, False, frame)}{packing}{limit}"


def explain_route(settings: Settings, route: Route) -> Iterator[str]:
    source = settings.endpoints[route.source]
    frame = convention_in_words(source.convention())
    yield f"receives from {_end(route.source, source, True, frame)}"
    for sender in source.senders:
        own = convention_in_words(source.convention(sender))
        yield f"  but from {address_id_text(sender)}: {own}"
    if source.allow_sources:
        yield f"accepts only senders in {', '.join(map(str, source.allow_sources))}"
    if route.allow:
        yield f"lets through only PDUs with {'; or '.join(map(_rule, route.allow))}"
    yield from (f"filters out PDUs with {_rule(rule)}" for rule in route.deny)
    if route.emit.derive_rates:
        yield "estimates the rates that senders leave at zero"
    yield _emit(route.emit)
    for body in settings.bodies if route.emit.mode != "forward" else ():
        kinds, falls = " or ".join(map(str, body.entity_type)), body.translation == "free_fall"
        yield f"integrates entity type {kinds} as a rigid body{' in free fall' * falls}"
    yield from _rewrites(route.rewrite)
    yield from (_destination(settings, route, name) for name in route.to)


def cautions(settings: Settings) -> Iterator[str]:
    """Yields a warning for each setting that is valid but probably not what was meant."""
    for name, route in settings.named_routes().items():
        for key in sorted(route.emit.model_fields_set & _MODES_OF_KEY.keys()):
            if route.emit.mode not in _MODES_OF_KEY[key]:
                yield f"route {name}: emit.{key} has no effect in mode {route.emit.mode}"
    if settings.bodies and all(route.emit.mode == "forward" for route in settings.routes):
        yield "bodies has no effect, because every route only forwards"
    for name, end in settings.endpoints.items():
        if name not in (*settings.listeners(), *settings.destinations()):
            yield f"endpoint {name} is not used by any route"
        yield from (f"endpoint {name}: {caution}" for caution in end.cautions())
