"""An endpoint's intake: what is decided once about a PDU, before any route sees it.

`split` does what needs no memory, for a whole batch. `admit` then takes one PDU at a time.
"""

import struct
from collections.abc import Callable, Iterable
from math import hypot

from gateway.config.endpoint import Endpoint
from gateway.config.settings import Entities
from gateway.dis import layout
from gateway.dis.datagrams import Datagram, address_text
from gateway.dis.fields import ID_MASK
from gateway.dis.heads import MANY
from gateway.dis.identifiers import id_text
from gateway.dis.layout import ENTITY_STATE, ENTITY_STATE_UPDATE, LARGEST, PDU_TYPE
from gateway.dis.parts import merge_update
from gateway.dis.pdu_types import PDU_TYPES, type_name
from gateway.engine.counters import Counters
from gateway.engine.entities.entity import STALE
from gateway.engine.entities.subjects import Subjects
from gateway.engine.entities.table import EntityTable
from gateway.engine.frames.converter import Converter, into_standard
from gateway.engine.intake.census import Census
from gateway.engine.intake.fixes import Navigator
from gateway.engine.intake.loops import CIRCUIT_BREAKER, LOOP, LoopGuard
from gateway.engine.intake.splitter import Splitter
from gateway.engine.pdu import Pdu

# Exercise, stamp, and the entity's ID with the two bytes before it.
_REPORT_HEAD = struct.Struct(">xBxxIxxQ")
_read_state = struct.Struct(
    f"{_REPORT_HEAD.format}{layout.POSITION - _REPORT_HEAD.size}x3d3f"
).unpack_from
_WHY = {
    LOOP: "is a copy that came round through another gateway, or two senders share an ID",
    CIRCUIT_BREAKER: "is repeated as fast as in a loop",
    "non_finite": "has a position or attitude that is not finite, or not in this endpoint's frame",
}


def _place_reader(kind: int) -> struct.Struct | None:
    geometry = PDU_TYPES[kind].geometry if kind in PDU_TYPES else None
    if geometry is None or geometry.position is None:
        return None
    fields = [(geometry.position, "3d", 24), (geometry.orientation, "3f", 12)]
    code, end = ">", 0
    for at, values, size in sorted(each for each in fields if each[0] is not None):
        assert at is not None
        code, end = f"{code}{at - end}x{values}", at + size
    return struct.Struct(code)


_PLACE_READERS = [_place_reader(kind) for kind in range(256)]


class Source:
    def __init__(self, counters: Counters, has_room: Callable[[], bool]) -> None:
        """`has_room` says whether the engine may hold one more entity."""
        self.counters = counters
        self.table = EntityTable(counters, has_room, self._timestamps_of)
        self.guard, self._census = LoopGuard(counters), Census()
        self.traffic, self.events = self._census.traffic, self._census.events
        self._splitter, self._subjects = Splitter(counters), Subjects(self.table)
        self._navigator = Navigator(self._timestamps_of, counters)
        self.endpoint = Endpoint()
        self.utc_offset = 0.0
        self._is_timed = self._is_watched = False

    def configure(
        self,
        endpoint: Endpoint,
        limits: Entities,
        *,
        is_timed: bool,
        teleport_m: float | None = None,
        loop_window_s: float = 0.0,
        is_watched: bool = False,
    ) -> None:
        """`is_timed` gives entities a `fix`, and a `teleport_m` derives rates for it."""
        self.endpoint = endpoint
        self._splitter.allow(endpoint.allow_sources)
        self.table.configure(limits)
        self.guard.configure(loop_window_s, limits)
        self._is_watched = is_watched
        conventions = {sender: endpoint.convention(sender) for sender in endpoint.senders}
        self._converter = into_standard(usual := endpoint.convention(), self.counters)
        self._own_converters = {
            sender: into_standard(convention, self.counters)
            for sender, convention in conventions.items()
            if convention != usual
        }
        self._converts = bool(self._converter or self._own_converters)
        self.convention = None if self._own_converters else usual
        self._is_timed, self._navigator.teleport_m = is_timed, teleport_m
        for entity in self.table.living():
            if self._is_timed:
                self._navigator.adopt(entity, self.utc_offset)
            else:
                entity.clock = entity.estimate = None

    def _timestamps_of(self, application: int) -> str:
        own = self.endpoint.senders.get(application)
        return (own and own.timestamps) or self.endpoint.timestamps

    def _converter_of(self, pdu: bytes) -> Converter | None:
        entry = PDU_TYPES.get(pdu[PDU_TYPE]) if self._own_converters else None
        if entry is None or layout.ENTITY_ID not in entry.addresses:
            return self._converter
        application = int.from_bytes(pdu[layout.ENTITY_ID : layout.ENTITY_ID + 4])
        return self._own_converters.get(application, self._converter)

    def split(self, datagrams: Iterable[Datagram], now: float) -> list[Pdu]:
        pdus = self._splitter.split(datagrams)
        if pdus:
            self.guard.begin_batch(pdus[0].time, now)
        if self._is_watched:
            self._census.count(pdus)
        if self._converts and len(pdus) >= MANY:
            self._convert_states(pdus)
        return pdus

    def _convert_states(self, pdus: list[Pdu]) -> None:
        """Saves `admit` the work. Other types must wait for what is known of their entity."""
        states = [pdu for pdu in pdus if pdu.kind == ENTITY_STATE]
        groups: dict[Converter | None, list[Pdu]] = {self._converter: states}
        if self._own_converters:
            groups = {}
            for pdu in states:
                groups.setdefault(self._converter_of(pdu.data), []).append(pdu)
        for converter, group in groups.items():
            if converter is not None and group:
                converted = converter.convert_states([pdu.data for pdu in group])
                for pdu, data in zip(group, converted, strict=True):
                    pdu.data = data

    def _drop(self, pdu: Pdu, reason: str, why: str = "") -> bool:
        detail = f"{type_name(pdu.kind)} {why or _WHY[reason]}"
        self.counters.counts["accepted"] -= pdu.count
        self.counters.drop(reason, pdu.count, detail, address_text(pdu.sender))
        return False

    def _is_sound(self, pdu: Pdu) -> bool:
        """Brings any type but Entity State into the standard frame, and checks its numbers."""
        data = pdu.data
        if (converter := self._converter_of(data)) is not None:
            data = pdu.data = converter.convert(data, self._subjects.state_of(data))
        place = _PLACE_READERS[pdu.kind]
        return not place or len(data) < place.size or hypot(*place.unpack_from(data)) < LARGEST

    def admit(self, pdu: Pdu) -> bool:
        """Returns whether it goes on to the routes, and tells it what is known of its sender."""
        state, kind = pdu.data, pdu.kind
        if kind == ENTITY_STATE:
            # In a large batch, `split` has converted it already.
            if state is pdu.raw and self._converts and (converter := self._converter_of(state)):
                state = pdu.data = converter.convert(state)
            exercise, stamp, identity, x, y, z, psi, theta, phi = _read_state(state)
            is_sound = hypot(x, y, z, psi, theta, phi) < LARGEST
        elif kind == ENTITY_STATE_UPDATE:
            exercise, stamp, identity = _REPORT_HEAD.unpack_from(state)
            is_sound = self._is_sound(pdu)
        else:
            return self._admit_other(pdu)
        entity = self.table.find(key := exercise << 48 | identity & ID_MASK)
        if self.guard.is_on and (reason := self.guard.refuses_report(pdu, key, stamp, entity)):
            return self._drop(pdu, reason)
        if not is_sound:
            return self._drop(pdu, "non_finite")
        if entity is not None and entity.ended_at is None:
            if kind == ENTITY_STATE_UPDATE:
                state = merge_update(entity.state, pdu.data)
            news = self.table.update(entity, state, stamp, pdu.time)
        elif kind == ENTITY_STATE_UPDATE:
            return True  # There is no state to merge it into, so it passes like any event.
        else:
            entity, news = self.table.begin(entity, key, state, stamp, pdu.time)
            if entity is None:
                return self._drop(pdu, "entity_limit", f"for {id_text(key)} is past entities.limit")
        pdu.subject, pdu.entity, pdu.news = state, entity, news
        if news is not STALE:
            entity.sender = pdu.sender
            entity.fix = self._navigator.fix(entity, self.utc_offset) if self._is_timed else None
            if self._is_watched:
                entity.received = pdu.raw
        return True

    def _admit_other(self, pdu: Pdu) -> bool:
        if self.guard.is_on and (reason := self.guard.refuses(pdu)):
            return self._drop(pdu, reason)
        if not self._is_sound(pdu):
            return self._drop(pdu, "non_finite")
        pdu.subject = self._subjects.subject_of(pdu.data, pdu.time)
        if self._is_watched and pdu.kind in layout.WEAPON_EVENTS:
            self._census.note_event(pdu)
        return True
