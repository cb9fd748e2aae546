"""Fire and Detonation PDUs."""

import struct

from tests.support import wire

SIDEWINDER = struct.pack(">BBH4B", 2, 1, 225, 1, 1, 0, 0)
NOBODY = (0, 0, 0)


def fire(shooter, target, position, munition=NOBODY):
    parties = wire.entity_id(shooter) + wire.entity_id(target) + wire.entity_id(munition)
    return wire.filled(2, 96, {12: parties, 40: struct.pack(">3d", *position), 64: SIDEWINDER})


def detonation(shooter, target, position, result):
    parties = wire.entity_id(shooter) + wire.entity_id(target)
    place = struct.pack(">3d", *position)
    return wire.filled(3, 104, {12: parties, 48: place, 72: SIDEWINDER, 100: bytes([result])})
