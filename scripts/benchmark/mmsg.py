"""The load generator's `recvmmsg` and `sendmmsg`. On arrays, so that it outruns the gateway."""

import ctypes
import errno
import os
import socket

import numpy as np

BATCH = 1024
# The words of a struct mmsghdr, on a 64-bit little-endian machine.
_IOV, _IOV_COUNT, _CONTROL, _CONTROL_LENGTH, _LENGTH = 2, 3, 4, 5, 7
_SO_RCVBUFFORCE, _SO_TIMESTAMPNS, _SO_MEMINFO, _UDP_SEGMENT, _DONT_WAIT = 33, 35, 55, 103, 0x40
_SLOT_BYTES, _MAX_SEGMENTS, _MAX_SEGMENTED_BYTES = 2112, 64, 65000

_libc = ctypes.CDLL(None, use_errno=True)
_libc.sendmmsg.argtypes = ctypes.c_int, ctypes.c_void_p, ctypes.c_uint, ctypes.c_int
_libc.recvmmsg.argtypes = (*_libc.sendmmsg.argtypes, ctypes.c_void_p)


def _done(count):
    if count < 0 and ctypes.get_errno() not in (errno.EAGAIN, errno.EINTR):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return max(count, 0)


def _row_addresses(array):
    return array.ctypes.data + array.strides[0] * np.arange(len(array))


class Sink:
    """A loopback socket. After `read`, the first rows of `slots` hold the datagrams."""

    def __init__(self):
        self.sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self.sock.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 64 << 20)
        except PermissionError:
            self.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 64 << 20)
        self.sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        self.sock.bind(("127.0.0.1", 0))
        self.port = self.sock.getsockname()[1]
        self.slots = np.zeros((BATCH, _SLOT_BYTES), np.uint8)
        self._controls = np.zeros((BATCH, 4), np.int64)
        self._vectors = np.tile([0, _SLOT_BYTES], (BATCH, 1))
        self._vectors[:, 0] = _row_addresses(self.slots)
        self._headers = np.zeros((BATCH, 8), np.int64)
        self._headers[:, _IOV], self._headers[:, _IOV_COUNT] = _row_addresses(self._vectors), 1
        self._headers[:, _CONTROL] = _row_addresses(self._controls)
        self._headers[:, _CONTROL_LENGTH] = self._controls.strides[0]
        self._headers_at = self._headers.ctypes.data

    def read(self):
        return _done(_libc.recvmmsg(self.sock.fileno(), self._headers_at, BATCH, _DONT_WAIT, None))

    def payload(self, row):
        return self.slots[row, : self._headers[row, _LENGTH]].tobytes()

    def arrival_times(self, count):
        return self._controls[:count, 2] + self._controls[:count, 3] * 1e-9

    def drops(self):
        return int.from_bytes(
            self.sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36)[32:], "little"
        )


class Messages:
    """A batch as the kernel takes it. Where all are one size, a message holds several."""

    def __init__(self, batch):
        self._batch, size = batch, int(batch.length[0])  # The kernel reads the batch's buffer.
        self._vectors = np.column_stack([batch.start + batch.data.ctypes.data, batch.length])
        is_even = len(batch) > 1 and (batch.length == size).all()
        each = min(_MAX_SEGMENTS, _MAX_SEGMENTED_BYTES // size) if is_even else 1
        first = np.arange(0, len(batch), each)
        self._headers = np.zeros((len(first), 8), np.int64)
        self._headers[:, _IOV] = _row_addresses(self._vectors)[first]
        self._headers[:, _IOV_COUNT] = np.minimum(len(batch) - first, each)
        if is_even:
            self._control = np.array([18, socket.IPPROTO_UDP | _UDP_SEGMENT << 32, size])
            self._headers[:, _CONTROL] = self._control.ctypes.data
            self._headers[:, _CONTROL_LENGTH] = self._control.nbytes

    def send(self, sock):
        at, left = self._headers.ctypes.data, len(self._headers)
        while left:
            sent = _done(_libc.sendmmsg(sock.fileno(), at, left, _DONT_WAIT))
            at, left = at + sent * self._headers.strides[0], left - sent
