"""Lays out the doctor's diagnosis for a terminal."""

import shutil
import textwrap
from collections.abc import Iterator
from typing import Any

import click

from gateway.doctor.compliance import MAX_ENTITIES, CheckResult
from gateway.doctor.compliance_findings import result_text, verdict_text
from gateway.doctor.examine import Diagnosis
from gateway.doctor.findings import evidence_lines
from gateway.text import count_of

_COLOURS = {"fault": "red", "advice": "yellow", "undecided": "cyan", "mended": "green"}
_VERDICT_COLOURS = {True: "green", False: "red", None: "cyan"}
_INDENT = " " * 13
# With one of these findings, the frame is not confirmed as standard.
_DOUBTS = {"frame_undecided", "unexplained_attitude", "unexplained_position", "dead_reckoning"}


def _finding_lines(finding: dict[str, Any]) -> Iterator[str]:
    width = min(shutil.get_terminal_size().columns, 100) - len(_INDENT)
    paragraphs = finding["summary"], *evidence_lines(finding["evidence"]), finding["remedy"]
    first, *rest = (line for text in paragraphs for line in textwrap.wrap(text, max(width, 40)))
    severity = finding["severity"]
    yield f"  {click.style(f'{severity.upper():<10}', fg=_COLOURS[severity], bold=True)} {first}"
    yield from (_INDENT + line for line in rest)
    if finding["fix"]:
        yield f"{_INDENT}On the {'endpoint' if finding['fix'].startswith('senders') else 'route'}:"
        yield from (f"{_INDENT}  {line}" for line in finding["fix"].split("\n"))


def _sender_lines(sender: dict[str, Any]) -> Iterator[str]:
    at = f" at {', '.join(sender['addresses'])}" if sender["addresses"] else ""
    size = count_of(sender["entities"], "entity", "entities")
    size += f", {count_of(sender['reports'], 'report')}"
    yield click.style(f"Application {sender['application']}{at}: {size}", bold=True)
    for each in sender["types"]:
        yield f"  {each['entities']:,} of type {each['type']}, {each['type_name']}"
    codes = {finding["code"] for finding in sender["findings"]}
    if sender["frame"] == {} and not codes & _DOUBTS:
        yield "  Its frame is standard DIS."
    if error := sender["dead_reckoning_error"]:
        metres, degrees = (" / ".join(f"{v:g}" for v in each.values()) for each in error.values())
        is_corrected = sender["frame"] or sender["frame_candidates"]
        when = " once the frame is corrected" if is_corrected else ""
        yield f"  Dead-reckoning error{when} (median / 95% / worst): {metres} m, {degrees} deg"
    shown = None
    for finding in sender["findings"]:
        # Several keys of one frame may rest on the same figures, which are shown once.
        is_repeat = finding["evidence"] == shown
        yield from _finding_lines(finding | {"evidence": {}} if is_repeat else finding)
        shown = finding["evidence"]


def _compliance_lines(compliance: dict[str, Any]) -> Iterator[str]:
    passed = compliance["passed"]
    verdict = click.style(f"{verdict_text(passed):<10}", fg=_VERDICT_COLOURS[passed], bold=True)
    yield f"  {verdict} Application {compliance['application']}"
    yield from (_INDENT + result_text(CheckResult(**each)) for each in compliance["results"])
    if left_out := compliance["reports_left_out"]:
        reason = f"only {MAX_ENTITIES:,} entities are followed"
        yield f"{_INDENT}{left_out:,} reports were not checked, because {reason}."


def diagnosis_lines(diagnosis: Diagnosis) -> Iterator[str]:
    for sender in diagnosis["senders"]:
        yield from _sender_lines(sender)
        yield ""
    for title, items, lines_of in (
        ("The traffic as a whole", diagnosis["findings"], _finding_lines),
        ("Compliance", diagnosis["compliance"], _compliance_lines),
    ):
        if items:
            yield click.style(title, bold=True)
            yield from (line for item in items for line in lines_of(item))
            yield ""
    if not diagnosis["senders"]:
        yield "There is no Entity State to judge. Check the address, the port and any firewall."
    if left_out := diagnosis["reports_left_out"]:
        yield f"{left_out:,} later reports were not diagnosed. Use --start to examine them."
    yield f"{count_of(diagnosis['faults'], 'fault')} in {count_of(diagnosis['pdus'], 'PDU')}."
