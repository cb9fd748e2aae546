"""Wraps datagrams in the Ethernet, IP and UDP headers and the records of pcap and pcapng."""

import struct
from collections.abc import Sequence

import numpy as np

from gateway.capture.read import packets, pcap
from gateway.dis.buffers import (
    Array,
    Bytes,
    Ints,
    any_along,
    copy_spans,
    some,
    starts_of,
    where,
    window,
)
from gateway.dis.datagrams import IPV4_MAPPED, Datagrams, address_from_text

# For addresses that a format did not record. Wireshark knows DIS by this port.
_STAND_IN = address_from_text("127.0.0.1", packets.DIS_PORT)
_SNAP_LENGTH = 262144
_IPV4_HEADERS, _IPV6_HEADERS, _LARGEST_IPV4_PAYLOAD = 42, 62, 65507
_NAME_OPTION = 2


def _checksum(words: Array) -> Array:
    total = words.sum(axis=-1, dtype=np.int64)
    total = (total & 0xFFFF) + (total >> 16)
    folded: Array = ~((total & 0xFFFF) + (total >> 16)) & 0xFFFF
    return folded


def _ipv4_headers(sender: Ints, receiver: Ints, length: Ints) -> Bytes:
    words = np.zeros((len(length), _IPV4_HEADERS // 2), np.int64)
    words[:, [6, 7, 11]] = packets.IPV4, 0x4500, 64 << 8 | packets.UDP
    words[:, 8], words[:, 19] = length + 28, length + 8
    for side, address in enumerate((sender, receiver)):
        words[:, 13 + 2 * side], words[:, 14 + 2 * side] = (
            address[:, 1] >> 16 & 0xFFFF,
            address[:, 1] & 0xFFFF,
        )
        words[:, 17 + side] = address[:, 2]
    words[:, 12] = _checksum(words[:, 7:17])
    return words.astype(">u2").view(np.uint8)


def _ipv6_headers(sender: Ints, receiver: Ints, payload: bytes) -> Bytes:
    hosts = struct.pack(">4q", *sender[:2], *receiver[:2])
    udp = struct.pack(">HHH", sender[2], receiver[2], len(payload) + 8)
    summed = hosts + struct.pack(">HH", packets.UDP, len(payload) + 8) + udp + payload + b"\0"
    checksum = int(_checksum(np.frombuffer(summed, ">u2", len(summed) // 2))) or 0xFFFF
    ip = struct.pack(">12xHIHBB", packets.IPV6, 6 << 28, len(payload) + 8, packets.UDP, 64)
    return np.frombuffer(ip + hosts + udp + checksum.to_bytes(2), np.uint8)


def _records(batch: Datagrams, head_words: int, is_block: bool) -> tuple[Bytes, Ints, Ints, Ints]:
    """A buffer with room for each record's head; and each record's start, size and frame length."""
    receiver = batch.sender * 0 if batch.receiver is None else batch.receiver
    sender, receiver = (
        np.where(any_along(a, 1)[:, None], a, _STAND_IN) for a in (batch.sender, receiver)
    )
    is_ipv4 = batch.length <= _LARGEST_IPV4_PAYLOAD
    for address in (sender, receiver):
        is_ipv4 &= (address[:, 0] == 0) & (address[:, 1] >> 32 << 32 == IPV4_MAPPED)
    headers = np.where(is_ipv4, _IPV4_HEADERS, _IPV6_HEADERS)
    frame = headers + batch.length
    size = 4 * head_words + frame + (-frame % 4 + 4 if is_block else 0)
    start, out = starts_of(size), np.zeros(int(size.sum()), np.uint8)
    at = start + 4 * head_words
    copy_spans(out, at + headers, batch.data, batch.start, batch.length)
    if some(is_ipv4):
        _put_rows(
            out,
            at[is_ipv4],
            _ipv4_headers(sender[is_ipv4], receiver[is_ipv4], batch.length[is_ipv4]),
        )
    rows = where(~is_ipv4)
    for row, payload in zip(rows.tolist(), batch.take(rows).payloads(), strict=True):
        out[at[row] :][:_IPV6_HEADERS] = _ipv6_headers(sender[row], receiver[row], payload[:65527])
    return out, start, size, frame


def _put_rows(out: Bytes, at: Ints, rows: Array) -> None:
    block = np.dtype(f"V{rows.shape[1] * rows.itemsize}")
    window(out, block)[at] = np.ascontiguousarray(rows).view(block)[:, 0]


def _microseconds(batch: Datagrams) -> Ints:
    microseconds: Ints = np.rint(np.clip(batch.time, 0, 2**32 - 1) * 1e6).astype(np.int64)
    return microseconds


def pcap_header() -> bytes:
    return struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, _SNAP_LENGTH, packets.ETHERNET)


def pcap_records(batch: Datagrams) -> Bytes:
    out, start, _, frame = _records(batch, 4, is_block=False)
    head = np.stack([*np.divmod(_microseconds(batch), 10**6), frame, frame], axis=1)
    _put_rows(out, start, head.astype("<u4"))
    return out


def _block(kind: int, body: bytes) -> bytes:
    size = struct.pack("<I", len(body) + 12)
    return struct.pack("<I", kind) + size + body + size


def pcapng_header(interfaces: Sequence[str] = ("dis",)) -> bytes:
    blocks = [_block(pcap.SECTION, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))]
    for name in map(str.encode, interfaces):
        option = struct.pack("<HH", _NAME_OPTION, len(name)) + name + bytes(-len(name) % 4 + 4)
        blocks.append(
            _block(pcap.INTERFACE, struct.pack("<H2xI", packets.ETHERNET, _SNAP_LENGTH) + option)
        )
    return b"".join(blocks)


def pcapng_blocks(batch: Datagrams, interface: Ints | int = 0) -> tuple[Bytes, Ints]:
    """The blocks end to end, and where each ends."""
    out, start, size, frame = _records(batch, 7, is_block=True)
    time = _microseconds(batch)
    head = np.broadcast_arrays(
        pcap.PACKET, size, interface, time >> 32, time & 0xFFFFFFFF, frame, frame
    )
    _put_rows(out, start, np.stack(head, axis=1).astype("<u4"))
    window(out, np.dtype("<u4"))[start + size - 4] = size
    return out, start + size
