"""What can be said from the checks alone, with no explanation."""

from typing import Any

import numpy as np

from gateway.doctor import checks, words
from gateway.doctor.checks import Checks
from gateway.doctor.findings import Finding, Severity, figure
from gateway.doctor.reports import entity_names

# Possible, but enough to look for a reading that does clearly better.
_ODD_STRAIN = 0.5
ODD_MEASURES = {checks.VELOCITY: 3.0, checks.SPIN: 12.0, checks.SEA_LEVEL: 200.0}
_SIDEWAYS_DEG, _DEEP_M = 45.0, -100_000.0


def oddities(found: Checks) -> list[str]:
    return [
        name
        for name, check in found.items()
        if (check.strain > _ODD_STRAIN).any() or check.typical > ODD_MEASURES.get(name, np.inf)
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
    """A few odd entities may be up to something, but none has a reason to jump."""
    if found[checks.HEIGHT].typical < _DEEP_M:
        summary = "The position fields are not geocentric: they put entities deep inside the Earth."
        evidence = evidence_of((checks.HEIGHT,), found, None)
        return [Finding("position_frame", "fault", summary, evidence, words.NO_CONVENTION)]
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


def doubts(found: Checks) -> list[Finding]:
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
    evidence = evidence_of((checks.TILT, checks.NOSE, checks.SLOW_NOSE), found, None)
    return [Finding("frame_undecided", "undecided", summary, evidence, words.MOVE_IT)]
