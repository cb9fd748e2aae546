"""A PDU on its way through the engine."""

from dataclasses import dataclass, replace

from gateway.config.frame import Convention
from gateway.dis import fields
from gateway.dis.datagrams import Datagram
from gateway.dis.layout import ENTITY_STATE, PDU_TYPE

# What a PDU that the gateway made has in place of the datagram that brought it.
NO_DATAGRAM = Datagram(b"", 0.0)


@dataclass(slots=True)
class RoutedPdu:
    """One PDU's bytes, with what the engine knows about it.

    All the routes of a source share the object, so a route that changes a PDU makes a new one.
    """

    data: bytes  # In the standard frame, once its source has admitted it.
    kind: int  # The PDU type.
    time: float
    datagram: Datagram = NO_DATAGRAM  # The datagram that brought it.
    # The last Entity State of the entity that sends it, or else its radio's last Transmitter.
    subject: bytes | None = None
    attribute: "RoutedPdu | None" = None  # The Attribute PDU that is coupled with it.
    filler: bytes = b""  # The zeros that aligned the next PDU of a bundle.
    trailing: bytes = b""  # What followed the last PDU of a datagram, and is no PDU.
    is_probe: bool = False
    # If the source converted it: the bytes as they came, and their frame. A destination with that
    # frame gets these bytes, and not the rounded result of converting there and back.
    raw: bytes | None = None
    raw_frame: Convention | None = None
    frequency_hz: int | None = None  # For a radio's PDU: the frequency of its last Transmitter.
    # For a report that changed nothing because a later report or a removal overtook it, this is
    # the note that counts it: `out_of_order` or `after_removal`.
    superseded: str | None = None
    is_looped: bool = False  # A route has dropped it as a copy that came round a loop.

    @classmethod
    def generated(cls, state: bytes, time: float) -> "RoutedPdu":
        """An Entity State that the gateway made."""
        return cls(state, ENTITY_STATE, time)

    @property
    def count(self) -> int:
        """How many PDUs this is for the counters."""
        return 1 if self.attribute is None else 2

    @property
    def entity_state(self) -> bytes | None:
        """The subject, if that is an Entity State."""
        return self.subject if self.subject and self.subject[PDU_TYPE] == ENTITY_STATE else None

    def with_data(self, data: bytes) -> "RoutedPdu":
        """Returns a PDU with other bytes that takes this one's place in its datagram."""
        filler = self.filler
        if filler and len(data) != len(self.data):
            filler = bytes(-len(data) % 8)
        return RoutedPdu(
            data,
            data[PDU_TYPE],
            self.time,
            self.datagram,
            self.subject,
            self.attribute,
            filler,
            self.trailing,
            self.is_probe,
        )

    def restated(self, state: bytes) -> "RoutedPdu":
        """Returns this report as an emit mode has it. If nothing differs, it keeps its bytes."""
        state = fields.with_coupling(state, self.attribute is not None)
        return self if state == self.data else self.with_data(state)

    def without_attribute(self) -> "RoutedPdu":
        raw = self.raw and fields.with_coupling(self.raw, False)
        return replace(self, data=fields.with_coupling(self.data, False), raw=raw, attribute=None)

    def without_trailing(self) -> "RoutedPdu":
        attribute = self.attribute and self.attribute.without_trailing()
        return replace(self, trailing=b"", attribute=attribute)


def count_of(pdus: list[RoutedPdu]) -> int:
    """Returns the sum of the PDUs' `count`s."""
    return len(pdus) + len([pdu for pdu in pdus if pdu.attribute])
