"""Opens any recording by what it holds, and merges several by time."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from gateway.capture.read import binary_logs, flight_logs, packets, pcap, text_logs
from gateway.capture.read.foreign import foreign_kind
from gateway.capture.read.sources import Source, is_pipe, name_of
from gateway.capture.read.steady import steadied
from gateway.capture.read.stream import CHUNK_BYTES, Stream, in_batches
from gateway.dis import layout
from gateway.dis.buffers import ints
from gateway.dis.datagrams import FIRST_DATE_S, Datagrams, concatenate
from gateway.dis.walker import walk
from gateway.errors import InputError
from gateway.formats.logs.titles import TrackOptions
from gateway.formats.logs.track import Taken
from gateway.text import encoding_of

KNOWN = (
    "pcap, pcapng, Open-DIS .dislog, KDIS log, DiSCO session, raw PDUs, GPX, ACMI, ArduPilot .log,"
    " and CSV or JSON Lines with time, latitude and longitude; each may be in gzip, zip, xz, bzip2"
    " or zstd"
)


def _one_frame(stream: Stream) -> Iterator[pcap.Frames]:
    data = np.frombuffer(stream.buffer, np.uint8)
    yield pcap.Frames(data, ints([0]), ints([len(data)]), np.zeros(1), ints([packets.ETHERNET]))


def _is_one_frame(stream: Stream) -> bool:
    if not stream.at_end or not 42 < len(stream.buffer) < 65600:
        return False
    return bool(packets.Unpacker(None, lambda _: None).datagrams(next(_one_frame(stream))))


_FRAMED = {"pcap": pcap.read_pcap, "pcapng": pcap.read_pcapng, "Ethernet frame": _one_frame}
_LOGGED = {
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
    foreign = foreign_kind(head)
    if not foreign and (log := flight_logs.format_of(text, options)):
        return log
    what = foreign or ("is not a known kind of recording" if head else "is empty")
    raise InputError(f"{stream.name}: {what}. Known: {KNOWN}")


class Recording:
    """A file can be read again and again, and a pipe once. Each warning is given once."""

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
        self._tell, self._told = warn, set[str]()
        self.other_packets = 0
        # Whether a flight log's entities are kept alive between rows that are far apart.
        self.heartbeats = False
        with contextlib.ExitStack() as opened:
            source = opened.enter_context(Source(path, self.name))
            stream = Stream(source, self.warn)
            self.format, self.packing = _format_of(stream, self._track), source.packing
            self._begun = (opened.pop_all(), stream) if self.is_pipe else None
        stream.is_live = self.is_pipe and self.format in _FRAMED and not self.packing
        if port is not None and self.format not in _FRAMED:
            self.warn("this format holds no ports, so --port has no effect")
        self.is_flight_log = self.format not in _FRAMED and self.format not in _LOGGED
        if self._track.columns and not self.is_flight_log and not self._track.are_shared:
            self.warn("this format has no columns, so --column has no effect")

    def warn(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            self._tell(f"{self.name}: {message}")

    @contextlib.contextmanager
    def _stream(self) -> Iterator[Stream]:
        if not self.is_pipe:
            with Source(self.path, self.name) as source:
                stream = Stream(source, self.warn)
                stream.advance(0)
                yield stream
        elif self._begun:
            (opened, stream), self._begun = self._begun, None
            with opened:
                yield stream
        else:
            raise InputError(f"{self.name}: a pipe can be read only once")

    @functools.cached_property
    def flight_log(self) -> flight_logs.FlightLog:
        with self._stream() as stream:
            return flight_logs.FlightLog(stream, self.format, self._track)

    def _unpacked(self, stream: Stream) -> Iterator[Datagrams]:
        unpacker = packets.Unpacker(self._port, self.warn)
        yield from map(unpacker.datagrams, _FRAMED[self.format](stream))
        self.other_packets = unpacker.other_packets
        unpacker.finish()

    def _or_warning(self, batches: Iterable[Datagrams], warning: str) -> Iterator[Datagrams]:
        batch = None
        for batch in batches:
            yield batch
        if batch is None:
            self.warn(warning)

    def __iter__(self) -> Iterator[Datagrams]:
        if self.is_flight_log:
            batches = self.flight_log.datagrams(heartbeats=self.heartbeats)
            yield from self._or_warning(batches, "has no row with a time and a place")
            return
        with self._stream() as stream:
            if self.format in _FRAMED:
                batches = filter(len, self._unpacked(stream))
            else:
                batches = self._or_warning(in_batches(_LOGGED[self.format](stream)), "holds no DIS")
            yield from steadied(batches, self.warn)


def keep_apart(recordings: Sequence[Recording]) -> None:
    """Numbers the entities of flight logs so that none takes the ID of another input's."""
    logs = [each for each in recordings if each.is_flight_log]
    taken: Taken = {}
    for capture in (each for each in recordings if logs and each not in logs):
        for batch in capture:
            pdus, _ = walk(batch)
            keys = np.unique(pdus.take(pdus.kind == layout.ENTITY_STATE).keys()).tolist()
            # With no time of its own, so that a log may still state the ID on purpose.
            taken |= dict.fromkeys(keys, (math.inf, -math.inf))
    for log in logs:
        log.flight_log.track.number(taken, log.warn)


def merged(recordings: Sequence[Recording]) -> Iterator[Datagrams]:
    """In order of time. A recording without dates starts with the earliest that has them."""
    if len(recordings) == 1:
        yield from recordings[0]
        return
    readers = [iter(recording) for recording in recordings]
    heads = {index: batch for index, reader in enumerate(readers) if (batch := next(reader, None))}
    dated = min((b.time[0] for b in heads.values() if b.time[0] >= FIRST_DATE_S), default=0.0)
    shift = {index: dated * (batch.time[0] < FIRST_DATE_S) for index, batch in heads.items()}
    while heads:
        clocks = {i: np.maximum.accumulate(batch.time) + shift[i] for i, batch in heads.items()}
        horizon, due, order = min(clock[-1] for clock in clocks.values()), [], []
        for index, clock in clocks.items():
            batch, cut = heads[index], int(clock.searchsorted(horizon, side="right"))
            due.append(batch.at_times(batch.time + shift[index]).take(slice(cut)).compact())
            order.append(clock[:cut])
            if rest := batch.take(slice(cut, None)) or next(readers[index], None):
                heads[index] = rest
            else:
                del heads[index]
        yield concatenate(due).take(np.concatenate(order).argsort(kind="stable"))
