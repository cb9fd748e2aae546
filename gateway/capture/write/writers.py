"""The formats that `convert` writes. Each turns batches of datagrams into the bytes of a file."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from gateway.capture.read.marks import Mark, with_marks
from gateway.capture.write import acmi, framing, tables
from gateway.dis.datagrams import Datagrams
from gateway.engine.counters import Notify

Writer = Callable[[Iterable[Datagrams], Notify], Iterator[bytes]]


def _pcap(batches: Iterable[Datagrams], notify: Notify) -> Iterator[bytes]:
    yield framing.pcap_header()
    yield from (framing.pcap_records(batch).tobytes() for batch in batches)


def write_pcapng(
    batches: Iterable[Datagrams], notify: Notify, marks: Sequence[Mark] = ()
) -> Iterator[bytes]:
    """Keeps each datagram's endpoint and stored frame. `marks` may grow as batches are read."""
    header, written = framing.PcapngHeader(), 0
    for item in with_marks(batches, marks):
        if isinstance(item, Mark):
            blocks = framing.mark_block(item)
        else:
            blocks = framing.pcapng_blocks(item, header)
        if not len(header):
            header.interface_of(None)
        yield header.data[written:] + blocks
        written = len(header.data)
    if not written:
        header.interface_of(None)
        yield header.data


CAPTURE_WRITERS: dict[str, Writer] = {".pcap": _pcap, ".pcapng": write_pcapng}
# These show places, so they take batches in the standard frame.
TABLE_WRITERS: dict[str, Writer] = {
    ".csv": tables.write_csv,
    ".jsonl": tables.write_json_lines,
    ".acmi": acmi.write_acmi,
}
