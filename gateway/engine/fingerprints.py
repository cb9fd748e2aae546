"""How the loop defence recognises a PDU that it has seen, and the bounded tables that it uses."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from gateway.dis import fields, layout
from gateway.dis.datagrams import PackedAddress
from gateway.dis.nested import GEOMETRY_LOCATORS
from gateway.dis.pdu_types import PDU_TYPES
from gateway.engine.rewrite import Rewriter

# How long a fingerprint is remembered, and how long an entity's holder may be silent.
MEMORY_S, _HOLDER_S = 10.0, 40.0
MAX_FINGERPRINTS, MAX_HOLDERS = 1 << 16, 1 << 19
# Where geometry lies in a list of records, only the header and the IDs surely come before it.
_HEADER_AND_IDS = 28


def _first_geometry(kind: int) -> int | None:
    geometry = PDU_TYPES[kind].geometry if kind in PDU_TYPES else None
    if geometry is not None:
        offsets = (geometry.position, geometry.orientation, *geometry.vectors)
        return min(at for at in offsets if at is not None)
    return _HEADER_AND_IDS if kind in GEOMETRY_LOCATORS else None


_UNCONVERTED_BODY = [slice(layout.HEADER_BYTES, _first_geometry(kind)) for kind in range(256)]


def fingerprint_of(pdu: bytes, rewriter: Rewriter | None = None) -> tuple[int, int | None]:
    """Returns a hash of what no frame conversion can change in a PDU, and a report's entity key.

    For an Entity State or an Update, that is its exercise, type, entity and timestamp. For other
    types it is the bytes before the first geometry, without the header's padding. With a
    `rewriter`, both results are for the PDU as rewritten.
    """
    kind = pdu[layout.PDU_TYPE]
    if kind == layout.ENTITY_STATE or kind == layout.ENTITY_STATE_UPDATE:
        key, stamp = fields.key_and_stamp(pdu)
        key = rewriter.sent_key(key) if rewriter else key
        return hash((key, kind, stamp)), key
    pdu = rewriter.apply(pdu) if rewriter else pdu
    return hash((pdu[: layout.PADDING], pdu[_UNCONVERTED_BODY[kind]])), None


class _Timed(Protocol):
    """Anything with a time."""

    @property
    def time(self) -> float: ...


V = TypeVar("V", bound=_Timed)


class Recent(Generic[V]):
    """A table that forgets each value `keep_s` after the value's own time, or sooner when full.

    It keeps two generations, and makes room by discarding the older one whole.
    """

    def __init__(self, keep_s: float, limit: int) -> None:
        self.keep_s, self._generation_size = keep_s, limit // 2
        self._new: dict[Hashable, V] = {}
        self._old: dict[Hashable, V] = {}
        self._new_since = 0.0

    def get(self, key: Hashable, now: float) -> V | None:
        value = self._new.get(key) or self._old.get(key)
        return value if value and now - value.time <= self.keep_s else None

    def _begin_generation(self, now: float) -> None:
        self._old, self._new, self._new_since = self._new, {}, now

    def put(self, key: Hashable, value: V) -> None:
        if len(self._new) >= self._generation_size or value.time - self._new_since > self.keep_s:
            self._begin_generation(value.time)
        self._new[key] = value

    def put_all(self, keys: Iterable[Hashable], value: V) -> None:
        if len(self._new) >= self._generation_size or value.time - self._new_since > self.keep_s:
            self._begin_generation(value.time)
        self._new.update(dict.fromkeys(keys, value))


# The source at which a sender was heard, and its address.
Sender = tuple[object, PackedAddress]


@dataclass(slots=True)
class Sighting:
    """What an output remembers of a fingerprint, or of an entity's holder."""

    time: float  # When it was last sent there, or first heard there.
    sender: Sender | None  # The first to be routed there with it. A holder may also be heard there.
    paddings: int = 0  # Has one bit set for each value that byte 11 of its header has had.
    repeats: int = 0

    def repeated_by(self, fresh: "Sighting") -> "Sighting":
        sender, paddings = self.sender or fresh.sender, self.paddings | fresh.paddings
        return Sighting(fresh.time, sender, paddings, self.repeats + 1)


class LoopMemory:
    """What has lately appeared on one output's network, whether it was sent or heard there."""

    def __init__(self) -> None:
        # Reports are many, and must not push the other PDUs out of memory.
        self.reports: Recent[Sighting] = Recent(MEMORY_S, MAX_FINGERPRINTS)
        self.others: Recent[Sighting] = Recent(MEMORY_S, MAX_FINGERPRINTS)
        # An entity's holder is the first sender of its reports.
        self.holders: Recent[Sighting] = Recent(_HOLDER_S, MAX_HOLDERS)
