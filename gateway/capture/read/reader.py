"""Opens a recording of any format, recognised by its content, and merges recordings by time."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from gateway.capture.read import binary_logs, flight_logs, packets, pcap, text_logs
from gateway.capture.read.clock_steps import without_clock_steps
from gateway.capture.read.endpoints import RecordedEndpoints
from gateway.capture.read.marks import MAX_MARKS, Mark
from gateway.capture.read.sources import Source, is_pipe, name_of
from gateway.capture.read.stream import CHUNK_BYTES, Stream, in_batches
from gateway.capture.read.unsupported import describe_unsupported
from gateway.dis import layout
from gateway.dis.buffers import ints
from gateway.dis.datagrams import FIRST_DATE_S, Datagrams, concatenate
from gateway.dis.walker import walk
from gateway.errors import InputError
from gateway.formats.logs.titles import TrackOptions
from gateway.formats.logs.track import Taken
from gateway.text import encoding_of

KNOWN_FORMATS = (
    "pcap, pcapng, Open-DIS .dislog, KDIS log, DiSCO session, raw PDUs, GPX, ACMI, ArduPilot .log,"
    " and CSV or JSON with time, latitude and longitude; each may be in gzip, zip, xz, bzip2"
    " or zstd"
)


def _one_frame(stream: Stream) -> Iterator[pcap.Frames]:
    """Reads the whole file as a single Ethernet frame, as Wireshark exports a packet's bytes."""
    data = np.frombuffer(stream.buffer, np.uint8)
    yield pcap.Frames(data, ints([0]), ints([len(data)]), np.zeros(1), ints([packets.ETHERNET]))


def _is_one_frame(stream: Stream) -> bool:
    if not stream.at_end or not 42 < len(stream.buffer) < 65600:
        return False
    return bool(packets.DatagramExtractor(None, lambda _: None).datagrams(next(_one_frame(stream))))


_CaptureReader = Callable[[Stream, RecordedEndpoints], Iterator[pcap.Frames | Mark]]
# Captures hold network frames, with addresses. PDU logs hold only times and payloads.
_CAPTURE_READERS: dict[str, _CaptureReader] = {
    "pcap": lambda stream, _: pcap.read_pcap(stream),
    "pcapng": pcap.read_pcapng,
    "Ethernet frame": lambda stream, _: _one_frame(stream),
}
_PDU_LOG_READERS = {
    "dislog": text_logs.read_dislog,
    "KDIS log": text_logs.read_kdis_log,
    "DiSCO session": binary_logs.read_disco,
    "raw PDUs": binary_logs.read_raw,
}


def _format_of(stream: Stream, options: TrackOptions) -> str:
    stream.fill(4)
    if (magic := stream.buffer[:4]) in pcap.PCAP_MAGIC or magic == pcap.PCAPNG_MAGIC:
        return "pcapng" if magic == pcap.PCAPNG_MAGIC else "pcap"
    stream.fill(CHUNK_BYTES)
    head = stream.buffer
    if binary_logs.is_disco(head):
        return "DiSCO session"
    if _is_one_frame(stream):
        return "Ethernet frame"
    if binary_logs.is_raw(head):
        return "raw PDUs"
    text = head.decode(encoding_of(head), "replace")
    if text_logs.is_dislog(text) or text_logs.is_kdis_log(text):
        return "dislog" if text_logs.is_dislog(text) else "KDIS log"
    unsupported = describe_unsupported(head)
    if not unsupported and (log := flight_logs.format_of(text, options)):
        return log
    what = unsupported or ("is not a known kind of recording" if head else "is empty")
    raise InputError(f"{stream.name}: {what}. Known: {KNOWN_FORMATS}")


class Recording:
    """A capture, PDU log or flight log. Iterating over it yields batches of datagrams.

    A file can be iterated many times, and a pipe only once. `warn` is called once for each
    distinct problem. `port` selects one UDP port of a capture, and `track` says how to read a
    flight log's columns. Input that cannot be read at all raises InputError.

    `marks` and `endpoints` hold those that have been read so far, so they are complete after one
    pass. The datagrams are as they came. `traffic.Traffic` gives them in the standard frame.
    """

    def __init__(
        self,
        path: Path,
        warn: Callable[[str], None],
        port: int | None = None,
        track: TrackOptions | None = None,
        name: str | None = None,
    ) -> None:
        self.path, self.name, self.is_pipe = path, name or name_of(path), is_pipe(path)
        self._port, self._track = port, track or TrackOptions()
        self._warn, self.warnings = warn, list[str]()
        self._source: Source | None = None  # The latest pass's source.
        self.other_packets = 0
        self.marks: list[Mark] = []
        self.endpoints = RecordedEndpoints(self.warn)
        # If set, extra states keep a flight log's entities alive between rows that are far apart.
        self.heartbeats = False
        with contextlib.ExitStack() as opened:
            source = opened.enter_context(Source(path, self.name))
            stream = Stream(source, self.warn)
            self.format, self.packing = _format_of(stream, self._track), source.packing
            # A pipe cannot be opened again, so it stays open with what has been read of it.
            self._open_pipe = (source, stream) if self.is_pipe else None
            if self.is_pipe:
                opened.pop_all()
        stream.is_live = self.is_pipe and self.format in _CAPTURE_READERS and not self.packing
        if port is not None and self.format not in _CAPTURE_READERS:
            self.warn("this format holds no ports, so --port has no effect")
        self.is_flight_log = (
            self.format not in _CAPTURE_READERS and self.format not in _PDU_LOG_READERS
        )
        if self._track.columns and not self.is_flight_log and not self._track.are_shared:
            self.warn("this format has no columns, so --column has no effect")

    def warn(self, message: str, name: str = "") -> None:
        """Gives a warning once, under the recording's name or another."""
        if message not in self.warnings:
            self.warnings.append(message)
            self._warn(f"{name or self.name}: {message}")

    @property
    def share_read(self) -> float:
        """How far the latest pass over a file has come, from 0 to 1."""
        return self._source.share_read if self._source else 0.0

    @contextlib.contextmanager
    def _stream(self) -> Iterator[Stream]:
        """Opens the recording at its start.

        A reader stops at the first damage that it meets. The checksum is verified even then,
        because it shows whether the data before the damage can be trusted.
        """
        if not self.is_pipe:
            with Source(self.path, self.name) as source:
                stream = Stream(source, self.warn)
                stream.advance(0)
                self._source = source
                yield stream
                source.verify()
        elif self._open_pipe:
            (source, stream), self._open_pipe = self._open_pipe, None
            with source:
                yield stream
                source.verify()
        else:
            raise InputError(f"{self.name}: a pipe can be read only once")

    @functools.cached_property
    def flight_log(self) -> flight_logs.FlightLog:
        with self._stream() as stream:
            return flight_logs.FlightLog(stream, self.format, self._track)

    def _captured(self, stream: Stream) -> Iterator[Datagrams | Mark]:
        extractor = packets.DatagramExtractor(self._port, self.warn)
        for item in _CAPTURE_READERS[self.format](stream, self.endpoints):
            if isinstance(item, Mark):
                yield item
            elif batch := extractor.datagrams(item):
                yield batch
        self.other_packets = extractor.other_packets
        extractor.finish()

    def _warn_if_empty(self, batches: Iterable[Datagrams], warning: str) -> Iterator[Datagrams]:
        batch = None
        for batch in batches:
            yield batch
        if batch is None:
            self.warn(warning)

    def _set_marks_aside(self, items: Iterable[Datagrams | Mark]) -> Iterator[Datagrams]:
        count = 0
        for item in items:
            if not isinstance(item, Mark):
                yield item
            elif (count := count + 1) > MAX_MARKS:
                self.warn(f"only the first {MAX_MARKS:,} marks were read")
            elif count > len(self.marks):  # An earlier pass has already kept the others.
                self.marks.append(item)

    def __iter__(self) -> Iterator[Datagrams]:
        if self.is_flight_log:
            batches = self.flight_log.datagrams(heartbeats=self.heartbeats)
            yield from self._warn_if_empty(batches, "has no row with a time and a place")
            return
        with self._stream() as stream:
            items: Iterable[Datagrams | Mark]
            if self.format in _CAPTURE_READERS:
                items = self._captured(stream)
            else:
                items = self._warn_if_empty(
                    in_batches(_PDU_LOG_READERS[self.format](stream)), "holds no DIS"
                )
            yield from self._set_marks_aside(without_clock_steps(items, self.warn))


def keep_apart(recordings: Sequence[Recording]) -> None:
    """Gives the entities of flight logs IDs that no other input uses."""
    logs = [each for each in recordings if each.is_flight_log]
    taken: Taken = {}
    for capture in (each for each in recordings if logs and each not in logs):
        for batch in capture:
            pdus, _ = walk(batch)
            keys = np.unique(pdus.take(pdus.kind == layout.ENTITY_STATE).keys()).tolist()
            # The time span is empty, so that a log which states this ID itself may still use it.
            taken |= dict.fromkeys(keys, (math.inf, -math.inf))
    for log in logs:
        log.flight_log.track.number(taken, log.warn)


def merged(recordings: Sequence[Recording]) -> Iterator[Datagrams]:
    """Yields the datagrams of all the recordings in order of time.

    A recording without dates is taken to start with the earliest one that has them.
    """
    if len(recordings) == 1:
        yield from recordings[0]
        return
    readers = [iter(recording) for recording in recordings]
    pending = {
        index: batch for index, reader in enumerate(readers) if (batch := next(reader, None))
    }
    dated = min((b.time[0] for b in pending.values() if b.time[0] >= FIRST_DATE_S), default=0.0)
    shift = {index: dated * (batch.time[0] < FIRST_DATE_S) for index, batch in pending.items()}
    while pending:
        clocks = {i: np.maximum.accumulate(batch.time) + shift[i] for i, batch in pending.items()}
        # No later batch can hold anything before the earliest end of the pending batches.
        horizon, due, order = min(clock[-1] for clock in clocks.values()), [], []
        for index, clock in clocks.items():
            batch, cut = pending[index], int(clock.searchsorted(horizon, side="right"))
            due.append(batch.at_times(batch.time + shift[index]).take(slice(cut)).compact())
            order.append(clock[:cut])
            if rest := batch.take(slice(cut, None)) or next(readers[index], None):
                pending[index] = rest
            else:
                del pending[index]
        yield concatenate(due).take(np.concatenate(order).argsort(kind="stable"))
