"""Puts the style, the map's code and the map's data into the page, so that it needs no other file.

The map is the monitor's own. Its modules are read when the report is written, and the page finds
them through an import map whose addresses are `data:` URLs.
"""

import base64
import gzip
import hashlib
import json
import posixpath
import re
from importlib.resources import files
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from gateway.capture.inspect.events import WeaponEvent
from gateway.capture.inspect.roster import Identity, is_munition
from gateway.capture.report.analysis import Analysis
from gateway.capture.report.markup import code_tag, tag
from gateway.capture.report.simplify import UNITS_PER_DEGREE
from gateway.dis import weapon_events
from gateway.dis.identifiers import id_text

# Each takes about 50 bytes of the page.
MAX_MAP_EVENTS = 20_000
_MAIN = "capture/report/static/main.js"
_IMPORT = re.compile(r'^(import\b[^"]*")(\.[^"]+)"', re.MULTILINE)
_AIR = 2


def _read(path: str) -> bytes:
    return files("gateway").joinpath(*path.split("/")).read_bytes()


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _add_module(path: str, urls: dict[str, str]) -> None:
    """Adds a module and all that it imports. Relative paths mean nothing in a `data:` URL."""
    imported = []

    def absolute(match: re.Match[str]) -> str:
        imported.append(posixpath.normpath(posixpath.join(posixpath.dirname(path), match[2])))
        return f'{match[1]}{imported[-1]}"'

    code = _IMPORT.sub(absolute, _read(path).decode())
    urls[path] = f"data:text/javascript;charset=utf-8;base64,{_base64(code.encode())}"
    for each in imported:
        if each not in urls:
            _add_module(each, urls)


def _json_tag(identifier: str, value: Any) -> Element:
    text = json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return code_tag("script", text, type="application/json", id=identifier)


def _key(identity: Identity | None) -> list[int | str]:
    return [identity.key >> 48, id_text(identity.key)] if identity else []


def _place(analysis: Analysis, time: float, pdu: bytes) -> list[float | None]:
    place = weapon_events.place_of(pdu)
    lat, lon = (value and round(value, 6) for value in (place["lat"], place["lon"]))
    return [analysis.clock.offset_s(time), lat, lon]


def _shot(analysis: Analysis, event: WeaponEvent) -> list[Any]:
    target = _key(event.target) if event.is_fire else []
    return [*_place(analysis, event.time, event.pdu), int(event.is_fire), *target]


def _map_data(analysis: Analysis) -> dict[str, Any]:
    """static/tracks.js and static/main.js name the items of each row."""
    clock, tracks, points = analysis.clock, analysis.tracks.tracks, analysis.tracks.points
    types: dict[int, int] = {}
    rows = [
        [
            *_key(who := track.identity),
            who.marking,
            who.force,
            types.setdefault(who.entity_type or 0, len(types)),
            count,
            clock.offset_s(min(track.end, clock.end)),
            track.destroyed_at and clock.offset_s(track.destroyed_at),
        ]
        for track, count in zip(tracks, np.bincount(points["track"]).tolist(), strict=False)
        if count
    ]
    columns = {name: points[name] for name in ("lat", "lon", "heading")}
    columns["time"] = (points["time"] - clock.start).round(6).astype("<f8")
    events = analysis.events
    return {
        "start": clock.start - clock.zero,
        "isDated": clock.is_dated,
        "duration": clock.offset_s(clock.end),
        "unitsPerDegree": UNITS_PER_DEGREE,
        "types": [
            [analysis.names.name(each), each >> 48 & 0xFF == _AIR, is_munition(each)]
            for each in types
        ],
        "tracks": rows,
        "points": {name: _base64(column.tobytes()) for name, column in columns.items()},
        "shots": [_shot(analysis, each) for each in events.weapon_events[:MAX_MAP_EVENTS]],
        "kills": [
            _place(analysis, each.time, each.state) for each in events.kills[:MAX_MAP_EVENTS]
        ],
    }


def head_tags(has_map: bool) -> list[Element]:
    """Returns the style and the code, after a policy that forbids the page any request."""
    policy = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'"
    icon = f"data:image/svg+xml;base64,{_base64(_read('monitor/static/icon.svg'))}"
    tags = [
        tag("link", rel="icon", href=icon),
        code_tag("style", _read("capture/report/static/style.css").decode().replace("\r", "")),
    ]
    if has_map:
        urls: dict[str, str] = {}
        _add_module(_MAIN, urls)
        main, imports = urls.pop(_MAIN), json.dumps({"imports": urls})
        digest = _base64(hashlib.sha256(imports.encode()).digest())
        policy += f"; script-src data: 'sha256-{digest}'"
        tags += [
            code_tag("script", imports, type="importmap"),
            tag("script", type="module", src=main),
        ]
    return [tag("meta", http_equiv="Content-Security-Policy", content=policy), *tags]


def data_tags(analysis: Analysis) -> list[Element]:
    world = json.loads(gzip.decompress(_read("monitor/static/world.json.gz")))
    return [_json_tag("world", world), _json_tag("map-data", _map_data(analysis))]
