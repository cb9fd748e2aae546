"""A batch of UDP payloads with their times and addresses. Never changed once it is made."""

import functools
import ipaddress
import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from gateway.dis.buffers import Bytes, Floats, Ints, gather_spans, ints, starts_of

# An address is three integers: the halves of the IPv6 (or IPv4-mapped) address, and the port.
# All zeros means unknown.
PackedAddress = tuple[int, int, int]
IPV4_MAPPED = 0xFFFF << 32
NO_ADDRESS = (0, 0, 0)
# One datagram, as the engine takes and gives it: its payload, its time and its sender.
Datagram = tuple[bytes, float, PackedAddress]
# Times before 1973 are offsets from the start of a recording, not dates.
FIRST_DATE_S = 1e8


def payload_bytes(datagrams: Iterable[Datagram]) -> int:
    size = 0
    for payload, _, _ in datagrams:
        size += len(payload)
    return size


def address_from_packed(host: bytes, port: int) -> PackedAddress:
    if len(host) == 4:
        return 0, IPV4_MAPPED | int.from_bytes(host), port
    high, low = struct.unpack(">qq", host)
    return high, low, port


@functools.lru_cache(4096)
def address_from_text(host: str, port: int) -> PackedAddress:
    return address_from_packed(ipaddress.ip_address(host).packed, port)


def host_of(address: Sequence[int] | Ints) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    host = ipaddress.IPv6Address(struct.pack(">qq", address[0], address[1]))
    return host.ipv4_mapped or host


def address_text(address: Sequence[int] | Ints) -> str:
    if not any(address):
        return "an unknown sender"
    host = host_of(address)
    return f"{host}:{address[2]}" if host.version == 4 else f"[{host}]:{address[2]}"


@dataclass(slots=True)
class Datagrams:
    data: Bytes
    start: Ints
    length: Ints
    time: Floats  # Seconds, on the clock of whoever made the batch.
    sender: Ints  # (n, 3)
    receiver: Ints | None = None  # (n, 3), where it is known.

    @classmethod
    def of(
        cls,
        payloads: Sequence[bytes],
        time: ArrayLike = 0.0,
        sender: ArrayLike = NO_ADDRESS,
        receiver: ArrayLike | None = None,
    ) -> Self:
        """The time and each address are one for all, or one for each."""
        count = len(payloads)
        length = ints([len(payload) for payload in payloads])
        return cls(
            np.frombuffer(b"".join(payloads), np.uint8),
            starts_of(length),
            length,
            np.full(count, time, np.float64),
            np.full((count, 3), sender, np.int64),
            None if receiver is None else np.full((count, 3), receiver, np.int64),
        )

    @classmethod
    def gathered(cls, datagrams: Iterable[Datagram]) -> Self:
        if not (rows := list(datagrams)):
            return cls.of([])
        return cls.of(*zip(*rows, strict=True))

    def __iter__(self) -> Iterator[Datagram]:
        senders = zip(*self.sender.T.tolist(), strict=True)
        return zip(self.payloads(), self.time.tolist(), senders, strict=True)

    def __len__(self) -> int:
        return len(self.start)

    def take(self, rows: Any) -> "Datagrams":
        receiver = None if self.receiver is None else self.receiver[rows]
        columns = self.start[rows], self.length[rows], self.time[rows], self.sender[rows]
        return Datagrams(self.data, *columns, receiver)

    def compact(self) -> "Datagrams":
        """The same datagrams in a buffer that holds nothing else."""
        data, start = gather_spans(self.data, self.start, self.length)
        return Datagrams(data, start, self.length, self.time, self.sender, self.receiver)

    def at_times(self, time: Floats) -> "Datagrams":
        return Datagrams(self.data, self.start, self.length, time, self.sender, self.receiver)

    def payloads(self) -> list[bytes]:
        if not len(self):
            return []
        first, ends = int(self.start.min()), self.start + self.length
        data = self.data[first : ends.max()].tobytes()
        spans = zip((self.start - first).tolist(), (ends - first).tolist(), strict=True)
        return [data[start:end] for start, end in spans]


def concatenate(batches: Sequence[Datagrams]) -> Datagrams:
    """One batch from at least one. Their buffers are copied whole."""
    if len(batches) == 1:
        return batches[0]
    bases = starts_of(ints([len(batch.data) for batch in batches])).repeat(list(map(len, batches)))
    return Datagrams(
        np.concatenate([batch.data for batch in batches]),
        np.concatenate([batch.start for batch in batches]) + bases,
        np.concatenate([batch.length for batch in batches]),
        np.concatenate([batch.time for batch in batches]),
        np.concatenate([batch.sender for batch in batches]),
        np.concatenate([b.sender * 0 if b.receiver is None else b.receiver for b in batches]),
    )
