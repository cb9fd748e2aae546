"""UDP payloads with their times and addresses: one at a time, or a batch of them in arrays."""

import functools
import ipaddress
import itertools
import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from gateway.dis.buffers import Array, Bytes, Floats, Ints, gather_spans, ints, starts_of, where

# An address is three integers: the halves of the IPv6 (or IPv4-mapped) address, and the port.
# All zeros means unknown.
PackedAddress = tuple[int, int, int]
IPV4_MAPPED = 0xFFFF << 32
NO_ADDRESS = (0, 0, 0)
# Times before 1973 are offsets from the start of a recording, not dates.
FIRST_DATE_S = 1e8


class Datagram(NamedTuple):
    """One UDP payload, with when it arrived, who sent it and the address that it was sent to."""

    payload: bytes
    time: float  # In seconds, on the clock of whoever made the datagram.
    sender: PackedAddress = NO_ADDRESS
    receiver: PackedAddress = NO_ADDRESS


def payload_bytes(datagrams: Iterable[Datagram]) -> int:
    return sum([len(datagram.payload) for datagram in datagrams])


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


def _address_rows(addresses: Sequence[PackedAddress]) -> Ints:
    """NumPy is slow to read tuples, and the addresses of a batch are often all the same."""
    are_same = addresses.count(addresses[0]) == len(addresses)
    numbers = itertools.chain.from_iterable(addresses[:1] if are_same else addresses)
    return np.fromiter(numbers, np.int64).reshape(-1, 3)


@dataclass(slots=True)
class Datagrams:
    """A batch of datagrams in arrays, as files are read and written. It is never changed."""

    data: Bytes
    start: Ints
    length: Ints
    time: Floats  # Seconds, on the clock of whoever made the batch.
    sender: Ints  # (n, 3)
    receiver: Ints | None = None  # (n, 3), where it is known.
    # Only recordings have these two. Each holds an object, or None, for every datagram.
    endpoint: Array | None = None  # The `RecordedEndpoint` at which it arrived.
    standard: Array | None = None  # Its payload in the standard frame, if it came in another.

    @classmethod
    def of(
        cls,
        payloads: Sequence[bytes],
        time: ArrayLike = 0.0,
        sender: ArrayLike = NO_ADDRESS,
        receiver: ArrayLike | None = None,
    ) -> Self:
        """Makes a batch. The time and each address may be one for all, or one for each payload."""
        count = len(payloads)
        length = np.fromiter(map(len, payloads), np.int64, count)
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
        payloads, times, senders, receivers = zip(*rows, strict=True)
        return cls.of(payloads, times, _address_rows(senders), _address_rows(receivers))

    def __iter__(self) -> Iterator[Datagram]:
        addresses = [self.sender] if self.receiver is None else [self.sender, self.receiver]
        columns = [zip(*each.T.tolist(), strict=True) for each in addresses]
        return map(Datagram, self.payloads(), self.time.tolist(), *columns)

    def __len__(self) -> int:
        return len(self.start)

    def take(self, rows: Any) -> "Datagrams":
        optional = self.receiver, self.endpoint, self.standard
        columns = self.start[rows], self.length[rows], self.time[rows], self.sender[rows]
        return Datagrams(self.data, *columns, *(c if c is None else c[rows] for c in optional))

    def compact(self) -> "Datagrams":
        """Returns the same datagrams in a buffer that holds nothing else."""
        data, start = gather_spans(self.data, self.start, self.length)
        return replace(self, data=data, start=start)

    def at_times(self, time: Floats) -> "Datagrams":
        return replace(self, time=time)

    def rows_by_endpoint(self) -> list[tuple[Any, Ints]]:
        """Returns each endpoint with the rows that arrived there. An unknown endpoint is None."""
        if (column := self.endpoint) is None:
            return [(None, np.arange(len(self)))]
        return [(each, where(column == each)) for each in dict.fromkeys(column.tolist())]

    def in_standard_frame(self) -> "Datagrams":
        """The same datagrams with their standard payloads, and so without their endpoints."""
        if self.standard is None:
            return replace(self, endpoint=None)
        pairs = zip(self.standard.tolist(), self.payloads(), strict=True)
        payloads = [standard or payload for standard, payload in pairs]
        return Datagrams.of(payloads, self.time, self.sender, self.receiver)

    def payloads(self) -> list[bytes]:
        if not len(self):
            return []
        first, ends = int(self.start.min()), self.start + self.length
        data = self.data[first : ends.max()].tobytes()
        spans = zip((self.start - first).tolist(), (ends - first).tolist(), strict=True)
        return [data[start:end] for start, end in spans]


def with_frames(datagrams: Iterable[Datagram]) -> Iterator[tuple[Datagram, bytes | None, Any]]:
    """Yields each datagram with its `standard` and its `endpoint`, which only a batch can have."""
    columns: tuple[Array | None, ...] = None, None
    if isinstance(datagrams, Datagrams):
        columns = datagrams.standard, datagrams.endpoint
    standards, endpoints = (itertools.repeat(None) if c is None else c.tolist() for c in columns)
    return zip(datagrams, standards, endpoints, strict=False)


def as_arrays(datagrams: Iterable[Datagram], utc_offset: float) -> Datagrams:
    """Returns the datagrams as a batch. `utc_offset` brings their times to seconds since 1970."""
    batch = Datagrams.gathered(datagrams)
    return batch.at_times(batch.time + utc_offset)


def concatenate(batches: Sequence[Datagrams]) -> Datagrams:
    """Joins one or more batches. Their buffers are copied whole."""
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
        _joined_objects(batches, [batch.endpoint for batch in batches]),
        _joined_objects(batches, [batch.standard for batch in batches]),
    )


def _joined_objects(batches: Sequence[Datagrams], columns: list[Array | None]) -> Array | None:
    if all(column is None for column in columns):
        return None
    pairs = zip(batches, columns, strict=True)
    joined: Array = np.concatenate([np.full(len(b), None) if c is None else c for b, c in pairs])
    return joined
