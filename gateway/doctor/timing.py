"""Checks a sender's timestamps, and how often it reports."""

import numpy as np

from gateway.dis import timestamps
from gateway.dis.buffers import some, where
from gateway.dis.datagrams import FIRST_DATE_S
from gateway.dis.reckoning import MOVES, is_deactivated
from gateway.doctor.findings import Finding, Severity, figure, sender_fix
from gateway.doctor.fix_trial import through_route
from gateway.doctor.reports import SenderReports

THIN = "emit: {mode: thin, derive_rates: true}"
_THINNED_IN_ALL, _THINNED_OF_A_SENDER, _THINNED_OF_AN_ENTITY = 3000, (30, 600), 200
_UNITS = {"seconds": 1.0, "milliseconds": 1e3, "microseconds": 1e6}
_SKEW_S = 0.5


def _timestamp_fault(reports: SenderReports) -> tuple[str, dict[str, float]] | None:
    """Describes timestamps that do not keep time. Returns None if nothing is wrong."""
    spaced, stamps = reports.spaced(1.0), reports.pdus.stamps()
    pairs = spaced.pairs(shortest_s=0.4, longest_s=600.0)
    if not len(pairs.gap):
        return None
    first, second = (spaced.pdus.stamps()[rows] for rows in pairs[:2])
    pace = float(np.median(timestamps.seconds_between(first, second) / pairs.gap))
    if abs(pace - 1) < 0.03 + 0.1 / np.sqrt(len(pairs.gap)) / np.median(pairs.gap):
        return None
    evidence = {"stamp_seconds_a_second": figure(pace), "reports": len(reports)}
    if np.mean(first == second) > 0.9 and len(np.unique(stamps)) < 3:
        return "constant" if stamps.any() else "always zero", evidence
    counts = float(np.median((second - first) % 2**32 / pairs.gap))
    for name, rate in _UNITS.items():
        if any(abs(counts / rate / shift - 1) < 0.05 for shift in (1, 2)):
            return f"counted in {name}, not DIS units", evidence
    return "a counter, not a time" if abs(pace) < 0.01 else "running at the wrong rate", evidence


def clock(reports: SenderReports) -> tuple[list[Finding], bool]:
    """Returns the findings about timestamps, and whether they can time the reports."""
    if wrong := _timestamp_fault(reports):
        remedy = "The gateway's timed modes notice this by themselves, and go by arrival time."
        fix = sender_fix(reports.application, {"timestamps": "arrival"})
        return [
            Finding("timestamps", "fault", f"Timestamps are {wrong[0]}.", wrong[1], remedy, fix)
        ], False
    stamps = reports.pdus.stamps()
    absolute = float(np.mean(timestamps.is_absolute(stamps)))
    skew = float(
        np.median(timestamps.wrapped(timestamps.seconds_past_hour(stamps) - reports.arrival))
    )
    fix = sender_fix(reports.application, {"timestamps": "relative"})
    if 0.05 < absolute < 0.95:
        summary = "Timestamps flip between absolute and relative."
        return [
            Finding("timestamps", "fault", summary, {"absolute_share": figure(absolute)}, "", fix)
        ], True
    if absolute >= 0.95 and abs(skew) > _SKEW_S and reports.arrival[0] > FIRST_DATE_S:
        side = "ahead of" if skew > 0 else "behind"
        summary = f"Absolute timestamps are {abs(skew):.3g} s {side} the capture's clock."
        remedy = "Synchronise the clocks, or treat the stamps as relative."
        return [
            Finding("clock_skew", "fault", summary, {"skew_s": figure(skew)}, remedy, fix)
        ], True
    return [], True


def heartbeats(reports: SenderReports) -> list[Finding]:
    """Finds heartbeats that are slower than the standard's defaults."""
    states, gap = reports.states[:-1], np.diff(reports.arrival)
    moving = reports.vectors("velocity")[:-1].any(axis=1) & MOVES[states["algorithm"]]
    heartbeat = np.where((states["version"] >= 7) & ~moving, 60.0, 5.0)
    same = (np.diff(reports.key) == 0) & ~is_deactivated(reports.pdus)[:-1]
    late, timed_out = same & (gap > 1.2 * heartbeat), same & (gap > 2.4 * heartbeat)
    if not some(timed_out) and np.count_nonzero(late) < max(2, 0.1 * np.count_nonzero(same)):
        return []
    evidence = {"entities": reports.names(where(late)), "late_reports": int(late.sum())}
    evidence["longest_gap_s"] = figure(gap[late].max())
    # Where most long gaps are of a proper heartbeat or two, the few longer ones are lost PDUs.
    is_slow = timed_out.sum() > np.count_nonzero(same & (gap > 0.7 * heartbeat)) / 2
    effect = "receivers drop entities" if is_slow else "lost PDUs make receivers drop entities"
    remedy = "Let the route supply heartbeats, and wait longer for the sender's."
    timeout = int(min(2.4 * gap[late].max() + 1, 1500))
    fix = f"emit: {{mode: thin}}  # and, at the top level, entities: {{timeout: {timeout}}}"
    severity: Severity = "fault" if is_slow else "advice"
    return [
        Finding(
            "slow_heartbeat",
            severity,
            f"Heartbeats are so slow that {effect}.",
            evidence,
            remedy,
            fix,
        )
    ]


def excess_updates(reports: SenderReports, senders: int) -> list[Finding]:
    """Measures what `thin` would save, on a sample that shrinks as `senders` grows."""
    pairs = reports.pairs(shortest_s=0.0)
    if len(pairs.gap) < 20 or np.mean(pairs.gap) > 0.6:
        return []
    count = int(np.clip(_THINNED_IN_ALL // senders, *_THINNED_OF_A_SENDER))
    entities = max(count // _THINNED_OF_AN_ENTITY, 1)
    few = reports.take(np.isin(reports.key, np.unique(reports.key)[:entities]))
    few = few.earliest(count)
    saving = 1 - sum(map(len, through_route(few, THIN))) / len(few)
    if saving < 0.75:
        return []
    evidence = {
        "updates_a_second": figure(1 / max(float(pairs.gap.mean()), 1e-6)),
        "thin_saves_percent": figure(100 * saving),
    }
    summary = "Entities are updated far more often than 1 m and 3 degrees need."
    return [
        Finding("excess_updates", "advice", summary, evidence, "On a narrow link, thin them.", THIN)
    ]
