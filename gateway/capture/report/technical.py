"""The sections for the engineers: each simulator's traffic, the doctor's findings, compliance."""

from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

from gateway.capture.report import charts
from gateway.capture.report.analysis import Analysis
from gateway.capture.report.markup import Content, note, section, table, tag
from gateway.capture.report.usage import Usage
from gateway.capture.report.words import MAX_ROWS, listed, more_rows, simulators, time_label
from gateway.dis.identifiers import address_id_text
from gateway.dis.pdu_types import type_name
from gateway.doctor.compliance_findings import verdict_text
from gateway.doctor.findings import evidence_lines
from gateway.text import bitrate_text, count_of

MAX_CHARTS = 50
_VERDICT_STYLES = {True: "pass", False: "fault", None: "undecided"}


def _share_text(share: float) -> str:
    return "<1%" if share < 0.005 else f"{share:.0%}"


def _usage_block(analysis: Analysis, title: str, addresses: list[str], usage: Usage) -> Element:
    clock, network = analysis.clock, analysis.usage
    figures = usage.bandwidth.figures(clock.duration_s)
    mean, peak = bitrate_text(figures["mean_bitrate"]), bitrate_text(figures["peak_bitrate"])
    facts = f"{count_of(usage.bandwidth.pdus, 'PDU')}, {figures['bytes']:,} bytes"
    facts += f", mean {mean}, peak {peak}"
    types = (
        tag(
            "li",
            f"{type_name(kind)} ",
            tag("b", f"{usage.pdus_by_type[kind]:,}"),
            f" ({_share_text(size / usage.bandwidth.size_bytes)})",
        )
        for kind, size in usage.bytes_by_type.most_common()
    )
    where = tag("span.quiet", f" at {listed(addresses, 2)}") if addresses else None
    return tag(
        "div.usage",
        tag("h3", tag("span", title, where), tag("span.facts", facts)),
        charts.bitrate_chart(clock, network.bitrates(usage, clock.duration_s), network.bin_s),
        tag("ul.types", *types),
    )


def network_section(analysis: Analysis) -> Element:
    network = analysis.usage
    if not network.total.bandwidth.pdus:
        return section("network", "Network", note("There is no PDU."))
    addresses: dict[str, list[str]] = {}
    for sender in analysis.summary["senders"]:
        addresses.setdefault(sender["application"], []).extend(filter(None, [sender["address"]]))
    busiest = sorted(network.simulators.items(), key=lambda item: -item[1].bandwidth.size_bytes)
    blocks = [_usage_block(analysis, "All traffic", [], network.total)]
    for application, usage in busiest[:MAX_CHARTS]:
        name = address_id_text(application)
        blocks.append(_usage_block(analysis, f"Simulator {name}", addresses.get(name, []), usage))
    probes = analysis.summary["probes"]
    return section(
        "network",
        "Network",
        *blocks,
        more_rows(len(busiest), "simulators", "info FILE --json", MAX_CHARTS),
        note(
            "A simulator is a site and application number. The rates count the bytes of PDUs,"
            " without UDP and IP headers. The peak is the busiest whole second, and the charts show"
            f" means over {network.bin_s:,} s. Each PDU type has its count and share of bytes.",
            f" The figures leave out {count_of(probes, 'loop probe')}." if probes else None,
        ),
    )


def _finding(finding: dict[str, Any]) -> Element:
    evidence = "; ".join(evidence_lines(finding["evidence"]))
    fix = (tag("div", line) for line in finding["fix"].split("\n"))
    body = tag(
        "div",
        tag("p", finding["summary"]),
        note(evidence) if evidence else None,
        note(finding["remedy"]) if finding["remedy"] else None,
        tag("code.fix", *fix) if finding["fix"] else None,
    )
    return tag("div.finding", tag(f"span.tag.{finding['severity']}", finding["severity"]), body)


def _findings(analysis: Analysis) -> Iterator[Element]:
    diagnosis = analysis.diagnosis
    for sender in diagnosis["senders"]:
        if sender["findings"]:
            yield tag("h3", f"Simulator {sender['application']}")
            yield from map(_finding, sender["findings"])
    if diagnosis["findings"]:
        yield tag("h3", "The traffic as a whole")
        yield from map(_finding, diagnosis["findings"][:MAX_ROWS])
    if sound := [each["application"] for each in diagnosis["senders"] if not each["findings"]]:
        yield tag("p", f"The doctor found nothing wrong with {simulators(sound, len(sound))}.")
    if not diagnosis["senders"]:
        yield note("There is no Entity State PDU to judge.")
    if left_out := diagnosis["reports_left_out"]:
        yield note(
            f"The doctor examines each simulator's first reports, and left out {left_out:,} later"
            " ones. Use --start to examine them."
        )


def doctor_section(analysis: Analysis) -> Element:
    purpose = "The doctor is the gateway's check that each simulator's data follows DIS."
    return section("doctor", "Doctor's findings", note(purpose), *_findings(analysis))


def _result_row(analysis: Analysis, application: str, result: dict[str, Any]) -> list[Content]:
    passed, is_judged = result["passed"], result["time"] is not None
    return [
        application,
        result["check"].replace("_", " ").capitalize(),
        f"{result['limit']:g} {result['unit']}",
        tag(f"span.tag.{_VERDICT_STYLES[passed]}", verdict_text(passed)),
        f"{result['worst']:.4g} {result['unit']}" if is_judged else None,
        result["entity"],
        time_label(analysis.clock, result["time"]) if is_judged else None,
        f"{result['over_limit']:,} of {result['intervals']:,}",
    ]


def compliance_section(analysis: Analysis) -> Element | None:
    if not any(analysis.limits):
        return None
    verdicts = analysis.diagnosis["compliance"]
    if not verdicts:
        return section("compliance", "Compliance", note("There is no Entity State PDU to judge."))
    failures_first = sorted(verdicts, key=lambda verdict: verdict["passed"] is not False)
    rows = [
        _result_row(analysis, verdict["application"], result)
        for verdict in failures_first[:MAX_ROWS]
        for result in verdict["results"]
    ]
    titles = (
        "Simulator",
        "Check",
        ">Limit",
        "Verdict",
        ">Worst",
        "Entity",
        "Time",
        ">Intervals over",
    )
    left_out = sum(verdict["reports_left_out"] for verdict in verdicts)
    return section(
        "compliance",
        "Compliance",
        table(titles, rows),
        more_rows(len(verdicts), "simulators", "doctor FILE"),
        note(
            "An interval is the time from one report of an entity to the next."
            " A simulator can pass although its worst value is over the limit. The check allows for"
            " one simulation frame, for jitter and for lost PDUs, and DIS 7 gives a stationary"
            " entity a longer heartbeat.",
            f" {left_out:,} reports were not checked, as there are too many entities."
            * bool(left_out),
        ),
    )
