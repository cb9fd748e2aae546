"""Counts what a recording holds, for `info`."""

from collections import Counter
from datetime import UTC, datetime
from typing import Any

import numpy as np

from gateway.capture.read.reader import Recording
from gateway.dis import fields, layout, walker
from gateway.dis.buffers import Array, ints
from gateway.dis.datagrams import FIRST_DATE_S, address_text
from gateway.dis.identifiers import address_id_text, id_text, marking_text, type_text
from gateway.dis.pdu_types import HAS_SUBJECT, IS_REPORT, type_name
from gateway.dis.pdus import Pdus
from gateway.engine.selection import Selection
from gateway.formats.logs.track import Track
from gateway.formats.type_names import TypeNames

# Each list in the summary stops at this many rows. The totals of PDUs and datagrams stay complete.
MAX_LISTED = 200_000


def _tally(counter: Counter[Any], values: Array) -> None:
    distinct, counts = np.unique(values, return_counts=True, axis=0 if values.ndim > 1 else None)
    for value, count in zip(distinct.tolist(), counts.tolist(), strict=True):
        key = tuple(value) if isinstance(value, list) else value
        if key in counter or len(counter) < MAX_LISTED:
            counter[key] += count


def _note_entities(described: dict[int, tuple[int, str]], pdus: Pdus) -> None:
    states = pdus.take(pdus.kind == layout.ENTITY_STATE)
    keys, first = np.unique(states.keys(), return_index=True)
    for key, row in zip(keys.tolist(), first.tolist(), strict=True):
        if key not in described and len(described) < MAX_LISTED:
            state = states.take(ints([row])).states()[0]
            marking = marking_text(state["marking_set"], state["marking"])
            described[key] = int(state["type"]), marking


def _how_read(track: Track) -> dict[str, Any]:
    """Describes how each column of a flight log was read."""
    described, known = [], track.reading.layout
    for field, columns in track.reading.columns.items():
        for rank, column in enumerate(columns):
            reading = column.reading() + ("; where the above is empty" if rank else "")
            described.append({"field": field, "title": column.title, "reading": reading})
    return {"layout": known and known.name, "skipped_rows": track.skipped, "columns": described}


def _entity(key: int, described: tuple[int, str] | None, names: TypeNames) -> dict[str, Any]:
    """An entity that sent only Entity State Updates has no known type or marking."""
    return {
        "id": id_text(key),
        "exercise": key >> 48,
        "type": described and type_text(described[0]),
        "type_name": described and names.name(described[0]),
        "marking": described and described[1],
    }


def summarise(
    recording: Recording, names: TypeNames, selection: Selection | None = None
) -> dict[str, Any]:
    """Reads the whole recording, and returns the object that `info --json` prints."""
    kinds, versions, exercises, senders, reports, faults = (Counter[Any]() for _ in range(6))
    described: dict[int, tuple[int, str]] = {}
    first, last, datagrams, size = np.inf, -np.inf, 0, 0
    gap = 0.0
    for batch in selection.apply(recording) if selection else recording:
        gap = max(gap, np.diff(batch.time, prepend=last if datagrams else batch.time[0]).max())
        first, last = min(first, batch.time.min()), max(last, batch.time.max())
        datagrams, size = datagrams + len(batch), size + int(batch.length.sum())
        pdus, found = walker.walk(batch)
        faults.update(fault.reason for fault in found)
        _tally(kinds, pdus.kind)
        _tally(versions, pdus.byte(layout.VERSION))
        _tally(exercises, pdus.byte(layout.EXERCISE))
        with_ids = pdus.take(HAS_SUBJECT[pdus.kind] & (pdus.length >= fields.ID_END))
        application = with_ids.keys() >> 16 & 0xFFFFFFFF
        _tally(senders, np.column_stack([application, with_ids.senders[with_ids.datagram]]))
        _tally(reports, pdus.take(IS_REPORT[pdus.kind]).keys())
        _note_entities(described, pdus)
    dated = FIRST_DATE_S <= first < 2**33
    return {
        "file": str(recording.path),
        "format": recording.format,
        "gzipped": recording.packing == "gzip",
        "packing": recording.packing or None,
        "start": datetime.fromtimestamp(first, UTC).isoformat() if dated else None,
        "duration": round(float(max(last - first, 0.0)), 6),
        "longest_gap": round(float(gap), 6),
        "datagrams": datagrams,
        "bytes": size,
        "pdus": kinds.total(),
        "other_packets": recording.other_packets,
        "versions": sorted(versions),
        "exercises": sorted(exercises),
        "faults": dict(faults),
        **(_how_read(recording.flight_log.track) if recording.is_flight_log else {}),
        "pdu_types": [
            {"type": kind, "name": type_name(kind), "count": count}
            for kind, count in sorted(kinds.items())
        ],
        "senders": [
            {
                "application": address_id_text(application),
                "address": address_text(address) if any(address) else None,
                "pdus": count,
            }
            for (application, *address), count in senders.most_common()
        ],
        "entities": [
            _entity(key, described.get(key), names) | {"reports": count}
            for key, count in sorted(reports.items())
        ],
    }
