"""Says in words what differs between two configurations, for the log of a reload."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from gateway.config.renames import former_names
from gateway.config.route import Route
from gateway.config.settings import Settings
from gateway.config.values import Address

# Text may be a secret, so only the text of these keys is shown.
_PLAIN_TEXT_KEYS = ("mode", "bundle", "timestamps", "transport", "format", "from", "to")


def _shown(key: str, value: object) -> str | None:
    """Returns a value as text, unless it is long or could be a secret."""
    if isinstance(value, tuple):
        texts = [_shown(key, each) for each in value]
        return ", ".join(filter(None, texts)) if 0 < len(texts) <= 4 and all(texts) else None
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return f"{value:.10g}"
    is_plain = isinstance(value, Address) or (isinstance(value, str) and key in _PLAIN_TEXT_KEYS)
    return str(value) if is_plain else None


def _differences(old: BaseModel, new: BaseModel, skip: tuple[str, ...] = ()) -> Iterator[str]:
    for name, field in type(new).model_fields.items():
        key, before, after = field.alias or name, getattr(old, name, None), getattr(new, name)
        if before == after or key in skip:
            continue
        if isinstance(before, BaseModel) and isinstance(after, BaseModel):
            yield from (f"{key}.{each}" for each in _differences(before, after))
        elif (was := _shown(key, before)) and (now := _shown(key, after)):
            yield f"{key} changed from {was} to {now}"
        elif before in (None, (), {}) or after in (None, (), {}):
            yield f"{key} was {'added' if before in (None, (), {}) else 'removed'}"
        else:
            yield f"{key} changed"


def _changes_among(
    noun: str, old: Mapping[str, Any], new: Mapping[str, Any], former: Mapping[str, str]
) -> Iterator[str]:
    for name, section in new.items():
        if name not in former:
            yield f"{noun} {name} was added"
            continue
        if former[name] != name:
            yield f"{noun} {former[name]} is now called {name}"
        for difference in _differences(old[former[name]], section, skip=("name",)):
            yield f"{noun} {name}: {difference}"
    yield from (f"{noun} {name} was removed" for name in old if name not in former.values())


def _former_routes(old: Mapping[str, Route], new: Mapping[str, Route]) -> dict[str, str]:
    """Pairs routes by name, and then those that differ in nothing but their name."""
    former = {name: name for name in new if name in old}
    left = {name: route for name, route in old.items() if name not in new}
    for name in (name for name in new if name not in old):
        alike = (each for each in left if not any(_differences(left[each], new[name], ("name",))))
        if (old_name := next(alike, None)) is not None:
            former[name] = old_name
            del left[old_name]
    return former


def describe_changes(old: Settings, new: Settings) -> list[str]:
    """Returns one phrase for each change, such as `route r: emit.rate changed from 60 to 30`."""
    former = former_names(old.endpoints, new.endpoints)
    new_name = {old_name: name for name, old_name in former.items()}

    def renamed(route: Route) -> Route:
        """A route has not changed if only its endpoints have new names."""
        to = tuple(new_name.get(name, name) for name in route.to)
        sources = (new_name.get(route.source, route.source),)
        return route.model_copy(update={"sources": sources, "to": to})

    routes = {name: renamed(route) for name, route in old.named_routes().items()}
    new_routes = new.named_routes()
    return [
        *_changes_among("endpoint", old.endpoints, new.endpoints, former),
        *_changes_among("route", routes, new_routes, _former_routes(routes, new_routes)),
        *_differences(old, new, skip=("endpoints", "routes")),
    ]
