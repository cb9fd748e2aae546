"""Answers "why does this entity not arrive?" with a verdict for each route. It changes nothing."""

from collections.abc import Iterator
from typing import Any

from gateway.dis import layout
from gateway.dis.datagrams import address_text
from gateway.dis.identifiers import ID_FIELDS, id_text, marking_text, parse_exact
from gateway.engine.core import Engine
from gateway.engine.emit.thin import Thin
from gateway.engine.entities.entity import Cause, Entity
from gateway.engine.entities.table import MAX_DEPARTURES, Departure
from gateway.engine.filter import ActiveRule
from gateway.engine.route import Route
from gateway.text import count_of, duration_text, printable

_EXERCISE_SHIFT = 48  # In an entity's key, the exercise stands above the ID.
_PASSING = ("sent", "withheld")  # With these verdicts, the receivers have the entity.
_ENDINGS = {
    Cause.REPORT: "its sender deactivated it",
    Cause.COMMAND: "a Remove Entity, a Stop or its own Detonation ended it",
    Cause.TIMEOUT: "it timed out, because its sender fell silent",
    Cause.HANDOVER: "a simulator on another of the gateway's networks took it over",
    Cause.DISALLOWED: "a reload took its sender out of `allow_sources`",
}
_LOOPED = "Not sent, because its reports are copies that came round a proven loop."
# In every mode but `forward`, a route gives up its entities when its loop is proven or lapses.
_LOOPED_OR_AWAITED = (
    "Not sent, because of a proven loop. Either its reports are copies, or it has not reported"
    " since the loop began or ended. Its next report that is not a copy will be sent."
)
_OVERFLOW = "kernel_overflow"
# Other reasons are shown by their names alone.
_REFUSALS = {
    "not_dis": "the datagram is not DIS of version 4 to 7",
    "truncated": "the PDU is shorter than it declares",
    "bad_length": "the PDU declares a length that is too short",
    "non_finite": "the position or attitude is not finite, or not in the endpoint's frame",
    "source_not_allowed": "the sender is not in `allow_sources`",
    "entity_limit": "the gateway already holds `entities.limit` entities",
    "script_dropped": "the endpoint's script dropped the PDU",
    "script_failed": "the endpoint's script failed",
    _OVERFLOW: "the receive buffer was full",
}


def _refused_input(endpoints: dict[str, Any], listeners: list[str]) -> Iterator[dict[str, Any]]:
    """Yields what was refused before any route saw it. Its entity IDs are not known."""
    for name in listeners:
        entry = endpoints[name]
        # The other losses are on the way out.
        lost = {reason: count for reason, count in entry["lost"].items() if reason == _OVERFLOW}
        for reason, count in (entry["dropped"] | lost).items():
            senders = entry["senders"].get(reason, [])
            text = f"{name} refused {count:,} as {reason}"
            text += f" ({_REFUSALS[reason]})" if reason in _REFUSALS else ""
            text += f", from {', '.join(senders)}." if senders else "."
            facts = {"endpoint": name, "reason": reason, "count": count, "senders": senders}
            yield facts | {"text": text}


def troubles_at(name: str, entry: dict[str, Any]) -> Iterator[str]:
    """Yields what is known to keep PDUs that were sent to an endpoint from arriving."""
    for destination in entry.get("destinations", ()):
        if destination["no_receiver"]:
            yield f"Nothing listens at {destination['address']} ({name})."
        if destination["too_slow"]:
            yield f"The link to {destination['address']} ({name}) is too slow for its traffic."
    for address in set(entry["waiting"]) & set(entry["send"]):
        yield f"{address} ({name}) cannot be reached yet."
    if "link" in entry and entry["link"]["state"] != "up":
        yield f"The site link {name} is {entry['link']['state']}."
    if entry.get("clients") == []:
        yield f"No viewer is connected to {name}."


class _Inquiry:
    """One question about one entity ID, which may be in use at several endpoints and exercises."""

    def __init__(self, engine: Engine, status: dict[str, Any], packed_id: int, now: float) -> None:
        self._engine, self._status, self._now = engine, status, now
        self._id = id_text(packed_id)
        self._keys = [exercise << _EXERCISE_SHIFT | packed_id for exercise in range(256)]

    def _ago(self, time: float) -> str:
        return f"{duration_text(round(max(self._now - time, 0.0), 1))} ago"

    def _verdict_of_rule(self, rule: ActiveRule) -> tuple[str, str]:
        if rule.action == "mute":
            mute = next(mute for mute, each in self._engine.mutes.all.items() if each is rule)
            return "muted", f"Muted on every route ({mute})."
        if rule.rule is None:
            return "not_allowed", "Filtered, because no allow rule matches."
        return "denied", f"Denied by the rule {rule.rule}."

    def _verdict_if_carried(self, route: Route, entity: Entity) -> tuple[str, str]:
        emit, to = route.settings.emit, ", ".join(route.settings.to)
        if (key := route.delivery.rewriting.claims_for(entity.key)[0][1]) != entity.key:
            to += f" as {id_text(key)} in exercise {key >> _EXERCISE_SHIFT}"
        if isinstance(route.emitter, Thin) and entity.key in route.emitter.withheld_at:
            limits = f"{emit.position_threshold:g} m and {emit.attitude_threshold:g} degrees"
            return "withheld", (
                f"Its last report was withheld by thin, because dead reckoning is within {limits}."
                f" It is still sent to {to} at least every {emit.heartbeat:g} s."
            )
        rate = f", at {emit.rate:g} Hz" if emit.has_fixed_rate and not route.is_in_loop else ""
        return "sent", f"Sent to {to}{rate}."

    def _verdict(self, name: str, route: Route, entity: Entity) -> tuple[str, str]:
        if isinstance(rule := route.refusal_of(entity.as_report()), ActiveRule):
            return self._verdict_of_rule(rule)
        if entity.key not in route.carried:
            return "loop", _LOOPED if route.settings.emit.mode == "forward" else _LOOPED_OR_AWAITED
        verdict, text = self._verdict_if_carried(route, entity)
        notes = [
            f"The route is in a proven loop with {loop['sender']}, whose copies it drops."
            for loop in self._status["loops"]
            if loop["route"] == name
        ]
        for destination in route.settings.to:
            notes += troubles_at(destination, self._status["endpoints"][destination])
            if self._engine.settings.endpoints[destination].script:
                notes.append(f"The script of {destination} may still change or drop it.")
        return verdict, " ".join([text, *notes])

    def _sighting(self, endpoint: str, key: int, entity: Entity | Departure) -> dict[str, Any]:
        routes = []
        for name, route in self._engine.routes.items():
            if route.settings.source != endpoint:
                continue
            if isinstance(entity, Entity):
                verdict, text = self._verdict(name, route, entity)
            else:
                ending = f"{self._ago(entity.ended_at)} {_ENDINGS[entity.cause]}"
                verdict, text = "ended", f"No longer sent: {ending}."
            routes.append({"route": name, "verdict": verdict, "text": text})
        marking = entity.state[layout.MARKING : layout.CAPABILITIES]
        return {
            "endpoint": endpoint,
            "exercise": key >> _EXERCISE_SHIFT,
            "marking": marking_text(entity.state[layout.MARKING_SET], marking),
            "sender": address_text(entity.sender),
            "live": isinstance(entity, Entity),
            "age_s": max(self._now - entity.seen, 0.0),
            "routes": routes,
        }

    def _sightings(self) -> Iterator[dict[str, Any]]:
        for endpoint, source in self._engine.sources.items():
            for key in self._keys:
                if entity := source.table.find_living(key) or source.table.departures.get(key):
                    yield self._sighting(endpoint, key, entity)

    def _renamings(self) -> Iterator[str]:
        """Someone at a destination knows an entity by the ID that a rewrite gave it."""
        names: dict[object, str] = {route: name for name, route in self._engine.routes.items()}
        for output in self._engine.outputs.values():
            for key in self._keys:
                for route, own_key in output.owners.get(key, ()):
                    if id_text(own_key) != self._id and route in names:
                        yield f"Route {names[route]} sends {id_text(own_key)} under this ID."

    def _never_heard(self, has_refused: bool) -> Iterator[str]:
        sources = list(self._engine.sources)
        where = f"at {', '.join(sources)}" if sources else "by any route"
        tables = [source.table for source in self._engine.sources.values()]
        has_forgotten = any(len(table.departures) >= MAX_DEPARTURES for table in tables)
        yield f"{self._id} was never heard {where}{', or ended long ago' if has_forgotten else ''}."
        for name, endpoint in self._engine.settings.endpoints.items():
            if name in sources:
                if not self._status["endpoints"][name]["datagrams_in"]:
                    yield f"Nothing at all has arrived at {name}."
            elif endpoint.can_be_source and not endpoint.missing_key(receiving=True):
                yield f"No route reads {name}, so its entities are not followed."
        if has_refused:
            yield "Some input was refused, and its reports may be among that."

    def _summary(self, sightings: list[dict[str, Any]], has_refused: bool) -> str:
        live = [each for each in sightings if each["live"]]
        if live:
            verdicts = [route for each in live for route in each["routes"]]
            names = {each["route"] for each in verdicts}
            passing = {each["route"] for each in verdicts if each["verdict"] in _PASSING}
            where = ", ".join(dict.fromkeys(each["endpoint"] for each in live))
            routes = f"{len(passing)} of {count_of(len(names), 'route')}"
            sentences = [f"{self._id} is heard at {where}, and passes {routes}."]
        elif sightings:
            last = self._ago(self._now - min(each["age_s"] for each in sightings))
            sentences = [f"{self._id} was last heard {last}, and has ended."]
        else:
            sentences = list(self._never_heard(has_refused))
        return " ".join([*sentences, *dict.fromkeys(self._renamings())])

    def answer(self) -> dict[str, Any]:
        sightings = list(self._sightings())
        refused = list(_refused_input(self._status["endpoints"], self._engine.settings.listeners()))
        return {
            "entity": self._id,
            "heard": bool(sightings),
            "summary": self._summary(sightings, bool(refused)),
            "sightings": sightings,
            "refused": refused,
        }


def explain_entity(engine: Engine, status: dict[str, Any], text: str, now: float) -> dict[str, Any]:
    """Returns the reply of /api/why. Raises ValueError if `text` is not one entity's ID."""
    if not text.strip():
        raise ValueError("`entity` must be an entity's ID, such as 1:2:3")
    return _Inquiry(engine, status, parse_exact(printable(text), ID_FIELDS), now).answer()
