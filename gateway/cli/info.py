"""`info`: what a recording holds, where its entities were at an instant, and who shot whom."""

import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import click

from gateway.capture.inspect.events import EventLog, Kill, WeaponEvent
from gateway.capture.inspect.info import Info, read_info
from gateway.capture.inspect.roster import Identity
from gateway.capture.read.times import Time
from gateway.cli import options, terminal
from gateway.cli.names import names_option
from gateway.cli.rules import rules_option
from gateway.dis import weapon_events
from gateway.engine.selection import Selection
from gateway.formats.logs.columns import Column
from gateway.formats.type_names import TypeNames
from gateway.text import bitrate_text, count_of, duration_text, printable

_MAX_ROWS, _NOTABLE_GAP_S = 50, 15
# Each table's keys in the JSON, with their titles. A title that starts with > is over numbers.
_TABLES = {
    "columns": {"field": "Field", "title": "Column", "reading": "Read as"},
    "pdu_types": {"name": "PDU type", "type": ">Number", "count": ">PDUs"},
    "senders": {
        "application": "Sender",
        "address": "Address",
        "pdus": ">PDUs",
        "bytes": ">Bytes",
        "mean_bitrate": ">Mean",
        "peak_bitrate": ">Peak",
    },
    "entities": {
        "id": "Entity",
        "marking": "Marking",
        "type": "Type",
        "type_name": "Name",
        "reports": ">Reports",
    },
}
_PLACE_FORMATS = {"lat": ".6f", "lon": ".6f", "height": ".1f", "heading": ".1f"}
_PLACE_FORMATS |= {"pitch": ".1f", "roll": ".1f", "speed": ".1f"}


def _overview(found: Info) -> dict[str, str]:
    summary = found.fields
    packing, gap = summary["packing"], summary["longest_gap"]
    facts = {
        "File": printable(summary["file"]),
        "Format": summary["format"] + (f", in {packing}" if packing else ""),
        "Layout": "columns" in summary and (summary["layout"] or "none known; read by its titles"),
        "Start": summary["datagrams"] and (summary["start"] or "not recorded"),
        "Duration": f"{summary['duration']:.3f} s",
        "Longest gap": gap > _NOTABLE_GAP_S and duration_text(gap),
        "Datagrams": f"{summary['datagrams']:,}",
        "PDUs": f"{summary['pdus']:,}",
        "Loop probes": summary["probes"] and f"{summary['probes']:,}, not counted as PDUs",
        "Entities": f"{len(summary['entities']):,}",
        "DIS versions": ", ".join(map(str, summary["versions"])),
        "Exercises": ", ".join(map(str, summary["exercises"])),
        "Faults": ", ".join(f"{reason} {count:,}" for reason, count in summary["faults"].items()),
        "Skipped": summary["other_packets"] and count_of(summary["other_packets"], "other packet"),
    }
    if "at" in summary:
        facts["Entities"] += f" alive at {found.clock.text(summary['at'], 3)}"
    return {name: value for name, value in facts.items() if value}


def _cell(key: str, value: Any) -> str:
    if key.endswith("bitrate"):
        return bitrate_text(value)
    return f"{value:,}" if isinstance(value, int) else printable(value or "")


def _print_table(found: Info, name: str) -> None:
    console, titles, rows = terminal.console(), _TABLES[name], found.fields.get(name, [])
    table, shown = terminal.table(*titles.values()), rows
    if name in ("senders", "entities"):
        shown = rows[:_MAX_ROWS]
    for row in shown:
        table.add_row(*(_cell(key, row[key]) for key in titles))
    if rows:
        console.print("", table)
    if len(rows) > len(shown):
        console.print(f"and {len(rows) - len(shown):,} more; --json lists all")


def _print_lines(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Prints an answer in full. No row is wrapped or cut, so that `grep` finds each one whole."""
    lines = [[title.lstrip(">") for title in titles], *(list(map(printable, row)) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    aligned = [str.rjust if title.startswith(">") else str.ljust for title in titles]
    click.echo()
    for line in lines:
        cells = (
            align(cell, width) for align, cell, width in zip(aligned, line, widths, strict=True)
        )
        click.echo("  ".join(cells).rstrip())


def _print_places(entities: list[dict[str, Any]]) -> None:
    titles = ["Entity", "Marking", "Force", *(f">{key.capitalize()}" for key in _PLACE_FORMATS)]
    rows = (
        [
            *(each[key] for key in ("id", "marking", "force")),
            *(format(each[key], f"z{form}") for key, form in _PLACE_FORMATS.items()),
            each["type_name"] + " (destroyed)" * (each["damage"] == "destroyed"),
        ]
        for each in entities
    )
    if entities:
        _print_lines([*titles, "Name"], rows)


def _time_cells(found: Info, time: float) -> list[str]:
    return [found.clock.text(time, 3), f"{time - found.clock.origin:.3f}"]


def _name(identity: Identity | None) -> str:
    return identity.name if identity else "-"


def _event_cells(event: WeaponEvent | Kill, names: TypeNames) -> list[str]:
    if isinstance(event, Kill):
        return ["destroyed", _name(event.shooter), event.victim.name, "", ""]
    result = (
        weapon_events.result_text(event.detonation.pdu) if event.detonation else "no detonation"
    )
    result += f" after {event.flight_s:.1f} s" if event.flight_s is not None else ""
    described = weapon_events.describe(event.pdu, names.name)
    parties = _name(event.fired_by), _name(event.aimed_at)
    return [described["event"], *parties, described["type_name"], result]


def _event_rows(found: Info, events: EventLog, names: TypeNames) -> Iterator[list[str]]:
    listed: list[WeaponEvent | Kill] = [*events.engagements(), *events.kills]
    for event in sorted(listed, key=lambda event: event.time):
        yield [*_time_cells(found, event.time), *_event_cells(event, names)]


def _print_info(found: Info, names: TypeNames) -> None:
    for name, value in _overview(found).items():
        click.echo(f"{name:<14}{value}")
    for name in ("columns", "pdu_types", "senders"):
        _print_table(found, name)
    if marks := found.fields["marks"]:
        rows = ([*_time_cells(found, mark["time"]), mark["text"]] for mark in marks)
        _print_lines(("Time", ">Seconds", "Mark"), rows)
    if "at" in found.fields:
        _print_places(found.fields["entities"])
    else:
        _print_table(found, "entities")
    if found.events and found.fields["events"]:
        titles = ("Time", ">Seconds", "Event", "Shooter", "Target", "Munition", "Result")
        _print_lines(titles, _event_rows(found, found.events, names))
    elif found.events:
        click.echo("\nNo shot was fired, and no entity was destroyed.")


@click.command()
@click.argument("file", type=options.FILE)
@click.option(
    "--at",
    type=options.TIME,
    help="Show where the entities were at this time, which is given as for --start.",
)
@click.option("--events", is_flag=True, help="List who shot whom, and who was destroyed.")
@options.start
@options.end
@options.port
@rules_option
@options.column
@names_option
@options.as_json
def info(
    file: Path,
    at: Time | None,
    events: bool,
    start: Time | None,
    end: Time | None,
    port: int | None,
    selection: Selection,
    columns: tuple[Column, ...],
    names: TypeNames,
    as_json: bool,
) -> None:
    """Show a recording's duration, PDU counts, senders, marks and entities."""
    traffic = options.open_traffic(file, port, columns, selection, start, end, rereadable=bool(at))
    found = read_info(traffic, names, at, events)
    found.fields["file"] = str(file)  # A pipe may have been copied to a temporary file.
    if as_json:
        click.echo(json.dumps(found.fields, indent=2))
    else:
        _print_info(found, names)
