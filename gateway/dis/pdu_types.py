"""Every PDU type by number: its name, and its entry in the table of offsets."""

import numpy as np

from gateway.dis import layout
from gateway.dis.buffers import Mask
from gateway.dis.table import emissions, entities, environment, management, radios
from gateway.dis.table.forms import Geometry as Geometry
from gateway.dis.table.forms import PduType

_JOINED = entities.TYPES | management.TYPES | radios.TYPES | emissions.TYPES | environment.TYPES
PDU_TYPES = {number: _JOINED[number] for number in sorted(_JOINED)}
UNKNOWN = PduType("unknown", layout.HEADER_BYTES, hidden_geometry=True, hidden_ids=True)
NUMBER_OF_NAME = {entry.name: number for number, entry in PDU_TYPES.items()} | {
    "emission": layout.EMISSION
}


def type_name(number: int) -> str:
    return PDU_TYPES[number].name if number in PDU_TYPES else f"type_{number}"


def type_mask(*numbers: int) -> Mask:
    """Returns a table of 256 booleans that is true at the given numbers."""
    mask = np.zeros(256, np.bool_)
    mask[list(numbers)] = True
    return mask


IS_REPORT = type_mask(layout.ENTITY_STATE, layout.ENTITY_STATE_UPDATE)
# Types whose bytes 12 to 17 identify the entity, object or application that the PDU is from.
HAS_SUBJECT = type_mask(
    *(n for n, t in PDU_TYPES.items() if layout.ENTITY_ID in t.addresses and n != layout.ATTRIBUTE)
)
