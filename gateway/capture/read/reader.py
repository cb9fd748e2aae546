"""Opens any recording by what it holds, and merges several by time."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from gateway.capture.read import binary_logs, packets, pcap, text_logs
from gateway.capture.read.stream import Stream, in_batches
from gateway.capture.read.tracks.columns import TrackOptions
from gateway.capture.read.tracks.pdus import read_track
from gateway.capture.read.tracks.rows import track_format
from gateway.dis.buffers import ints
from gateway.dis.datagrams import FIRST_DATE_S, Datagrams, concatenate
from gateway.errors import InputError
from gateway.text import count_of, encoding_of

KNOWN = (
    "pcap, pcapng, Open-DIS .dislog, KDIS log, DiSCO session, raw PDUs, and CSV or JSON Lines"
    " tracks with time, latitude and longitude; each may be gzipped"
)


def _one_frame(stream: Stream) -> Iterator[pcap.Frames]:
    data = np.frombuffer(stream.buffer, np.uint8)
    yield pcap.Frames(data, ints([0]), ints([len(data)]), np.zeros(1), ints([packets.ETHERNET]))


def _is_one_frame(stream: Stream) -> bool:
    if not stream.at_end or not 42 < len(stream.buffer) < 65600:
        return False
    return bool(packets.Unpacker(None).datagrams(next(_one_frame(stream))))


_FRAMED = {"pcap": pcap.read_pcap, "pcapng": pcap.read_pcapng, "Ethernet frame": _one_frame}
_LOGGED = {
    "dislog": text_logs.read_dislog,
    "KDIS log": text_logs.read_kdis_log,
    "DiSCO session": binary_logs.read_disco,
    "raw PDUs": binary_logs.read_raw,
}


def _format_of(stream: Stream) -> str:
    head = stream.buffer
    if head[:4] in pcap.PCAP_MAGIC or head[:4] == pcap.PCAPNG_MAGIC:
        return "pcapng" if head[:4] == pcap.PCAPNG_MAGIC else "pcap"
    if binary_logs.is_disco(head):
        return "DiSCO session"
    if _is_one_frame(stream):
        return "Ethernet frame"
    if binary_logs.is_raw(head):
        return "raw PDUs"
    text = head.decode(encoding_of(head), "replace")
    if text_logs.is_dislog(text) or text_logs.is_kdis_log(text):
        return "dislog" if text_logs.is_dislog(text) else "KDIS log"
    if track := track_format(text):
        return track
    what = "is not a known kind of recording" if head else "is empty"
    raise InputError(f"{stream.path}: {what}. Known: {KNOWN}")


class Recording:
    """Each iteration reads the file afresh, and each warning is given once."""

    def __init__(
        self,
        path: Path,
        warn: Callable[[str], None],
        port: int | None = None,
        track: TrackOptions | None = None,
    ) -> None:
        self.path, self._port, self._track = path, port, track or TrackOptions()
        self._tell, self._told = warn, set[str]()
        self.other_packets = 0
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not a regular file")
        with contextlib.closing(Stream(path, self._warn)) as stream:
            self.format, self.is_gzipped = _format_of(stream), stream.is_gzipped
        if port is not None and self.format not in _FRAMED:
            self._warn(f"{path}: this format holds no ports, so --port has no effect")

    def _warn(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            self._tell(message)

    def _unpacked(self, stream: Stream) -> Iterator[Datagrams]:
        unpacker = packets.Unpacker(self._port)
        yield from map(unpacker.datagrams, _FRAMED[self.format](stream))
        self.other_packets = unpacker.other_packets
        for link in unpacker.unknown_links:
            stream.warn(f"packets of link type {link} cannot be read, and were skipped")
        if incomplete := unpacker.incomplete_packets:
            stream.warn(f"{count_of(incomplete, 'fragmented packet')} never came whole")

    def __iter__(self) -> Iterator[Datagrams]:
        with contextlib.closing(Stream(self.path, self._warn)) as stream:
            if self.format in _FRAMED:
                batches = self._unpacked(stream)
            elif self.format in _LOGGED:
                batches = in_batches(_LOGGED[self.format](stream))
            else:
                batches = read_track(stream, self.format, self._track)
            empty = True
            for batch in filter(len, batches):
                empty = False
                yield batch
            if empty:
                stream.warn("holds no DIS" + (f" on port {self._port}" if self._port else ""))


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
