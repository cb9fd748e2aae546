"""Runs every check, and writes the configuration that mends what it can."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from gateway.config.frame import Place
from gateway.dis.datagrams import address_text
from gateway.doctor import rates, timing, traffic
from gateway.doctor.findings import sender_lines
from gateway.doctor.frames import judge_frame
from gateway.doctor.reports import SenderReports
from gateway.doctor.sample import Sample

Diagnosis = dict[str, Any]


def _examine_sender(everything: SenderReports, origin: Place | None) -> Diagnosis:
    odd_places, reports = traffic.unplaced(everything)
    clock, trusts_stamps = timing.clock(everything)
    reports = replace(reports, trusts_stamps=trusts_stamps)
    verdict = judge_frame(reports, origin)
    if verdict.best.position not in ("ned", "enu"):
        reports = reports.take(reports.vectors("position").any(axis=1))
    standard = reports.read_as(verdict.best)
    reading = rates.acceleration_reading(standard.spaced(0.25))
    settings: dict[str, Any] = {"frame": verdict.settings} if verdict.settings else {}
    if any(finding.severity == "fault" for finding in reading):
        settings["body_acceleration"] = "derivative"
        standard = reports.read_as(verdict.best._replace(derivative=True))
    if clock:
        settings["timestamps"] = "relative" if trusts_stamps else "arrival"
    spaced = standard.spaced(0.25)
    findings = [*verdict.findings, *reading, *rates.absent_rates(spaced)]
    findings += [*rates.angular_velocity(spaced), *rates.velocity_size(spaced), *clock, *odd_places]
    findings += [*traffic.shared_ids(everything), *timing.heartbeats(everything)]
    findings += timing.excess_updates(standard)
    hosts = np.unique(everything.hosts, axis=0)[:10]
    return {
        "application": everything.application,
        "addresses": [address_text(host) for host in hosts if host.any()],
        "entities": len(np.unique(everything.key)),
        "reports": len(everything),
        "frame": verdict.settings,
        "frame_candidates": verdict.candidates,
        "settings": settings,
        "dead_reckoning_error": rates.reckoning_error(standard),
        "findings": [asdict(finding) for finding in findings],
    }


@np.errstate(all="ignore")
def examine(sample: Sample, origin: Place | None = None) -> Diagnosis:
    senders = [_examine_sender(reports, origin) for reports in sample.senders()]
    general = [asdict(finding) for finding in traffic.wire_findings(sample)]
    every = [*general, *(finding for sender in senders for finding in sender["findings"])]
    return {
        "pdus": sample.pdus,
        "reports_left_out": sample.left_out,
        "faults": sum(finding["severity"] == "fault" for finding in every),
        "senders": senders,
        "findings": general,
    }


def configuration(diagnosis: Diagnosis, listen: str) -> str:
    """What is undecided stands as a comment, so that nothing is converted on a guess."""
    entries, doubts = [], []
    for sender in diagnosis["senders"]:
        name = sender["application"]
        entries += sender_lines(name, sender["settings"]) if sender["settings"] else []
        if sender["frame"] is None:
            doubts.append(f"{name} is not converted: the traffic did not settle its frame.")
        for candidate in sender["frame_candidates"]:
            doubts.append("A frame that fits it, to complete and put under senders:")
            doubts += [f"  {line}" for line in sender_lines(name, {"frame": candidate})]
    fixes = {finding["fix"] for sender in diagnosis["senders"] for finding in sender["findings"]}
    lines = [
        "# Written by dis-gateway doctor. Senders that are not listed pass unchanged.",
        "endpoints:",
    ]
    lines += ["  simulators:", f'    listen: "{listen}"' if listen else "    # listen: HOST:PORT"]
    lines += ["    senders:", *(f"      {line}" for line in entries)] if entries else []
    lines += [f"    # {line}" for line in doubts]
    lines += ["  standard:", "    # send: HOST:PORT", "routes:", "  - name: mend"]
    lines += ["    from: simulators", "    to: standard"]
    lines += [f"    # {rates.DERIVE}"] if rates.DERIVE in fixes else []
    return "\n".join(lines) + "\n"
