"""Decides on a sender's frame. A fix must do no harm, so it is offered only if all this holds:

1. The traffic as sent is impossible, or fits far worse than it does with the fix.
2. With the fix applied by a route's own code, every check passes with room to spare.
3. Hypotheses that would show a receiver the same thing have 85% of the probability, and those
   under which the fix would make things worse have less than 3%.

Short of that, the verdict says what was measured, and converts nothing.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from gateway.config.frame import STANDARD, Convention, Frame
from gateway.doctor import checks, messages
from gateway.doctor.checks import Checks, run_checks
from gateway.doctor.findings import AT_THE_SENDER, Finding, figure, sender_fix
from gateway.doctor.frame_keys import non_default_keys, placeholders, settings_of
from gateway.doctor.north import north_of
from gateway.doctor.rates import acceleration_causes
from gateway.doctor.reports import SenderReports
from gateway.doctor.search.positions import FrameHints
from gateway.doctor.search.priors import Keys
from gateway.doctor.search.ranking import Hypothesis, ranked_hypotheses
from gateway.doctor.unexplained import (
    SUSPICIOUS_MEASURES,
    evidence_of,
    suspicious_checks,
    undecided_findings,
    unexplained_findings,
)

FRAME_CODES = tuple(dict.fromkeys(code for code, _, _ in messages.KEYS.values()))
FRAME_FAULTS = {*FRAME_CODES, "unexplained_position", "unexplained_attitude"}
_SURE, _WORTH_LISTING, _MAX_CANDIDATES = 0.85, 0.03, 4
_MAX_RISK, _COMFORTABLE_ERROR_RATIO, _CLEARLY_BETTER = 0.03, 0.75, 4.0
# The most mismatch that a cause may leave, and still be named.
_LEFT_BY_VELOCITY, _LEFT_BY_SPIN = 0.1, 0.25


@dataclass
class FrameVerdict:
    """The findings about a sender's frame, and the settings that correct it."""

    findings: list[Finding]
    best: Convention  # Good enough for checks that hold in any frame, even when undecided.
    settings: Keys | None  # The `frame` that mends it: empty if right, None if unknown.
    candidates: list[Keys] = field(default_factory=list)  # Where it is unknown.

    @property
    def is_valid(self) -> bool:
        """Whether all is well once `settings` is applied."""
        left = {each.code for each in self.findings if each.severity == "fault"}
        beyond = any(each.remedy == AT_THE_SENDER for each in self.findings)
        return self.settings is not None and not beyond and left <= set(FRAME_CODES)

    @property
    def trusts_angular_velocity(self) -> bool:
        """Whether the frame is known, and no finding already blames the angular velocity."""
        others = [each for each in self.findings if each.code not in FRAME_CODES]
        return self.settings is not None and all(
            checks.SPIN not in each.evidence for each in others
        )


class _FrameSearch:
    """Searches for a better frame for suspicious traffic, and decides whether to offer it."""

    def __init__(self, reports: SenderReports, hints: FrameHints, as_sent: Checks) -> None:
        self._reports, self._hints, self._before = reports, hints, as_sent
        self._ranked, self._probability = ranked_hypotheses(
            reports, hints, keep_positions=suspicious_checks(as_sent) == [checks.SPIN]
        )
        if north := north_of(reports, Frame(**self._ranked[0].keys).convention()):
            self._ranked = [each.with_north(north) for each in self._ranked]
        self._best = best = self._ranked[0]
        self._convention = Frame(**best.keys).convention()
        self._corrected = reports.read_as(self._convention)
        self._after = as_sent if self._convention == STANDARD else run_checks(self._corrected)

    def _is_sure(self, holds: Iterable[bool]) -> bool:
        """Whether a statement is likely enough, given its truth under each hypothesis."""
        return bool(self._probability @ list(holds) >= _SURE)

    def _causes(self) -> dict[str, float]:
        """The mistakes that only the sender can correct, if they fit and explain a bad check."""
        named = {}
        for code, left in self._best.causes.items():
            shown_by = messages.CAUSES[code][0][-1]
            check = self._after[shown_by]
            if shown_by == checks.HEIGHT:
                is_off_sea_level = checks.SEA_LEVEL in suspicious_checks(self._after)
                needed = len(check.failing) > 0 or is_off_sea_level
            else:
                least = max(SUSPICIOUS_MEASURES[shown_by], _CLEARLY_BETTER * 100 * left)
                better = check.typical > least
                needed = better or len(check.failing) > 0 or code == "position_radians"
            if code == "velocity_scale":  # Chords cut corners, which looks like a small factor.
                needed = len(check.failing) > 0 or abs(np.log(self._best.rates.ratio)) > 0.25
            fits = left < (_LEFT_BY_SPIN if shown_by == checks.SPIN else _LEFT_BY_VELOCITY)
            if needed and fits and self._is_sure(code in each.causes for each in self._ranked):
                named[code] = left
        return named

    def _is_consistent(self, explained: set[str]) -> bool:
        """Whether most entities pass easily, hardly any is harmed, and none becomes the worst."""
        for name in messages.UNEXPLAINED.keys() - explained:
            after, before = self._after[name], self._before[name]
            passed_before = np.isin(after.key, before.key[before.error_ratio <= 1])
            harmed = after.error_ratio[passed_before & (after.error_ratio > 1)]
            spare = 1.0 if name == checks.HEIGHT else _COMFORTABLE_ERROR_RATIO
            if (
                (after.error_ratio > spare).sum() > len(after.key) / 4
                or len(harmed) > len(after.key) / 10
                or (harmed > before.error_ratio.max(initial=0)).any()
            ):
                return False
        return True

    def _is_clearly_better(self) -> bool:
        for name in suspicious_checks(self._before):
            before, after = self._before[name], self._after[name]
            if len(before.failing) > 2 * len(after.failing) + len(before.key) / 10:
                return True
            if len(after.key) and abs(before.typical) > _CLEARLY_BETTER * abs(after.typical):
                return True
        return False

    def _is_safe(self) -> bool:
        """Whether harm is unlikely. Field orders and noses can fit by chance, so need more."""
        best = self._best
        risk = self._probability @ [each.is_harmed_by(best) for each in self._ranked]
        turning = {"nose", "angle_fields"}
        if best.keys["position"] not in ("geodetic", "utm"):
            turning.add("position_fields")
        if not turning & non_default_keys(best.keys).keys():
            return bool(risk < _MAX_RISK)
        shows_heading = len(self._after[checks.NOSE].key) > 0
        return bool(shows_heading and risk < _MAX_RISK / 5)

    def _candidates(self) -> list[Hypothesis]:
        found: list[Hypothesis] = []
        for each, probability in zip(self._ranked, self._probability, strict=True):
            usable = each.knows_angles and not each.causes and non_default_keys(each.keys)
            if usable and probability > _WORTH_LISTING and not any(map(each.is_equivalent, found)):
                found.append(each)
        return found[:_MAX_CANDIDATES]

    def _key_findings(self, decided: bool) -> list[Finding]:
        """A finding for each key that is surely wrong, with its value if that is sure too."""
        findings = []
        for key, value in non_default_keys(self._best.keys).items():
            code, shown_by, problem = messages.KEYS[key]

            # An unknown convention takes no side on the angles, except on their unit.
            about_angles = checks.TILT in shown_by and key != "angles"
            values = [
                non_default_keys(each.keys).get(key)
                if each.knows_angles or not about_angles
                else None
                for each in self._ranked
            ]
            if decided or self._is_sure(each == value for each in values):
                summary = messages.key_in_words(key, self._best.keys)
            elif key in ("position", "attitude") and self._is_sure(map(bool, values)):
                summary = f"{problem}."
            else:
                continue
            evidence = evidence_of(shown_by, self._before, self._after)
            findings.append(Finding(code, "fault", summary, evidence))
        return findings

    def _cause_findings(self, causes: dict[str, float]) -> list[Finding]:
        findings = []
        for code, left in causes.items():
            shown_by, summary = messages.CAUSES[code]
            found = self._before if code == self._best.position.cause else self._after
            evidence = evidence_of(shown_by, found, None)
            corrected = {checks.HEIGHT: np.median(self._best.position.track.height)}
            if (name := shown_by[0]) in evidence:
                value = figure(corrected.get(name, 100 * left))
                evidence[name] = {"as_sent": evidence[name], "corrected": value}
            if code == "velocity_scale":
                evidence["ratio"] = figure(self._best.rates.ratio)
            findings.append(Finding(code, "fault", summary, evidence, AT_THE_SENDER))
        return findings

    def _open_questions(self, candidates: list[Hypothesis]) -> str:
        values = {
            key: sorted({str(each.keys[key]).replace("'", "") for each in candidates})
            for key in messages.KEYS
            if any(key in non_default_keys(each.keys) for each in candidates)
            and all(key in each.keys for each in candidates)
        }
        choices = [f"{key} {' or '.join(each)}" for key, each in values.items() if len(each) > 1]
        if choices:
            return f"This traffic cannot decide between: {'; '.join(choices)}. {messages.MOVE_IT}"
        return f"There is too little traffic to be sure of the frame. {messages.MOVE_IT}"

    def _as_sent(self, named: list[Finding], explained: set[str]) -> FrameVerdict:
        """The verdict when no other frame is needed, or none helps."""
        unexplained = unexplained_findings(self._before, explained)
        faults = [each.code for each in unexplained if each.severity == "fault"]
        lost = {"position_frame", "spherical_earth", "unexplained_position", "unexplained_attitude"}
        if lost & {*faults, *(each.code for each in named)}:
            return FrameVerdict(named + unexplained, STANDARD, None)
        return FrameVerdict(named + (unexplained or undecided_findings(self._before)), STANDARD, {})

    def verdict(self) -> FrameVerdict:
        best, causes = self._best, self._causes()
        acceleration_faults = acceleration_causes(self._corrected)
        named = self._cause_findings(causes) + acceleration_faults
        explained = {name for code in causes for name in messages.CAUSES[code][0]}
        explained |= {checks.JUMPS, checks.ACCELERATION} if checks.VELOCITY in explained else set()
        explained |= {checks.ACCELERATION} if acceleration_faults else set()
        if "position_radians" in causes:
            return FrameVerdict(named, STANDARD, None)
        if self._convention == STANDARD:
            return self._as_sent(named, explained)

        # Angles that were never set read as level and northbound in any local frame.
        is_set = self._reports.vectors("orientation").any() or best.keys["position"] != "geocentric"
        fits = best.knows_angles and is_set and self._is_consistent(explained)
        is_elsewhere = best.keys["position"] != "geocentric" or best.keys["lengths"] != "metres"
        if not self._is_clearly_better() or not (fits or is_elsewhere):
            named = acceleration_causes(self._reports)
            return self._as_sent(named, {checks.ACCELERATION} if named else set())
        if not fits:
            findings = [
                each for each in self._key_findings(decided=False) if "position_" in each.code
            ]
            if not findings or len(self._after[checks.VELOCITY].failing):
                return self._as_sent([], set())
            rest = unexplained_findings(self._after, set())
            findings[-1].remedy = "" if rest else f"The rest does not fit. {messages.NO_CONVENTION}"
            return FrameVerdict(findings + rest, self._convention, None)

        rest = named + unexplained_findings(self._after, explained)
        # A frame leaves wrong angular velocity no worse than it was. Any other cause spoils it.
        mendable = all(code.startswith("angular_velocity") for code in best.causes)
        if mendable and self._is_safe() and self._is_sure(map(best.is_equivalent, self._ranked)):
            return self._fix(rest)
        return self._no_fix(rest, asks_for_more=mendable or not named)

    def _fix(self, rest: list[Finding]) -> FrameVerdict:
        keys, findings = self._best.keys, self._key_findings(decided=True)
        settings, missing = settings_of(keys, self._hints), placeholders(keys, self._hints)
        findings[-1].fix = sender_fix(self._reports.application, {"frame": settings})
        findings[-1].remedy = messages.assumptions(keys, missing)
        if missing:
            return FrameVerdict(findings + rest, self._convention, None, [settings])
        return FrameVerdict(findings + rest, self._convention, settings)

    def _no_fix(self, rest: list[Finding], asks_for_more: bool) -> FrameVerdict:
        """The verdict when the best frame fits, but has rivals or leaves a serious fault."""
        findings, candidates = self._key_findings(decided=False), self._candidates()
        if asks_for_more:
            suspicious = tuple(suspicious_checks(self._before))
            evidence = evidence_of(suspicious, self._before, self._after)
            summary = "Another frame fits these reports far better than the standard does."
            findings = findings or unexplained_findings(self._before, set())[:1]
            findings = findings or [Finding("frame_undecided", "undecided", summary, evidence)]
            findings[-1].remedy = self._open_questions(candidates)
            if missing := placeholders(self._best.keys, self._hints):
                findings[-1].remedy += f" {messages.assumptions(self._best.keys, missing)}"
        listed = [settings_of(each.keys, self._hints) for each in candidates]
        # Without a zone, a frame is written the same way for both hemispheres.
        distinct = list({str(settings): settings for settings in listed}.values())
        return FrameVerdict(findings + rest, self._convention, None, distinct)


def judge_frame(reports: SenderReports, hints: FrameHints) -> FrameVerdict:
    """Traffic that passes every check with ease is standard, and is not searched."""
    reports = reports.take(reports.vectors("position").any(axis=1)).spaced(0.5)
    if not len(reports):
        finding = Finding("frame_undecided", "undecided", "No entity has a position to judge by.")
        return FrameVerdict([finding], STANDARD, None)
    as_sent = run_checks(reports)
    if not suspicious_checks(as_sent):
        findings = acceleration_causes(reports) + undecided_findings(as_sent)
        return FrameVerdict(findings, STANDARD, {})
    return _FrameSearch(reports, hints, as_sent).verdict()
