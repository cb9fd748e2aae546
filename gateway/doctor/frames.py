"""The verdict on a sender's frame. It must do no harm, so a fix has three things to show:

1. The traffic as sent is impossible, or fits far worse than it does with the fix.
2. With the fix applied by a route's own code, every check passes with room to spare.
3. Explanations that would show a receiver the same thing hold 85% of the belief, and those
   under which the fix would make things worse hold less than 3%.

Short of that, the verdict says what was measured, and converts nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gateway.config.frame import STANDARD, XYZ, Convention, Frame
from gateway.doctor import checks, words
from gateway.doctor.checks import Checks, run_checks
from gateway.doctor.findings import AT_THE_SENDER, Finding, Severity, figure, sender_fix
from gateway.doctor.positions import ANYWHERE, Given
from gateway.doctor.priors import Keys
from gateway.doctor.rates import acceleration_causes
from gateway.doctor.reports import SenderReports, entity_names
from gateway.doctor.search import Explanation, explanations

FRAME_CODES = tuple(dict.fromkeys(code for code, _, _ in words.KEYS.values()))
_SURE, _WORTH_LISTING, _MOST_CANDIDATES = 0.85, 0.03, 4
_MOST_RISK = 0.03
_ODD_STRAIN, _SPARE_STRAIN, _CLEARLY_BETTER = 0.5, 0.75, 4.0
# Possible, but enough to look for a reading that does clearly better.
_ODD_MEASURES = {checks.VELOCITY: 3.0, checks.SPIN: 12.0, checks.SEA_LEVEL: 200.0}
# The most mismatch that a cause may leave, and still be named.
_LEFT_BY_VELOCITY, _LEFT_BY_SPIN = 0.1, 0.25
_SIDEWAYS_DEG = 45.0
_BLANKS = {"zone": "ZONE", "origin": {"lat": "LAT", "lon": "LON"}}


@dataclass
class FrameVerdict:
    findings: list[Finding]
    best: Convention  # Good enough for checks that hold in any frame, even when undecided.
    settings: Keys | None  # The `frame` that mends it: empty if right, None if unknown.
    candidates: list[Keys] = field(default_factory=list)  # Where it is unknown.

    @property
    def is_sound(self) -> bool:
        """Whether all is well once `settings` is applied."""
        left = {each.code for each in self.findings if each.severity == "fault"}
        beyond = any(each.remedy == AT_THE_SENDER for each in self.findings)
        return self.settings is not None and not beyond and left <= set(FRAME_CODES)


def _departures(keys: Keys) -> Keys:
    """The keys that are not at their defaults."""
    position = keys["position"]
    usual_vectors = "ned" if position in ("geodetic", "utm") else position
    shares_axes = keys.get("vectors", usual_vectors) == position
    defaults = {name: each.default for name, each in Frame.model_fields.items()} | {
        "body": "flu" if keys["attitude"] == "enu" else "frd",
        "vectors": usual_vectors,
        "vector_fields": keys["position_fields"] if shares_axes else XYZ,
    }
    return {key: keys[key] for key in words.KEYS if key in keys and keys[key] != defaults[key]}


def _lacks(keys: Keys, given: Given) -> Keys:
    """Blanks for what the user has yet to give."""
    if keys["zone"] and not given.zone:
        return {"zone": _BLANKS["zone"]}
    return {"origin": _BLANKS["origin"]} if keys["origin"] is ANYWHERE else {}


def has_blanks(settings: Keys) -> bool:
    return any(settings.get(key) == blank for key, blank in _BLANKS.items())


def _settings(keys: Keys, given: Given) -> Keys:
    settings = {k: list(v) if isinstance(v, tuple) else v for k, v in _departures(keys).items()}
    convention = Frame(**keys).convention()
    if convention.zone:
        settings["zone"] = convention.zone
    if convention.origin:
        settings["origin"] = convention.origin.model_dump()
        settings |= {"tangent_at": "entity"} if convention.tangent_at_entity else {}
    return settings | _lacks(keys, given)


def _odd(found: Checks) -> list[str]:
    return [
        name
        for name, check in found.items()
        if (check.strain > _ODD_STRAIN).any() or check.typical > _ODD_MEASURES.get(name, np.inf)
    ]


def _evidence(names: tuple[str, ...], before: Checks, after: Checks | None) -> dict[str, Any]:
    def typical(found: Checks, name: str) -> float | None:
        return figure(found[name].typical) if len(found[name].key) else None

    if after is None:
        return {name: typical(before, name) for name in names if len(before[name].key)}
    return {
        name: {"as_sent": typical(before, name), "corrected": typical(after, name)}
        for name in names
        if typical(after, name) not in (None, typical(before, name))
    }


def _unexplained(found: Checks, explained: set[str]) -> list[Finding]:
    """A few odd entities may be up to something, but none has a reason to jump."""
    findings: dict[str, Finding] = {}
    for name, (code, summary) in words.UNEXPLAINED.items():
        check = found[name]
        if name in explained or not len(check.failing):
            continue
        is_fault = name in (checks.VELOCITY, checks.JUMPS) or 2 * len(check.failing) >= len(
            check.key
        )
        severity: Severity = "fault" if is_fault else "undecided"
        evidence = {"entities": entity_names(check.failing)}
        finding = Finding(code, severity, summary, evidence, words.NO_CONVENTION)
        finding = findings.setdefault(code, finding)
        finding.evidence[name] = figure(np.median(check.measure[check.strain > 1]))
        finding.severity = "fault" if is_fault else finding.severity
    return list(findings.values())


def _doubts(found: Checks) -> list[Finding]:
    """The standard stands. Says so where that is only for want of evidence against it."""
    tilt, slow = found[checks.TILT], found[checks.SLOW_NOSE]
    strains = np.concatenate([tilt.strain, found[checks.NOSE].strain])
    if not len(strains) or np.median(strains) > _ODD_STRAIN:
        summary = "This traffic neither confirms nor refutes that the angles are standard."
    elif not len(tilt.key):
        summary = "Noses point along the track, but nothing shows that the roll is right."
    elif found[checks.NOSE].typical > _SIDEWAYS_DEG / 2:
        summary = "Entities point well off their track, as they would in a strong wind or current."
    elif len(found[checks.NOSE].key):
        return []
    elif not len(slow.key):
        summary = "Entities stand level, but hardly move, so their headings are unchecked."
    elif slow.typical > _SIDEWAYS_DEG:
        summary = "Entities do not point where they go, but are slow enough to fly sideways."
    else:
        return []
    evidence = _evidence((checks.TILT, checks.NOSE, checks.SLOW_NOSE), found, None)
    return [Finding("frame_undecided", "undecided", summary, evidence, words.MOVE_IT)]


class _Inquiry:
    """For traffic in which something is odd."""

    def __init__(self, reports: SenderReports, given: Given, as_sent: Checks) -> None:
        self._reports, self._given, self._before = reports, given, as_sent
        self._ranked, self._belief = explanations(reports, given)
        self._best = best = self._ranked[0]
        self._convention = Frame(**best.keys).convention()
        self._mended = reports.read_as(self._convention)
        self._after = as_sent if self._convention == STANDARD else run_checks(self._mended)

    def _is_sure(self, holds: Callable[[Explanation], bool]) -> bool:
        return bool(self._belief @ [holds(each) for each in self._ranked] >= _SURE)

    def _causes(self) -> dict[str, float]:
        """Those that only the sender can mend, where they fit and something calls for them."""
        named = {}
        for code, left in self._best.causes.items():
            shown_by = words.CAUSES[code][0][-1]
            before = self._after[shown_by]
            if shown_by == checks.HEIGHT:
                needed = len(before.failing) > 0 or checks.SEA_LEVEL in _odd(self._after)
            else:
                better = before.typical > max(_ODD_MEASURES[shown_by], _CLEARLY_BETTER * 100 * left)
                needed = better or len(before.failing) > 0 or code == "position_radians"
            fits = left < (_LEFT_BY_SPIN if shown_by == checks.SPIN else _LEFT_BY_VELOCITY)
            if needed and fits and self._is_sure(lambda each, code=code: code in each.causes):  # type: ignore[misc]
                named[code] = left
        return named

    def _is_consistent(self, explained: set[str]) -> bool:
        """With room to spare for most entities, and at the cost of hardly any."""
        for name in words.UNEXPLAINED.keys() - explained:
            after, before = self._after[name], self._before[name]
            harmed = np.isin(after.failing, before.key[before.strain <= 1]).sum()
            spare = 1.0 if name == checks.HEIGHT else _SPARE_STRAIN
            if (after.strain > spare).sum() > len(after.key) / 4 or harmed > len(after.key) / 10:
                return False
        return True

    def _is_clearly_better(self) -> bool:
        for name in _odd(self._before):
            before, after = self._before[name], self._after[name]
            if len(before.failing) > 2 * len(after.failing) + len(before.key) / 10:
                return True
            if len(after.key) and abs(before.typical) > _CLEARLY_BETTER * abs(after.typical):
                return True
        return False

    def _candidates(self) -> list[Explanation]:
        found: list[Explanation] = []
        for each, belief in zip(self._ranked, self._belief, strict=True):
            usable = each.knows_angles and not each.causes and _departures(each.keys)
            if usable and belief > _WORTH_LISTING and not any(map(each.acts_like, found)):
                found.append(each)
        return found[:_MOST_CANDIDATES]

    def _key_findings(self, decided: bool) -> list[Finding]:
        """For each key that is surely wrong: its value, if that is sure too."""
        findings = []
        for key, value in _departures(self._best.keys).items():
            code, shown_by, amiss = words.KEYS[key]

            def departure(each: Explanation, key: str = key) -> Any:
                about_angles = checks.TILT in words.KEYS[key][1] and key != "angles"
                known = each.knows_angles or not about_angles
                return _departures(each.keys).get(key) if known else None

            if decided or self._is_sure(lambda each: departure(each) == value):  # noqa: B023
                summary = words.key_in_words(key, self._best.keys)
            elif key in ("position", "attitude") and self._is_sure(
                lambda each: bool(departure(each))
            ):
                summary = f"{amiss}."
            else:
                continue
            evidence = _evidence(shown_by, self._before, self._after)
            findings.append(Finding(code, "fault", summary, evidence))
        return findings

    def _cause_findings(self, causes: dict[str, float]) -> list[Finding]:
        findings = []
        for code, left in causes.items():
            shown_by, summary = words.CAUSES[code]
            found = self._before if code == self._best.placing.cause else self._after
            evidence = _evidence(shown_by, found, None)
            corrected = {checks.HEIGHT: np.median(self._best.placing.track.height)}
            if (name := shown_by[0]) in evidence:
                value = figure(corrected.get(name, 100 * left))
                evidence[name] = {"as_sent": evidence[name], "corrected": value}
            if code == "velocity_scale":
                evidence["ratio"] = figure(self._best.rates.ratio)
            findings.append(Finding(code, "fault", summary, evidence, AT_THE_SENDER))
        return findings

    def _open_questions(self, candidates: list[Explanation]) -> str:
        values = {
            key: sorted({str(each.keys[key]).replace("'", "") for each in candidates})
            for key in words.KEYS
            if any(key in _departures(each.keys) for each in candidates)
            and all(key in each.keys for each in candidates)
        }
        choices = [f"{key} {' or '.join(each)}" for key, each in values.items() if len(each) > 1]
        if choices:
            return f"This traffic cannot decide between: {'; '.join(choices)}. {words.MOVE_IT}"
        return f"This traffic is too little to be sure of the frame. {words.MOVE_IT}"

    def _as_sent(self, named: list[Finding], explained: set[str]) -> FrameVerdict:
        """No frame is called for, or none helps."""
        unexplained = _unexplained(self._before, explained)
        faults = [each.code for each in unexplained if each.severity == "fault"]
        lost = {"spherical_earth", "unexplained_position", "unexplained_attitude"}
        if lost & {*faults, *(each.code for each in named)}:
            return FrameVerdict(named + unexplained, STANDARD, None)
        doubts = [] if unexplained else _doubts(self._before)
        return FrameVerdict(named + unexplained + doubts, STANDARD, {})

    def verdict(self) -> FrameVerdict:
        best, causes = self._best, self._causes()
        named = self._cause_findings(causes) + (forces := acceleration_causes(self._mended))
        explained = {name for code in causes for name in words.CAUSES[code][0]}
        explained |= {checks.JUMPS, checks.ACCELERATION} if checks.VELOCITY in explained else set()
        explained |= {checks.ACCELERATION} if forces else set()
        if "position_radians" in causes:
            return FrameVerdict(named, STANDARD, None)
        if self._convention == STANDARD:
            return self._as_sent(named, explained)

        # Angles that were never set read as level and northbound in any local frame.
        is_set = self._reports.vectors("orientation").any() or best.keys["position"] != "geocentric"
        fits = best.knows_angles and is_set and self._is_consistent(explained)
        is_elsewhere = best.keys["position"] != "geocentric" or best.keys["lengths"] != "metres"
        if not self._is_clearly_better() or not (fits or is_elsewhere):
            forces = acceleration_causes(self._reports)
            return self._as_sent(forces, {checks.ACCELERATION} if forces else set())
        if not fits:
            findings = [each for each in self._key_findings(False) if "position_" in each.code]
            if not findings:
                return self._as_sent([], set())
            rest = _unexplained(self._after, set())
            findings[-1].remedy = "" if rest else f"The rest does not fit. {words.NO_CONVENTION}"
            return FrameVerdict(findings + rest, self._convention, None)

        # A frame leaves wrong angular velocity no worse than it was. Any other cause spoils it.
        mendable = all(code.startswith("angular_velocity") for code in best.causes)
        risk = self._belief @ [each.is_harmed_by(best) for each in self._ranked]
        decided = mendable and risk < _MOST_RISK and self._is_sure(best.acts_like)
        findings, lacking = self._key_findings(decided), _lacks(best.keys, self._given)
        rest = named + _unexplained(self._after, explained)
        if decided:
            settings = _settings(best.keys, self._given)
            findings[-1].fix = sender_fix(self._reports.application, {"frame": settings})
            findings[-1].remedy = words.assumptions(best.keys, lacking)
            if not lacking:
                return FrameVerdict(findings + rest, self._convention, settings)
            return FrameVerdict(findings + rest, self._convention, None, [settings])
        candidates = self._candidates()
        if not findings and not named:
            findings = _unexplained(self._before, set())[:1]
            evidence = _evidence(tuple(_odd(self._before)), self._before, self._after)
            summary = "Another frame fits these reports far better than the standard does."
            findings = findings or [Finding("frame_undecided", "undecided", summary, evidence)]
        if findings and (mendable or not named):
            findings[-1].remedy = self._open_questions(candidates)
            findings[-1].remedy += f" {words.assumptions(best.keys, lacking)}" * bool(lacking)
        listed = [_settings(each.keys, self._given) for each in candidates]
        return FrameVerdict(findings + rest, self._convention, None, listed)


def judge_frame(reports: SenderReports, given: Given) -> FrameVerdict:
    reports = reports.take(reports.vectors("position").any(axis=1)).spaced(0.5)
    if not len(reports):
        finding = Finding("frame_undecided", "undecided", "No entity has a position to judge by.")
        return FrameVerdict([finding], STANDARD, None)
    as_sent = run_checks(reports)
    if not _odd(as_sent):
        return FrameVerdict(acceleration_causes(reports) + _doubts(as_sent), STANDARD, {})
    return _Inquiry(reports, given, as_sent).verdict()
