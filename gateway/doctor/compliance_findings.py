"""Puts the results of the compliance checks into words, and turns failures into findings."""

from datetime import UTC, datetime

from gateway.dis.datagrams import FIRST_DATE_S
from gateway.doctor.compliance import STATIONARY_HEARTBEAT_S, CheckResult, Compliance
from gateway.doctor.findings import Finding

# 9999-01-01. `datetime` cannot show much later times, which only a damaged recording holds.
_LAST_DATE_S = 253_370_764_800
_AS_SENT = (
    " It was measured as sent, in a frame that is not standard DIS."
    " Convert the recording with the frame's fix, and check it again."
)


def time_text(time: float) -> str:
    """A UTC date and time, or seconds if the recording has no dates."""
    if not FIRST_DATE_S < time < _LAST_DATE_S:
        return f"{time:.3f} s"
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


def verdict_text(passed: bool | None) -> str:
    return {True: "PASS", False: "FAIL", None: "NOT JUDGED"}[passed]


def result_text(result: CheckResult) -> str:
    """For example, "heartbeat 5 s: FAIL, worst 12 s by 1:1:7 at 31.000 s (4 of 9 over)"."""
    text = f"{result.check.replace('_', ' ')} {result.limit:g} {result.unit}: "
    text += verdict_text(result.passed)
    if result.time is None:
        return f"{text}, because no entity has two reports to compare"
    text += (
        f", worst {result.worst:.4g} {result.unit} by {result.entity} at {time_text(result.time)}"
    )
    if result.over_limit:
        excuse = ", which lost PDUs can explain" if result.passed else ""
        text += f" ({result.over_limit:,} of {result.intervals:,} intervals over{excuse})"
    elif result.check == "heartbeat" and (result.worst or 0) > 1.5 * result.limit + 0.5:
        text += f" (DIS 7 allows a stationary entity {STATIONARY_HEARTBEAT_S:g} s)"
    return text


def compliance_findings(compliance: Compliance, *, is_standard_frame: bool = True) -> list[Finding]:
    """One fault for each limit that the application failed."""
    findings = []
    for result in compliance.results:
        if result.passed is not False or result.time is None:
            continue
        limit = f"{result.limit:g} {result.unit}"
        if result.check == "heartbeat":
            code = "slow_heartbeat"
            summary = f"Reports are further apart than the agreed heartbeat of {limit}."
            remedy = "Shorten the simulator's heartbeat."
        else:
            code, quantity = "threshold_exceeded", result.check.removesuffix("_threshold")
            summary = f"The {quantity} error at receivers passes the agreed threshold of {limit}."
            remedy = f"Lower the simulator's {quantity} threshold, or make it report more often."
            remedy += "" if is_standard_frame else _AS_SENT
        evidence = {
            "entity": result.entity,
            "time": time_text(result.time),
            f"worst_{result.unit}": result.worst,
            "intervals": result.intervals,
            "over_limit": result.over_limit,
        }
        findings.append(Finding(code, "fault", summary, evidence, remedy))
    return findings
