"""A configuration in words: what each route will do, and which settings look like mistakes."""

import difflib
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from gateway.config.endpoint import Endpoint
from gateway.config.frame import STANDARD, convention_in_words, place_in_words
from gateway.config.route import Band, Emit, EntityRewrite, Rewrite, Route, Rule
from gateway.config.script import HOOKS
from gateway.config.settings import Settings
from gateway.dis.identifiers import address_id_text, force_text, id_text
from gateway.dis.pdu_types import type_name

_MODES_OF_KEY = {
    "rate": ("extrapolate", "interpolate"),
    "smoothing": ("extrapolate", "interpolate"),
    "delay": ("interpolate",),
    **dict.fromkeys(("position_threshold", "attitude_threshold", "heartbeat"), ("thin",)),
}
# No radio works below this, so a smaller number is probably in megahertz.
_MIN_LIKELY_HZ = 3000


def _band(band: Band) -> str:
    least, most = (f"{(hertz or 0) / 1e6:.12g} MHz" for hertz in (band.min, band.max))
    if band.max is None:
        return f"from {least} up"
    return least if band.min == band.max else f"from {least} to {most}"


# What a rule's key is called, and how one of its values is written. Other keys stand as they are.
_CONDITION_WORDS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "pdu_type": ("PDU type", type_name),
    "entity_type": ("entity type", str),
    "marking": ("marking", "'{}'".format),
    "force": ("force", force_text),
    "frequency": ("radio frequency", _band),
}


def _rule(rule: Rule) -> str:
    parts = []
    for key, values in rule:
        name, in_words = _CONDITION_WORDS.get(key, (key, str))
        if key != "within" and (text := " or ".join(map(in_words, values))):
            parts.append(f"{name} {text}")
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


def _entity_change(change: EntityRewrite) -> str:
    words = [f"the ID {id_text(change.id)}"] if change.id is not None else []
    words += [f"the marking '{change.marking}'"] if change.marking is not None else []
    words += [f"the force {force_text(change.force)}"] if change.force is not None else []
    return " and ".join(words)


def _rewrites(rewrite: Rewrite) -> Iterator[str]:
    if move := rewrite.relocate:
        turn = f", turned {move.heading:g} degrees clockwise" if move.heading else ""
        origin, target = place_in_words(move.origin), place_in_words(move.target)
        yield f"moves the exercise from {origin} to {target}{turn}"
    if rewrite.exercise is not None:
        yield f"sets the exercise to {rewrite.exercise}"
    for old, new in rewrite.ids.items():
        yield f"renames application {address_id_text(old)} to {address_id_text(new)}"
    for old, change in rewrite.entities.items():
        yield f"gives entity {id_text(old)} {_entity_change(change)}"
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


def _script(end: Endpoint, hook: str, pdus: str) -> Iterator[str]:
    if end.script and hook in end.script.hooks:
        yield f"passes {pdus} through {hook} in {end.script}"


def explain_source(settings: Settings, name: str) -> Iterator[str]:
    """Yields a phrase for each thing that happens to an endpoint's input before any route."""
    source = settings.endpoints[name]
    frame = convention_in_words(source.convention())
    yield f"receives from {_end(name, source, True, frame)}"
    for sender in source.senders:
        own = convention_in_words(source.convention(sender))
        yield f"  but from {address_id_text(sender)}: {own}"
    if source.allow_sources:
        yield f"accepts only senders in {', '.join(map(str, source.allow_sources))}"
    yield from _script(source, "on_receive", "each PDU")


def explain_route(settings: Settings, route: Route) -> Iterator[str]:
    """Yields a phrase for each thing that a route does, in the order in which it does them."""
    yield from explain_source(settings, route.source)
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
    for name in route.to:
        yield from _script(settings.endpoints[name], "on_send", f"each PDU for {name}")
        yield _destination(settings, route, name)


def _route_cautions(route: Route) -> Iterator[str]:
    for key in sorted(route.emit.model_fields_set & _MODES_OF_KEY.keys()):
        if route.emit.mode not in _MODES_OF_KEY[key]:
            yield f"emit.{key} has no effect in mode {route.emit.mode}"
    for band in (band for rule in (*route.allow, *route.deny) for band in rule.frequency):
        if 0 < (hertz := band.max or band.min) < _MIN_LIKELY_HZ:
            yield f"frequency is in hertz; for {hertz:g} MHz, write {hertz:g}e6"
    new_ids = Counter(change.id for change in route.rewrite.entities.values())
    for new, count in new_ids.items():
        if new is not None and count > 1:
            yield f"rewrite.entities gives {count} entities the same ID, {id_text(new)}"


def _script_cautions(settings: Settings, name: str) -> Iterator[str]:
    if script := settings.endpoints[name].script:
        is_called = {"on_receive": settings.sources(), "on_send": settings.destinations()}
        if not any(name in is_called[hook] for hook in script.hooks):
            direction = "from" if "on_receive" in script.hooks else "to"
            yield f"{script} is never called, because no route goes {direction} this endpoint"
        for hook in (hook for hook in HOOKS if hook not in script.hooks):
            for near in difflib.get_close_matches(hook, script.other_names, n=1, cutoff=0.8):
                yield f"{script} defines {near}; did you mean {hook}?"


def cautions(settings: Settings) -> Iterator[str]:
    """Yields a warning for each setting that is valid but probably not what was meant."""
    for name, route in settings.named_routes().items():
        yield from (f"route {name}: {caution}" for caution in _route_cautions(route))
    if settings.bodies and all(route.emit.mode == "forward" for route in settings.routes):
        yield "bodies has no effect, because every route only forwards"
    has_control = settings.monitor is not None and settings.monitor.control
    if settings.record and not settings.record.start and not has_control:
        yield "record.start is false, and without monitor.control nothing can start the recording"
    for name, end in settings.endpoints.items():
        if name not in (*settings.listeners(), *settings.destinations()):
            yield f"endpoint {name} is not used by any route"
        for caution in (*end.cautions(), *_script_cautions(settings, name)):
            yield f"endpoint {name}: {caution}"
