"""The PDUs that stop, restart and end entities."""

import struct

from tests.support import wire

EVERYONE = (0xFFFF,) * 3


def _order(kind, addressee, clock=(0, 0), reason=0, **header):
    body = wire.entity_id(addressee) + struct.pack(">iIB", *clock, reason)
    return wire.filled(kind, 44, {12: wire.entity_id((9, 9, 0)), 18: body}, **header)


def start(addressee=EVERYONE, **more):
    return _order(13, addressee, **more)


def stop(addressee=EVERYONE, reason=1, **more):
    return _order(14, addressee, reason=reason, **more)


def terminate(addressee=EVERYONE, **more):
    return stop(addressee, 2, **more)


def remove(addressee=1, kind=12, **header):
    ids = {12: wire.entity_id((9, 9, 0)), 18: wire.entity_id(addressee)}
    return wire.filled(kind, 32, ids, **header)


def detonation(munition=1, firer=(1, 1, 999), position=wire.HERE, **header):
    ids = {12: wire.entity_id(firer), 24: wire.entity_id(munition)}
    return wire.filled(3, 104, ids | {48: struct.pack(">3d", *position)}, **header)
