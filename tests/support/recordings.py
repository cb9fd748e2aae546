"""Recordings with marks in them."""

from gateway.capture.read.marks import Mark
from gateway.capture.write.framing import PcapngHeader, mark_block, packet_blocks
from gateway.dis.datagrams import Datagram

BEGAN = 1_772_361_000.0  # 2026-03-01 10:30:00 UTC


def with_marks(path, rows):
    """Each row is seconds, and then a payload or the text of a mark."""
    header = PcapngHeader()
    interface = header.interface_of(None)
    blocks = [
        mark_block(Mark(BEGAN + seconds, item))
        if isinstance(item, str)
        else packet_blocks([Datagram(item, seconds)], interface, BEGAN)[0]
        for seconds, item in rows
    ]
    path.write_bytes(header.data + b"".join(blocks))
    return path
