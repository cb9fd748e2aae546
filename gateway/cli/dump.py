"""`dump`: one line or JSON object for each PDU."""

import asyncio
import json
import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click

from gateway.capture.inspect.describe import Record, describe
from gateway.cli import options
from gateway.config.values import Address
from gateway.daemon.listen import Listening
from gateway.dis import layout
from gateway.dis.datagrams import FIRST_DATE_S, Datagrams
from gateway.logs import NoticeLog
from gateway.text import printable

_NUMBERS = {"lat": ".6f", "lon": ".6f", "height": ".1f", "heading": ".1f", "pitch": ".1f"}
_NUMBERS |= {"roll": ".1f", "speed": ".1f"}
_LONGEST_VALUE, _LONGEST_FIELDS = 40, 240


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        text = ":".join(map(_brief, value.values()))
    elif isinstance(value, list):
        text = f"[{len(value)}]"
    else:
        text = f"{value:.6g}" if isinstance(value, float) else str(value)
    return text if len(text) <= _LONGEST_VALUE else text[:_LONGEST_VALUE] + "..."


def _line(record: Record) -> str:
    time = record["time"]
    dated = FIRST_DATE_S <= time < 2**33
    words = [f"{datetime.fromtimestamp(time, UTC):%H:%M:%S.%f}"[:-3] if dated else f"{time:10.3f}"]
    words += [record["sender"]] if record["sender"] else []
    if "error" in record:
        return " ".join([*words, f"dropped, {record['error']}: {record['detail']}"])
    words += [
        f"v{record['version']}",
        f"ex{record['exercise']}",
        record["name"],
        record.get("entity", ""),
    ]
    if "marking" in record:
        words += [f'"{record["marking"]}"', record["entity_type"], f"dr={record['algorithm']}"]
    words += [
        f"{key}={record[key]:z{form}}"
        for key, form in _NUMBERS.items()
        if record.get(key) is not None
    ]
    flags = record.get("appearance", 0) >> 16
    words += ["frozen"] * bool(flags & layout.FROZEN) + ["deactivated"] * bool(
        flags & layout.DEACTIVATED
    )
    fields = " ".join(f"{key}={_brief(value)}" for key, value in record.get("fields", {}).items())
    words.append(fields if len(fields) <= _LONGEST_FIELDS else fields[:_LONGEST_FIELDS] + "...")
    words += [f"({record['length']} bytes; {record['undecoded']})"] if "undecoded" in record else []
    return printable(" ".join(filter(None, words)))


@click.command()
@click.argument("file", type=options.FILE, required=False)
@click.option("--listen", type=options.LISTEN, help="Read live traffic instead of a file.")
@options.interface
@options.seconds
@options.port
@options.as_json
def dump(
    file: Path | None,
    listen: Address | None,
    interface: str | None,
    seconds: float | None,
    port: int | None,
    as_json: bool,
) -> None:
    """Print each PDU of a recording, or of a live port."""
    options.one_input(file, listen)

    def show(batch: Datagrams) -> None:
        sys.stdout.writelines(
            (json.dumps if as_json else _line)(each) + "\n" for each in describe(batch)
        )
        sys.stdout.flush()

    if listen is not None:
        asyncio.run(Listening(listen, interface, NoticeLog()).run(seconds, show))
    for batch in options.open_recording(file, port) if file else ():
        show(batch)
