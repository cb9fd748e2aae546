"""Knows a PDU that another gateway has brought back, or brought a second time.

A guard watches one endpoint. The first sender of a mark owns it, and so does the gateway of what
it sends there. The same mark from anyone else is a copy; from its owner it is only a repeat.
Gateways in timed modes make up reports with new marks, and `rivals` deals with those. Behind both
stands the circuit breaker in `suspects`.
"""

import math
from collections.abc import Callable

from gateway.config.settings import Entities
from gateway.dis import fields
from gateway.dis.datagrams import PackedAddress
from gateway.engine.counters import Counters
from gateway.engine.entities.entity import Entity
from gateway.engine.intake.marks import GATEWAY, MADE_UP, STAMP_SHIFT, Marks, Owner, mark_of
from gateway.engine.intake.rivals import Rivals, Verdict
from gateway.engine.intake.suspects import Suspects
from gateway.engine.pdu import Pdu

# Given a key: the guard, key and entity of whatever the gateway sends here under that key, or
# renames to it. The entity is None once it has been forgotten.
Original = tuple["LoopGuard", int, Entity | None]
Originals = Callable[[int], list[Original]]

LOOP, CIRCUIT_BREAKER = "loop", "circuit_breaker"


class LoopGuard:
    def __init__(self, counters: Counters) -> None:
        # Reports are many, and must not push the events out of memory.
        self._reports, self._others = Marks(), Marks()
        self._rivals, self._suspects = Rivals(), Suspects(counters)
        self.originals: Originals = lambda key: []
        self._window_s, self.is_on = 0.0, False
        self._behind_at = -math.inf  # When the gateway last worked off a backlog.

    def configure(self, window_s: float, limits: Entities) -> None:
        self._window_s, self.is_on = window_s, window_s > 0
        self._rivals.configure(window_s, limits)

    def begin_batch(self, arrival: float, now: float) -> None:
        self._reports.grow_old(arrival)
        self._others.grow_old(arrival)
        if now - arrival > 0.5 * self._window_s:
            self._behind_at = now

    def _is_copy(self, pdu: Pdu, mark: int, owner: Owner) -> bool:
        """For a mark that another owns. Some honest senders repeat stamps, or change ports."""
        (address, owned_at, was_repeated), has_stamp = owner, fields.stamp_of(pdu.data) != 0
        suspects, sender, window_s = self._suspects, pdu.sender, self._window_s
        age_s, is_neighbour = pdu.time - owned_at, address[:2] == sender[:2] and address[2] >= 0
        if age_s < 0:  # The original, though it was read after its copy.
            return False
        if suspects.has_copied(sender):
            is_copy = True
        elif is_neighbour:
            is_copy = has_stamp and age_s < window_s
            if has_stamp and not (is_copy or was_repeated):
                suspects.inherit(mark, sender)
        else:
            # What has waited through a stall was passed on only just now.
            is_copy = has_stamp or min(age_s, abs(pdu.time - self._behind_at)) < window_s
        if is_copy and suspects.outlasts(mark, sender, pdu.time, owned_at, window_s):
            self._rivals.acquit(mark & (1 << STAMP_SHIFT) - 1, sender)
            is_copy = False
        suspects.note(sender, is_neighbour, age_s, is_copy)
        return is_copy

    def _take(self, marks: Marks, mark: int, owner: Owner | None, pdu: Pdu) -> str | None:
        """For a PDU that is no copy. It may yet be one repeat too many."""
        is_repeat = owner is not None and owner[0] == pdu.sender
        if is_repeat and self._suspects.breaker_cuts(mark, pdu.sender, pdu.time):
            return CIRCUIT_BREAKER
        marks.recent[mark] = pdu.sender, pdu.time, is_repeat
        return None

    def refuses(self, pdu: Pdu) -> str | None:
        """Why to drop a PDU that is no report, if it must be."""
        owner = self._others.owner_of(mark := mark_of(pdu.data))
        if owner is not None and owner[0] != pdu.sender and self._is_copy(pdu, mark, owner):
            return LOOP
        return self._take(self._others, mark, owner, pdu)

    def refuses_rewritten(self, pdu: Pdu, sent: bytes, earlier: Marks) -> bool:
        """For one that has passed `refuses`. `earlier` has the marks of what its route has sent."""
        earlier.grow_old(pdu.time)
        owner = earlier.owner_of(mark := mark_of(sent))
        if owner is not None and owner[0] != pdu.sender and self._is_copy(pdu, mark, owner):
            return True
        as_heard = self._others.owner_of(own_mark := mark_of(pdu.data))
        if owner is not None and as_heard is not None and not as_heard[2]:
            self._suspects.inherit(own_mark, pdu.sender)
        earlier.recent[mark] = pdu.sender, pdu.time, True
        return False

    def _owner_elsewhere(
        self, originals: list[Original], stamp: int, sender: PackedAddress
    ) -> Owner | None:
        """For a report that the gateway had first under another key, or from another network."""
        for guard, own_key, _ in originals:
            owner = guard._reports.owner_of(stamp << STAMP_SHIFT | own_key)
            if owner is not None and guard is self and owner[0] == sender:
                return owner
            if owner is not None:
                return MADE_UP if owner[0] == MADE_UP else GATEWAY, owner[1], False
        return None

    def _other_owner(
        self, originals: list[Original], mark: int, stamp: int, sender: PackedAddress
    ) -> Owner | None:
        """Whoever else last brought a report, here or elsewhere."""
        here = self._reports.owner_of(mark)
        elsewhere = self._owner_elsewhere(originals, stamp, sender)
        if elsewhere is not None and elsewhere[0] == sender:
            if stamp and here is None:
                self._suspects.inherit(mark, sender)
            elsewhere = None
        if here is None or here[0] == sender:
            return elsewhere
        return elsewhere if elsewhere is not None and elsewhere[1] > here[1] else here

    def _is_echo(self, pdu: Pdu, key: int, stamp: int, entity: Entity | None) -> bool:
        mark, rivals, originals = stamp << STAMP_SHIFT | key, self._rivals, self.originals(key)
        owner = self._other_owner(originals, mark, stamp, pdu.sender)
        if owner is not None and owner[0] == MADE_UP:
            if entity is not None and entity.sender != pdu.sender:
                return True
            is_copy = rivals.returns_made_up(key, stamp, entity)
        else:
            is_copy = owner is not None and self._is_copy(pdu, mark, owner)
        feeds = [entity] if entity is not None and entity.sender != pdu.sender else []
        feeds += [original for _, _, original in originals if original is not None]
        if not (is_copy or feeds or key in rivals.contests):
            return False
        if (refused := rivals.last_refused(key, pdu.sender)) is not None:
            later = self._owner_elsewhere(originals, refused, pdu.sender)
            if later and later[0] == GATEWAY:
                rivals.acquit(key, pdu.sender)  # It had that report before the gateway did.
            elif self._reports.owner_of(refused << STAMP_SHIFT | key):
                rivals.note_shared(key, pdu.sender)
        verdict = Verdict(owner is not None, is_copy, self._suspects.has_copied(pdu.sender))
        return rivals.refuses(pdu, key, entity, feeds, verdict)

    def refuses_report(self, pdu: Pdu, key: int, stamp: int, entity: Entity | None) -> str | None:
        mark, sender, recent = stamp << STAMP_SHIFT | key, pdu.sender, self._reports.recent
        is_at_home = entity is not None and entity.sender == sender and entity.ended_at is None
        is_undisputed = is_at_home and key not in self._rivals.contests
        owner = recent.get(mark)
        if is_undisputed and owner is None:
            recent[mark] = sender, pdu.time, False
            return None
        is_own_repeat = is_undisputed and owner is not None and owner[0] == sender
        if not is_own_repeat and self._is_echo(pdu, key, stamp, entity):
            return LOOP
        return self._take(self._reports, mark, owner, pdu)

    def claim(self, sent: bytes, time: float) -> None:
        """Notes a PDU, other than a report, that the gateway has sent and that may come back."""
        mark, marks = mark_of(sent), self._others
        owner = marks.recent.get(mark)
        # What has just been heard here stays its sender's.
        if owner is None or owner[0] == GATEWAY or time - owner[1] >= self._window_s:
            marks.grow_old(time)
            marks.recent[mark] = GATEWAY, time, False

    def claim_made_up(self, state: bytes, time: float) -> None:
        """Notes a heartbeat that a route has made for one of this endpoint's entities."""
        mark = fields.stamp_of(state) << STAMP_SHIFT | fields.key_of(state)
        self._reports.grow_old(time)
        self._reports.recent.setdefault(mark, (MADE_UP, time, False))
