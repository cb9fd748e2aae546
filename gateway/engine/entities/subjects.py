"""Finds the PDU that describes whatever sends another: its entity, or else its radio.

Aggregates, objects and minefields have IDs of their own, which may equal an entity's.
"""

from collections import OrderedDict

from gateway.dis import fields, layout
from gateway.dis.pdu_types import PDU_TYPES
from gateway.engine.entities.table import EntityTable

MOST_RADIOS = 65_536
# A transmitter that stands still may be this slow to repeat itself: 2.4 heartbeats of 60 s.
_FORGOTTEN_S = 144.0
# Enough of a Transmitter to hold its ID and its place.
_DESCRIBING_BYTES = PDU_TYPES[layout.TRANSMITTER].size
_FROM_AN_ENTITY = {kind for kind, entry in PDU_TYPES.items() if entry.speaks_for == "entity"}
_NUMBER_AT = {kind: entry.radio_number for kind, entry in PDU_TYPES.items() if entry.radio_number}


class Subjects:
    def __init__(self, table: EntityTable) -> None:
        self._table = table
        self._radios: OrderedDict[tuple[int, bytes], tuple[bytes, float]] = OrderedDict()

    def state_of(self, pdu: bytes) -> bytes | None:
        """The last state of the entity that sends a PDU."""
        if pdu[layout.PDU_TYPE] not in _FROM_AN_ENTITY or len(pdu) < fields.ID_END:
            return None
        entity = self._table.find(fields.key_of(pdu))
        return None if entity is None else entity.state

    def _transmitter_of(self, pdu: bytes, time: float) -> bytes | None:
        kind, radios = pdu[layout.PDU_TYPE], self._radios
        if (at := _NUMBER_AT.get(kind)) is None or len(pdu) < at + 2:
            return None
        radio = fields.key_of(pdu), pdu[at : at + 2]
        if kind == layout.TRANSMITTER:
            radios[radio] = pdu[:_DESCRIBING_BYTES], time
            radios.move_to_end(radio)
        oldest = time - _FORGOTTEN_S
        while radios and (len(radios) > MOST_RADIOS or next(iter(radios.values()))[1] < oldest):
            radios.popitem(last=False)
        return radios[radio][0] if radio in radios else None

    def subject_of(self, pdu: bytes, time: float) -> bytes | None:
        """None where the PDU must speak for itself."""
        return self.state_of(pdu) or self._transmitter_of(pdu, time)
