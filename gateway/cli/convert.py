"""`convert`: merges recordings into one file, and can run a route over them on the way."""

import functools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from gateway.capture.read.endpoints import recorded_endpoint
from gateway.capture.read.reader import Recording, keep_apart
from gateway.capture.read.route_input import RouteInput
from gateway.capture.read.sources import STANDARD_INPUT
from gateway.capture.read.standard import checking_places
from gateway.capture.read.times import Time
from gateway.capture.read.traffic import Traffic
from gateway.capture.write.acmi import write_acmi
from gateway.capture.write.output import new_file, refuse_overwrite
from gateway.capture.write.writers import CAPTURE_WRITERS, TABLE_WRITERS, write_pcapng
from gateway.cli import options
from gateway.cli.names import names_option
from gateway.cli.rules import rules_option
from gateway.config.endpoint import Endpoint
from gateway.config.frame import Place
from gateway.config.settings import Settings
from gateway.daemon.status import status_line
from gateway.dis.datagrams import NO_ADDRESS, Datagrams, address_from_text, concatenate
from gateway.engine.offline import OfflineRoute, with_standard_frames
from gateway.engine.selection import Selection
from gateway.errors import InputError
from gateway.formats.logs.columns import Column
from gateway.formats.logs.titles import TrackOptions
from gateway.formats.type_names import NO_NAMES, TypeNames
from gateway.logs import NoticeLog, log
from gateway.text import count_of, suggestion

_MIN_BATCH_SIZE = 2048


def _in_large_batches(batches: Iterable[Datagrams]) -> Iterator[Datagrams]:
    """Joins the small batches of a route's ticks, because writers are quicker on large ones."""
    held, count = [], 0
    for batch in batches:
        held.append(batch)
        if (count := count + len(batch)) >= _MIN_BATCH_SIZE:
            yield concatenate(held)
            held, count = [], 0
    yield from [concatenate(held)] if held else []


def _as_sent(batches: Iterable[Datagrams], name: str, endpoint: Endpoint) -> Iterator[Datagrams]:
    """Gives a route's output the frame of its destination, and its address if that is numeric."""
    try:
        receiver = address_from_text(endpoint.send[0].host, endpoint.send[0].port)
    except (IndexError, ValueError):
        receiver = NO_ADDRESS
    # `senders` describes only what an endpoint receives.
    recorded = recorded_endpoint(name, endpoint.model_copy(update={"senders": {}}))
    for batch in batches:
        receivers = np.full((len(batch), 3), receiver)
        yield replace(batch, receiver=receivers, endpoint=np.array([recorded]).repeat(len(batch)))


def _through_route(
    traffic: Traffic, selection: Selection, settings: Settings, name: str, notices: NoticeLog
) -> Iterator[Datagrams]:
    """Runs the route from the first datagram, and yields its output from the start to the end."""
    offline = OfflineRoute(settings, name, notices)
    source, destination = offline.route.source, offline.route.to[0]
    given = RouteInput(traffic, source, settings.endpoints[source])
    sent = offline.run(selection.apply(given, settings.endpoints[source]))
    yield from traffic.cut(
        _as_sent(_in_large_batches(sent), destination, settings.endpoints[destination])
    )
    notices.flush(everything=True)
    given.log_left_out()
    log.info("route %s: %s", name, status_line(offline.engine.snapshot()))


def _refuse_unused_columns(columns: Iterable[Column], recordings: list[Recording]) -> None:
    """A `--column` need not fit every flight log, but one that fits none is a mistake."""
    logs = [each.flight_log for each in recordings if each.is_flight_log]
    for column in columns:
        if logs and column.title and not any(column in each.track.reading.used for each in logs):
            raise InputError(f"no input has a column '{column.title}' for the {column.field}")


@click.command()
@click.argument("inputs", metavar="IN...", nargs=-1, required=True, type=options.FILE)
@click.argument("output", metavar="OUT", type=options.FILE)
@options.config
@options.route
@options.start
@options.end
@options.port
@rules_option
@options.aligned_at
@options.column
@names_option
@options.force
def convert(
    inputs: tuple[Path, ...],
    output: Path,
    config: Path | None,
    route: str | None,
    start: Time | None,
    end: Time | None,
    port: int | None,
    selection: Selection,
    aligned_at: Place | None,
    columns: tuple[Column, ...],
    names: TypeNames,
    force: bool,
) -> None:
    """Merge, cut and convert recordings.

    Each IN is a recording or a flight log. The extension of OUT chooses its format: .pcap, .pcapng,
    .csv, .jsonl or .acmi.
    """
    writers, suffix = CAPTURE_WRITERS | TABLE_WRITERS, output.suffix.lower()
    if suffix not in writers:
        raise InputError(f"{output}: cannot write '{suffix}' files; {suggestion(suffix, writers)}")
    chosen = options.choose_route(config, route)
    if inputs.count(STANDARD_INPUT) > 1:
        raise InputError("standard input can be only one of the inputs")
    if len(inputs) == 1 and not options.needs_extra_pass(start, end):
        recordings = [options.open_recording(inputs[0], port, aligned_at, columns)]
    else:  # An extra pass finds the times, or the entity IDs that a flight log must avoid.
        track = TrackOptions(aligned_at, columns, are_shared=len(inputs) > 1)
        recordings = [options.open_rereadable(path, port, track) for path in inputs]
    if output.exists() and any(path.exists() and output.samefile(path) for path in inputs):
        raise InputError(f"{output} is also an input")
    refuse_overwrite(output, force)
    _refuse_unused_columns(columns, recordings)
    keep_apart(recordings)
    for recording in recordings:
        options.log_altitude_without_unit(recording)
        # A table has one row for each row of a log. Other outputs need heartbeats between rows.
        recording.heartbeats = bool(chosen) or suffix not in (".csv", ".jsonl")

    notices, traffic = NoticeLog(), Traffic(recordings, selection, start, end)
    shows_places = suffix in TABLE_WRITERS
    if chosen:
        settings, name = chosen
        settings = with_standard_frames(settings, name, destinations=shows_places)
        names = settings.type_names if names is NO_NAMES else names
        batches = _through_route(traffic, selection, settings, name, notices)
        batches = checking_places(batches, traffic.warn) if shows_places else batches
    else:
        batches = iter(traffic) if shows_places else traffic.as_recorded()
    writers[".acmi"] = functools.partial(write_acmi, names=names)
    writers[".pcapng"] = functools.partial(write_pcapng, marks=traffic.marks)
    written = 0

    def counted() -> Iterator[Datagrams]:
        nonlocal written
        for batch in batches:
            written += len(batch)
            yield batch

    with new_file(output, force) as file:
        file.writelines(writers[suffix](counted(), notices))
    notices.flush(everything=True)
    if suffix == ".pcap" and traffic.marks:
        log.warning("a .pcap file cannot hold the recording's marks; write .pcapng to keep them")
    if suffix == ".pcap" and traffic.has_frames and not chosen:
        log.warning("a .pcap file cannot hold the recording's frames; write .pcapng to keep them")
    tell = log.info if written else log.warning
    tell("wrote %s from %s", output, count_of(written, "datagram"))
