"""`doctor`: which simulator has its conventions wrong, and the fix."""

import asyncio
import json
from pathlib import Path

import click

from gateway.capture.read.times import Time
from gateway.capture.write.output import new_file, refuse_overwrite
from gateway.cli import doctor_options, options
from gateway.cli.doctor_text import diagnosis_lines
from gateway.cli.names import names_option
from gateway.cli.rules import rules_option
from gateway.config.frame import Place
from gateway.config.load import parse_settings
from gateway.config.values import Address
from gateway.daemon.listen import Listening
from gateway.dis.datagrams import Datagrams
from gateway.doctor.compliance import ComplianceChecker, Limits
from gateway.doctor.examine import examine
from gateway.doctor.fix_config import configuration, heard_at
from gateway.doctor.sample import Sample
from gateway.engine.selection import Selection, Selector
from gateway.errors import InputError
from gateway.formats.logs.columns import Column
from gateway.formats.type_names import TypeNames
from gateway.logs import NoticeLog, log

_LISTEN_S = 10.0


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
@click.option("--listen", type=options.LISTEN, help="Examine live traffic, for 10 s by default.")
@options.interface
@options.seconds
@options.port
@rules_option
@options.start
@options.end
@doctor_options.frame_hints
@doctor_options.limits
@options.column
@names_option
@options.as_json
@click.option("--write-config", type=options.FILE, help="Write a configuration with the fixes.")
@click.option(
    "--send",
    type=options.DESTINATION,
    help="With --write-config, the address that the gateway will send to.",
)
@options.force
def doctor(
    file: Path | None,
    listen: Address | None,
    interface: str | None,
    seconds: float | None,
    port: int | None,
    selection: Selection,
    start: Time | None,
    end: Time | None,
    origin: Place | None,
    zone: str | None,
    heartbeat: float | None,
    position_threshold: float | None,
    attitude_threshold: float | None,
    columns: tuple[Column, ...],
    names: TypeNames,
    as_json: bool,
    write_config: Path | None,
    send: Address | None,
    force: bool,
) -> None:
    """Find a simulator's convention mistakes, and their fix.

    It examines a recording (FILE) or live traffic (--listen). The exit status is 1 if there is a
    fault, or if a simulator fails a limit that you give.
    """
    options.one_input(file, listen)
    if write_config:
        refuse_overwrite(write_config, force)
    elif send:
        raise click.UsageError("--send is for the file that --write-config writes.")
    limits = Limits(heartbeat, position_threshold, attitude_threshold)
    sample, checker = Sample(), ComplianceChecker(limits)

    selector = Selector(selection)

    def add(batch: Datagrams) -> None:
        sample.add(batch)
        if any(limits):
            checker.add_datagrams(batch)

    if listen is not None:
        asyncio.run(
            Listening(listen, interface, NoticeLog()).run(
                seconds or _LISTEN_S, lambda batch: add(selector.select_batch(batch))
            )
        )
    if file is not None:
        for batch in options.open_traffic(file, port, columns, selection, start, end).as_recorded():
            add(batch)
    diagnosis = examine(sample, origin, zone, names, checker.finish())
    click.echo(
        json.dumps(diagnosis, indent=2) if as_json else "\n".join(diagnosis_lines(diagnosis))
    )
    if write_config:
        heard = str(listen or heard_at(sample))
        _write(
            write_config, configuration(diagnosis, heard, str(send or ""), interface or ""), force
        )
        for sender in diagnosis["senders"]:
            if sender["frame"] is None:
                log.warning(
                    "%s does not convert %s, because the doctor could not complete its frame. "
                    "The report says what is missing.",
                    write_config,
                    sender["application"],
                )
    click.get_current_context().exit(1 if diagnosis["faults"] else 0)
