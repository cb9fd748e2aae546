"""Compares the doctor's fixes with the settings in force, and says where each fix belongs.

The doctor sees traffic as it arrives, so it goes on finding a fault that the gateway already mends.
"""

from collections.abc import Callable, Iterable
from typing import Any

from gateway.config.endpoint import Endpoint
from gateway.config.route import Route
from gateway.config.settings import Settings
from gateway.dis.fields import application_of
from gateway.dis.identifiers import ADDRESS_FIELDS, parse_exact
from gateway.doctor.examine import Diagnosis
from gateway.engine.core import Engine

# A finding as the doctor's JSON has it.
Finding = dict[str, Any]
_RouteTest = Callable[[Route, Finding, Settings], bool]
_FIX_PLACE = "Merge this into {} in the configuration file, and reload."


def _derives_rates(route: Route, finding: Finding, settings: Settings) -> bool:
    return route.emit.derive_rates


def _supplies_heartbeats(route: Route, finding: Finding, settings: Settings) -> bool:
    longest_gap_s: float = finding["evidence"]["longest_gap_s"]
    return route.emit.mode != "forward" and settings.entities.timeout > longest_gap_s


# For each finding that a route can mend, the test of whether a route does.
_ROUTE_TESTS: dict[str, _RouteTest] = {
    "static_entity_moves": _derives_rates,
    "missing_velocity": _derives_rates,
    "missing_rates": _derives_rates,
    "slow_heartbeat": _supplies_heartbeats,
    "excess_updates": lambda route, *_: route.emit.mode != "forward",
    "mixed_exercises": lambda route, *_: route.rewrite.exercise is not None,
    "mixed_versions": lambda route, *_: route.rewrite.version is not None,
}


def _route_names(names: Iterable[str]) -> str:
    *others, last = names
    return f"routes {', '.join(others)} and {last}" if others else f"route {last}"


def _place_route_fix(finding: Finding, routes: dict[str, Route], settings: Settings) -> None:
    mends = _ROUTE_TESTS[finding["code"]]
    mending = [name for name, route in routes.items() if mends(route, finding, settings)]
    lacking = [name for name in routes if name not in mending]
    mended = f"This is mended on {_route_names(mending)}." if mending else ""
    if mending and not lacking:
        finding |= {"severity": "mended", "fix": "", "remedy": mended}
    else:
        place = _route_names(lacking) if lacking else "a route from this endpoint"
        finding["remedy"] = f"{finding['remedy']} {mended}".strip()
        finding["fix_place"] = _FIX_PLACE.format(place)


def _place_sender_fix(finding: Finding, name: str, endpoint: Endpoint, application: int) -> None:
    own = endpoint.senders.get(application)
    timestamps = (own and own.timestamps) or endpoint.timestamps
    if f"timestamps: {timestamps}" in finding["fix"]:
        remedy = (
            f"With timestamps: {timestamps}, which is in force, the gateway's own timing is right."
            " A route that forwards these PDUs still passes on the sender's timestamps."
        )
        finding |= {"severity": "advice", "fix": "", "remedy": remedy}
    else:
        finding["fix_place"] = _FIX_PLACE.format(f"endpoint {name}")


def place_fixes(name: str, diagnosis: Diagnosis, engine: Engine) -> None:
    """Changes one endpoint's diagnosis. A fix that is in force is taken out of its finding.

    Every other fix gains a `fix_place`, which tells the user where its YAML goes.
    """
    settings = engine.settings
    routes = {key: route for key, route in engine.routes.items() if route.settings.source == name}
    every_route = {key: route.settings for key, route in routes.items()}
    carried = {key: set(map(application_of, route.carried)) for key, route in routes.items()}
    for finding in diagnosis["findings"]:
        if finding["fix"] and finding["code"] in _ROUTE_TESTS:
            _place_route_fix(finding, every_route, settings)
    for sender in diagnosis["senders"]:
        application = parse_exact(sender["application"], ADDRESS_FIELDS)
        # A route whose rules keep this application out has nothing to mend.
        carrying = {key: route for key, route in every_route.items() if application in carried[key]}
        for finding in sender["findings"]:
            if finding["fix"] and finding["code"] in _ROUTE_TESTS:
                _place_route_fix(finding, carrying or every_route, settings)
            elif finding["fix"]:
                _place_sender_fix(finding, name, settings.endpoints[name], application)
