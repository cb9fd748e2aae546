"""Runs every check on every sender, and gathers the results into the diagnosis."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from gateway.config.frame import STANDARD, Convention, Place
from gateway.dis.datagrams import address_text
from gateway.dis.identifiers import type_text
from gateway.doctor import fix_trial, rates, timing, traffic
from gateway.doctor.compliance import Compliance
from gateway.doctor.compliance_findings import compliance_findings
from gateway.doctor.findings import AT_THE_SENDER, Finding, sender_fix
from gateway.doctor.frames import FRAME_FAULTS, FrameVerdict, judge_frame
from gateway.doctor.north import north_of
from gateway.doctor.reports import SenderReports
from gateway.doctor.sample import MAX_SENDERS, Sample
from gateway.doctor.search.positions import FrameHints
from gateway.formats.type_names import NO_NAMES, TypeNames

# What `doctor --json` prints. docs/doctor.md lists the fields.
Diagnosis = dict[str, Any]


@dataclass
class _Sender:
    """What the doctor has learnt about one application."""

    as_sent: SenderReports
    standard: SenderReports  # The usable reports, converted with the best frame that was found.
    verdict: FrameVerdict
    settings: dict[str, Any]  # Its entry under an endpoint's `senders`.
    findings: list[Finding]
    is_converted: bool = False  # Whether a declared frame brings it into the standard one.


def _examine_sender(as_sent: SenderReports, hints: FrameHints, sender_count: int) -> _Sender:
    little_endian, as_sent = traffic.byte_order(as_sent)
    bad_positions, reports = traffic.bad_positions(as_sent)
    clock, trusts_stamps = timing.clock(as_sent)
    if trusts_stamps:
        reports = reports.timed_by_stamps()
    if little_endian:
        verdict = FrameVerdict(little_endian, STANDARD, None)
    else:
        verdict = judge_frame(reports, hints)
    if verdict.best.position not in ("ned", "enu"):
        reports = reports.take(reports.vectors("position").any(axis=1))
    standard = reports.read_as(verdict.best)
    settings: dict[str, Any] = {"frame": verdict.settings} if verdict.settings else {}
    findings = list(verdict.findings)

    # What the acceleration means can only be read from velocities that are right.
    for finding in rates.body_acceleration(standard.spaced(0.25)) if verdict.is_valid else []:
        findings.append(finding)
        if not finding.fix:
            continue
        fixed = reports.read_as(verdict.best._replace(derivative=True))
        if harm := fix_trial.harm(rates.reckoning_error(standard), rates.reckoning_error(fixed)):
            finding.fix = ""
            finding.remedy = f"body_acceleration: derivative would {harm}. {AT_THE_SENDER}"
        else:
            settings["body_acceleration"], standard = "derivative", fixed
    if clock:
        settings["timestamps"] = "relative" if trusts_stamps else "arrival"

    findings += rates.absent_rates(standard.spaced(0.25))
    if verdict.trusts_angular_velocity:
        findings += rates.angular_velocity_spikes(standard)
    findings += [*clock, *bad_positions, *traffic.shared_ids(as_sent), *timing.heartbeats(as_sent)]
    findings += timing.excess_updates(standard, sender_count)
    return _Sender(as_sent, standard, verdict, settings, findings)


def _judge_declared_frames(sender: _Sender, declared: Mapping[Convention, SenderReports]) -> None:
    """Examines a sender again, with its reports converted from the frames declared for them.

    A fault that is then gone is marked as mended. A fault that is new is the frame's own.
    """
    left = set().union(*(faults_left(reports, frame) for frame, reports in declared.items()))
    new = left - {finding.code for finding in sender.findings}
    if "non_finite" in new:  # The frame makes no place of the numbers, so nothing else was judged.
        left |= FRAME_FAULTS
    sender.is_converted = not left & FRAME_FAULTS
    for finding in sender.findings:
        # A frame is right or wrong as a whole.
        codes = FRAME_FAULTS if finding.code in FRAME_FAULTS else {finding.code}
        if finding.severity == "fault" and not codes & left:
            finding.remedy = "The endpoint's settings correct this." if finding.fix else ""
            finding.severity, finding.fix = "mended", ""
    if sender.verdict.settings == {} and new & {*FRAME_FAULTS, "non_finite"}:
        summary = "It sends standard DIS, but the endpoint declares another frame and so spoils it."
        remedy = "Remove the endpoint's frame, or make an exception for this application."
        fix = sender_fix(sender.as_sent.application, {"frame": {"position": "geocentric"}})
        sender.findings.append(Finding("needless_frame", "fault", summary, {}, remedy, fix))


def _add_compliance(sender: _Sender, compliance: Compliance) -> None:
    if any(result.check == "heartbeat" for result in compliance.results):
        # The heartbeat that the exercise agreed on replaces the standard's default.
        sender.findings = [each for each in sender.findings if each.code != "slow_heartbeat"]
    is_standard = sender.verdict.best == STANDARD or sender.is_converted
    sender.findings += compliance_findings(compliance, is_standard_frame=is_standard)


def _commonest_types(reports: SenderReports, names: TypeNames) -> list[dict[str, Any]]:
    first = np.unique(reports.key, return_index=True)[1]
    return [
        {"type": type_text(packed), "type_name": names.name(packed), "entities": count}
        for packed, count in Counter(reports.states["type"][first].tolist()).most_common(5)
    ]


def _as_json(sender: _Sender, names: TypeNames) -> dict[str, Any]:
    reports = sender.as_sent
    hosts = np.unique(reports.hosts, axis=0)[:10]
    return {
        "application": reports.application,
        "addresses": [address_text(host) for host in hosts if host.any()],
        "entities": len(np.unique(reports.key)),
        "types": _commonest_types(reports, names),
        "reports": len(reports),
        "frame": sender.verdict.settings,
        "frame_candidates": sender.verdict.candidates,
        "settings": sender.settings,
        "dead_reckoning_error": rates.reckoning_error(sender.standard),
        "findings": [asdict(finding) for finding in sender.findings],
    }


@np.errstate(all="ignore")
def examine(
    sample: Sample,
    origin: Place | None = None,
    zone: str | None = None,
    names: TypeNames = NO_NAMES,
    compliance: Sequence[Compliance] = (),
) -> Diagnosis:
    """Diagnoses a sample. The failures in `compliance` are added to the findings.

    A fault that a stored frame corrects has the severity `mended`, and is not counted.
    """
    heard, senders = sample.senders(), dict[str, _Sender]()
    for application, reports in zip(sample.applications(), heard, strict=True):
        declared = sample.by_stored_frame(application)
        hints = FrameHints(
            origin or next((frame.origin for frame in reversed(declared) if frame.origin), None),
            zone or next((frame.zone for frame in reversed(declared) if frame.zone), None),
        )
        sender = senders[reports.application] = _examine_sender(reports, hints, len(heard))
        if declared:
            _judge_declared_frames(sender, declared)
    fix_trial.try_derive_rates([(each.standard, each.findings) for each in senders.values()])
    general = traffic.wire_findings(sample)
    for each in compliance:
        if each.application in senders:
            _add_compliance(senders[each.application], each)
        else:  # It began to send after the sample was full.
            general += compliance_findings(each)
    every = [*general, *(finding for sender in senders.values() for finding in sender.findings)]
    return {
        "pdus": sample.pdus,
        "reports_left_out": sample.left_out,
        "faults": sum(finding.severity == "fault" for finding in every),
        "senders": [_as_json(sender, names) for sender in senders.values()],
        "findings": [asdict(finding) for finding in general],
        "compliance": [asdict(each) for each in compliance],
    }


@np.errstate(all="ignore")
def faults_left(reports: SenderReports, convention: Convention) -> set[str]:
    """The codes of the faults that remain when the reports are converted with `convention`."""
    sender = _examine_sender(reports.read_as(convention), FrameHints(), MAX_SENDERS)
    codes = {finding.code for finding in sender.findings if finding.severity == "fault"}
    # The wrong north is too small an error to fail a check once the positions are geocentric.
    if north_of(reports.spaced(0.5), convention) == (
        "geographic" if convention.grid_north else "grid"
    ):
        codes.add("grid_north")
    return codes
