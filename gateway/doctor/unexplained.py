"""Findings that come from the checks alone, when no other frame explains the traffic."""

from typing import Any

import numpy as np

from gateway.doctor import checks, messages
from gateway.doctor.checks import Checks
from gateway.doctor.findings import Finding, Severity, figure
from gateway.doctor.reports import entity_names

# Results beyond these are physically possible, but are worth a search for a better frame.
_SUSPICIOUS_ERROR_RATIO = 0.5
SUSPICIOUS_MEASURES = {checks.VELOCITY: 3.0, checks.SPIN: 12.0, checks.SEA_LEVEL: 200.0}
_SIDEWAYS_DEG, _DEEP_M = 45.0, -100_000.0


def suspicious_checks(found: Checks) -> list[str]:
    """The names of the checks whose results justify a search."""
    return [
        name
        for name, check in found.items()
        if (check.error_ratio > _SUSPICIOUS_ERROR_RATIO).any()
        or check.typical > SUSPICIOUS_MEASURES.get(name, np.inf)
    ]


def evidence_of(names: tuple[str, ...], before: Checks, after: Checks | None) -> dict[str, Any]:
    def typical(found: Checks, name: str) -> float | None:
        return figure(found[name].typical) if len(found[name].key) else None

    if after is None:
        return {name: typical(before, name) for name in names if len(before[name].key)}
    return {
        name: {"as_sent": typical(before, name), "corrected": typical(after, name)}
        for name in names
        if typical(after, name) not in (None, typical(before, name))
    }


def unexplained_findings(found: Checks, explained: set[str]) -> list[Finding]:
    """A finding for each failed check that is not in `explained`.

    It is a fault if half of the entities fail, since a few may be doing something unusual. Jumping
    is a fault even in one entity.
    """
    if found[checks.HEIGHT].typical < _DEEP_M:
        summary = "The position fields are not geocentric: they put entities deep inside the Earth."
        evidence = evidence_of((checks.HEIGHT,), found, None)
        return [Finding("position_frame", "fault", summary, evidence, messages.NO_CONVENTION)]
    findings: dict[str, Finding] = {}
    for name, (code, summary) in messages.UNEXPLAINED.items():
        check = found[name]
        if name in explained or not len(check.failing):
            continue
        is_fault = name in (checks.VELOCITY, checks.JUMPS) or 2 * len(check.failing) >= len(
            check.key
        )
        severity: Severity = "fault" if is_fault else "undecided"
        evidence = {"entities": entity_names(check.failing)}
        finding = Finding(code, severity, summary, evidence, messages.NO_CONVENTION)
        finding = findings.setdefault(code, finding)
        finding.evidence[name] = figure(np.median(check.measure[check.error_ratio > 1]))
        finding.severity = "fault" if is_fault else finding.severity
    return list(findings.values())


def undecided_findings(found: Checks) -> list[Finding]:
    """An undecided finding, if the frame passes as standard only for lack of evidence."""
    tilt, slow = found[checks.TILT], found[checks.SLOW_NOSE]
    error_ratios = np.concatenate([tilt.error_ratio, found[checks.NOSE].error_ratio])
    if not len(error_ratios) or np.median(error_ratios) > _SUSPICIOUS_ERROR_RATIO:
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
    evidence = evidence_of((checks.TILT, checks.NOSE, checks.SLOW_NOSE), found, None)
    return [Finding("frame_undecided", "undecided", summary, evidence, messages.MOVE_IT)]
