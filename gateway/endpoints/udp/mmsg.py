"""Linux's `recvmmsg` and `sendmmsg`, with their structures laid out in NumPy arrays."""

import ctypes
import errno
import mmap
import os
import socket
import sys

import numpy as np

from gateway.dis.buffers import Array, Bytes, Ints, expand, gather_spans, some, where
from gateway.dis.datagrams import IPV4_MAPPED, Datagrams

# The layouts below are those of 64-bit little-endian machines.
IS_AVAILABLE = sys.platform == "linux" and sys.maxsize > 2**32 and sys.byteorder == "little"
BATCH = 4096
_MOST_IN_A_CALL = 1024

# A struct mmsghdr as eight 64-bit words.
_NAME, _NAME_LENGTH, _IOV, _IOV_COUNT, _CONTROL, _CONTROL_LENGTH, _FLAGS, _LENGTH = range(8)
# A datagram's first bytes go to a small dense array, and only the rest to a slot that fits any.
# Slots are a little over 64 KiB, so that their starts fall in different cache sets.
_HEAD_BYTES, _SLOT_BYTES = 192, 65536 + 320
_SO_TIMESTAMPNS, _IP_PKTINFO, _UDP_SEGMENT, _DONT_WAIT = 35, 8, 103, 0x40
# Older kernels take 64 segments; each must fit the link, and all of them one IP packet.
_MOST_SEGMENTS, _LARGEST_SEGMENT, _MOST_SEGMENTED_BYTES = 64, 1400, 65000

if IS_AVAILABLE:
    _libc = ctypes.CDLL(None, use_errno=True)
    _libc.sendmmsg.argtypes = ctypes.c_int, ctypes.c_void_p, ctypes.c_uint, ctypes.c_int
    _libc.recvmmsg.argtypes = (*_libc.sendmmsg.argtypes, ctypes.c_void_p)


def _last_error() -> OSError:
    return OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _row_addresses(array: Array) -> Ints:
    return array.ctypes.data + array.strides[0] * np.arange(len(array))


def ask_for_arrival_times(sock: socket.socket) -> None:
    sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)


def ask_for_receivers(sock: socket.socket, wanted: bool) -> None:
    """The address that each datagram was sent to costs a route lookup, so only on request."""
    if sock.family == socket.AF_INET:
        sock.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, wanted)
    else:
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, wanted)


def _addresses(raw: Bytes, ipv4_at: int, ipv6_at: int, is_ipv4: bool, port: Ints | int) -> Ints:
    addresses = np.zeros((len(raw), 3), np.int64)
    addresses[:, 2] = port
    if is_ipv4:
        addresses[:, 1] = raw[:, ipv4_at : ipv4_at + 4].view(">u4")[:, 0]
        addresses[:, 1] |= IPV4_MAPPED
    else:
        addresses[:, :2] = raw[:, ipv6_at : ipv6_at + 16].view(">i8")
    return addresses


class BatchReader:
    """One serves every socket: a batch is copied out before `read` returns."""

    def __init__(self) -> None:
        memory = mmap.mmap(-1, BATCH * _SLOT_BYTES, mmap.MAP_PRIVATE)
        self._memory = np.frombuffer(memory, np.uint8)
        self._slots = self._memory.reshape(BATCH, _SLOT_BYTES)
        self._names = np.zeros((BATCH, 32), np.uint8)
        self._ports = self._names.view(">u2")[:, 1]
        # A timestamp message of 32 bytes, then perhaps one with the receiving address.
        self._controls = np.zeros((BATCH, 80), np.uint8)
        self._clock = self._controls.view(np.int64)[:, 2:4]
        self._heads = np.zeros((BATCH, _HEAD_BYTES), np.uint8)
        self._vectors = np.tile([0, _HEAD_BYTES, 0, 65536 - _HEAD_BYTES], (BATCH, 1))
        self._vectors[:, 0] = _row_addresses(self._heads)
        self._vectors[:, 2] = _row_addresses(self._slots) + _HEAD_BYTES
        self._blank = np.zeros((BATCH, 8), np.int64)
        for field, array in ((_NAME, self._names), (_CONTROL, self._controls)):
            self._blank[:, field], self._blank[:, field + 1] = _row_addresses(array), array.shape[1]
        self._blank[:, _IOV], self._blank[:, _IOV_COUNT] = _row_addresses(self._vectors), 2
        self._headers = self._blank.copy()
        self._headers_at = self._headers.ctypes.data
        self._counting = np.arange(BATCH)

    def _receive(self, fd: int) -> int:
        total = 0
        while total < BATCH:
            at = self._headers_at + 64 * total
            count = _libc.recvmmsg(fd, at, _MOST_IN_A_CALL, _DONT_WAIT, None)
            if count < 0 and not total and ctypes.get_errno() not in (errno.EAGAIN, errno.EINTR):
                raise _last_error()
            total += max(count, 0)
            if count < _MOST_IN_A_CALL:
                break
        return total

    def read(self, fd: int, is_ipv4: bool, port: int | None, utc_offset: float) -> Datagrams | None:
        """With the socket's `port`, also the addresses that the datagrams were sent to."""
        if not (count := self._receive(fd)):
            return None
        length = self._headers[:count, _LENGTH].copy()
        self._headers[:count] = self._blank[:count]
        if (longest := int(length.max())) <= _HEAD_BYTES:
            data, start = self._heads[:count, :longest].flatten(), self._counting[:count] * longest
        else:
            self._slots[:count, :_HEAD_BYTES] = self._heads[:count]
            data, start = gather_spans(self._memory, self._counting[:count] * _SLOT_BYTES, length)
        seconds, nanoseconds = self._clock[:count].T
        time = (seconds - utc_offset) + nanoseconds * 1e-9
        sender = _addresses(self._names[:count], 4, 8, is_ipv4, self._ports[:count])
        receiver = (
            None if port is None else _addresses(self._controls[:count], 56, 48, is_ipv4, port)
        )
        return Datagrams(data, start, length, time, sender, receiver)


def _segment_runs(length: Ints) -> Ints:
    """Where each message starts, if neighbours of equal length share one."""
    opens = np.empty(len(length), np.bool_)
    opens[0], opens[1:] = True, length[1:] != length[:-1]
    first = where(opens)
    run, size = np.diff(first, append=len(length)), length[first]
    most = np.minimum(_MOST_SEGMENTED_BYTES // size, _MOST_SEGMENTS)
    most[size > _LARGEST_SEGMENT] = 1
    if not some(run > most):
        return first
    owner, index = expand(-(-run // most))
    starts: Ints = first[owner] + index * most[owner]
    return starts


class Messages:
    """A batch as the kernel takes it. With `segmented`, a message may hold several datagrams."""

    def __init__(self, batch: Datagrams, segmented: bool) -> None:
        count, self._batch = len(batch), batch  # The kernel reads its buffer.
        self._vectors = np.empty((count, 2), np.int64)
        self._vectors[:, 0], self._vectors[:, 1] = (
            batch.start + batch.data.ctypes.data,
            batch.length,
        )
        first = _segment_runs(batch.length) if segmented else np.arange(count)
        self.bounds = np.append(first, count)
        datagrams = self.bounds[1:] - first
        self._headers = np.zeros((len(first), 8), np.int64)
        self._headers[:, _IOV] = self._vectors.ctypes.data + 16 * first
        self._headers[:, _IOV_COUNT] = datagrams
        if len(first) < count:
            self._controls = np.empty((len(first), 3), np.int64)
            self._controls[:, :2] = 18, socket.IPPROTO_UDP | _UDP_SEGMENT << 32
            self._controls[:, 2] = batch.length[first]
            self._headers[:, _CONTROL] = _row_addresses(self._controls)
            self._headers[:, _CONTROL_LENGTH] = 24 * (datagrams > 1)
        self._headers_at = self._headers.ctypes.data

    def __len__(self) -> int:
        return len(self._headers)

    def send(self, fd: int, first: int) -> int:
        """Sends from message `first` on, and returns how many went."""
        count = min(len(self) - first, _MOST_IN_A_CALL)
        sent: int = _libc.sendmmsg(fd, self._headers_at + 64 * first, count, _DONT_WAIT)
        if sent < 0:
            raise _last_error()
        return sent


def can_segment(sock: socket.socket) -> bool:
    """A kernel without UDP_SEGMENT would ignore the request and send one long datagram."""
    try:
        sock.getsockopt(socket.IPPROTO_UDP, _UDP_SEGMENT)
    except OSError:
        return False
    return True
