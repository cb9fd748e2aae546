"""`info`: what a recording holds."""

import json
from pathlib import Path
from typing import Any

import click

from gateway.capture.inspect.summary import summarise
from gateway.cli import options, terminal
from gateway.cli.names import names_option
from gateway.cli.rules import rules_option
from gateway.engine.selection import Selection
from gateway.formats.logs.columns import Column
from gateway.formats.type_names import TypeNames
from gateway.text import count_of, duration_text, printable

_MOST_ROWS, _NOTABLE_GAP_S = 50, 15


def _overview(summary: dict[str, Any]) -> dict[str, str]:
    packing, gap = summary["packing"], summary["longest_gap"]
    facts = {
        "File": printable(summary["file"]),
        "Format": summary["format"] + (f", in {packing}" if packing else ""),
        "Layout": "columns" in summary and (summary["layout"] or "none known; read by its titles"),
        "Start": summary["start"] or "not recorded",
        "Duration": f"{summary['duration']:.3f} s",
        "Longest gap": gap > _NOTABLE_GAP_S and duration_text(gap),
        "Datagrams": f"{summary['datagrams']:,}",
        "PDUs": f"{summary['pdus']:,}",
        "Entities": f"{len(summary['entities']):,}",
        "DIS versions": ", ".join(map(str, summary["versions"])),
        "Exercises": ", ".join(map(str, summary["exercises"])),
        "Faults": ", ".join(f"{reason} {count:,}" for reason, count in summary["faults"].items()),
        "Skipped": summary["other_packets"] and count_of(summary["other_packets"], "other packet"),
    }
    return {name: value for name, value in facts.items() if value}


def _cell(value: int | str | None) -> str:
    return f"{value:,}" if isinstance(value, int) else printable(value or "")


@click.command()
@click.argument("file", type=options.FILE)
@options.port
@rules_option
@options.column
@names_option
@options.as_json
def info(
    file: Path,
    port: int | None,
    selection: Selection,
    columns: tuple[Column, ...],
    names: TypeNames,
    as_json: bool,
) -> None:
    """Show a recording's duration, senders, entities and PDU counts."""
    summary = summarise(options.open_recording(file, port, columns=columns), names, selection)
    if as_json:
        click.echo(json.dumps(summary, indent=2))
        return
    for name, value in _overview(summary).items():
        click.echo(f"{name:<14}{value}")
    sections = {
        "columns": {"field": "Field", "title": "Column", "reading": "Read as"},
        "pdu_types": {"name": "PDU type", "type": ">Number", "count": ">PDUs"},
        "senders": {"application": "Sender", "address": "Address", "pdus": ">PDUs"},
        "entities": {
            "id": "Entity",
            "marking": "Marking",
            "type": "Type",
            "type_name": "Name",
            "reports": ">Reports",
        },
    }
    console = terminal.console()
    for name, titles in sections.items():
        table, rows = terminal.table(*titles.values()), summary.get(name, [])
        shown = rows if name == "pdu_types" else rows[:_MOST_ROWS]
        for row in shown:
            table.add_row(*(_cell(row[key]) for key in titles))
        if rows:
            console.print("", table)
        if len(rows) > len(shown):
            console.print(f"and {len(rows) - len(shown):,} more; --json lists all")
