"""`dump`: prints one line or JSON object for each PDU."""

import asyncio
import json
import sys
from pathlib import Path

import click

from gateway.capture.inspect.describe import describe
from gateway.capture.inspect.lines import line_of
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
    selection: Selection,
    columns: tuple[Column, ...],
    names: TypeNames,
    as_json: bool,
) -> None:
    """Print one line for each PDU in a recording, or for each that arrives at a live port."""
    options.one_input(file, listen)

    selector = Selector(selection)

    def show(batch: Datagrams) -> None:
        sys.stdout.writelines(
            (json.dumps if as_json else line_of)(each) + "\n"
            for each in describe(selector.select_batch(batch), names)
        )
        sys.stdout.flush()

    if listen is not None:
        asyncio.run(Listening(listen, interface, NoticeLog()).run(seconds, show))
    for batch in options.open_recording(file, port, columns=columns) if file else ():
        show(batch)
