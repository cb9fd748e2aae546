"""Short names for the offsets and flags of the header, Entity State and Entity State Update.

The table in `gateway.dis.table` decides every offset. This module looks up those that the engine
uses for each PDU, and gives Entity State's fixed part as a NumPy record too.
"""

from typing import Any

import numpy as np

from gateway.dis.table import entities, forms
from gateway.dis.table.forms import Field

HEADER_BYTES, LARGEST_PDU_BYTES = forms.HEADER_BYTES, 8192
VERSION, EXERCISE, PDU_TYPE, FAMILY, TIMESTAMP, LENGTH, STATUS, PADDING = (
    field.at for field in forms.HEADER
)
# Version 4 is the last draft before the 1995 standard, whose layouts it shares.
OLDEST_VERSION, NEWEST_VERSION = 4, 7
# This bit of the status says that an Attribute PDU in the same datagram extends the PDU.
COUPLED = 0x08

ENTITY_STATE, FIRE, DETONATION, EMISSION, TRANSMITTER = 1, 2, 3, 23, 25
START_RESUME, STOP_FREEZE, COMMENT = 13, 14, 22
IFF, ENTITY_STATE_UPDATE, ATTRIBUTE = 28, 67, 72
WEAPON_EVENTS = FIRE, DETONATION

_STATE, _UPDATE = entities.TYPES[ENTITY_STATE], entities.TYPES[ENTITY_STATE_UPDATE]
STATE_BYTES, UPDATE_BYTES = _STATE.size, _UPDATE.size
RECORD_BYTES = entities.ARTICULATED_PART.size

ENTITY_ID = _STATE["entityID"].at
FORCE = _STATE["forceId"].at
RECORD_COUNT = _STATE["variableParameterCount"].at
ENTITY_TYPE = _STATE["entityType"].at
ALTERNATIVE_TYPE = _STATE["alternativeEntityType"].at
VELOCITY = _STATE["entityLinearVelocity"].at
POSITION = _STATE["entityLocation"].at
ORIENTATION = _STATE["entityOrientation"].at
APPEARANCE = _STATE["entityAppearance"].at
ALGORITHM = _STATE["deadReckoningAlgorithm"].at
OTHER_PARAMETERS = _STATE["otherParameters"].at
ACCELERATION = _STATE["entityLinearAcceleration"].at
ANGULAR_VELOCITY = _STATE["entityAngularVelocity"].at
MARKING_SET = _STATE["marking"].at
MARKING = MARKING_SET + 1
CAPABILITIES = _STATE["capabilities"].at

# An Update holds velocity, position, orientation and appearance in a row, as Entity State does.
UPDATE_VELOCITY = _UPDATE["entityLinearVelocity"].at
UPDATE_ORIENTATION = _UPDATE["entityOrientation"].at
UPDATE_APPEARANCE = _UPDATE["entityAppearance"].at

# Deactivated and frozen are bits 23 and 21 of the appearance, which are both in its second byte.
FLAGS = APPEARANCE + 1
DEACTIVATED, FROZEN = 0x80, 0x20

# Nothing real is this large, and beyond it squares and 32-bit floats overflow.
LARGEST = 1e30

ALL_IDS = 0xFFFF
FORCES = ("other", "friendly", "opposing", "neutral")


def _column(field: Field) -> tuple[int, Any]:
    """Returns the offset and NumPy type of a field that holds numbers of one kind."""
    count, code = field.form.code[:-1], field.form.code[-1]
    number = "u1" if code == "s" else ">" + code
    return field.at, (number, int(count)) if count else number


_COLUMNS = {
    "version": _column(forms.VERSION),
    "exercise": _column(forms.EXERCISE),
    "pdu_type": _column(forms.PDU_TYPE),
    "family": _column(forms.FAMILY),
    "timestamp": _column(forms.TIMESTAMP),
    "length": _column(forms.LENGTH),
    "status": _column(forms.STATUS),
    "padding": _column(forms.PADDING),
    "id": _column(_STATE["entityID"]),
    "force": _column(_STATE["forceId"]),
    "record_count": _column(_STATE["variableParameterCount"]),
    # An entity type is one integer here, so that a pattern can match it with a mask.
    "type": (ENTITY_TYPE, ">u8"),
    "alternative_type": (ALTERNATIVE_TYPE, ">u8"),
    "velocity": _column(_STATE["entityLinearVelocity"]),
    "position": _column(_STATE["entityLocation"]),
    "orientation": _column(_STATE["entityOrientation"]),
    "appearance": _column(_STATE["entityAppearance"]),
    "algorithm": _column(_STATE["deadReckoningAlgorithm"]),
    "other_parameters": _column(_STATE["otherParameters"]),
    "acceleration": _column(_STATE["entityLinearAcceleration"]),
    "angular_velocity": _column(_STATE["entityAngularVelocity"]),
    "marking_set": (MARKING_SET, "u1"),
    "marking": (MARKING, f"S{_STATE['marking'].end - MARKING}"),
    "capabilities": _column(_STATE["capabilities"]),
}
STATE = np.dtype(
    {
        "names": list(_COLUMNS),
        "offsets": [offset for offset, _ in _COLUMNS.values()],
        "formats": [number for _, number in _COLUMNS.values()],
        "itemsize": STATE_BYTES,
    }
)
