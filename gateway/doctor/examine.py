"""Runs every check on every sender."""

from collections import Counter
from dataclasses import asdict
from typing import Any

import numpy as np

from gateway.config.frame import STANDARD, Convention, Place
from gateway.dis.datagrams import address_text
from gateway.dis.identifiers import type_text
from gateway.doctor import rates, timing, traffic
from gateway.doctor.frames import FrameVerdict, judge_frame
from gateway.doctor.reports import SenderReports
from gateway.doctor.sample import MAX_SENDERS, Sample
from gateway.doctor.search.positions import FrameHints
from gateway.formats.type_names import NO_NAMES, TypeNames

Diagnosis = dict[str, Any]


def _types(reports: SenderReports, names: TypeNames) -> list[dict[str, Any]]:
    """How many entities there are of the commonest types."""
    first = np.unique(reports.key, return_index=True)[1]
    return [
        {"type": type_text(packed), "type_name": names.name(packed), "entities": count}
        for packed, count in Counter(reports.states["type"][first].tolist()).most_common(5)
    ]


def _examine_sender(
    everything: SenderReports, hints: FrameHints, names: TypeNames, senders: int
) -> Diagnosis:
    backwards, everything = traffic.byte_order(everything)
    odd_places, reports = traffic.bad_positions(everything)
    clock, trusts_stamps = timing.clock(everything)
    reports = reports.timed_by_stamps() if trusts_stamps else reports
    verdict = FrameVerdict(backwards, STANDARD, None) if backwards else judge_frame(reports, hints)
    if verdict.best.position not in ("ned", "enu"):
        reports = reports.take(reports.vectors("position").any(axis=1))
    standard = reports.read_as(verdict.best)
    # What the acceleration means can only be read from velocities that are right.
    acceleration = rates.body_acceleration(standard.spaced(0.25)) if verdict.is_valid else []
    settings: dict[str, Any] = {"frame": verdict.settings} if verdict.settings else {}
    if any(each.severity == "fault" for each in acceleration):
        settings["body_acceleration"] = "derivative"
        standard = reports.read_as(verdict.best._replace(derivative=True))
    if clock:
        settings["timestamps"] = "relative" if trusts_stamps else "arrival"
    spaced = standard.spaced(0.25)
    findings = [*verdict.findings, *acceleration, *rates.absent_rates(spaced)]
    findings += [*clock, *odd_places]
    findings += [*traffic.shared_ids(everything), *timing.heartbeats(everything)]
    findings += timing.excess_updates(standard, senders)
    hosts = np.unique(everything.hosts, axis=0)[:10]
    return {
        "application": everything.application,
        "addresses": [address_text(host) for host in hosts if host.any()],
        "entities": len(np.unique(everything.key)),
        "types": _types(everything, names),
        "reports": len(everything),
        "frame": verdict.settings,
        "frame_candidates": verdict.candidates,
        "settings": settings,
        "dead_reckoning_error": rates.reckoning_error(standard),
        "findings": [asdict(finding) for finding in findings],
    }


@np.errstate(all="ignore")
def examine(
    sample: Sample,
    origin: Place | None = None,
    zone: str | None = None,
    names: TypeNames = NO_NAMES,
) -> Diagnosis:
    heard = sample.senders()
    senders = [
        _examine_sender(reports, FrameHints(origin, zone), names, len(heard)) for reports in heard
    ]
    general = [asdict(finding) for finding in traffic.wire_findings(sample)]
    every = [*general, *(finding for sender in senders for finding in sender["findings"])]
    return {
        "pdus": sample.pdus,
        "reports_left_out": sample.left_out,
        "faults": sum(finding["severity"] == "fault" for finding in every),
        "senders": senders,
        "findings": general,
    }


@np.errstate(all="ignore")
def faults_left(reports: SenderReports, convention: Convention) -> set[str]:
    """The codes of the faults that a receiver would still get, with the reports read this way."""
    findings = _examine_sender(reports.read_as(convention), FrameHints(), NO_NAMES, MAX_SENDERS)[
        "findings"
    ]
    return {finding["code"] for finding in findings if finding["severity"] == "fault"}
