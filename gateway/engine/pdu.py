"""A PDU on its way through the engine. Routes share it, so they never change it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from gateway.dis import fields
from gateway.dis.datagrams import NO_ADDRESS, PackedAddress
from gateway.dis.layout import ENTITY_STATE
from gateway.engine.entities.entity import Entity, News


@dataclass(slots=True)
class Pdu:
    data: bytes  # In the standard frame, from intake on.
    kind: int
    time: float
    sender: PackedAddress = NO_ADDRESS
    datagram: int = 0  # Counts the datagrams of its endpoint.
    raw: bytes | None = None  # As it came; None once the gateway has made or changed it.
    receiver: PackedAddress = NO_ADDRESS
    is_alone: bool = True  # In its datagram, and so with none of the next three.
    filler: bytes = b""
    trailing: bytes = b""
    attribute: "Pdu | None" = None  # The Attribute PDU that is coupled with it.
    # The last PDU that describes whatever sends this one: an entity, a radio or an aggregate.
    subject: bytes | None = None
    # For Entity State and its Update, where the entity is known.
    entity: Entity | None = None
    news: News | None = None
    is_made: bool = False  # By the gateway, rather than in place of one that came.
    spared: tuple[str, ...] = ()  # The endpoints that must not get this deactivation.

    @classmethod
    def made(cls, state: bytes, time: float, datagram: int = 0) -> "Pdu":
        return cls(state, ENTITY_STATE, time, datagram=datagram, is_made=True)

    @property
    def count(self) -> int:
        return 1 if self.attribute is None else 2

    def changed(self, data: bytes, attribute: "Pdu | None") -> "Pdu":
        """Other bytes in the same place of the same datagram."""
        data = fields.with_coupling(data, attribute is not None)
        is_alone = self.is_alone and attribute is None
        changed = replace(self, data=data, raw=None, is_alone=is_alone, attribute=attribute)
        changed.filler = changed.trailing = b""
        return changed

    def restating(self, state: bytes) -> "Pdu":
        """A report as an emit mode has it. If that is how it came, it keeps all its bytes."""
        return self if state == self.data else self.changed(state, self.attribute)

    def uncoupled(self) -> "Pdu":
        """Without its Attribute PDU."""
        raw = self.raw and fields.with_coupling(self.raw, False)
        return replace(self, data=fields.with_coupling(self.data, False), raw=raw, attribute=None)


@dataclass(slots=True)
class Parcel:
    """PDUs that leave together, and the bytes of each as far as they have been changed."""

    pdus: list[Pdu]
    payloads: list[bytes]

    @classmethod
    def of(cls, pdus: list[Pdu]) -> "Parcel":
        payloads = []
        for pdu in pdus:
            payloads.append(pdu.data)
        return cls(pdus, payloads)

    @classmethod
    def made(cls, states: list[bytes], time: float) -> "Parcel":
        """A tick's states are many, and alike but for their bytes, so they share one `Pdu`."""
        return cls([Pdu.made(b"", time)] * len(states), states)

    @classmethod
    def joined(cls, parcels: list["Parcel"]) -> "Parcel":
        whole = cls([], [])
        for parcel in parcels:
            whole.pdus += parcel.pdus
            whole.payloads += parcel.payloads
        return whole

    def __iter__(self) -> Iterator[tuple[Pdu, bytes]]:
        # `strict` would cost microseconds after an idle wait, and the lists are equally long.
        return zip(self.pdus, self.payloads)  # noqa: B905

    def count_attributes(self) -> int:
        count = 0
        for pdu in self.pdus:
            if pdu.attribute is not None:
                count += 1
        return count

    def take(self, rows: list[int]) -> "Parcel":
        return Parcel([self.pdus[row] for row in rows], [self.payloads[row] for row in rows])
