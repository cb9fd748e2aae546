"""Byte offsets and flags of the header, Entity State and Entity State Update."""

import numpy as np

HEADER_BYTES, LARGEST_PDU_BYTES = 12, 8192
VERSION, EXERCISE, PDU_TYPE, FAMILY, TIMESTAMP, LENGTH, STATUS = 0, 1, 2, 3, 4, 8, 10
# Version 4 is the last draft before the 1995 standard, whose layouts it shares.
OLDEST_VERSION, NEWEST_VERSION = 4, 7
COUPLED = 0x08

ENTITY_STATE, FIRE, DETONATION, EMISSION, TRANSMITTER = 1, 2, 3, 23, 25
IFF, ENTITY_STATE_UPDATE, ATTRIBUTE = 28, 67, 72
WEAPON_EVENTS = FIRE, DETONATION

STATE_BYTES, UPDATE_BYTES, RECORD_BYTES = 144, 72, 16
ENTITY_ID, FORCE, RECORD_COUNT, ENTITY_TYPE, ALTERNATIVE_TYPE = 12, 18, 19, 20, 28
VELOCITY, POSITION, ORIENTATION, APPEARANCE = 36, 48, 72, 84
ALGORITHM, OTHER_PARAMETERS, ACCELERATION, ANGULAR_VELOCITY = 88, 89, 104, 116
MARKING_SET, MARKING, CAPABILITIES = 128, 129, 140
# An Update holds velocity, position, orientation and appearance in a row, as Entity State does.
UPDATE_VELOCITY, UPDATE_POSITION, UPDATE_ORIENTATION, UPDATE_APPEARANCE = 20, 32, 56, 68

# Bits 23 and 21 of the appearance, both in its second byte.
FLAGS = APPEARANCE + 1
DEACTIVATED, FROZEN = 0x80, 0x20

# Nothing real is this large, and beyond it squares and 32-bit floats overflow.
LARGEST = 1e30

ALL_IDS = 0xFFFF
FORCES = ("other", "friendly", "opposing", "neutral")

STATE = np.dtype(
    [
        ("version", "u1"),
        ("exercise", "u1"),
        ("pdu_type", "u1"),
        ("family", "u1"),
        ("timestamp", ">u4"),
        ("length", ">u2"),
        ("status", "u1"),
        ("padding", "u1"),
        ("id", ">u2", 3),
        ("force", "u1"),
        ("record_count", "u1"),
        ("type", ">u8"),
        ("alternative_type", ">u8"),
        ("velocity", ">f4", 3),
        ("position", ">f8", 3),
        ("orientation", ">f4", 3),
        ("appearance", ">u4"),
        ("algorithm", "u1"),
        ("other_parameters", "u1", 15),
        ("acceleration", ">f4", 3),
        ("angular_velocity", ">f4", 3),
        ("marking_set", "u1"),
        ("marking", "S11"),
        ("capabilities", ">u4"),
    ]
)
