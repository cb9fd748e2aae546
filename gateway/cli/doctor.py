"""`doctor`: which simulator has its conventions wrong, and the fix."""

import asyncio
import json
import math
import shutil
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
from pydantic import TypeAdapter, ValidationError

from gateway.capture.write.output import new_file, refuse_overwrite
from gateway.cli import options
from gateway.cli.names import names_option
from gateway.config.frame import Place, Zone
from gateway.config.load import parse_settings
from gateway.config.values import Address
from gateway.daemon.listen import Listening
from gateway.doctor.examine import Diagnosis, examine
from gateway.doctor.findings import evidence_lines
from gateway.doctor.fix_config import configuration, heard_at
from gateway.doctor.sample import Sample
from gateway.errors import InputError
from gateway.formats.logs.columns import Column
from gateway.formats.type_names import TypeNames
from gateway.logs import NoticeLog, log
from gateway.text import count_of

_LISTEN_S = 10.0
_COLOURS = {"fault": "red", "advice": "yellow", "undecided": "cyan"}
_INDENT = " " * 13
_DOUBTS = {"frame_undecided", "unexplained_attitude", "unexplained_position", "dead_reckoning"}


def _zone(text: str) -> str:
    try:
        return TypeAdapter(Zone).validate_python(text)
    except ValidationError as error:
        raise ValueError(error.errors()[0]["ctx"]["error"]) from None


def _finding(finding: dict[str, Any]) -> Iterator[str]:
    width = min(shutil.get_terminal_size().columns, 100) - len(_INDENT)
    paragraphs = finding["summary"], *evidence_lines(finding["evidence"]), finding["remedy"]
    first, *rest = (line for text in paragraphs for line in textwrap.wrap(text, max(width, 40)))
    label = click.style(
        f"{finding['severity'].upper():<10}", fg=_COLOURS[finding["severity"]], bold=True
    )
    yield f"  {label} {first}"
    yield from (_INDENT + line for line in rest)
    if finding["fix"]:
        yield f"{_INDENT}On the {'endpoint' if finding['fix'].startswith('senders') else 'route'}:"
        yield from (f"{_INDENT}  {line}" for line in finding["fix"].split("\n"))


def _report(diagnosis: Diagnosis) -> Iterator[str]:
    for sender in diagnosis["senders"]:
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
            metres, degrees = (
                " / ".join(f"{v:g}" for v in each.values()) for each in error.values()
            )
            when = (
                " once the frame is corrected"
                if sender["frame"] or sender["frame_candidates"]
                else ""
            )
            yield f"  Dead-reckoning error{when} (median / 95% / worst): {metres} m, {degrees} deg"
        shown = None
        for finding in sender["findings"]:
            # Several keys of one frame may rest on the same figures.
            yield from _finding(
                finding | {"evidence": {}} if finding["evidence"] == shown else finding
            )
            shown = finding["evidence"]
        yield ""
    if diagnosis["findings"]:
        yield click.style("The traffic as a whole", bold=True)
        yield from (line for finding in diagnosis["findings"] for line in _finding(finding))
        yield ""
    if not diagnosis["senders"]:
        yield "There is no Entity State to judge. Check the address, the port and any firewall."
    if left_out := diagnosis["reports_left_out"]:
        yield f"{left_out:,} later reports were not judged; --start picks others."
    yield f"{count_of(diagnosis['faults'], 'fault')} in {count_of(diagnosis['pdus'], 'PDU')}."


def _write(path: Path, text: str, force: bool) -> None:
    with new_file(path, force) as written:
        written.write(text.encode())
    log.info("wrote %s", path)
    try:
        parse_settings(text, runnable=True)
    except InputError as error:
        hint = " (--send fills it in)" * ("# send:" in text)
        log.warning(
            "before `run` can use it: %s%s", str(error).replace("configuration", str(path), 1), hint
        )


@click.command()
@click.argument("file", type=options.FILE, required=False)
@click.option("--listen", type=options.LISTEN, help="Judge live traffic, for 10 s by default.")
@options.interface
@options.seconds
@options.port
@options.start
@options.end
@click.option("--origin", type=options.PLACE, help="Where a local frame's origin is.")
@click.option("--zone", type=options.Parsed("zone", _zone), help="A UTM frame's zone, such as 11N.")
@options.column
@names_option
@options.as_json
@click.option("--write-config", type=options.FILE, help="Write a configuration that mends it.")
@click.option("--send", type=options.DESTINATION, help="Where that configuration sends to.")
@options.force
def doctor(
    file: Path | None,
    listen: Address | None,
    interface: str | None,
    seconds: float | None,
    port: int | None,
    start: float,
    end: float,
    origin: Place | None,
    zone: str | None,
    columns: tuple[Column, ...],
    names: TypeNames,
    as_json: bool,
    write_config: Path | None,
    send: Address | None,
    force: bool,
) -> None:
    """Find which simulator has its conventions wrong. Exits with 1 on a fault."""
    options.one_input(file, listen)
    options.check_cut(start, end)
    if write_config:
        refuse_overwrite(write_config, force)
    elif send:
        raise click.UsageError("--send is for the file that --write-config writes.")
    sample, first = Sample(), math.nan
    if listen is not None:
        asyncio.run(Listening(listen, interface, NoticeLog()).run(seconds or _LISTEN_S, sample.add))
    for batch in options.open_recording(file, port, columns=columns) if file else ():
        first = batch.time[0] if math.isnan(first) else first
        offset = (batch.time - first).clip(0)
        sample.add(batch.take((offset >= start) & (offset <= end)))
    diagnosis = examine(sample, origin, zone, names)
    click.echo(json.dumps(diagnosis, indent=2) if as_json else "\n".join(_report(diagnosis)))
    if write_config:
        heard = str(listen or heard_at(sample))
        _write(
            write_config, configuration(diagnosis, heard, str(send or ""), interface or ""), force
        )
    click.get_current_context().exit(1 if diagnosis["faults"] else 0)
