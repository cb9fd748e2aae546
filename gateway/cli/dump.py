"""`dump`: prints one line or JSON object for each PDU."""

import asyncio
import json
import sys
from pathlib import Path

import click

from gateway.capture.inspect.describe import describe, describe_mark
from gateway.capture.inspect.lines import line_of
from gateway.capture.read.marks import Mark, with_marks
from gateway.capture.read.standard import checking_places
from gateway.capture.read.times import Time
from gateway.cli import options
from gateway.cli.names import names_option
from gateway.cli.rules import rules_option
from gateway.config.values import Address
from gateway.daemon.listen import Listening
from gateway.dis.datagrams import Datagrams
from gateway.engine.selection import Selection, Selector
from gateway.formats.logs.columns import Column
from gateway.formats.type_names import TypeNames
from gateway.logs import NoticeLog


@click.command()
@click.argument("file", type=options.FILE, required=False)
@click.option("--listen", type=options.LISTEN, help="Read live traffic instead of a file.")
@options.interface
@options.seconds
@options.port
@options.start
@options.end
@rules_option
@options.column
@names_option
@options.as_json
def dump(
    file: Path | None,
    listen: Address | None,
    interface: str | None,
    seconds: float | None,
    port: int | None,
    start: Time | None,
    end: Time | None,
    selection: Selection,
    columns: tuple[Column, ...],
    names: TypeNames,
    as_json: bool,
) -> None:
    """Print one line for each PDU in a recording, or for each that arrives at a live port."""
    options.one_input(file, listen)
    if file is None and (start or end):
        raise click.UsageError("--start and --end apply only to a FILE.")

    def show(item: Datagrams | Mark) -> None:
        records = [describe_mark(item)] if isinstance(item, Mark) else describe(item, names)
        sys.stdout.writelines((json.dumps if as_json else line_of)(each) + "\n" for each in records)
        sys.stdout.flush()

    if listen is not None:
        selector, listening = Selector(selection), Listening(listen, interface, NoticeLog())
        asyncio.run(listening.run(seconds, lambda batch: show(selector.select_batch(batch))))
    if file is not None:
        traffic = options.open_traffic(file, port, columns, selection, start, end)
        for item in with_marks(checking_places(traffic.as_recorded(), traffic.warn), traffic.marks):
            show(item)
