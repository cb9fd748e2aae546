"""A PDU on its way through the engine. Routes share it, so they never change it."""

from dataclasses import dataclass, replace

from gateway.dis import fields
from gateway.dis.datagrams import NO_ADDRESS, PackedAddress
from gateway.engine.entities.entity import Entity, News


@dataclass(slots=True)
class Pdu:
    data: bytes  # In the standard frame, from intake on.
    time: float
    sender: PackedAddress = NO_ADDRESS
    datagram: int = 0  # Counts the datagrams of its endpoint.
    raw: bytes | None = None  # As it came; None once the gateway has made or changed it.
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
        return cls(state, time, datagram=datagram, is_made=True)

    @property
    def count(self) -> int:
        return 1 if self.attribute is None else 2

    def changed(self, data: bytes, attribute: "Pdu | None") -> "Pdu":
        """Other bytes in the same place of the same datagram."""
        data = fields.with_coupling(data, attribute is not None)
        return replace(self, data=data, raw=None, attribute=attribute, filler=b"", trailing=b"")

    def restating(self, state: bytes) -> "Pdu":
        """A report as an emit mode has it. If that is how it came, it keeps all its bytes."""
        return self if state == self.data else self.changed(state, self.attribute)

    def uncoupled(self) -> "Pdu":
        """Without its Attribute PDU."""
        raw = self.raw and fields.with_coupling(self.raw, False)
        return replace(self, data=fields.with_coupling(self.data, False), raw=raw, attribute=None)
