"""`convert`: recordings in, a route on their own clock, and one file out."""

import functools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from gateway.capture.read.reader import Recording, keep_apart, merged
from gateway.capture.read.sources import STANDARD_INPUT
from gateway.capture.write.acmi import write_acmi
from gateway.capture.write.output import new_file, refuse_overwrite
from gateway.capture.write.writers import CAPTURE_WRITERS, TABLE_WRITERS
from gateway.cli import options
from gateway.cli.names import names_option
from gateway.cli.rules import rules_option
from gateway.config.frame import Place
from gateway.config.settings import Settings
from gateway.daemon.status import status_line
from gateway.dis.datagrams import Datagrams, address_from_text, concatenate
from gateway.engine.offline import OfflineRoute, with_standard_frames
from gateway.engine.selection import Selection
from gateway.errors import InputError
from gateway.formats.logs.columns import Column
from gateway.formats.logs.titles import TrackOptions
from gateway.formats.type_names import NO_NAMES, TypeNames
from gateway.logs import NoticeLog, log
from gateway.text import count_of, suggestion

_GATHERED = 2048


class _Cut:
    """Seconds count from the first datagram read, whatever a route makes of it."""

    def __init__(self, start: float, end: float) -> None:
        self._start, self._end, self._origin = start, end, math.nan
        self.written = 0

    def reading(self, batches: Iterable[Datagrams]) -> Iterator[Datagrams]:
        """All up to the end, so that a route knows its entities by the start."""
        for batch in batches:
            self._origin = batch.time[0] if math.isnan(self._origin) else self._origin
            yield batch
            if batch.time.min() - self._origin > self._end:
                return

    def writing(self, batches: Iterable[Datagrams]) -> Iterator[Datagrams]:
        for batch in _gathered(batches):
            if self._start > 0 or self._end < math.inf:
                offset = (batch.time - self._origin).round(6)
                batch = batch.take((offset >= self._start) & (offset <= self._end))
            self.written += len(batch)
            yield from [batch] if len(batch) else []


def _gathered(batches: Iterable[Datagrams]) -> Iterator[Datagrams]:
    """Ticks make small batches, and writers are quicker on large ones."""
    held, count = [], 0
    for batch in batches:
        held.append(batch)
        if (count := count + len(batch)) >= _GATHERED:
            yield concatenate(held)
            held, count = [], 0
    yield from [concatenate(held)] if held else []


def _addressed(
    batches: Iterable[Datagrams], settings: Settings, endpoint: str
) -> Iterator[Datagrams]:
    """To where the daemon would have sent them, if that is a plain address."""
    try:
        to = settings.endpoints[endpoint].send[0]
        receiver = address_from_text(to.host, to.port)
    except (IndexError, ValueError):
        receiver = (0, 0, 0)
    for batch in batches:
        yield replace(batch, receiver=np.full((len(batch), 3), receiver))


def _refuse_unused(columns: Iterable[Column], recordings: list[Recording]) -> None:
    """Of several logs each may lack a column, but one that none has is a mistake."""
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
    start: float,
    end: float,
    port: int | None,
    selection: Selection,
    aligned_at: Place | None,
    columns: tuple[Column, ...],
    names: TypeNames,
    force: bool,
) -> None:
    """Merge, cut and convert recordings.

    OUT's extension picks its format: .pcap, .pcapng, .csv, .jsonl or .acmi.
    """
    options.check_cut(start, end)
    writers, suffix = CAPTURE_WRITERS | TABLE_WRITERS, output.suffix.lower()
    if suffix not in writers:
        raise InputError(f"{output}: cannot write '{suffix}' files; {suggestion(suffix, writers)}")
    chosen = options.choose_route(config, route)
    if inputs.count(STANDARD_INPUT) > 1:
        raise InputError("standard input can be only one of the inputs")
    if len(inputs) == 1:
        recordings = [options.open_recording(inputs[0], port, aligned_at, columns)]
    else:  # A capture is read once more, for the IDs that a log must avoid.
        track = TrackOptions(aligned_at, columns, are_shared=True)
        recordings = [options.open_rereadable(path, port, track) for path in inputs]
    if output.exists() and any(path.exists() and output.samefile(path) for path in inputs):
        raise InputError(f"{output} is also an input")
    refuse_overwrite(output, force)
    _refuse_unused(columns, recordings)
    keep_apart(recordings)
    for recording in recordings:
        options.tell_of_bare_altitude(recording)
        # A table keeps one row for each of the log's. All else has a receiver that times out.
        recording.heartbeats = bool(chosen) or suffix not in (".csv", ".jsonl")

    notices, cut, offline = NoticeLog(), _Cut(start, end), None
    source = chosen and chosen[0].endpoints[chosen[0].named_routes()[chosen[1]].source]
    batches = selection.apply(cut.reading(merged(recordings)), source)
    if chosen:
        settings, name = chosen
        if suffix in TABLE_WRITERS:
            settings = with_standard_frames(settings, name, destinations=True)
        offline = OfflineRoute(settings, name, notices)
        batches = _addressed(offline.run(batches), settings, offline.route.to[0])
        names = settings.type_names if names is NO_NAMES else names
    writers[".acmi"] = functools.partial(write_acmi, names=names)
    with new_file(output, force) as file:
        file.writelines(writers[suffix](cut.writing(batches), notices))
    notices.flush(everything=True)
    if offline:
        log.info("route %s: %s", offline.route.name, status_line(offline.engine.snapshot()))
    tell = log.info if cut.written else log.warning
    tell("wrote %s from %s", output, count_of(cut.written, "datagram"))
