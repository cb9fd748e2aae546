"""Linux's `recvmmsg` and `sendmmsg`: one system call for many datagrams."""

import ctypes
import errno
import functools
import itertools
import mmap
import os
import socket
import struct
import sys

from gateway.dis.datagrams import NO_ADDRESS, Datagram, PackedAddress, address_from_packed

# The layouts below are those of 64-bit little-endian machines.
IS_AVAILABLE = sys.platform == "linux" and sys.maxsize > 2**32 and sys.byteorder == "little"
# Enough to spread the fixed cost of converting on arrays. More than this is no quicker.
BATCH = 2048

# struct mmsghdr: name and its size, iovecs and their count, control and its size, flags, length.
_HEADER, _LENGTH_WORD = struct.Struct("8Q"), 7
_IOVEC = struct.Struct("2Q")
# For each datagram read: a timestamp message, room for a pktinfo message, and the sender.
_METADATA, _CONTROL_BYTES, _NAME_BYTES = struct.Struct("16xqq72s"), 72, 32
# For each message sent: its iovec, and a control message with the size of its segments.
_MESSAGE, _SEGMENT_MESSAGE_BYTES = struct.Struct("2QQiiH6x"), 18
# A little over 64 KiB, so that the slots' starts fall in different cache sets.
_SLOT_BYTES = 65536 + 320
_SLOT_STARTS = list(range(0, BATCH * _SLOT_BYTES, _SLOT_BYTES))
_SO_TIMESTAMPNS, _IP_PKTINFO, _UDP, _UDP_SEGMENT, _DONT_WAIT = 35, 8, 17, 103, 0x40
# Older kernels take 64 segments; each must fit the link, and all of them one IP packet.
_MAX_SEGMENTS, _LARGEST_SEGMENT, _MAX_SEGMENTED_BYTES = 64, 1400, 65000
_MAX_SENDERS = 4096

if IS_AVAILABLE:
    _libc = ctypes.CDLL(None, use_errno=True)


def _last_error() -> OSError:
    return OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _address_of(buffer: bytearray | mmap.mmap) -> int:
    return ctypes.addressof(ctypes.c_char.from_buffer(buffer))


@functools.cache
def _slots() -> mmap.mmap:
    """The receive buffers. All sockets share them, since a read copies the payloads out."""
    return mmap.mmap(-1, BATCH * _SLOT_BYTES, mmap.MAP_PRIVATE)


class _Addresses(dict[bytes, tuple[PackedAddress, PackedAddress]]):
    """Each sender and receiver, by the bytes in which the kernel gives them."""

    def __init__(self, is_ipv4: bool, own_port: int | None) -> None:
        self._is_ipv4, self._own_port = is_ipv4, own_port

    def __missing__(self, raw: bytes) -> tuple[PackedAddress, PackedAddress]:
        pktinfo, name = raw[:-_NAME_BYTES], raw[-_NAME_BYTES:]
        host, own = (name[4:8], pktinfo[24:28]) if self._is_ipv4 else (name[8:24], pktinfo[16:32])
        sender = address_from_packed(host, int.from_bytes(name[2:4]))
        receiver = (
            NO_ADDRESS if self._own_port is None else address_from_packed(own, self._own_port)
        )
        if len(self) >= _MAX_SENDERS:
            self.clear()
        self[raw] = sender, receiver
        return sender, receiver


class Reader:
    """Reads one socket. The address that a datagram was sent to costs a route lookup, so it is
    learnt only `with_receivers`."""

    def __init__(self, sock: socket.socket, with_receivers: bool) -> None:
        is_ipv4 = sock.family == socket.AF_INET
        sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        if is_ipv4:
            sock.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, with_receivers)
        else:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, with_receivers)
        self._addresses = _Addresses(is_ipv4, sock.getsockname()[1] if with_receivers else None)
        self._slots, self._metadata = _slots(), bytearray(BATCH * _METADATA.size)
        slots, metadata = _address_of(self._slots), _address_of(self._metadata)
        self._iovecs = bytearray().join(_IOVEC.pack(slots + at, 65536) for at in _SLOT_STARTS)
        iovecs, self._headers = _address_of(self._iovecs), bytearray()
        for index in range(BATCH):
            control, iovec = metadata + index * _METADATA.size, iovecs + index * _IOVEC.size
            name = control + _CONTROL_BYTES
            self._headers += _HEADER.pack(
                name, _NAME_BYTES, iovec, 1, control, _CONTROL_BYTES, 0, 0
            )
        self._blank = bytes(self._headers)
        self._lengths = memoryview(self._headers).cast("Q")[_LENGTH_WORD::8]
        headers = ctypes.c_void_p(_address_of(self._headers))
        self._receive = functools.partial(
            _libc.recvmmsg, sock.fileno(), headers, BATCH, _DONT_WAIT, None
        )

    def read(self, utc_offset: float) -> list[Datagram]:
        """Returns the waiting datagrams, each timed by the kernel's stamp minus `utc_offset`."""
        if (count := self._receive()) < 0:
            if ctypes.get_errno() in (errno.EAGAIN, errno.EINTR):
                return []
            raise _last_error()
        slots, addresses, datagrams = self._slots, self._addresses, []
        metadata = _METADATA.iter_unpack(self._metadata)
        for at, length, (s, ns, raw) in zip(_SLOT_STARTS[:count], self._lengths, metadata):  # noqa: B905
            sender, receiver = addresses[raw]
            arrival = s - utc_offset + ns * 1e-9
            datagrams.append(Datagram(slots[at : at + length], arrival, sender, receiver))
        # The kernel has shortened the sizes in these headers to what it used.
        used = count * _HEADER.size
        self._headers[:used] = self._blank[:used]
        return datagrams


def can_segment(sock: socket.socket) -> bool:
    """A kernel without UDP_SEGMENT would ignore the request and send one long datagram."""
    try:
        sock.getsockopt(_UDP, _UDP_SEGMENT)
    except OSError:
        return False
    return True


def _socket_address(target: tuple[str, int] | tuple[str, int, int, int]) -> bytes:
    family = socket.AF_INET if len(target) == 2 else socket.AF_INET6
    head = struct.pack("H", family) + target[1].to_bytes(2)
    host = socket.inet_pton(family, target[0].partition("%")[0])
    if len(target) == 2:
        return head + host + bytes(8)
    return head + bytes(4) + host + struct.pack("I", target[3])


def _runs(payloads: list[bytes]) -> list[tuple[int, int]]:
    """The size and count of the datagrams in each message, if equal neighbours share one."""
    runs = []
    for size, equal in itertools.groupby(map(len, payloads)):
        count = len(list(equal))
        if count > 1:
            limit = _MAX_SEGMENTED_BYTES // size if 0 < size <= _LARGEST_SEGMENT else 1
            limit = min(limit, _MAX_SEGMENTS)
            whole, count = divmod(count, limit)
            runs += [(size, limit)] * whole
        if count:
            runs.append((size, count))
    return runs


class Writer:
    """Writes to one socket: to `target`, or with None to where it is connected."""

    def __init__(
        self,
        sock: socket.socket,
        target: tuple[str, int] | tuple[str, int, int, int] | None,
        segmented: bool,
    ) -> None:
        self._sock, self.segmented = sock, segmented
        self._name = bytearray(_socket_address(target) if target else b"")
        self._messages = bytearray(BATCH * _MESSAGE.size)
        name, first = _address_of(self._name) if target else 0, _address_of(self._messages)
        control_bytes = (_MESSAGE.size - _IOVEC.size) * segmented
        self._headers = bytearray().join(
            _HEADER.pack(name, len(self._name), at, 1, at + _IOVEC.size, control_bytes, 0, 0)
            for at in range(first, first + len(self._messages), _MESSAGE.size)
        )
        self._headers_at = ctypes.c_void_p(_address_of(self._headers))

    def write(self, payloads: list[bytes]) -> int:
        """Sends up to BATCH payloads, and returns how many went. It raises only if none did."""
        runs = _runs(payloads) if self.segmented else [(len(each), 1) for each in payloads]
        data = bytearray().join([*payloads, b"\0"])  # An empty buffer has no address.
        at, messages, pack = _address_of(data), [], _MESSAGE.pack
        for size, count in runs:
            segment = size if count > 1 else 0
            messages.append(
                pack(at, size * count, _SEGMENT_MESSAGE_BYTES, _UDP, _UDP_SEGMENT, segment)
            )
            at += size * count
        self._messages[: len(runs) * _MESSAGE.size] = b"".join(messages)
        sent = _libc.sendmmsg(self._sock.fileno(), self._headers_at, len(runs), _DONT_WAIT)
        if sent < 0:
            raise _last_error()
        return len(payloads) if sent == len(runs) else sum(count for _, count in runs[:sent])
