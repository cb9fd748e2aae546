"""`info`: what a recording holds."""

import json
from pathlib import Path
from typing import Any

import click

from gateway.capture.inspect.summary import summarise
from gateway.cli import options, terminal
from gateway.text import count_of, printable

_MOST_ROWS = 50


def _overview(summary: dict[str, Any]) -> dict[str, str]:
    facts = {
        "File": printable(summary["file"]),
        "Format": summary["format"] + (", gzipped" if summary["gzipped"] else ""),
        "Start": summary["start"] or "not recorded",
        "Duration": f"{summary['duration']:.3f} s",
        "Datagrams": f"{summary['datagrams']:,}",
        "PDUs": f"{summary['pdus']:,}",
        "Entities": f"{len(summary['entities']):,}",
        "DIS versions": ", ".join(map(str, summary["versions"])),
        "Exercises": ", ".join(map(str, summary["exercises"])),
        "Faults": ", ".join(f"{reason} {count:,}" for reason, count in summary["faults"].items()),
        "Skipped": summary["other_packets"] and count_of(summary["other_packets"], "other packet"),
    }
    return {name: value for name, value in facts.items() if value}


@click.command()
@click.argument("file", type=options.FILE)
@options.port
@options.as_json
def info(file: Path, port: int | None, as_json: bool) -> None:
    """Show a recording's duration, senders, entities and PDU counts."""
    summary = summarise(options.open_recording(file, port))
    if as_json:
        click.echo(json.dumps(summary, indent=2))
        return
    for name, value in _overview(summary).items():
        click.echo(f"{name:<14}{value}")
    sections = {
        "pdu_types": {"name": "PDU type", "type": ">Number", "count": ">PDUs"},
        "senders": {"application": "Sender", "address": "Address", "pdus": ">PDUs"},
        "entities": {"id": "Entity", "marking": "Marking", "type": "Type", "reports": ">Reports"},
    }
    console = terminal.console()
    for name, columns in sections.items():
        table, rows = terminal.table(*columns.values()), summary[name]
        shown = rows if name == "pdu_types" else rows[:_MOST_ROWS]
        for row in shown:
            table.add_row(
                *(f"{v:,}" if isinstance(v := row[key], int) else v or "" for key in columns)
            )
        if rows:
            console.print("", table)
        if len(rows) > len(shown):
            console.print(f"and {len(rows) - len(shown):,} more; --json lists all")
