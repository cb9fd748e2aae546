"""Ranks whole hypotheses by searching in stages: positions, then angles, then rates.

Each stage passes only its best hypotheses to the next. The hypothesis that the angles follow
some unknown convention always competes, so that a poor fit cannot win for lack of rivals.
"""

from typing import NamedTuple

import numpy as np

from gateway.dis.buffers import Floats
from gateway.doctor.reports import Pairs, SenderReports, length_of
from gateway.doctor.search import priors
from gateway.doctor.search.attitudes import AttitudeHypotheses, AttitudeHypothesis
from gateway.doctor.search.positions import FrameHints, PositionHypothesis, position_hypotheses
from gateway.doctor.search.priors import PRUNING_MARGIN, Keys
from gateway.doctor.search.rates import RateHypotheses, RateHypothesis, ReportedRates
from gateway.doctor.track import attitude_weights

_MAX_REPORTS, _MAX_ENTITIES, _RUN = 128, 16, 4
_MAX_POSITIONS, _MAX_ATTITUDES = 48, 32
# Two hypotheses that differ by less than these show a receiver the same thing.
_SAME_M, _SAME_RAD = 5.0, np.radians(3)


def _radians_apart(one: Floats, other: Floats) -> float:
    cosines = ((one * other).sum(axis=(1, 2)) - 1) / 2
    return float(np.arccos(cosines.clip(-1, 1)).mean())


class Hypothesis(NamedTuple):
    """One interpretation of all of a sender's fields, and its total score."""

    score: float
    sent: SenderReports
    position: PositionHypothesis
    attitude: AttitudeHypothesis
    knows_angles: bool
    rates: RateHypotheses
    world: RateHypothesis
    body: RateHypothesis

    @property
    def keys(self) -> Keys:
        parts = self.position, self.attitude, self.rates.unit, self.world, self.body
        return {key: value for part in parts for key, value in part.keys.items()}

    @property
    def causes(self) -> dict[str, float]:
        """The codes of mistakes that no frame corrects, each with the mismatch that remains."""
        placed = {self.position.cause: 0.0} if self.position.cause else {}
        return placed | dict(self.rates.unit.causes + self.world.causes + self.body.causes)

    def with_north(self, north: str) -> "Hypothesis":
        """The same hypothesis with the `north` key set, if its positions are UTM."""
        if self.position.keys["position"] != "utm":
            return self
        keys = self.position.keys | {"north": north}
        return self._replace(position=self.position._replace(keys=keys))

    def has_same_positions(self, other: "Hypothesis") -> bool:
        apart = length_of(self.position.track.position - other.position.track.position)
        return bool(apart.mean() < _SAME_M) and self.position.cause == other.position.cause

    def has_same_attitudes(self, other: "Hypothesis") -> bool:
        apart = _radians_apart(self.attitude.world_from_body, other.attitude.world_from_body)
        return apart < _SAME_RAD and self.knows_angles == other.knows_angles

    def is_harmed_by(self, fix: "Hypothesis") -> bool:
        """If this is the truth, whether `fix` takes a receiver further from it."""
        true_position, true_attitude = self.position.track.position, self.attitude.world_from_body
        placed = self.sent.vectors("position"), fix.position.track.position
        off_m = [length_of(each - true_position).mean() for each in placed]
        posed = self.sent.attitudes(), fix.attitude.world_from_body
        off_rad = [_radians_apart(each, true_attitude) * self.knows_angles for each in posed]
        return bool(off_m[1] > off_m[0] + _SAME_M or off_rad[1] > off_rad[0] + _SAME_RAD)

    def is_equivalent(self, other: "Hypothesis") -> bool:
        meanings = [(each.world.meaning, each.body.meaning) for each in (self, other)]
        return (
            meanings[0] == meanings[1]
            and self.has_same_positions(other)
            and self.has_same_attitudes(other)
        )


def _representative(reports: SenderReports) -> SenderReports:
    """Picks short runs of reports across the recording and the entity types, movers first."""
    _, first, count = np.unique(reports.key, return_index=True, return_counts=True)
    changes = np.diff(reports.vectors("position"), axis=0).any(axis=1)
    moves = np.append(changes & (np.diff(reports.key) == 0), False)
    is_still, types = np.add.reduceat(moves, first) == 0, reports.states["type"][first]
    by_type = types.argsort(kind="stable")
    nth_of_type = np.empty(len(first))
    nth_of_type[by_type] = np.arange(len(first)) - np.searchsorted(types[by_type], types[by_type])
    chosen = np.lexsort((nth_of_type, is_still))[:_MAX_ENTITIES]
    runs, rows = _MAX_REPORTS // _RUN // len(chosen), []
    for start, size, still in zip(first[chosen], count[chosen], is_still[chosen], strict=True):
        own = np.arange(start, start + size)
        starts = own[:1] if still else own[moves[own]]
        starts = starts[np.linspace(0, len(starts), runs, endpoint=False).astype(int)]
        rows.append(np.minimum(starts[:, None] + np.arange(_RUN), own[-1]).ravel())
    return reports.take(np.unique(np.concatenate(rows)))


class _Candidate(NamedTuple):
    """A position hypothesis that passed the first stage, with the most that it can yet score."""

    max_score: float
    position: PositionHypothesis
    rates: RateHypotheses


def _best_positions(
    reports: SenderReports, pairs: Pairs, hints: FrameHints, keep_positions: bool
) -> list[_Candidate]:
    """The first stage: the position hypotheses that could still win, best first."""
    hypotheses = position_hypotheses(reports, pairs, hints)
    positions = [next(hypotheses)] if keep_positions else list(hypotheses)
    cutoff = max(position.score for position in positions) - PRUNING_MARGIN
    reported, candidates = ReportedRates(reports, pairs), []
    for position in positions:
        if position.score > cutoff:
            rates = RateHypotheses(reported, position)
            candidates.append(_Candidate(position.score + rates.max_score(), position, rates))
    candidates.sort(key=lambda each: -each.max_score)
    cutoff = candidates[0].max_score - PRUNING_MARGIN
    return [each for each in candidates[:_MAX_POSITIONS] if each.max_score > cutoff]


def _best_attitudes(
    candidates: list[_Candidate], attitudes: AttitudeHypotheses
) -> list[tuple[_Candidate, int, bool]]:
    """The second stage: the best pairings of a position with the number of an attitude hypothesis.

    The flag is false for the pairings that stand for an unknown convention of angles.
    """
    rough = np.array(
        [each.max_score + attitudes.rough_scores(each.position) for each in candidates]
    )
    count = min(np.count_nonzero(rough > rough.max() - PRUNING_MARGIN), _MAX_ATTITUDES)
    rows, numbers = np.unravel_index((-rough).argsort(axis=None)[:count], rough.shape)
    known = [(candidates[row], int(n), True) for row, n in zip(rows, numbers, strict=True)]
    return known + [(each, 0, False) for each in candidates[:2]]


def ranked_hypotheses(
    reports: SenderReports, hints: FrameHints, *, keep_positions: bool
) -> tuple[list[Hypothesis], Floats]:
    """Returns the hypotheses, best first, and the probability of each.

    With `keep_positions`, the positions are taken as standard DIS.
    """
    pairs = reports.pairs_for_motion()
    if len(reports) > _MAX_REPORTS:
        everything, reports = reports, _representative(reports)
        pairs = reports.pairs_for_motion()
        # Do not pair across the gaps between runs, which may be long enough to hide a turn.
        pairs = pairs.take(pairs.gap <= everything.pairs_for_motion().gap.max(initial=0))
    positions = _best_positions(reports, pairs, hints, keep_positions)
    weights = attitude_weights(reports, positions[0].position.track)
    attitudes = AttitudeHypotheses(reports.vectors("orientation"), weights)

    found = []
    for (_, position, rates), number, is_known in _best_attitudes(positions, attitudes):
        attitude = attitudes.hypothesis(position, number)
        score = position.score + rates.unit.score
        if is_known:
            score += attitudes.score(position, attitude) - attitude.cost
        else:
            score -= priors.UNKNOWN
        knows_angles = is_known and attitude.is_a_frame
        bodies = rates.body_hypotheses(attitude)
        for world in rates.world_hypotheses(attitude):
            for body in bodies:
                total = float(np.nan_to_num(score + world.score + body.score, nan=-1e6))
                found.append(
                    Hypothesis(total, reports, position, attitude, knows_angles, rates, world, body)
                )
    found.sort(key=lambda each: -each.score)
    found = [each for each in found if each.score > found[0].score - PRUNING_MARGIN]
    probability = np.exp([each.score - found[0].score for each in found])
    return found, probability / probability.sum()
