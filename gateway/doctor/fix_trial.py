"""Tries a fix for rates on the traffic itself, and withdraws it if receivers would be worse off.

The measure is the dead-reckoning error: the jump that a receiver sees as each PDU arrives.
"""

from dataclasses import replace

from gateway.config.load import parse_settings
from gateway.dis import layout, timestamps
from gateway.dis.datagrams import Datagrams
from gateway.dis.pdus import Pdus
from gateway.doctor.findings import Finding
from gateway.doctor.rates import DERIVE, ReckoningError, reckoning_error
from gateway.doctor.reports import SenderReports
from gateway.doctor.sample import Sample
from gateway.engine.offline import OfflineRoute

# The senders share this number equally, which bounds the time that a trial takes.
MAX_TRIAL_REPORTS = 50_000
# An error counts as worse if it grows by more than a tenth, and by an amount that could be seen.
_MAX_GROWTH = 1.1
_QUANTITIES = {"position_m": ("position", "m", 0.1), "attitude_deg": ("attitude", "deg", 0.3)}


def through_route(reports: SenderReports, route_yaml: str) -> list[Datagrams]:
    """Runs standard-frame reports through a real route that has the given YAML keys."""
    states = reports.states.copy()
    # Only the fixed part of each report was kept.
    states["record_count"], states["length"] = 0, layout.STATE_BYTES
    # The doctor has already decided when each report was valid, so the route need not.
    states["timestamp"] = timestamps.relative_stamp(reports.time)
    batch = Pdus.of_states(states, reports.time).take(reports.time.argsort(kind="stable")).singly()
    text = f"endpoints: {{a: {{}}}}\nroutes: [{{name: trial, from: a, to: a, {route_yaml}}}]"
    return list(OfflineRoute(parse_settings(text), "trial").run([batch]))


def harm(before: ReckoningError | None, after: ReckoningError | None) -> str:
    """Describes the first of the worst and median errors that grew, or is empty if none did."""
    if before is None or after is None:
        return ""
    for statistic in ("worst", "median"):
        for key, (quantity, unit, visible) in _QUANTITIES.items():
            old, new = before[key][statistic], after[key][statistic]
            if new > max(_MAX_GROWTH * old, old + visible):
                return f"raise the {statistic} {quantity} error from {old:g} to {new:g} {unit}"
    return ""


def _harm_of_deriving(reports: SenderReports, max_reports: int) -> str:
    tried = reports.earliest(max_reports)
    received = Sample()
    for batch in through_route(tried, DERIVE):
        received.add(batch)
    # One host sent everything that left the route, so the reports before it must count as one too.
    before = reckoning_error(replace(tried, hosts=0 * tried.hosts))
    return "".join(harm(before, reckoning_error(after)) for after in received.senders())


def try_derive_rates(senders: list[tuple[SenderReports, list[Finding]]]) -> None:
    """Takes `derive_rates` out of the findings if it would harm any sender.

    Each sender is its standard-frame reports and its findings. The setting applies to a whole
    route, so it is tried on the senders that do not need it too.
    """
    if not any(finding.fix == DERIVE for _, findings in senders for finding in findings):
        return
    harmed = {
        reports.application: description
        for reports, _ in senders
        if (description := _harm_of_deriving(reports, MAX_TRIAL_REPORTS // len(senders)))
    }
    if not harmed:
        return
    other = next(iter(harmed))
    for reports, findings in senders:
        if reports.application in harmed:
            remedy = (
                f"The sender must supply the rates. On this traffic, derive_rates would"
                f" {harmed[reports.application]}."
            )
        else:
            remedy = (
                f"Set derive_rates on a route that carries only this application. For application"
                f" {other}, it would {harmed[other]}."
            )
        for finding in findings:
            if finding.fix == DERIVE:
                finding.fix, finding.remedy = "", remedy
