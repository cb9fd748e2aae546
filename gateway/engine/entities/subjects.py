"""Finds a PDU's subject: the last state of the entity that sends it, or else of its radio.

Aggregates, objects and minefields have no subject, even if an entity has the same ID.
"""

from collections import OrderedDict

from gateway.dis import fields, layout
from gateway.dis.pdu_types import PDU_TYPES
from gateway.engine.entities.table import EntityTable
from gateway.engine.pdu import RoutedPdu

MAX_RADIOS = 65_536
# A transmitter that stands still may be this slow to repeat itself: 2.4 heartbeats of 60 s.
_FORGOTTEN_S = 144.0
# Enough of a Transmitter to hold its ID, its place and its frequency.
_DESCRIBING_BYTES = PDU_TYPES[layout.TRANSMITTER].size
_FREQUENCY = PDU_TYPES[layout.TRANSMITTER]["frequency"]
_FROM_AN_ENTITY = {kind for kind, entry in PDU_TYPES.items() if entry.speaks_for == "entity"}
_NUMBER_AT = {kind: entry.radio_number for kind, entry in PDU_TYPES.items() if entry.radio_number}


class Subjects:
    """Looks up a PDU's subject in one source's entities, and in the radios heard there."""

    def __init__(self, table: EntityTable) -> None:
        self._table = table
        self._radios: OrderedDict[tuple[int, bytes], tuple[bytes, float]] = OrderedDict()

    def state_of(self, pdu: bytes) -> bytes | None:
        """Returns the last state of the entity that sends a PDU."""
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
        while radios and (len(radios) > MAX_RADIOS or next(iter(radios.values()))[1] < oldest):
            radios.popitem(last=False)
        return radios[radio][0] if radio in radios else None

    def describe(self, pdu: RoutedPdu) -> None:
        """Gives a PDU its subject, and a radio's PDU its frequency, where they are known."""
        transmitter = self._transmitter_of(pdu.data, pdu.time)
        pdu.subject = self.state_of(pdu.data) or transmitter
        if transmitter is not None and len(transmitter) >= _FREQUENCY.end:
            pdu.frequency_hz = _FREQUENCY.read(transmitter)
