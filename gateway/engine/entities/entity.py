"""What is known of one entity. Only `table` changes its life; routes read it and are told."""

import enum
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from gateway.dis.datagrams import NO_ADDRESS, PackedAddress

if TYPE_CHECKING:
    from gateway.engine.entities.rates import RateEstimate
    from gateway.engine.intake.clocks import EntityClock


class News(enum.Enum):
    """What has just happened to an entity. The first four are what a report can mean."""

    FIRST = enum.auto()  # It begins, or begins anew.
    LATEST = enum.auto()
    STALE = enum.auto()  # The report is older than the last, and changes nothing.
    DEACTIVATED = enum.auto()
    HOLD_CHANGED = enum.auto()
    TIMED_OUT = enum.auto()
    REMOVED = enum.auto()  # By Stop for termination, Remove Entity, or its own Detonation.
    MOVED = enum.auto()  # Its ownership has moved to another of the gateway's networks.


FIRST, LATEST, STALE, DEACTIVATED, HOLD_CHANGED, TIMED_OUT, REMOVED, MOVED = News


class Fix(NamedTuple):
    """A report placed in time, from which its entity can be dead-reckoned."""

    state: bytes
    derived: bytes  # The same, with the rates that its sender leaves at zero estimated.
    time: float  # When it was valid, on the engine's clock.
    stamp: int  # That instant, as generated PDUs will count it.
    held_at: float = math.inf  # When a Stop made it stand.


@dataclass(slots=True)
class Hold:
    since: float
    moving_reports: int = 0  # In a row, up to the last.


@dataclass(slots=True, eq=False)
class Entity:
    key: int
    state: bytes  # The latest, as a whole Entity State in the standard frame.
    stamp: int
    seen: float
    sender: PackedAddress = NO_ADDRESS
    previous: bytes = b""  # The state before, and when that came.
    previous_seen: float = -math.inf
    received: bytes | None = None  # The latest report as it came; only for the monitor.
    hold: Hold | None = None
    ended_at: float | None = None
    was_removed: bool = False  # By someone else's PDU, which its own last reports may cross.
    # The arrival and the stamp of a stale report, if no fresh one has come since.
    straggler: tuple[float, int] | None = None
    # Only where a route dead-reckons it, or it has been held.
    fix: Fix | None = None
    clock: "EntityClock | None" = None
    estimate: "RateEstimate | None" = None

    def latest_fix(self) -> Fix:
        return self.fix or Fix(self.state, self.state, self.seen, self.stamp)
