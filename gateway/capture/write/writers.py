"""The formats that `convert` writes. Each turns batches of datagrams into the bytes of a file."""

from collections.abc import Callable, Iterable, Iterator

from gateway.capture.write import acmi, framing, tables
from gateway.dis.datagrams import Datagrams
from gateway.engine.counters import Notify

Writer = Callable[[Iterable[Datagrams], Notify], Iterator[bytes]]


def _pcap(batches: Iterable[Datagrams], notify: Notify) -> Iterator[bytes]:
    yield framing.pcap_header()
    yield from (framing.pcap_records(batch).tobytes() for batch in batches)


def _pcapng(batches: Iterable[Datagrams], notify: Notify) -> Iterator[bytes]:
    yield framing.pcapng_header()
    yield from map(framing.pcapng_blocks, batches)


CAPTURE_WRITERS: dict[str, Writer] = {".pcap": _pcap, ".pcapng": _pcapng}
TABLE_WRITERS: dict[str, Writer] = {
    ".csv": tables.write_csv,
    ".jsonl": tables.write_json_lines,
    ".acmi": acmi.write_acmi,
}
