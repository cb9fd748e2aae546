"""Checks on the traffic itself: lengths, IDs, exercises and versions."""

from collections import Counter
from dataclasses import replace

import numpy as np

from gateway.dis.buffers import Array, any_along, some, where
from gateway.dis.datagrams import host_of
from gateway.dis.layout import LARGEST
from gateway.doctor.findings import AT_THE_SENDER, Finding, Severity
from gateway.doctor.reports import SenderReports
from gateway.doctor.sample import Sample

_WIRE = {
    "length_repaired": (
        "wrong_length",
        "PDUs from {} declare a wrong length.",
        "Any route repairs these.",
    ),
    "bad_length": (
        "wrong_length",
        "PDUs from {} declare an impossible length.",
        "Routes drop these.",
    ),
    "truncated": (
        "wrong_length",
        "PDUs from {} are shorter than they declare.",
        "Routes drop these.",
    ),
    "not_dis": ("not_dis", "Datagrams from {} are not DIS.", "Routes drop these."),
    "trailing_bytes": (
        "trailing_bytes",
        "Datagrams from {} have bytes after the last PDU.",
        "Routes keep them.",
    ),
}


def wire_findings(sample: Sample) -> list[Finding]:
    findings = []
    for (reason, sender), (count, example) in sample.faults.items():
        code, summary, remedy = _WIRE[reason]
        severity: Severity = "fault" if code == "wrong_length" else "advice"
        evidence = {"count": count, "example": example}
        findings.append(Finding(code, severity, summary.format(sender), evidence, remedy))
    for port, headers in sample.headers.items():
        place = f"Port {port}" if port else "The traffic"
        exercises, versions = Counter[int](), Counter[int]()
        for (exercise, version), count in headers.items():
            exercises[exercise] += count
            versions[version] += count
        if len(exercises) > 1:
            summary = f"{place} carries several exercises, and a simulator sees only its own."
            evidence = {
                f"pdus_in_exercise_{each}": count for each, count in sorted(exercises.items())
            }
            fix = f"rewrite: {{exercise: {exercises.most_common(1)[0][0]}}}"
            remedy = "If they are meant to be one exercise, join them on a route."
            findings.append(Finding("mixed_exercises", "advice", summary, evidence, remedy, fix))
        if len(versions) > 1:
            summary = f"{place} carries several DIS versions, and some simulators take only one."
            evidence = {
                f"pdus_in_version_{each}": count for each, count in sorted(versions.items())
            }
            fix = f"rewrite: {{version: {max(versions.most_common(1)[0][0], 6)}}}"
            findings.append(Finding("mixed_versions", "advice", summary, evidence, "", fix))
    return findings


def shared_ids(reports: SenderReports) -> list[Finding]:
    """Finds an entity ID that alternates between hosts. A single change is a handover."""
    hosts = reports.hosts[:, :2]
    switches = where((np.diff(reports.key) == 0) & (hosts[1:] != hosts[:-1]).any(axis=1))
    keys, counts = np.unique(reports.key[switches], return_counts=True)
    if not some(rows := np.isin(reports.key, keys[counts > 1])):
        return []
    names = [str(host_of(host)) for host in np.unique(hosts[rows], axis=0)[:5]]
    summary = "One entity ID comes from two hosts, so receivers flicker between them."
    remedy = (
        "Give one host another site:application, or its own endpoint and a route with rewrite.ids."
    )
    return [
        Finding(
            "duplicate_id",
            "fault",
            summary,
            {"entities": reports.names(rows), "hosts": names},
            remedy,
        )
    ]


def _ordinary_share(numbers: Array) -> float:
    return float(np.mean((abs(numbers) > 1e-7) & (abs(numbers) < 1e9)))


def byte_order(reports: SenderReports) -> tuple[list[Finding], SenderReports]:
    """Returns any finding of little-endian numbers, and the reports with the bytes put right.

    Reversed bytes give a random exponent, so such numbers are mostly huge or tiny.
    """
    states, reversed_fields = reports.states.copy(), list[str]()
    for name in ("position", "orientation", "velocity", "acceleration", "angular_velocity"):
        sent = np.unique(states[name][:: len(states) // 2000 + 1].byteswap()).byteswap()
        sent = sent[sent != 0]
        # One single in five looks ordinary by chance, and one double in forty.
        if len(sent) < (3 if name == "position" or reversed_fields else 12):
            continue
        meant = _ordinary_share(sent.byteswap())
        if meant > 0.8 and _ordinary_share(sent) < meant - 0.35:
            states[name] = states[name].byteswap()
            reversed_fields.append(name.replace("_", " "))
    if not reversed_fields:
        return [], reports
    summary = "Numbers are little-endian, where DIS is big-endian."
    finding = Finding("byte_order", "fault", summary, {"fields": reversed_fields}, AT_THE_SENDER)
    return [finding], replace(reports, states=states)


def bad_positions(reports: SenderReports) -> tuple[list[Finding], SenderReports]:
    """Returns the findings about non-finite or zero positions, and the finite reports."""
    states, findings = reports.states, []
    finite = ~any_along(~(abs(np.hstack([states["position"], states["orientation"]])) < LARGEST), 1)
    if some(~finite):
        evidence = {"entities": reports.names(~finite), "reports": int((~finite).sum())}
        summary = "Positions or angles are not finite numbers."
        findings.append(Finding("non_finite", "fault", summary, evidence, "Routes drop these."))
    if some(nowhere := ~any_along(states["position"], 1)):
        evidence = {"entities": reports.names(nowhere), "reports": int(nowhere.sum())}
        summary = "Positions of (0, 0, 0) are the centre of the Earth, unless the frame is local."
        findings.append(Finding("zero_position", "advice", summary, evidence))
    return findings, reports.take(finite)
