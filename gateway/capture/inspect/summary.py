"""Counts what a recording holds, for `info` and the report."""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from gateway.capture.inspect.bandwidth import Bandwidth, totals_by
from gateway.capture.inspect.clock import LAST_DATE_S, Clock, date_of
from gateway.capture.read.reader import Recording
from gateway.capture.read.traffic import Traffic
from gateway.dis import fields, layout, probes, walker
from gateway.dis.buffers import Array, Ints, ints, where
from gateway.dis.datagrams import Datagrams, address_text
from gateway.dis.identifiers import address_id_text, id_text, marking_text, type_text
from gateway.dis.pdu_types import HAS_SUBJECT, IS_REPORT, type_name
from gateway.dis.pdus import Pdus
from gateway.formats.logs.track import Track
from gateway.formats.type_names import TypeNames

# Each list in the summary stops at this many rows. The totals of PDUs and datagrams stay complete.
MAX_LISTED = 200_000
NO_APPLICATION = -1


class Counted(NamedTuple):
    """The PDUs of a batch that count as traffic, as arrays with an item for each."""

    second: Ints  # Whole seconds since the first datagram. They never go back.
    application: Ints  # The site and application in the PDU's first ID, or `NO_APPLICATION`.
    kind: Ints
    size_bytes: Ints


def _tally(counter: Counter[int], values: Array) -> None:
    distinct, counts = np.unique(values, return_counts=True)
    for value, count in zip(distinct.tolist(), counts.tolist(), strict=True):
        if value in counter or len(counter) < MAX_LISTED:
            counter[value] += count


def _without_probes(pdus: Pdus) -> Pdus:
    is_traffic = pdus.kind != layout.COMMENT
    for row in where(~is_traffic).tolist():
        is_traffic[row] = not probes.is_probe(pdus.pdu(row))
    return pdus.take(is_traffic)


def _how_read(track: Track) -> dict[str, Any]:
    """Describes how each column of a flight log was read."""
    described, known = [], track.reading.layout
    for field, columns in track.reading.columns.items():
        for rank, column in enumerate(columns):
            reading = column.reading() + ("; where the above is empty" if rank else "")
            described.append({"field": field, "title": column.title, "reading": reading})
    return {"layout": known and known.name, "skipped_rows": track.skipped, "columns": described}


class Summary:
    """Counts the datagrams that it is given, by PDU type, by sender and by entity."""

    def __init__(self) -> None:
        self._first, self._last = math.inf, -math.inf
        self._origin = self._longest_gap_s = 0.0
        self._datagrams = self._size_bytes = self._probes = 0
        self._kinds, self._versions, self._exercises = (Counter[int]() for _ in range(3))
        self._faults: Counter[str] = Counter()
        self._senders: dict[tuple[int, ...], Bandwidth] = {}  # By application and address.
        self.reports: Counter[int] = Counter()  # By entity.
        self._types_and_markings: dict[int, tuple[int, str]] = {}

    @property
    def duration_s(self) -> float:
        return max(self._last - self._first, 0.0)

    def clock(self, traffic: Traffic) -> Clock:
        """Returns the span of what has been counted. With nothing counted, it is one instant."""
        origin = traffic.origin
        if math.isnan(origin):  # There is no datagram, but there may be marks.
            origin = traffic.marks[0].time if traffic.marks else 0.0
        if self._datagrams:
            return Clock(origin, self._first, self._last)
        start = origin + max(traffic.start_s, 0.0)
        return Clock(origin, start, start)

    def _note_times(self, batch: Datagrams) -> Ints:
        """Returns the whole second in which each datagram falls."""
        if not self._datagrams:
            self._origin = self._last = float(batch.time[0])
        clock = np.maximum.accumulate(np.append(self._last, batch.time))
        self._longest_gap_s = max(self._longest_gap_s, float(np.diff(clock).max()))
        self._first, self._last = min(self._first, float(batch.time.min())), float(clock[-1])
        seconds: Ints = (clock[1:] - self._origin).clip(0, LAST_DATE_S).round(6).astype(np.int64)
        return seconds

    def _note_senders(self, pdus: Pdus, counted: Counted) -> None:
        keys = np.column_stack([counted.application, pdus.senders[pdus.datagram], counted.second])
        named = counted.application != NO_APPLICATION
        for (*sender, second), count, size in totals_by(keys[named], pdus.length[named]):
            if (key := tuple(sender)) in self._senders or len(self._senders) < MAX_LISTED:
                self._senders.setdefault(key, Bandwidth()).add(second, count, size)

    def _note_entities(self, pdus: Pdus) -> None:
        _tally(self.reports, pdus.take(IS_REPORT[pdus.kind]).keys())
        states = pdus.take(pdus.kind == layout.ENTITY_STATE)
        keys, first = np.unique(states.keys(), return_index=True)
        for key, row in zip(keys.tolist(), first.tolist(), strict=True):
            if key not in self._types_and_markings and key in self.reports:
                state = states.take(ints([row])).states()[0]
                marking = marking_text(state["marking_set"], state["marking"])
                self._types_and_markings[key] = int(state["type"]), marking

    def add(self, batch: Datagrams) -> Counted:
        """Takes a batch that is not empty, and returns what it counted, for further statistics."""
        seconds = self._note_times(batch)
        self._datagrams += len(batch)
        self._size_bytes += int(batch.length.sum())
        every, faults = walker.walk(batch)
        pdus = _without_probes(every)
        self._probes += len(every) - len(pdus)
        self._faults.update(fault.reason for fault in faults)
        _tally(self._kinds, pdus.kind)
        _tally(self._versions, pdus.byte(layout.VERSION))
        _tally(self._exercises, pdus.byte(layout.EXERCISE))
        application = np.full(len(pdus), NO_APPLICATION, np.int64)
        has_id = HAS_SUBJECT[pdus.kind] & (pdus.length >= fields.ID_END)
        application[has_id] = pdus.take(has_id).keys() >> 16 & 0xFFFFFFFF
        kinds = pdus.kind.astype(np.int64)
        counted = Counted(seconds[pdus.datagram], application, kinds, pdus.length)
        self._note_senders(pdus, counted)
        self._note_entities(pdus)
        return counted

    def _entity(self, key: int, names: TypeNames) -> dict[str, Any]:
        """An entity that sent only Entity State Updates has no known type or marking."""
        known = self._types_and_markings.get(key)
        return {
            "id": id_text(key),
            "exercise": key >> 48,
            "type": known and type_text(known[0]),
            "type_name": known and names.name(known[0]),
            "marking": known and known[1],
            "reports": self.reports[key],
        }

    def as_json(self, recording: Recording, names: TypeNames) -> dict[str, Any]:
        """Returns the object that `info --json` prints, once the recording has been read."""
        start = date_of(self._first)
        senders = sorted(self._senders.items(), key=lambda item: -item[1].pdus)
        return {
            "file": str(recording.path),
            "format": recording.format,
            "gzipped": recording.packing == "gzip",
            "packing": recording.packing or None,
            "start": start and start.isoformat(),
            "duration": round(self.duration_s, 6),
            "longest_gap": round(self._longest_gap_s, 6),
            "datagrams": self._datagrams,
            "bytes": self._size_bytes,
            "pdus": self._kinds.total(),
            "probes": self._probes,
            "other_packets": recording.other_packets,
            "versions": sorted(self._versions),
            "exercises": sorted(self._exercises),
            "faults": dict(self._faults),
            **(_how_read(recording.flight_log.track) if recording.is_flight_log else {}),
            "pdu_types": [
                {"type": kind, "name": type_name(kind), "count": count}
                for kind, count in sorted(self._kinds.items())
            ],
            "senders": [
                {
                    "application": address_id_text(application),
                    "address": address_text(address) if any(address) else None,
                    **bandwidth.figures(self.duration_s),
                }
                for (application, *address), bandwidth in senders
            ],
            "entities": [self._entity(key, names) for key in sorted(self.reports)],
        }
