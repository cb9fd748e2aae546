"""Searches the readings of a sender's reports by structure: positions, then angles, then rates.

Each stage keeps its best for the next. The result is whole explanations, each with its share of
belief. Among them is always that the angles follow no convention that is known here.
"""

import itertools
from typing import NamedTuple

import numpy as np

from gateway.dis.buffers import Floats
from gateway.doctor import priors
from gateway.doctor.attitudes import Attitudes, Posing
from gateway.doctor.habits import posture_weights
from gateway.doctor.laws import Claims, Rates, Reading
from gateway.doctor.positions import Given, Placing, placings
from gateway.doctor.priors import HOPELESS, Keys
from gateway.doctor.reports import SenderReports, length_of

_MOST_REPORTS, _MOST_ENTITIES, _RUN = 128, 16, 4
_MOST_PLACINGS, _MOST_POSINGS = 48, 32
# Two explanations that differ by less than these show a receiver the same thing.
_SAME_M, _SAME_RAD = 5.0, np.radians(3)


def _radians_apart(one: Floats, other: Floats) -> float:
    cosines = ((one * other).sum(axis=(1, 2)) - 1) / 2
    return float(np.arccos(cosines.clip(-1, 1)).mean())


class Explanation(NamedTuple):
    score: float
    sent: SenderReports
    placing: Placing
    posing: Posing
    knows_angles: bool
    rates: Rates
    world: Reading
    body: Reading

    @property
    def keys(self) -> Keys:
        parts = self.placing, self.posing, self.rates.unit, self.world, self.body
        return {key: value for part in parts for key, value in part.keys.items()}

    @property
    def causes(self) -> dict[str, float]:
        """The codes of what no frame can mend, each with the mismatch that it leaves."""
        placed = {self.placing.cause: 0.0} if self.placing.cause else {}
        return placed | dict(self.rates.unit.causes + self.world.causes + self.body.causes)

    def places_like(self, other: "Explanation") -> bool:
        apart = length_of(self.placing.track.position - other.placing.track.position)
        return bool(apart.mean() < _SAME_M) and self.placing.cause == other.placing.cause

    def poses_like(self, other: "Explanation") -> bool:
        apart = _radians_apart(self.posing.world_from_body, other.posing.world_from_body)
        return apart < _SAME_RAD and self.knows_angles == other.knows_angles

    def is_harmed_by(self, fix: "Explanation") -> bool:
        """If this is the truth, whether `fix` takes a receiver further from it."""
        position, attitude = self.placing.track.position, self.posing.world_from_body
        placed = self.sent.vectors("position"), fix.placing.track.position
        off_m = [length_of(each - position).mean() for each in placed]
        posed = self.sent.attitudes(), fix.posing.world_from_body
        off_rad = [_radians_apart(each, attitude) * self.knows_angles for each in posed]
        return bool(off_m[1] > off_m[0] + _SAME_M or off_rad[1] > off_rad[0] + _SAME_RAD)

    def acts_like(self, other: "Explanation") -> bool:
        meanings = [(each.world.meaning, each.body.meaning) for each in (self, other)]
        return meanings[0] == meanings[1] and self.places_like(other) and self.poses_like(other)


def _telling(reports: SenderReports) -> SenderReports:
    """Short runs from all through the recording, of entities of each type. Movers come first."""
    _, first, count = np.unique(reports.key, return_index=True, return_counts=True)
    changes = np.diff(reports.vectors("position"), axis=0).any(axis=1)
    moves = np.append(changes & (np.diff(reports.key) == 0), False)
    is_still, types = np.add.reduceat(moves, first) == 0, reports.states["type"][first]
    by_type = types.argsort(kind="stable")
    nth_of_type = np.empty(len(first))
    nth_of_type[by_type] = np.arange(len(first)) - np.searchsorted(types[by_type], types[by_type])
    chosen = np.lexsort((nth_of_type, is_still))[:_MOST_ENTITIES]
    runs, rows = _MOST_REPORTS // _RUN // len(chosen), []
    for start, size, still in zip(first[chosen], count[chosen], is_still[chosen], strict=True):
        own = np.arange(start, start + size)
        starts = own[:1] if still else own[moves[own]]
        starts = starts[np.linspace(0, len(starts), runs, endpoint=False).astype(int)]
        rows.append(np.minimum(starts[:, None] + np.arange(_RUN), own[-1]).ravel())
    return reports.take(np.unique(np.concatenate(rows)))


def explanations(
    reports: SenderReports, given: Given, *, in_place: bool
) -> tuple[list[Explanation], Floats]:
    """Best first, with their shares of belief. `in_place` takes the positions as they are."""
    pairs = reports.pairs_for_motion()
    if len(reports) > _MOST_REPORTS:
        everything, reports = reports, _telling(reports)
        pairs = reports.pairs_for_motion()
        # Not across the gaps between runs, which may be long enough to hide a turn.
        pairs = pairs.take(pairs.gap <= everything.pairs_for_motion().gap.max(initial=0))
    claims = Claims(reports, pairs)
    placed = list(itertools.islice(placings(reports, pairs, given), 1 if in_place else None))
    lead = max(placing.score for placing in placed)
    rated = [(each, Rates(claims, each)) for each in placed if each.score > lead - HOPELESS]
    promised = [(placing.score + rates.promise(), placing, rates) for placing, rates in rated]
    promised.sort(key=lambda each: -each[0])
    promised = [each for each in promised[:_MOST_PLACINGS] if each[0] > promised[0][0] - HOPELESS]

    weights = posture_weights(reports, promised[0][1].track)
    attitudes = Attitudes(reports.vectors("orientation"), weights)
    rough = np.array([promise + attitudes.rough_scores(each) for promise, each, _ in promised])
    hopeful = min(np.count_nonzero(rough > rough.max() - HOPELESS), _MOST_POSINGS)
    best = np.unravel_index((-rough).argsort(axis=None)[:hopeful], rough.shape)
    tried = [(int(place), int(number), True) for place, number in zip(*best, strict=True)]
    tried += [(place, 0, False) for place in range(min(len(promised), 2))]

    found = []
    for place, number, is_judged in tried:
        _, placing, rates = promised[place]
        posing = attitudes.posing(placing, number)
        score = placing.score + rates.unit.score
        score += attitudes.posture(placing, posing) - posing.cost if is_judged else -priors.UNKNOWN
        knows_angles = is_judged and posing.is_a_frame
        bodies = rates.body_readings(posing)
        for world in rates.world_readings(posing):
            for body in bodies:
                total = float(np.nan_to_num(score + world.score + body.score, nan=-1e6))
                found.append(
                    Explanation(total, reports, placing, posing, knows_angles, rates, world, body)
                )
    found.sort(key=lambda each: -each.score)
    found = [each for each in found if each.score > found[0].score - HOPELESS]
    belief = np.exp([each.score - found[0].score for each in found])
    return found, belief / belief.sum()
