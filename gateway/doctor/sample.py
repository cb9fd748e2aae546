"""Keeps a bounded sample of the traffic: Entity State by application, and wire faults."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np

from gateway.config.frame import STANDARD, Convention
from gateway.dis import layout, probes, walker
from gateway.dis.buffers import Array, Floats, Ints
from gateway.dis.datagrams import Datagrams, PackedAddress, address_text
from gateway.doctor.reports import SenderReports

MAX_REPORTS, MAX_REPORTS_PER_SENDER, MAX_SENDERS = 500_000, 100_000, 256
_MAX_KINDS_OF_FAULT = 100


class Sample:
    """The traffic that the doctor examines. Reports beyond the limits are only counted."""

    def __init__(self) -> None:
        # By application: the states, their arrival times, their senders and their endpoints.
        self._parts: dict[int, list[tuple[Array, Floats, Ints, Array]]] = {}
        self._kept: Counter[int] = Counter()
        self.pdus = self.left_out = 0
        # By reason and sender: how many, and an example.
        self.faults: dict[tuple[str, str], tuple[int, str]] = {}
        # By port: PDUs for each exercise and version.
        self.headers: dict[int, Counter[tuple[int, int]]] = defaultdict(Counter)
        # Where Entity State was sent to, if that is known.
        self.destinations: Counter[PackedAddress] = Counter()

    def add(self, batch: Datagrams) -> None:
        pdus, faults = walker.walk(batch)
        # A gateway's loop probes say nothing about the simulators.
        comments = np.flatnonzero(pdus.kind == layout.COMMENT).tolist()
        if found := [row for row in comments if probes.is_probe(pdus.pdu(row))]:
            pdus = pdus.take(np.delete(np.arange(len(pdus)), found))
        self.pdus += len(pdus)
        for reason, datagram, detail in faults:
            key = reason, address_text(batch.sender[datagram])
            if key in self.faults or len(self.faults) < _MAX_KINDS_OF_FAULT:
                count, example = self.faults.get(key, (0, detail))
                self.faults[key] = count + 1, example
        port = (batch.sender * 0 if batch.receiver is None else batch.receiver)[pdus.datagram, 2]
        packed = (port << 8 | pdus.byte(layout.EXERCISE)) << 8 | pdus.byte(layout.VERSION)
        for value, count in zip(
            *(a.tolist() for a in np.unique(packed, return_counts=True)), strict=True
        ):
            self.headers[value >> 16][value >> 8 & 0xFF, value & 0xFF] += count

        states = pdus.take(pdus.kind == layout.ENTITY_STATE)
        if batch.receiver is not None and len(self.destinations) < MAX_SENDERS:
            self.destinations.update(zip(*batch.receiver[states.datagram].T.tolist(), strict=True))
        endpoints = np.full(len(batch), None) if batch.endpoint is None else batch.endpoint
        application = states.keys() >> 16 & 0xFFFFFFFF
        for each in np.unique(application).tolist():
            own = states.take(application == each)
            room = min(MAX_REPORTS_PER_SENDER - self._kept[each], MAX_REPORTS - self._kept.total())
            room *= each in self._parts or len(self._parts) < MAX_SENDERS
            self.left_out += max(len(own) - room, 0)
            if kept := own.take(slice(room)):
                self._kept[each] += len(kept)
                part = kept.states().view(np.uint8), kept.time, kept.senders[kept.datagram]
                self._parts.setdefault(each, []).append((*part, endpoints[kept.datagram]))

    def _reports_of(self, application: int, rows: Any = slice(None)) -> SenderReports:
        columns = zip(*self._parts[application], strict=True)
        data, arrival, hosts = (np.concatenate(next(columns)) for _ in range(3))
        states = data.reshape(-1, layout.STATE_BYTES)[rows].ravel().view(layout.STATE)
        return SenderReports.of(application, states, arrival[rows], hosts[rows])

    def applications(self) -> list[int]:
        return sorted(self._parts)

    def senders(self) -> list[SenderReports]:
        return [self._reports_of(application) for application in self.applications()]

    def by_stored_frame(self, application: int) -> dict[Convention, SenderReports]:
        """Splits an application's reports by the frame that their recording stores for them.

        The result is empty if all are in the standard frame, as they are when none is stored.
        """
        endpoints = np.concatenate([part[3] for part in self._parts[application]])
        rows: dict[Convention, Any] = {}
        for endpoint in dict.fromkeys(endpoints.tolist()):
            frame = endpoint.convention(application) if endpoint else STANDARD
            rows[frame] = rows.get(frame, False) | (endpoints == endpoint)
        if rows.keys() == {STANDARD}:
            return {}
        return {frame: self._reports_of(application, own) for frame, own in rows.items()}
