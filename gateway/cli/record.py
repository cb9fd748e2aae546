"""`record`: writes the traffic on a port to a pcapng file."""

import asyncio
from pathlib import Path

import click

from gateway.capture.write.output import refuse_overwrite
from gateway.capture.write.recorder import Recorder
from gateway.cli import options
from gateway.cli.rules import rules_option
from gateway.config.settings import Record
from gateway.config.values import Address
from gateway.daemon.listen import Listening
from gateway.dis.datagrams import Datagram
from gateway.engine.counters import Counters
from gateway.engine.selection import Selection, Selector
from gateway.errors import RunError
from gateway.logs import NoticeLog, log, set_up_logging
from gateway.text import count_of

_MEGABYTES = options.Parsed("megabytes", lambda text: options.number(text, 0.001))


@click.command()
@click.argument("file", type=options.FILE)
@click.option("--listen", type=options.LISTEN, required=True, help="The address to listen on.")
@options.interface
@options.seconds
@rules_option
@click.option(
    "--rotate-size",
    type=_MEGABYTES,
    default=1000.0,
    help="Begin a new file at this many megabytes. The default is 1000.",
)
@click.option(
    "--rotate-time", type=options.DURATION, help="Begin a new file after this many seconds."
)
@options.force
def record(
    file: Path,
    listen: Address,
    interface: str | None,
    seconds: float | None,
    selection: Selection,
    rotate_size: float,
    rotate_time: float | None,
    force: bool,
) -> None:
    """Record the traffic on a port to a pcapng file.

    For example: dis-gateway record run.pcapng --listen 0.0.0.0:3000
    """
    refuse_overwrite(file, force)
    set_up_logging("text")
    notices = NoticeLog()
    counters = Counters("recorder", ("recorded",), notices)
    port = Listening(listen, interface, notices)
    settings = Record(path=str(file), rotate_size=rotate_size, rotate_time=rotate_time)
    recorder = Recorder(settings, [str(listen)], counters, overwrite=force)

    selector = Selector(selection)

    def add(datagrams: list[Datagram]) -> None:
        if kept := selector.select(datagrams):
            recorder.add(str(listen), kept)

    def housekeeping() -> None:
        recorder.utc_offset = port.clock.offset()
        recorder.settle()

    housekeeping()
    try:
        asyncio.run(port.listen(seconds, add, housekeeping))
    finally:
        recorder.wait_closed()
        recorder.finish()
        notices.flush(everything=True)
    log.info("recorded %s", count_of(counters.counts["recorded"], "datagram"))
    if lost := counters.lost.total() + port.counters.lost.total():
        raise RunError(f"{count_of(lost, 'datagram')} could not be recorded")
