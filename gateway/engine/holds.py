"""Reads Stop/Freeze and Start/Resume, and keeps those that name a time still to come."""

import math
import struct
from typing import NamedTuple

from gateway.dis import layout, timestamps
from gateway.dis.buffers import where
from gateway.dis.pdu_types import type_mask
from gateway.dis.pdus import Pdus

IS_CONTROL = type_mask(*layout.START_RESUME, *layout.STOP_FREEZE)
MOST_PENDING = 256
# A time further off than this says more about the two clocks than about the manager's wish.
_FURTHEST_S = 60.0
_FIELDS = struct.Struct(">xB16x3HiI")


class Hold(NamedTuple):
    due: float
    endpoint: str
    held: bool
    addressee: tuple[int, int, int, int]  # Exercise, site, application and entity.


class Holds:
    def __init__(self) -> None:
        self._pending: list[Hold] = []

    @property
    def deadline(self) -> float:
        return self._pending[0].due if self._pending else math.inf

    def read(self, endpoint: str, pdus: Pdus, now: float, utc_offset: float) -> None:
        for row in where(IS_CONTROL[pdus.kind] & (pdus.length >= _FIELDS.size)).tolist():
            exercise, site, application, entity, hour, past = _FIELDS.unpack_from(pdus.pdu(row))
            due = hour * timestamps.HOUR_S + timestamps.seconds_past_hour(past) - utc_offset
            waits = now < due <= now + _FURTHEST_S and len(self._pending) < MOST_PENDING
            held = pdus.kind[row] in layout.STOP_FREEZE
            addressee = exercise, site, application, entity
            self._pending.append(Hold(due if waits else now, endpoint, held, addressee))
        self._pending.sort(key=lambda hold: hold.due)

    def take_due(self, now: float) -> list[Hold]:
        due = [hold for hold in self._pending if hold.due <= now]
        del self._pending[: len(due)]
        return due
