"""An endpoint's input: everything that is decided once about a PDU, before any route sees it.

A source yields one stream. A report that changes an entity comes as an `EntityEvent` that carries
the report. A change that has another cause, such as a timeout or a Stop/Freeze PDU, comes as an
event without a report. Every other PDU comes as a `RoutedPdu`. Routes, viewers, site links, the
replay and the table writers all consume this stream.
"""

import math
import struct
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Self

from gateway.config.endpoint import Endpoint
from gateway.config.frame import Convention
from gateway.config.settings import Entities
from gateway.dis import fields, layout, probes
from gateway.dis.datagrams import Datagram, address_text
from gateway.dis.fixed_parts import MIN_ARRAY_BATCH
from gateway.dis.layout import COMMENT, ENTITY_STATE, PDU_TYPE
from gateway.dis.pdu_types import IS_REPORT, PDU_TYPES, type_name
from gateway.dis.siman import COMMAND_TYPES, read_command
from gateway.engine.counters import ENDPOINT_COUNTS, Counters, Drop, Notify
from gateway.engine.entities.commands import Commands
from gateway.engine.entities.entity import Cause, EntityEvent
from gateway.engine.entities.subjects import Subjects
from gateway.engine.entities.table import EntityTable
from gateway.engine.estimator import StateEstimator
from gateway.engine.frames.converter import Converter, into_standard
from gateway.engine.mutes import Mutes
from gateway.engine.pdu import RoutedPdu
from gateway.engine.scripts import ScriptRunner
from gateway.engine.splitter import Splitter
from gateway.engine.traffic import TrafficStats

StreamItem = RoutedPdu | EntityEvent

_NOT_FINITE = Drop(
    "non_finite", "has a position or attitude that is not finite, or not in this endpoint's frame"
)


def pdu_of(item: StreamItem) -> RoutedPdu | None:
    """Returns the PDU in an item of a source's stream. An event may have none."""
    return item if isinstance(item, RoutedPdu) else item.report


def _place_reader(kind: int) -> struct.Struct | None:
    """Returns what unpacks a type's position and attitude, or None if it has no position."""
    geometry = PDU_TYPES[kind].geometry if kind in PDU_TYPES else None
    if geometry is None or geometry.position is None:
        return None
    codes = {geometry.position: "3d"}
    if geometry.orientation is not None:
        codes[geometry.orientation] = "3f"
    whole = ">"
    for at in sorted(codes):
        whole += f"{at - struct.calcsize(whole)}x{codes[at]}"
    return struct.Struct(whole)


_PLACE_READERS = [_place_reader(kind) for kind in range(256)]


class SourceOptions(NamedTuple):
    """What the consumers of a source need from it. Each option costs time, so it is off unasked."""

    times_reports: bool = False  # Gives each entity a `TimedState`, for dead reckoning.
    teleport_m: float | None = None  # If given, rates are derived with this limit on jumps.
    keeps_stats: bool = False  # For the monitor.
    knows_probes: bool = False  # Without this, a loop probe is a Comment like any other.


class _Frame(NamedTuple):
    """A sender's convention, and its converter. A sender of standard DIS has no converter."""

    convention: Convention
    converter: Converter | None


class Source:
    """One endpoint that is received from, with the entities that have been heard there."""

    def __init__(self, counters: Counters, has_room: Callable[[], bool], mutes: Mutes) -> None:
        """`has_room` says whether the engine may hold one more entity. Call `configure` next."""
        self.counters, self._mutes = counters, mutes
        self._estimator = StateEstimator(counters)
        self.table = EntityTable(counters, has_room, self._estimator)
        self._commands, self._subjects = Commands(self.table), Subjects(self.table)
        self.stats = TrafficStats()

    @classmethod
    def standalone(
        cls, notify: Notify, endpoint: Endpoint | None = None, *, times_reports: bool = False
    ) -> Self:
        """Returns a source for a consumer that follows entities but has no engine."""
        counters = Counters("input", ENDPOINT_COUNTS, notify)
        source: Self = cls(counters, lambda: len(source.table) < source.table.limits.limit, Mutes())
        options = SourceOptions(times_reports, knows_probes=True)
        source.configure(endpoint or Endpoint(), Entities(), options)
        return source

    def configure(self, endpoint: Endpoint, limits: Entities, options: SourceOptions) -> None:
        self.endpoint, self._options = endpoint, options
        self._splitter = Splitter(self.counters, endpoint.allow_sources)
        self._frame = self._frame_for(endpoint.convention())
        self._frames_by_application = {
            application: self._frame_for(endpoint.convention(application))
            for application in endpoint.senders
        }
        self._has_frames = bool(self._frame.converter or self._frames_by_application)
        self._script = ScriptRunner.of(endpoint.script, "on_receive", self.counters)
        self._estimator.configure(endpoint, options.times_reports, options.teleport_m)
        self.table.configure(limits)

    def set_utc_offset(self, seconds: float) -> None:
        """Takes the time since 1970 less the engine's time. Absolute timestamps need it."""
        self._estimator.utc_offset = seconds

    def _frame_for(self, convention: Convention) -> _Frame:
        return _Frame(convention, into_standard(convention, self.counters))

    def _frame_of(self, pdu: bytes) -> _Frame:
        entry = PDU_TYPES.get(pdu[PDU_TYPE]) if self._frames_by_application else None
        if entry is None or layout.ENTITY_ID not in entry.addresses:
            return self._frame
        application = int.from_bytes(pdu[layout.ENTITY_ID : layout.ENTITY_ID + 4])
        return self._frames_by_application.get(application, self._frame)

    def _convert_states(self, pdus: list[RoutedPdu]) -> None:
        """Converts a large batch's Entity States at once, which is quicker on arrays.

        Other types are left, because they may need the state that their entity has by then.
        """
        states = [pdu for pdu in pdus if pdu.kind == ENTITY_STATE]
        groups: dict[int, list[RoutedPdu]] = {0: states} if states else {}
        if self._frames_by_application:
            groups = {}
            for pdu in states:
                groups.setdefault(id(self._frame_of(pdu.data)), []).append(pdu)
        for group in groups.values():
            convention, converter = self._frame_of(group[0].data)
            if converter is not None:
                converted = converter.convert_states([pdu.data for pdu in group])
                for pdu, data in zip(group, converted, strict=True):
                    pdu.data, pdu.raw, pdu.raw_frame = data, pdu.data, convention

    def _standardise(self, pdu: RoutedPdu) -> Drop | None:
        """Converts a PDU to the standard frame, unless that has been done, and checks its place."""
        if self._has_frames and pdu.raw is None:
            convention, converter = self._frame_of(pdu.data)
            if converter is not None:
                subject = None if pdu.kind == ENTITY_STATE else self._subjects.state_of(pdu.data)
                pdu.raw, pdu.raw_frame = pdu.data, convention
                pdu.data = converter.convert(pdu.data, subject)
        place = _PLACE_READERS[pdu.kind]
        if place is None or len(pdu.data) < place.size:
            return None
        return None if math.hypot(*place.unpack_from(pdu.data)) < layout.LARGEST else _NOT_FINITE

    def _scripted(self, script: ScriptRunner, pdus: list[RoutedPdu]) -> Iterator[RoutedPdu]:
        """Yields what the script makes of each PDU. `follow` drops one with an invalid place."""
        for pdu in pdus:
            if script.takes(pdu) and self._standardise(pdu) is None:
                yield from script.run(pdu, self._estimator.utc_offset)
            else:
                yield pdu

    def _describe(self, pdu: RoutedPdu) -> RoutedPdu:
        """Takes a PDU that is no report, and adds what a filter needs to know of its sender."""
        self._subjects.describe(pdu)
        if self._options.keeps_stats and pdu.kind in layout.WEAPON_EVENTS:
            self.stats.note_weapon_event(pdu)
        return pdu

    def _is_muted_rival(self, report: RoutedPdu) -> bool:
        """Detects a muted sender's report of an entity that an unmuted sender is reporting.

        The table must not take it, or each such report would deactivate the other's entity.
        """
        if not self._mutes.find(report):
            return False
        entity = self.table.find_living(fields.key_of(report.data))
        return entity is not None and not self._mutes.find(entity.as_report())

    def _as_probe(self, pdu: RoutedPdu) -> RoutedPdu:
        self.counters.counts["probes_in"] += 1
        pdu.is_probe, pdu.subject = True, self._subjects.state_of(probes.stand_in(pdu.data))
        return pdu

    def receive(self, datagrams: Iterable[Datagram]) -> Iterator[StreamItem]:
        """Yields the stream for some datagrams. An entity is as of the item just yielded."""
        return self.follow(self._splitter.split(datagrams))

    def follow(self, pdus: list[RoutedPdu]) -> Iterator[StreamItem]:
        """Does the work of `receive` for PDUs that have already been split."""
        counts, table, keeps_stats = self.counters.counts, self.table, self._options.keeps_stats
        if len(pdus) >= MIN_ARRAY_BATCH and self._has_frames:
            self._convert_states(pdus)
        for pdu in self._scripted(self._script, pdus) if self._script else pdus:
            if pdu.time > table.deadline:
                # A report at the very instant of its entity's timeout is in time.
                yield from table.advance(math.nextafter(pdu.time, -math.inf))
            if pdu.kind == COMMENT and self._options.knows_probes and probes.is_probe(pdu.data):
                yield self._as_probe(pdu)
                continue
            count = pdu.count
            counts["received"] += count
            if keeps_stats:
                self.stats.count(pdu)
            item: StreamItem | Drop
            if drop := self._standardise(pdu):
                item = drop
            elif not IS_REPORT[pdu.kind]:
                item = self._describe(pdu)
            elif self._mutes.rules and self._is_muted_rival(pdu):
                item = pdu
            else:
                item = table.take_report(pdu)
            if isinstance(item, Drop):
                detail = f"{type_name(pdu.kind)} {item.detail}"
                self.counters.drop(item.reason, count, detail, address_text(pdu.datagram.sender))
                continue
            counts["accepted"] += count
            yield item
            if pdu.kind in COMMAND_TYPES and not self._mutes.find(pdu):
                yield from self.apply(pdu.data, pdu.time)

    def apply(self, pdu: bytes, now: float) -> Iterator[EntityEvent]:
        """Lets a PDU of the `COMMAND_TYPES` freeze, resume or end this source's entities."""
        if (command := read_command(pdu)) is not None:
            yield from self._commands.apply(command, now, command.utc - self._estimator.utc_offset)

    def end_disallowed(self, now: float) -> Iterator[EntityEvent]:
        """Ends the entities whose sender a reload has taken out of `allow_sources`."""
        for entity in self.table.living() if self.endpoint.allow_sources else ():
            if not self._splitter.is_allowed(entity.sender):
                yield self.table.end(entity, now, Cause.DISALLOWED)
