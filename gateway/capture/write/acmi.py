"""Writes Tacview's ACMI 2.2 text format."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime

import numpy as np

from gateway.capture.write.tables import Row, entity_rows
from gateway.dis.datagrams import FIRST_DATE_S, Datagrams
from gateway.dis.identifiers import ROTORCRAFT
from gateway.engine.counters import Notify
from gateway.engine.observer import Observer

_COLOURS = {"friendly": "Blue", "opposing": "Red", "neutral": "Green"}
_PLATFORMS = {1: "Ground+Vehicle", 2: "Air+FixedWing", 3: "Sea+Watercraft", 4: "Sea+Submarine"}
_KINDS = {2: "Weapon", 3: "Ground+Light+Human+Infantry", 5: "Ground+Static"}
# Noon on 1 January 2000, for recordings without dates; Tacview needs one.
_STAND_IN_DATE_S = 946_728_000


def _properties(row: Row) -> str:
    kind, domain, _, category, *_ = map(int, row.type.split("."))
    tags = _PLATFORMS.get(domain, "Misc") if kind == 1 else _KINDS.get(kind, "Misc")
    if (kind, domain) == (1, 2) and category in ROTORCRAFT:
        tags = "Air+Rotorcraft"
    # A backslash could join the next line to this one.
    name = (row.marking or row.entity).replace("\\", "/").replace(",", "\\,")
    return f",Name={name},Type={tags},Color={_COLOURS.get(row.force, 'Violet')}"


class _Scene:
    """An object's number is its entity's key plus one, because 0 is the file itself."""

    def __init__(self, origin: int) -> None:
        self._origin, self._frame = origin, ""
        self._described: dict[int, str] = {}

    def _at(self, time: float) -> Iterator[str]:
        if (frame := f"#{time - self._origin:.3f}") != self._frame:
            self._frame = frame
            yield frame

    def update(self, key: int, row: Row) -> Iterator[str]:
        yield from self._at(row.time)
        properties = _properties(row)
        news = "" if self._described.get(key) == properties else properties
        self._described[key] = properties
        place = f"{row.longitude:.8f}|{row.latitude:.8f}|{row.height:.2f}"
        yield f"{key + 1:x},T={place}|{row.roll:.2f}|{row.pitch:.2f}|{row.heading:.2f}{news}"

    def remove(self, key: int, time: float) -> Iterator[str]:
        if self._described.pop(key, None):
            yield from self._at(time)
            yield f"-{key + 1:x}"


def write_acmi(batches: Iterable[Datagrams], notify: Notify) -> Iterator[bytes]:
    yield b"FileType=text/acmi/tacview\nFileVersion=2.2\n0,DataRecorder=dis-gateway\n"
    observer, scene = Observer(notify), None
    for batch in batches:
        lines = []
        if scene is None:
            origin = int(batch.time[0])
            date = origin if FIRST_DATE_S <= origin < 2**33 else _STAND_IN_DATE_S
            lines.append(f"0,ReferenceTime={datetime.fromtimestamp(date, UTC):%Y-%m-%dT%H:%M:%SZ}")
            scene = _Scene(origin)
        # A second at a time, so that a silent entity is removed about when it times out.
        for rows in np.split(np.arange(len(batch)), np.diff(batch.time // 1).nonzero()[0] + 1):
            now = batch.time[rows[0]]
            for key in observer.expire(now):
                lines += scene.remove(key, now)
            for row, key, is_last in entity_rows(observer, batch.take(rows)):
                lines += scene.update(key, row)
                lines += scene.remove(key, row.time) if is_last else ()
        yield "".join(line + "\n" for line in lines).encode()
