"""Places each report in time, by relating its timestamp to the engine's clock.

A report's offset is its arrival less its stamp. The least offset of the last half minute is the
one with the least network delay in it, and a report's lag is how far it lies above that. Each
entity has its own offset, so that one with odd stamps moves no other. Whether stamps keep time at
all is judged for the whole application.
"""

import math
from collections.abc import Callable

from gateway.dis import fields, timestamps
from gateway.dis.identifiers import address_id_text
from gateway.dis.timestamps import JITTER_S, wrapped
from gateway.engine.counters import Counters
from gateway.engine.entities import life
from gateway.engine.entities.entity import Entity

MOST_APPLICATIONS = 4096
_HALF_MEMORY_S = 15.0
_BELIEVABLE_S = 5.0  # From the wall clock, for an absolute stamp.
_TRIAL_S = 2.0  # Over which stamps must keep pace with arrivals.
_STREAK = 3  # Reports, or trials, that overturn a belief.
_FORGOTTEN_S = 1800.0
_ROUNDING_S, _ROUNDING_M = 1e-4, 1e-3

_VERDICTS = {
    "absolute": "timestamps are absolute and agree with this host's clock",
    "relative": "timestamps are used as relative, with an estimated offset",
    "arrival": "timestamps do not keep time, so arrival times are used",
    "skewed": "absolute timestamps are over 5 s from this host's clock, so arrival times are used",
}


class ApplicationClock:
    """What one application's stamps are worth."""

    def __init__(self, setting: str, arrival: float, stamp: int, utc_offset: float) -> None:
        self.setting, self.heard = setting, arrival
        self.on_trial, self._contrary = setting == "auto", 0
        self._first_offset = arrival - timestamps.seconds_past_hour(stamp)
        self._first_utc_offset = utc_offset
        claims = setting == "absolute" or (setting == "auto" and timestamps.is_absolute(stamp))
        self._absolute = claims and abs(wrapped(self._first_offset + utc_offset)) <= _BELIEVABLE_S
        self.useless = setting == "arrival" or (setting == "absolute" and not self._absolute)
        # The verdict that needs no saying: one that the configuration asked for.
        self.announced = "" if self.on_trial or self.verdict == "skewed" else self.verdict

    @property
    def verdict(self) -> str:
        if self.useless:
            return "skewed" if self.setting == "absolute" else "arrival"
        return "absolute" if self._absolute else "relative"

    def own_stamp(self, arrival: float) -> int:
        """On the gateway's clock, which starts at the first stamp so that nothing jumps."""
        stamp: int = timestamps.relative_stamp(arrival - self._first_offset)
        return stamp

    def transit_s(self, offset: float, utc_offset: float) -> float:
        """How long a report was on its way, which only an absolute stamp can tell.

        Unless the sender's clock has followed it, a step of this host's wall clock is ignored.
        """
        by_now, by_first = wrapped(offset + utc_offset), wrapped(offset + self._first_utc_offset)
        transit_s: float = by_now if abs(by_now) <= JITTER_S else by_first
        return transit_s if self._absolute and abs(transit_s) <= _BELIEVABLE_S else 0.0

    def judge(self, span: float, slip: float) -> bool:
        """Takes how far one entity's offset has slipped in a span. Returns whether that decided."""
        stuck = self.on_trial and span >= JITTER_S and abs(span - slip) < 0.1 * span
        if self.setting != "auto" or not (stuck or span >= _TRIAL_S):
            return False
        useless = stuck or abs(slip) > 0.15 + 0.02 * span
        self._contrary = self._contrary + 1 if useless != self.useless else 0
        if self.on_trial or self._contrary == _STREAK:
            self.useless, self._contrary = useless, 0
        self.on_trial = False
        return True


class EntityClock:
    __slots__ = (
        *("_least_until", "_next_least", "_strays", "_transit_s", "_trial_at", "_trial_offset"),
        *("application", "offset"),
    )

    def __init__(self, application: ApplicationClock, arrival: float, offset: float) -> None:
        self.application, self._transit_s = application, 0.0
        self._trial_at, self._trial_offset = arrival, offset
        self.offset = self._next_least = offset
        self._least_until, self._strays = arrival, 0

    def restart(self, arrival: float, offset: float, utc_offset: float) -> None:
        self.offset = self._next_least = offset
        self._least_until, self._strays = arrival + _HALF_MEMORY_S, 0
        self._transit_s = self.application.transit_s(offset, utc_offset)

    def _follow(self, arrival: float, offset: float) -> None:
        """Keeps the least offset of this half of the memory and the one before."""
        least = min(self.offset, offset)
        if arrival >= self._least_until:
            least = min(self._next_least, offset)
            self._next_least, self._least_until = math.inf, arrival + _HALF_MEMORY_S
        if self._transit_s:
            transit_s = self._transit_s + least - self.offset
            self._transit_s = min(max(transit_s, -_BELIEVABLE_S), _BELIEVABLE_S)
        self.offset, self._next_least, self._strays = least, min(self._next_least, offset), 0

    def _moved_as_stamped(self, entity: Entity, lag: float) -> bool:
        """For a stamp that is out of line: a slow network, or a bad clock? The position says."""
        by_arrival = entity.seen - entity.previous_seen
        by_stamp = timestamps.seconds_between(fields.stamp_of(entity.previous), entity.stamp)
        if by_stamp < 0:  # Intake took it for the latest, so its clock has stepped back.
            return False
        if_slow, if_bad = life.misses(entity.previous, entity.state, by_stamp, by_arrival)
        if abs(lag) > JITTER_S or abs(by_arrival - by_stamp) > min(0.5 * by_arrival, 0.1) + 1e-5:
            return if_slow < if_bad - _ROUNDING_M
        return if_bad >= 0.1 * if_slow - _ROUNDING_M

    def place(self, entity: Entity, utc_offset: float) -> tuple[float, int, bool]:
        """When the latest report was valid, the stamp for that, and whether arrival decided."""
        application, arrival = self.application, entity.seen
        lag = wrapped(arrival - timestamps.seconds_past_hour(entity.stamp) - self.offset)
        offset = self.offset + lag
        if application.judge(arrival - self._trial_at, wrapped(offset - self._trial_offset)):
            self._trial_at, self._trial_offset = arrival, offset
        if application.useless:
            self.offset = self._next_least = offset
            return arrival, application.own_stamp(arrival), True
        in_doubt = abs(lag) > (_ROUNDING_S if application.on_trial else JITTER_S)
        by_arrival = in_doubt and not self._moved_as_stamped(entity, lag)
        if abs(lag) <= JITTER_S:
            self._follow(arrival, offset)
        else:
            self._strays += 1
            if by_arrival or lag < 0 or self._strays >= _STREAK:
                self.restart(arrival, offset, utc_offset)
        if by_arrival:
            stamp = application.own_stamp(arrival) if application.on_trial else entity.stamp
            return arrival - self._transit_s, stamp, True
        return arrival - self._transit_s - (offset - self.offset), entity.stamp, False

    def place_first(self, entity: Entity, utc_offset: float) -> tuple[float, int, bool]:
        self.restart(entity.seen, self.offset, utc_offset)
        if self.application.useless:
            return entity.seen, self.application.own_stamp(entity.seen), True
        return entity.seen - self._transit_s, entity.stamp, False


class Clocks:
    """The clocks of one endpoint."""

    def __init__(self, setting_of: Callable[[int], str], counters: Counters) -> None:
        self._setting_of, self._counters = setting_of, counters
        self._applications: dict[int, ApplicationClock] = {}
        self._next_clearing = -math.inf

    def _application_of(self, entity: Entity, utc_offset: float) -> ApplicationClock:
        if entity.seen >= self._next_clearing:
            self._next_clearing, oldest = entity.seen + 60.0, entity.seen - _FORGOTTEN_S
            self._applications = {a: c for a, c in self._applications.items() if c.heard > oldest}
        clocks, address = self._applications, entity.key >> 16
        setting = self._setting_of(fields.application_of(entity.key))
        if address not in clocks and len(clocks) >= MOST_APPLICATIONS:
            detail = f"more than {MOST_APPLICATIONS} applications; the rest go by arrival time"
            self._counters.warn("clock_limit", 1, detail)
            return ApplicationClock("arrival", 0.0, 0, 0.0)
        if address not in clocks or clocks[address].setting != setting:
            clocks[address] = ApplicationClock(setting, entity.seen, entity.stamp, utc_offset)
        return clocks[address]

    def is_current(self, entity: Entity) -> bool:
        """Whether the entity has a clock, made under the setting that is now in force."""
        setting = self._setting_of(fields.application_of(entity.key))
        return entity.clock is not None and entity.clock.application.setting == setting

    def place(self, entity: Entity, utc_offset: float) -> tuple[float, int, bool]:
        """When its latest report was valid, the stamp for that, and whether arrival decided."""
        if (clock := entity.clock) is not None:
            placed = clock.place(entity, utc_offset)
        else:
            offset = entity.seen - timestamps.seconds_past_hour(entity.stamp)
            application = self._application_of(entity, utc_offset)
            clock = entity.clock = EntityClock(application, entity.seen, offset)
            placed = clock.place_first(entity, utc_offset)
        application = clock.application
        application.heard = entity.seen
        if not application.on_trial and (verdict := application.verdict) != application.announced:
            application.announced = verdict
            detail = f"application {address_id_text(entity.key >> 16)}: {_VERDICTS[verdict]}"
            self._counters.inform("clock", 1, detail)
        return placed
