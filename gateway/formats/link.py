"""Encodes and decodes the messages of a site link. docs/site-links.md has the layout.

Every message carries its site's ID and that site's clock, which counts seconds from the site's
start. Clocks of different sites are never compared directly. PDUs have sequence numbers, and each
batch accounts for a whole range of them, so a receiver can tell exactly how many it has missed.
"""

import hashlib
import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

VERSION = 1
MAX_MESSAGE_BYTES = 65_536
# A receiver sees nothing of a message until all of it has arrived. This much takes half a second
# at 64 kbit/s, so states in it are still fresh, and the link does not look dead in the meantime.
TARGET_MESSAGE_BYTES = 4096
MAX_WAIT_S = 65.535

_MAGIC = b"DG"
_HELLO, _ECHO, _REQUEST, _BATCH = 1, 2, 3, 4
_HEAD, _CHECK = struct.Struct(">2sBBQd"), struct.Struct(">I")
_HELLO_BODY, _ECHO_BODY = struct.Struct(">?ddd"), struct.Struct(">dQQ")
_RANGE, _RECORD = struct.Struct(">BQQ"), struct.Struct(">HH")
_IS_SNAPSHOT, _MAY_LACK_EVENTS = 1, 2
_MAX_NAME_LENGTH, _MAX_CLOCK_S = 80, 1e10
_EMPTY_BATCH_BYTES = _HEAD.size + _RANGE.size + _CHECK.size


class BadMessage(ValueError):
    """A received message that cannot be decoded. `reason` is the name of its loss counter."""

    def __init__(self, detail: str, reason: str = "bad_message") -> None:
        super().__init__(detail)
        self.reason = reason


class Region(NamedTuple):
    """The circle from which a site wants PDUs."""

    lat_deg: float
    lon_deg: float
    radius_m: float


class Hello(NamedTuple):
    """A site's announcement to all other sites, sent once a second."""

    name: str
    takes_pdus: bool
    region: Region | None


class Echo(NamedTuple):
    """The answer to a hello. Its range covers the PDUs sent since the hello's site started."""

    name: str
    hello_sent: float
    first: int
    end: int


class Request(NamedTuple):
    """Asks for a range of PDUs again, or for a snapshot of the entities last reported in it."""

    is_snapshot: bool
    first: int
    end: int


class Batch(NamedTuple):
    """The PDUs that the sender still has of the sequence numbers in `range(first, end)`."""

    first: int
    end: int
    records: list[tuple[bytes, float]]  # Each PDU, and the seconds it waited at its sender.
    is_snapshot: bool = False
    may_lack_events: bool = False  # If false, the absent PDUs were all stale states or voice.


Body = Hello | Echo | Request | Batch


class Message(NamedTuple):
    """A body, with the ID of the site that sent it and the time on that site's clock."""

    site: int
    sent: float
    body: Body


def _encode_body(body: Body) -> tuple[int, list[bytes]]:
    match body:
        case Batch(first, end, records, is_snapshot, may_lack_events):
            parts = [
                _RANGE.pack(
                    is_snapshot * _IS_SNAPSHOT | may_lack_events * _MAY_LACK_EVENTS, first, end
                )
            ]
            for pdu, waited_s in records:
                waited_ms = int(min(max(waited_s, 0.0), MAX_WAIT_S) * 1000)
                parts += _RECORD.pack(len(pdu), waited_ms), pdu
            return _BATCH, parts
        case Request(is_snapshot, first, end):
            return _REQUEST, [_RANGE.pack(is_snapshot * _IS_SNAPSHOT, first, end)]
        case Echo(name, hello_sent, first, end):
            return _ECHO, [_ECHO_BODY.pack(hello_sent, first, end), name.encode()]
        case Hello(name, takes_pdus, region):
            return _HELLO, [_HELLO_BODY.pack(takes_pdus, *(region or (0, 0, 0))), name.encode()]


def encode(message: Message) -> bytes:
    kind, parts = _encode_body(message.body)
    data = b"".join([_HEAD.pack(_MAGIC, VERSION, kind, message.site, message.sent), *parts])
    return data + _CHECK.pack(zlib.crc32(data))


def region_token(region: Region) -> str:
    """Returns the text that stands for a region in a NATS subject."""
    return hashlib.sha256(struct.pack(">ddd", *region)).hexdigest()[:12]


def max_pdu_bytes(max_bytes: int) -> int:
    """Returns the size of the largest PDU that fits in a message of `max_bytes`."""
    return max_bytes - _EMPTY_BATCH_BYTES - _RECORD.size


def split_batch(whole: Batch, numbers: Iterable[int], max_bytes: int) -> Iterator[Batch]:
    """Splits a batch into messages of the target size, or of `max_bytes` if that is smaller.

    `numbers` are the records' sequence numbers. A larger PDU gets a message to itself.
    """
    limit = min(max_bytes, TARGET_MESSAGE_BYTES)
    first, begin, size = whole.first, 0, _EMPTY_BATCH_BYTES
    for index, (number, (pdu, _)) in enumerate(zip(numbers, whole.records, strict=True)):
        size += _RECORD.size + len(pdu)
        if size > limit and index > begin:
            yield whole._replace(first=first, end=number, records=whole.records[begin:index])
            first, begin, size = number, index, _EMPTY_BATCH_BYTES + _RECORD.size + len(pdu)
    yield whole._replace(first=first, records=whole.records[begin:]) if begin else whole


def _clock(seconds: float) -> float:
    if not 0 <= seconds < _MAX_CLOCK_S:
        raise BadMessage(f"a message has the impossible clock time {seconds}")
    return seconds


def _name(data: bytes) -> str:
    return data.decode(errors="replace")[:_MAX_NAME_LENGTH]


def _region(lat_deg: float, lon_deg: float, radius_m: float) -> Region | None:
    if not (-90 <= lat_deg <= 90 and -180 <= lon_deg <= 360 and 0 <= radius_m < float("inf")):
        raise BadMessage(f"a hello has an invalid region: {radius_m} m around {lat_deg}, {lon_deg}")
    return Region(lat_deg, lon_deg, radius_m) if radius_m else None


def _records(data: bytes, at: int) -> list[tuple[bytes, float]]:
    records = []
    while at < len(data):
        length, waited_ms = _RECORD.unpack_from(data, at)
        at += _RECORD.size + length
        records.append((data[at - length : at], waited_ms / 1000))
    if at > len(data):
        raise BadMessage(f"a message's last PDU lacks {at - len(data)} bytes")
    return records


def _decode_body(kind: int, data: bytes) -> Body:
    if kind == _HELLO:
        takes_pdus, *region = _HELLO_BODY.unpack_from(data)
        return Hello(_name(data[_HELLO_BODY.size :]), takes_pdus, _region(*region))
    if kind == _ECHO:
        hello_sent, first, end = _ECHO_BODY.unpack_from(data)
        return Echo(_name(data[_ECHO_BODY.size :]), _clock(hello_sent), first, end)
    if kind not in (_REQUEST, _BATCH):
        raise BadMessage(f"a message has the unknown kind {kind}")
    flags, first, end = _RANGE.unpack_from(data)
    records = _records(data, _RANGE.size)
    if len(records) > end - first:
        raise BadMessage(f"a message has {len(records)} PDUs numbered from {first} up to {end}")
    if kind == _REQUEST:
        return Request(bool(flags & _IS_SNAPSHOT), first, end)
    return Batch(first, end, records, bool(flags & _IS_SNAPSHOT), bool(flags & _MAY_LACK_EVENTS))


def decode(data: bytes) -> Message:
    """Raises `BadMessage` for any bad input, and no other exception."""
    if len(data) > MAX_MESSAGE_BYTES:
        detail = f"a message of {len(data):,} bytes; at most {MAX_MESSAGE_BYTES:,} are allowed"
        raise BadMessage(detail, "oversized_message")
    if len(data) < _HEAD.size + _CHECK.size or not data.startswith(_MAGIC):
        raise BadMessage("not a site link's message: does something else use this subject?")
    _, version, kind, site, sent = _HEAD.unpack_from(data)
    if version != VERSION:
        detail = f"a site speaks version {version} of the link, and this gateway version {VERSION}"
        raise BadMessage(detail, "other_version")
    if _CHECK.pack(zlib.crc32(data[: -_CHECK.size])) != data[-_CHECK.size :]:
        raise BadMessage("a message has a wrong checksum")
    try:
        return Message(site, _clock(sent), _decode_body(kind, data[_HEAD.size : -_CHECK.size]))
    except struct.error:
        raise BadMessage(f"a message of kind {kind} ends too soon") from None
