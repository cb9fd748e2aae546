"""Wraps datagrams in the Ethernet, IP and UDP headers and the records of pcap and pcapng."""

import functools
import math
import struct
from collections.abc import Callable, Iterable

import numpy as np

from gateway.capture.read import layers, packets, pcap
from gateway.capture.read.endpoints import RecordedEndpoint
from gateway.capture.read.marks import MARK_PACKET, Mark
from gateway.dis.buffers import Bytes
from gateway.dis.datagrams import (
    IPV4_MAPPED,
    NO_ADDRESS,
    Datagram,
    Datagrams,
    PackedAddress,
    address_from_text,
)
from gateway.logs import log

# This replaces an address that the input did not record. Wireshark recognises DIS by the port.
_PLACEHOLDER_ADDRESS = address_from_text("127.0.0.1", packets.DIS_PORT)
_SNAP_LENGTH = 262144
_MAX_IPV4_PAYLOAD, _MAX_IPV6_PAYLOAD = 65507, 65527
# The reader follows 4,096 interfaces in a file.
_MAX_INTERFACES = 4000
_UNNAMED = RecordedEndpoint("dis")
_MAX_TIME_S = 2.0**32 - 1
_TWO_WORDS, _PACKET_BLOCK_BYTES = struct.Struct("<2I"), 32

# A record's bytes before its time, between its time and its frame, and after its frame.
Wrapping = tuple[bytes, bytes, bytes]


def _checksum(data: bytes) -> int:
    """The Internet checksum, never 0. A ones' complement sum is the remainder modulo 0xFFFF."""
    return 0xFFFF - int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF


@functools.lru_cache(4096)
def _ipv4_headers(sender: PackedAddress, receiver: PackedAddress, size: int) -> bytes:
    """Returns the Ethernet, IPv4 and UDP headers, or no bytes if the datagram needs IPv6."""
    ends = [_PLACEHOLDER_ADDRESS if end == NO_ADDRESS else end for end in (sender, receiver)]
    if size > _MAX_IPV4_PAYLOAD or any(e[0] or e[1] >> 32 << 32 != IPV4_MAPPED for e in ends):
        return b""
    ip = struct.pack(">HH4xBB", 0x4500, size + 28, 64, layers.UDP)
    hosts = struct.pack(">II", *(end[1] & 0xFFFFFFFF for end in ends))
    checksum = _checksum(ip + hosts) % 0xFFFF
    udp = struct.pack(">HHH2x", ends[0][2], ends[1][2], size + 8)
    return struct.pack(">12xH", layers.IPV4) + ip + checksum.to_bytes(2) + hosts + udp


def _ipv6_headers(sender: PackedAddress, receiver: PackedAddress, payload: bytes) -> bytes:
    sender, receiver = (
        _PLACEHOLDER_ADDRESS if end == NO_ADDRESS else end for end in (sender, receiver)
    )
    payload = payload[:_MAX_IPV6_PAYLOAD]
    hosts = struct.pack(">4q", *sender[:2], *receiver[:2])
    udp = struct.pack(">HHH", sender[2], receiver[2], len(payload) + 8)
    checksum = _checksum(hosts + struct.pack(">HH", layers.UDP, len(payload) + 8) + udp + payload)
    ip = struct.pack(">12xHIHBB", layers.IPV6, 6 << 28, len(payload) + 8, layers.UDP, 64)
    return ip + hosts + udp + checksum.to_bytes(2)


def _records(
    datagrams: Iterable[Datagram],
    utc_offset: float,
    high_word_us: int,
    wrapping: Callable[[int], Wrapping],
) -> list[bytes]:
    """Returns one file record for each datagram, holding its time and an Ethernet frame.

    The time is two words: the first counts units of `high_word_us`, and the second microseconds.
    `wrapping` gives the rest of the record for a frame's length. This avoids NumPy, because the
    recorder runs only now and then, and NumPy with cold caches would delay live traffic.
    """
    records, last, join, pack = [], None, b"".join, _TWO_WORDS.pack
    for payload, time, sender, receiver in datagrams:
        if (sender, receiver, len(payload)) != last:
            last = sender, receiver, len(payload)
            if not (headers := _ipv4_headers(*last)):
                # IPv6 headers hold a checksum of the payload, so they cannot be reused.
                headers, last = _ipv6_headers(sender, receiver, payload), None
            opening, lengths, closing = wrapping(len(headers) + len(payload))
        if not 0.0 <= (time := time + utc_offset) <= _MAX_TIME_S:
            time = _MAX_TIME_S if time > 0 else 0.0
        high, low = divmod(math.floor(time * 1e6 + 0.5), high_word_us)
        records.append(join((opening, pack(high, low), lengths, headers, payload, closing)))
    return records


def pcap_header() -> bytes:
    return struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, _SNAP_LENGTH, packets.ETHERNET)


def _pcap_wrapping(length: int) -> Wrapping:
    return b"", _TWO_WORDS.pack(length, length), b""


def pcap_records(batch: Datagrams) -> Bytes:
    records = _records(batch, 0.0, 10**6, _pcap_wrapping)
    return np.frombuffer(b"".join(records), np.uint8)


def _block(kind: int, body: bytes) -> bytes:
    size = struct.pack("<I", len(body) + 12)
    return struct.pack("<I", kind) + size + body + size


def _options(*values: tuple[int, bytes]) -> bytes:
    """Returns a block's options, each given as a code and a value, and the end of the list."""
    options = b""
    for code, value in values:
        options += struct.pack("<HH", code, len(value)) + value + bytes(-len(value) % 4)
    return options + bytes(4)


def mark_block(mark: Mark) -> bytes:
    """Returns a packet of the first interface, with the mark's text as its comment."""
    time = divmod(round(min(max(mark.time, 0.0), _MAX_TIME_S) * 1e6), 1 << 32)
    size = len(MARK_PACKET)
    packet = struct.pack("<5I", 0, *time, size, size) + MARK_PACKET + bytes(-size % 4)
    comment = pcap.COMMENT_OPTION, mark.text.encode(errors="replace")
    return _block(pcap.PACKET, packet + _options(comment))


class PcapngHeader:
    """A pcapng file's section header and its interfaces, one for each endpoint and frame.

    `data` grows when an interface is added. A writer must write what it has not yet written of it
    before each packet.
    """

    def __init__(self) -> None:
        self.data = _block(pcap.SECTION, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
        self._numbers: dict[tuple[str, tuple[bytes, ...]], int] = {}

    def __len__(self) -> int:
        return len(self._numbers)

    def interface_of(self, endpoint: RecordedEndpoint | None) -> int:
        """Returns the number of an endpoint's interface, which is added if it is new."""
        endpoint = endpoint or _UNNAMED
        if (key := (endpoint.name, endpoint.comments)) in self._numbers:
            return self._numbers[key]
        if len(self) >= _MAX_INTERFACES and endpoint is not _UNNAMED:
            log.warning("a recording holds %d frames at most; no more are stored", _MAX_INTERFACES)
            return self.interface_of(None)
        name = pcap.NAME_OPTION, endpoint.name.encode(errors="replace")
        options = _options(name, *((pcap.COMMENT_OPTION, each) for each in endpoint.comments))
        link = struct.pack("<H2xI", packets.ETHERNET, _SNAP_LENGTH)
        self.data += _block(pcap.INTERFACE, link + options)
        return self._numbers.setdefault(key, len(self))


@functools.lru_cache(4096)
def _pcapng_wrapping(interface: int, length: int) -> Wrapping:
    size = _PACKET_BLOCK_BYTES + length + -length % 4
    opening = struct.pack("<3I", pcap.PACKET, size, interface)
    return opening, _TWO_WORDS.pack(length, length), bytes(-length % 4) + size.to_bytes(4, "little")


def packet_blocks(datagrams: Iterable[Datagram], interface: int, utc_offset: float) -> list[bytes]:
    """Returns a pcapng block for each datagram. Adding `utc_offset` makes a time a Unix time."""
    return _records(datagrams, utc_offset, 1 << 32, functools.partial(_pcapng_wrapping, interface))


def pcapng_blocks(batch: Datagrams, header: PcapngHeader) -> bytes:
    """Returns a batch's packet blocks, and adds the interfaces that they need to `header`."""
    blocks = np.empty(len(batch), object)
    for endpoint, rows in batch.rows_by_endpoint():
        own = packet_blocks(batch.take(rows), header.interface_of(endpoint), 0.0)
        blocks[rows] = np.array(own, object)
    return b"".join(blocks.tolist())
