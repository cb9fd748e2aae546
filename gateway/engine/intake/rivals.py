"""Keeps each entity to one side, as a learning bridge does.

An entity's feed is the sender that had it first, on this network or on one that the gateway
brings it from. A rival is any other sender of it, and its reports pass, since ownership may have
moved. But a rival that shows itself to be a gateway is an echo, and all its reports of that entity
are refused. An echo takes the entity over only once the feed has fallen silent and the echo has
shown that it has a source of its own.
"""

import math
from collections import OrderedDict
from dataclasses import dataclass, field
from typing import NamedTuple

from gateway.config.settings import Entities
from gateway.dis import fields, layout, timestamps
from gateway.dis.datagrams import PackedAddress
from gateway.dis.motion import motion_of
from gateway.engine.entities import life
from gateway.engine.entities.entity import Entity
from gateway.engine.pdu import Pdu

_MOST_RIVALS = 8
_PROOF = 3  # Reports in a row that rule out chance.
_LONGEST_OVERLAP_S = 3.0  # Of an old owner and a new one.
_LONGEST_STALL_S = 60.0  # Of a gateway whose stamps are still taken to be on the feed's clock.
# A `thin` gateway is never this brisk on heartbeats alone; and with the default, not the second.
_BRISK_S, _BELOW_HEARTBEAT_S = 0.9, 4.0
# Each gateway in a chain may keep an entity alive for one timeout after the one before it.
_TIMEOUTS_OF_PROBATION = 4


class Verdict(NamedTuple):
    """What the marks say of a report."""

    is_known: bool  # Another has brought it before.
    is_copy: bool
    is_from_gateway: bool


@dataclass(slots=True)
class _Rival:
    since: float
    heard: float
    reports: int = 0
    is_echo: bool = False
    # How many of its reports the feed has brought too, has passed over, and may yet bring.
    shared: int = 0
    unshared: int = 0
    awaited: int = 0
    repeat_lag_s: float | None = None  # Of its last report that another had brought before.
    refused: int | None = None  # Its last report's stamp, if nobody has brought that report.


@dataclass(slots=True)
class _Contest:
    home: PackedAddress | None  # The feed, where that is on this network.
    heard: float
    # The feed's last report, and the gap before it.
    fed_at: float = -math.inf
    state: bytes = b""
    stamp: int = 0
    gap_s: float = 0.0
    rivals: dict[PackedAddress, _Rival] = field(default_factory=dict)

    def follow(self, feed: Entity) -> None:
        if feed.seen > self.fed_at:
            self.fed_at, self.state, self.stamp = feed.seen, feed.state, feed.latest_fix().stamp
            self.gap_s = feed.seen - feed.previous_seen

    def rival(self, sender: PackedAddress, time: float) -> _Rival:
        if sender not in self.rivals:
            if len(self.rivals) >= _MOST_RIVALS:
                del self.rivals[min(self.rivals, key=lambda each: self.rivals[each].reports)]
            self.rivals[sender] = _Rival(time, time)
        return self.rivals[sender]

    def lag_s(self, pdu: Pdu) -> float:
        """How late a report is, if its stamp is on the feed's clock."""
        by_stamp: float = timestamps.seconds_between(self.stamp, fields.stamp_of(pdu.data))
        return pdu.time - self.fed_at - by_stamp

    def is_on_its_clock(self, pdu: Pdu) -> bool:
        return -_LONGEST_OVERLAP_S < self.lag_s(pdu) < _LONGEST_STALL_S

    def misses_m(self, pdu: Pdu) -> list[float]:
        """How far a report is from the feed's dead reckoning: to its stamp, and to its arrival."""
        if pdu.data[layout.PDU_TYPE] != layout.ENTITY_STATE:
            return [0.0, 0.0]
        by_arrival = pdu.time - self.fed_at
        return life.misses(self.state, pdu.data, by_arrival - self.lag_s(pdu), by_arrival)

    def is_shadowed(self, rival: _Rival, pdu: Pdu, verdict: Verdict) -> bool:
        """For an echo whose one true copy was lost or late: it keeps the feed's company or past."""
        if not self.state:
            return False
        if rival.reports >= _PROOF and self.fed_at - rival.since > _LONGEST_OVERLAP_S:
            return self.is_on_its_clock(pdu) or verdict.is_from_gateway
        if not self.is_on_its_clock(pdu):
            return False
        is_past = pdu.time - self.lag_s(pdu) < self.fed_at - timestamps.JITTER_S
        if verdict.is_from_gateway or self.home is None or self.home[:2] != pdu.sender[:2]:
            if_past, if_present = self.misses_m(pdu)
            return is_past and if_past < 0.5 * if_present - 1.0
        # On the feed's host it may be a program run again, which repeats all the past at its pace.
        if verdict.is_known:
            rival.repeat_lag_s = self.lag_s(pdu)
        if verdict.is_known or rival.repeat_lag_s is None:
            return False
        return is_past or self.lag_s(pdu) < rival.repeat_lag_s - timestamps.JITTER_S


class Rivals:
    def __init__(self) -> None:
        self.contests: OrderedDict[int, _Contest] = OrderedDict()
        # For each entity: its last stamp to match a made-up report's, and how many in a row did.
        self._matches: dict[int, tuple[int, int]] = {}
        self.configure(0.0, Entities())

    def configure(self, window_s: float, limits: Entities) -> None:
        self._window_s, self._limits = window_s, limits

    def _probation_s(self, state: bytes) -> float:
        """By then, any gateway that only dead-reckons the entity has timed it out."""
        moves, limits = state and any(motion_of(state).velocity), self._limits
        patience_s = max(limits.timeout, 0.0 if moves else limits.stationary_timeout)
        return _TIMEOUTS_OF_PROBATION * patience_s

    def _open(self, key: int, home: PackedAddress | None, time: float) -> _Contest:
        contests, idle_since = self.contests, time - self._probation_s(b"")
        while contests and (
            len(contests) >= self._limits.limit or next(iter(contests.values())).heard < idle_since
        ):
            contests.popitem(last=False)
        contests[key] = _Contest(home, time)
        return contests[key]

    def returns_made_up(self, key: int, stamp: int, entity: Entity | None) -> bool:
        """For a report with the mark of one that the gateway made up: is that more than chance?"""
        if len(self._matches) >= self._limits.limit:
            self._matches.clear()
        last_stamp, count = self._matches.get(key, (None, 0))
        count = count + 1 if entity is None or entity.stamp == last_stamp else 1
        self._matches[key] = stamp, count
        return count >= _PROOF

    def last_refused(self, key: int, sender: PackedAddress) -> int | None:
        rival = self.contests[key].rivals.get(sender) if key in self.contests else None
        return None if rival is None else rival.refused

    def note_shared(self, key: int, sender: PackedAddress) -> None:
        """The feed has since brought the report that was last refused of this sender."""
        rival = self.contests[key].rivals[sender]
        rival.shared, rival.awaited, rival.refused = rival.shared + 1, rival.awaited - 1, None

    def acquit(self, key: int, sender: PackedAddress) -> None:
        if (contest := self.contests.get(key)) is not None:
            contest.rivals.pop(sender, None)
            contest.home = sender

    def _has_own_source(self, contest: _Contest, rival: _Rival, pdu: Pdu) -> bool:
        """For an echo's report that nobody has brought before."""
        silent_s, gap_s = pdu.time - contest.fed_at, pdu.time - rival.heard
        if silent_s > self._probation_s(contest.state):
            return True
        # One that only forwards cannot make up reports. But what feeds it may have begun to.
        forwards = rival.shared >= _PROOF * (1 + rival.unshared) and rival.refused is not None
        is_brisk = gap_s < min(max(1.5 * contest.gap_s, _BRISK_S), _BELOW_HEARTBEAT_S)
        if not (forwards and is_brisk and silent_s >= self._window_s):
            return False
        keeps_pace = abs(gap_s - contest.gap_s) <= 0.25 * contest.gap_s
        could_be_reckoned = contest.state and contest.is_on_its_clock(pdu)
        return keeps_pace or not could_be_reckoned or contest.misses_m(pdu)[0] > 1.0

    def refuses(
        self, pdu: Pdu, key: int, entity: Entity | None, feeds: list[Entity], verdict: Verdict
    ) -> bool:
        """`entity` is the one heard here. `feeds` are all that have it from another sender."""
        sender, time, is_copy = pdu.sender, pdu.time, verdict.is_copy
        if (contest := self.contests.get(key)) is None:
            contest = self._open(key, entity.sender if entity else None, time)
        self.contests.move_to_end(key)
        contest.heard = time
        if sender == contest.home and not is_copy:
            return False
        for feed in feeds:
            contest.follow(feed)
        if is_copy and not feeds:
            contest.fed_at = max(contest.fed_at, time)
        rival = contest.rival(sender, time)
        if contest.fed_at > rival.heard:
            rival.unshared, rival.awaited = rival.unshared + rival.awaited, 0
        rival.reports, rival.shared = rival.reports + 1, rival.shared + is_copy
        rival.is_echo = rival.is_echo or is_copy or contest.is_shadowed(rival, pdu, verdict)
        is_refused = is_copy or (rival.is_echo and not self._has_own_source(contest, rival, pdu))
        rival.heard = time
        rival.refused = fields.stamp_of(pdu.data) if is_refused and not is_copy else None
        rival.awaited += rival.refused is not None
        if is_refused and sender == contest.home:
            contest.home = None
        elif not is_refused and (rival.is_echo or time - contest.fed_at > self._limits.timeout):
            self.acquit(key, sender)
        return is_refused
