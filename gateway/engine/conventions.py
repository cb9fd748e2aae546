"""Brings PDUs from an endpoint's frame and readings to standard DIS, and back, in place."""

from gateway.config.frame import STANDARD, Convention
from gateway.dis import layout
from gateway.dis.pdus import Pdus
from gateway.dis.readings import into_default_readings, out_of_default_readings
from gateway.engine.counters import Counters
from gateway.engine.geometry import Subjects, transform_pdus
from gateway.engine.transforms import IntoStandard, OutOfStandard


class Converter:
    def __init__(self, convention: Convention, subjects: Subjects, counters: Counters) -> None:
        self._subjects, self._counters = subjects, counters
        self._readings = convention.derivative, convention.body_turn
        self._has_readings = self._readings != (STANDARD.derivative, STANDARD.body_turn)
        self._has_frame = convention._replace(derivative=False, body_turn=True) != STANDARD
        self._into, self._out_of = IntoStandard(convention), OutOfStandard(convention)

    def into_standard(self, pdus: Pdus) -> None:
        if self._has_frame:
            transform_pdus(pdus, self._into, self._subjects, self._counters)
        if self._has_readings:
            into_default_readings(pdus.take(pdus.kind == layout.ENTITY_STATE), *self._readings)

    def out_of_standard(self, pdus: Pdus) -> None:
        if self._has_readings:
            out_of_default_readings(pdus.take(pdus.kind == layout.ENTITY_STATE), *self._readings)
        if self._has_frame:
            transform_pdus(pdus, self._out_of, self._subjects, self._counters)
