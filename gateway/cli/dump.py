"""`dump`: prints one line or JSON object for each PDU."""

import asyncio
import contextlib
import json
import signal
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

import click
from click.core import ParameterSource

from gateway.capture.inspect.describe import Record, describe, describe_mark
from gateway.capture.inspect.lines import line_of
from gateway.capture.read.marks import Mark, with_marks
from gateway.capture.read.standard import checking_places
from gateway.capture.read.times import Time
from gateway.cli import options
from gateway.cli.client import Client, gateway_option, token_file_option
from gateway.cli.names import names_option
from gateway.cli.rules import rules_option
from gateway.cli.watching import Watch, watched_line
from gateway.config.values import Address
from gateway.daemon.listen import Listening
from gateway.dis.datagrams import Datagrams
from gateway.engine.selection import Selection, Selector
from gateway.formats.logs.columns import Column
from gateway.formats.type_names import TypeNames
from gateway.logs import NoticeLog

_ONLY_WITH_GATEWAY = ("endpoint", "sent", "token_file")
_ONLY_WITH_FILE = ("start", "end")
_NOT_WITH_GATEWAY = ("interface", "port", "columns", *_ONLY_WITH_FILE)


def _refuse_given(names: Iterable[str], reason: str) -> None:
    context = click.get_current_context()
    for option in context.command.params:
        name = option.name or ""
        if name in names and context.get_parameter_source(name) is ParameterSource.COMMANDLINE:
            raise click.UsageError(f"{option.opts[0]} {reason}.")


def _print(records: Iterable[Record], as_text: Callable[[Record], str]) -> None:
    sys.stdout.writelines(as_text(record) + "\n" for record in records)
    sys.stdout.flush()


def _print_watched(watch: Watch, names: TypeNames, as_json: bool) -> None:
    """Makes SIGTERM, or Ctrl-Break on Windows, a normal way to stop, as it is with `--listen`."""
    number = getattr(signal, "SIGBREAK", signal.SIGTERM)
    earlier = signal.signal(number, signal.default_int_handler)
    click.get_current_context().call_on_close(lambda: signal.signal(number, earlier))
    with contextlib.suppress(KeyboardInterrupt), contextlib.closing(watch.run(names)) as stream:
        for records in stream:
            _print(records, json.dumps if as_json else watched_line)


@click.command()
@click.argument("file", type=options.FILE, required=False)
@click.option("--listen", type=options.LISTEN, help="Read live traffic instead of a file.")
@gateway_option
@click.option("--endpoint", metavar="NAME", help="With --gateway, watch only this endpoint.")
@click.option("--sent", is_flag=True, help="With --gateway, show what is sent, not what arrives.")
@token_file_option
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
    gateway: Address | None,
    endpoint: str | None,
    sent: bool,
    token_file: Path | None,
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
    """Print one line for each PDU.

    The PDUs come from a recording or a flight log (FILE, or - for a pipe), from a live port
    (--listen), or from a running gateway (--gateway).
    """
    if sum(each is not None for each in (file, listen, gateway)) != 1:
        raise click.UsageError("Give either FILE or --listen HOST:PORT or --gateway HOST:PORT.")
    if gateway is not None:
        _refuse_given(_NOT_WITH_GATEWAY, "has no meaning with --gateway")
        client = Client(gateway, token_file)
        _print_watched(Watch(client, endpoint, sent, selection, seconds), names, as_json)
        return
    _refuse_given(_ONLY_WITH_GATEWAY, "needs --gateway HOST:PORT")
    if file is None:
        _refuse_given(_ONLY_WITH_FILE, "can apply only to a FILE")

    def show(item: Datagrams | Mark) -> None:
        records = [describe_mark(item)] if isinstance(item, Mark) else describe(item, names)
        _print(records, json.dumps if as_json else line_of)

    if listen is not None:
        selector, listening = Selector(selection), Listening(listen, interface, NoticeLog())
        asyncio.run(listening.run(seconds, lambda batch: show(selector.select_batch(batch))))
    if file is not None:
        traffic = options.open_traffic(file, port, columns, selection, start, end)
        for item in with_marks(checking_places(traffic.as_recorded(), traffic.warn), traffic.marks):
            show(item)
