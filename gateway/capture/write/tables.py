"""Writes entity states as tables, in CSV and JSON Lines."""

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gateway.dis.datagrams import Datagrams
from gateway.dis.fields import key_of
from gateway.dis.fixed_parts import fixed_parts_of
from gateway.dis.identifiers import force_text, id_text, marking_text, type_text
from gateway.dis.local import readout
from gateway.dis.pdu_types import IS_REPORT
from gateway.engine.counters import Notify
from gateway.engine.source import Source, pdu_of


class Row(NamedTuple):
    """One entity state, in seconds, degrees and metres. The field names are the column titles."""

    time: float
    entity: str
    type: str
    marking: str
    force: str
    latitude: float
    longitude: float
    height: float
    heading: float
    pitch: float
    roll: float
    speed: float | None


def _rows(source: Source, batch: Datagrams) -> list[Row]:
    reports = []
    for pdu in filter(None, map(pdu_of, source.receive(batch))):
        if IS_REPORT[pdu.kind] and pdu.subject is not None:
            reports.append((key_of(pdu.data), pdu.subject, pdu.time))
        else:
            source.counters.inform(
                "not_in_table", pdu.count, "only entity states go into this format"
            )
    if not reports:
        return []
    keys, states, times = zip(*reports, strict=True)
    fixed = fixed_parts_of(list(states))
    with np.errstate(all="ignore"):
        vectors = [fixed[name].T.astype(float) for name in ("position", "orientation", "velocity")]
    digits = 11, 11, 6, 6, 6, 6, 4
    numbers = [
        (row.round(n) + 0.0).tolist() for row, n in zip(readout(*vectors), digits, strict=True)
    ]
    numbers[3] = [heading % 360 for heading in numbers[3]]
    numbers[6] = [speed if np.isfinite(speed) else None for speed in numbers[6]]
    columns: list[Iterable[Any]] = [
        np.round(times, 6).tolist(),
        map(id_text, keys),
        map(type_text, fixed["type"].tolist()),
        map(marking_text, fixed["marking_set"].tolist(), fixed["marking"].tolist()),
        map(force_text, fixed["force"].tolist()),
        *numbers,
    ]
    return list(map(Row, *columns))


def entity_rows(batches: Iterable[Datagrams], notify: Notify) -> Iterator[list[Row]]:
    """Yields the rows of each batch. An Update is merged into its entity's last state."""
    source = Source.standalone(notify)
    for batch in batches:
        yield _rows(source, batch)


def _escape_formulas(text: str) -> str:
    """Puts an apostrophe before text that a spreadsheet would run as a formula.

    Text after a semicolon is escaped too, because some locales start a new cell there.
    """
    return re.sub(r"(^|;)(?=\s*[=+\-@])", r"\1'", text)


def write_csv(batches: Iterable[Datagrams], notify: Notify) -> Iterator[bytes]:
    yield (",".join(Row._fields) + "\r\n").encode()
    for rows in entity_rows(batches, notify):
        text = io.StringIO()
        csv.writer(text).writerows(
            row._replace(marking=_escape_formulas(row.marking)) for row in rows
        )
        yield text.getvalue().encode()


def write_json_lines(batches: Iterable[Datagrams], notify: Notify) -> Iterator[bytes]:
    for rows in entity_rows(batches, notify):
        yield "".join(json.dumps(row._asdict()) + "\n" for row in rows).encode()
