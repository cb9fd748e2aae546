"""Places each report in time, by relating its timestamp to the engine's clock.

A report's offset is its arrival time less its timestamp. The least offset of the last half minute
is the one with the least network delay in it, and a report's lag is how far it lies above that.
Each entity has its own offset, so that one with odd timestamps moves no other. Whether timestamps
keep time at all is judged for the whole application.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from gateway.dis import fields, timestamps
from gateway.dis.identifiers import address_id_text
from gateway.dis.motion import motion_of, reckoned
from gateway.dis.timestamps import JITTER_S, wrapped
from gateway.engine.counters import Counters
from gateway.engine.entities.entity import Entity
from orientation.kernels.ops import FLOATS

MAX_APPLICATIONS = 4096
# The least offset is taken over the present and the previous window of this length.
_WINDOW_S = 15.0
# An absolute timestamp is believed up to this far from the host's own clock.
_BELIEVABLE_S = 5.0
# A trial checks that timestamps keep pace with arrivals over this long.
_TRIAL_S = 2.0
# This many trials in a row overturn a verdict.
_STREAK = 3
# A sender that was paused looks like a slow network. Reports must catch up within this time.
SLOW_NETWORK_S = 1.0
# An application that has been silent for this long is judged anew.
_FORGOTTEN_S = 1800.0
_ROUNDING_S, _ROUNDING_M = 1e-4, 1e-3

_VERDICTS = {
    "absolute": "timestamps are absolute and agree with this host's clock",
    "relative": "timestamps are used as relative, with an estimated offset",
    "drifted": "absolute timestamps have drifted over 5 s from this host's clock, so they are"
    " now used as relative",
    "arrival": "timestamps do not keep time, so arrival times are used",
    "skewed": "absolute timestamps are over 5 s from this host's clock, so arrival times are used",
}


@dataclass(slots=True)
class Placement:
    """When a report was valid, on the engine's clock, and the timestamp for that instant."""

    time: float
    stamp: int
    is_by_arrival: bool  # Its own timestamp was not believed.


class ApplicationClock:
    """The verdict on one application's timestamps: absolute, relative, or of no use."""

    def __init__(self, setting: str, arrival: float, stamp: int, utc_offset: float) -> None:
        self.setting, self.heard = setting, arrival
        self.on_trial = setting == "auto"  # There is no verdict yet.
        self._contrary = 0  # How many trials in a row have gone against the verdict.
        self._first_offset = arrival - timestamps.seconds_past_hour(stamp)
        self._first_utc_offset = utc_offset
        claims = setting == "absolute" or (setting == "auto" and timestamps.is_absolute(stamp))
        self.is_absolute = claims and abs(wrapped(self._first_offset + utc_offset)) <= _BELIEVABLE_S
        self._has_drifted = False
        self.uses_arrival = setting == "arrival" or (setting == "absolute" and not self.is_absolute)
        # A verdict that the configuration asked for is not logged.
        self.announced = "" if self.on_trial or self.verdict == "skewed" else self.verdict

    @property
    def verdict(self) -> str:
        if self.uses_arrival:
            return "skewed" if self.setting == "absolute" else "arrival"
        return "absolute" if self.is_absolute else "drifted" if self._has_drifted else "relative"

    def own_stamp(self, arrival: float) -> int:
        """Returns the gateway's own stamp. It counts on from the first, so that nothing jumps."""
        stamp: int = timestamps.relative_stamp(arrival - self._first_offset)
        return stamp

    def transit_s(self, offset: float, utc_offset: float) -> float:
        """Returns how long an absolute timestamp says that its report was on its way.

        A step of this host's wall clock is ignored, unless the sender's clock has followed it. An
        answer that is beyond belief makes the application's timestamps relative from then on.
        """
        by_now, by_first = wrapped(offset + utc_offset), wrapped(offset + self._first_utc_offset)
        transit_s: float = by_now if abs(by_now) <= JITTER_S else by_first
        if self.is_absolute and abs(transit_s) > _BELIEVABLE_S:
            self.is_absolute, self._has_drifted = False, True
        return transit_s if self.is_absolute else 0.0

    def judge(self, span_s: float, slip_s: float) -> bool:
        """Takes how far one entity's offset has slipped in a span. Returns whether that decided."""
        is_stuck = self.on_trial and span_s >= JITTER_S and abs(span_s - slip_s) < 0.1 * span_s
        if self.setting != "auto" or not (is_stuck or span_s >= _TRIAL_S):
            return False
        is_useless = is_stuck or abs(slip_s) > 0.15 + 0.02 * span_s
        self._contrary = self._contrary + 1 if is_useless != self.uses_arrival else 0
        if self.on_trial or self._contrary == _STREAK:
            self.uses_arrival, self._contrary = is_useless, 0
        self.on_trial = False
        return True


def _is_merely_delayed(entity: Entity, lag_s: float) -> bool:
    """Returns whether a report whose stamp is out of line comes from a slow network.

    If it does not, its sender's clock is at fault. The position decides: it is where the last
    report leads in the time between the two stamps, or in the time between the two arrivals.
    """
    by_arrival = entity.seen - entity.previous_seen
    by_stamp = timestamps.seconds_between(fields.stamp_of(entity.previous), entity.stamp)
    if by_stamp < 0:
        return False
    last, position = motion_of(entity.previous), fields.position_at(entity.state)
    if_slow, if_bad = (
        math.dist(reckoned(FLOATS, last, dt).position, position) for dt in (by_stamp, by_arrival)
    )
    if abs(lag_s) > JITTER_S or abs(by_arrival - by_stamp) > min(0.5 * by_arrival, 0.1) + 1e-5:
        return if_slow < if_bad - _ROUNDING_M
    return if_bad >= 0.1 * if_slow - _ROUNDING_M


class EntityClock:
    """One entity's offset from its application's timestamps to the engine's clock."""

    __slots__ = (
        *("_least_until", "_next_least", "_offset", "_transit_s", "_trial_at"),
        *("_trial_offset", "application", "late_since"),
    )

    def __init__(self, application: ApplicationClock, entity: Entity, utc_offset: float) -> None:
        offset = entity.seen - timestamps.seconds_past_hour(entity.stamp)
        self.application = application
        self._trial_at, self._trial_offset = entity.seen, offset
        self._restart(entity.seen, offset)
        # The least time that its reports take to arrive. Only absolute timestamps can tell.
        self._transit_s = application.transit_s(offset, utc_offset)

    def _restart(self, arrival: float, offset: float) -> None:
        self._offset = self._next_least = offset
        self._least_until = arrival + _WINDOW_S
        # Since when its reports have been taken for late ones from a slow network.
        self.late_since = math.inf

    def _follow(self, arrival: float, offset: float) -> None:
        """Keeps the least offset of the present window and of the one before."""
        least = offset if offset < self._offset else self._offset
        if arrival >= self._least_until:
            least = min(self._next_least, offset)
            self._next_least, self._least_until = offset, arrival + _WINDOW_S
        elif offset < self._next_least:
            self._next_least = offset
        if self._transit_s:
            self._transit_s += least - self._offset
        self._offset, self.late_since = least, math.inf

    def _check_absolute(self, offset: float, utc_offset: float, has_stepped: bool) -> None:
        """A clock that steps says nothing new about the network, unless it steps to true time."""
        transit_s = self.application.transit_s(offset, utc_offset)
        if not self.application.is_absolute or (has_stepped and abs(transit_s) <= JITTER_S):
            self._transit_s = transit_s

    def accept_step(self, entity: Entity) -> float:
        """Treats the entity's latest report as on time after all. Returns when it was valid."""
        self._restart(entity.seen, entity.seen - timestamps.seconds_past_hour(entity.stamp))
        return entity.seen - self._transit_s

    def place_first(self, entity: Entity) -> Placement:
        if self.application.uses_arrival:
            return Placement(entity.seen, self.application.own_stamp(entity.seen), True)
        return Placement(entity.seen - self._transit_s, entity.stamp, False)

    def place(self, entity: Entity, utc_offset: float) -> Placement:
        """Returns when a report after the first was valid, and learns from its timestamp."""
        application, arrival = self.application, entity.seen
        lag_s = wrapped(arrival - timestamps.seconds_past_hour(entity.stamp) - self._offset)
        offset = self._offset + lag_s
        span_s = arrival - self._trial_at
        may_decide = application.on_trial or span_s >= _TRIAL_S
        if may_decide and application.judge(span_s, wrapped(offset - self._trial_offset)):
            self._trial_at, self._trial_offset = arrival, offset
        if application.uses_arrival:
            self._offset, self._next_least, self.late_since = offset, offset, math.inf
            return Placement(arrival, application.own_stamp(arrival), True)
        is_in_doubt = abs(lag_s) > (_ROUNDING_S if application.on_trial else JITTER_S)
        is_by_arrival = is_in_doubt and not _is_merely_delayed(entity, lag_s)
        is_jitter = abs(lag_s) <= JITTER_S
        has_stepped = not is_jitter and (is_by_arrival or lag_s < 0)
        if is_jitter:
            self._follow(arrival, offset)
        elif has_stepped:
            self._restart(arrival, offset)
        else:  # The network is slow, or else the sender has paused.
            self.late_since = min(self.late_since, arrival)
        if application.is_absolute or self._transit_s:
            self._check_absolute(offset, utc_offset, has_stepped)
        if is_by_arrival:
            stamp = application.own_stamp(arrival) if application.on_trial else entity.stamp
            return Placement(arrival - self._transit_s, stamp, True)
        return Placement(arrival - self._transit_s - (offset - self._offset), entity.stamp, False)


class Clocks:
    """The clocks of all the applications at one endpoint."""

    def __init__(self, setting_of: Callable[[int], str], counters: Counters) -> None:
        """`setting_of` gives the `timestamps` setting for an entity's key."""
        self._setting_of, self._counters = setting_of, counters
        self._applications: dict[int, ApplicationClock] = {}
        self._next_clearing = -math.inf

    def _application_of(self, entity: Entity, utc_offset: float) -> ApplicationClock:
        if entity.seen >= self._next_clearing:
            self._next_clearing, oldest = entity.seen + 60.0, entity.seen - _FORGOTTEN_S
            self._applications = {a: c for a, c in self._applications.items() if c.heard > oldest}
        clocks, address = self._applications, entity.key >> 16
        setting = self._setting_of(entity.key)
        if address not in clocks and len(clocks) >= MAX_APPLICATIONS:
            detail = (
                f"there are over {MAX_APPLICATIONS} applications, so the rest go by arrival time"
            )
            self._counters.warn("clock_limit", 1, detail)
            return ApplicationClock("arrival", 0.0, 0, 0.0)
        if address not in clocks or clocks[address].setting != setting:
            clocks[address] = ApplicationClock(setting, entity.seen, entity.stamp, utc_offset)
        return clocks[address]

    def is_current(self, entity: Entity) -> bool:
        """Returns whether the entity has a clock that was made under the setting now in force."""
        setting = self._setting_of(entity.key)
        return entity.clock is not None and entity.clock.application.setting == setting

    def place(self, entity: Entity, utc_offset: float) -> Placement:
        """Places an entity's latest report, and logs any new verdict on its application."""
        if (clock := entity.clock) is not None:
            placed = clock.place(entity, utc_offset)
        else:
            application = self._application_of(entity, utc_offset)
            clock = entity.clock = EntityClock(application, entity, utc_offset)
            placed = clock.place_first(entity)
        application = clock.application
        application.heard = entity.seen
        if not application.on_trial and (verdict := application.verdict) != application.announced:
            application.announced = verdict
            detail = f"application {address_id_text(entity.key >> 16)}: {_VERDICTS[verdict]}"
            self._counters.inform("clock", 1, detail)
        return placed
