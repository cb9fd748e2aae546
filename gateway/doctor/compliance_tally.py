"""Decides whether an entity is over a limit more often than lost PDUs can explain."""

import math
from dataclasses import dataclass

# The loss that is allowed for, and the accepted chance that such loss fails an application.
_LOSS, _FALSE_ALARM = 0.15, 0.005
# The share of all intervals that may be over a limit. It is well above `_LOSS`, because a long
# recording would otherwise fail a correct sender whose network is only a little worse than that.
_MAX_SHARE_OVER = 0.25


def _losses_ruled_out(opportunities: int) -> float:
    """The number of lost PDUs in a row that is too unlikely to occur in so many opportunities."""
    return math.log(_FALSE_ALARM / opportunities) / math.log(_LOSS)


@dataclass(slots=True)
class Tally:
    """One entity's record against one limit, with the evidence that loss is not the cause.

    - `over_at_shortest` counts the intervals over the limit among the entity's shortest ones,
      which are too short to have had a lost PDU in them.
    - `peak_streak` is the most by which intervals over the limit outnumbered those within it, over
      any stretch of time.
    - `over_limit` may be a larger share of `intervals` than a network loses.
    """

    intervals: int = 0
    over_limit: int = 0
    streak: int = 0
    peak_streak: int = 0
    shortest_s: float = math.inf
    over_at_shortest: int = 0
    worst: float = 0.0
    worst_time: float = 0.0

    def add(
        self, value: float, time: float, gap_s: float, is_over: bool, counts: bool = True
    ) -> None:
        """Adds one interval. One within the limit shortens the streak only if it `counts`."""
        self.intervals += 1
        if value >= self.worst:
            self.worst, self.worst_time = value, time
        if 1.5 * gap_s < self.shortest_s:
            self.shortest_s, self.over_at_shortest = gap_s, 0
        if is_over:
            self.over_limit += 1
            self.over_at_shortest += gap_s < 1.25 * self.shortest_s
            self.streak += 1
            self.peak_streak = max(self.peak_streak, self.streak)
        elif counts:
            self.streak = max(self.streak - 1, 0)

    def rules_out_loss(self, all_intervals: int, all_entities: int) -> bool:
        """The totals are the application's. Each adds a chance for loss to look like a fault."""
        # By Hoeffding's inequality, chance rarely takes a count this far above its mean.
        margin = math.sqrt(self.intervals * math.log(all_entities / _FALSE_ALARM) / 2)
        return (
            self.over_at_shortest > _losses_ruled_out(all_entities)
            or self.peak_streak > _losses_ruled_out(all_intervals)
            or self.over_limit > _MAX_SHARE_OVER * self.intervals + margin
        )
