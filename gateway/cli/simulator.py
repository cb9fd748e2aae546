"""The demo's traffic: a flat-earth simulator that sends local metres, and angles in degrees."""

import math
import struct
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gateway.dis import identifiers, layout, timestamps
from gateway.dis.build import blank_states
from orientation import MassProperties, RigidBodyState, Rotation, integrate

FRAME = {
    "position": "ned",
    "attitude": "ned",
    "angles": "degrees",
    "origin": {"lat": 36.6, "lon": -121.86},
}
TUMBLER_TYPE, TUMBLER_INERTIA = "1.5.0.0.0.0.0", (120, 200, 280)
_GRAVITY_M_S2 = 9.81


class _Circuit(NamedTuple):
    """An entity of the demo, and the circle that it travels."""

    marking: str
    entity_type: str
    force: int
    centre: tuple[float, float, float]  # North, east and down.
    radius_m: float
    speed_m_s: float  # Negative for left turns.
    first_bearing: float

    @property
    def entity_id(self) -> tuple[int, int, int]:
        """Each force is an application of its own, so that forces can be at different sites."""
        return 1, self.force + 1, _CIRCUITS.index(self) + 1

    @property
    def turn_rate(self) -> float:
        return self.speed_m_s / self.radius_m

    def bearing(self, time: float) -> float:
        return self.first_bearing + self.turn_rate * time

    def offset(self, time: float) -> NDArray[np.float64]:
        """Returns the vector from the centre to the entity."""
        bearing = self.bearing(time)
        return np.array([self.radius_m * math.cos(bearing), self.radius_m * math.sin(bearing), 0])


_TANK = _Circuit("TANK 1", "1.1.225.1.1.0.0", 1, (-1100, -1100, 0), 450, 14, 5.0)
_TRUCK = _Circuit("TRUCK 1", "1.1.222.7.1.0.0", 2, (-900, 2200, 0), 350, -18, 3.0)
_CIRCUITS = (
    _Circuit("VIPER 1", "1.2.225.1.3.0.0", 1, (300, -2600, -3000), 1900, 150, 0.6),
    _Circuit("VIPER 2", "1.2.225.1.3.0.0", 1, (300, -2600, -3100), 1900, 150, 0.0),
    _Circuit("BANDIT 1", "1.2.222.1.2.0.0", 2, (-200, 2700, -4500), 2100, -180, 2.4),
    _Circuit("MEDEVAC", "1.2.225.21.2.0.0", 3, (1100, 400, -250), 700, 50, 1.0),
    _TANK,
    _TRUCK,
    _Circuit("DEBRIS", TUMBLER_TYPE, 0, (600, 0, -20000), 1500, 40, 4.6),
)

# The tank fires at the truck, and hits the ground behind it.
_FIRST_SHOT_S, _RELOAD_S, _FLIGHT_S, _LAG_S = 3.0, 10.0, 2.0, 4.0
_SHELL = identifiers.parse_exact("2.2.225.2.13.0.0", identifiers.TYPE_FIELDS)
_WARFARE, _GROUND_IMPACT = 2, 3
# The header; firer, target, munition and event; then the place and the munition's description.
_FIRE = struct.Struct(">4BIH2x 3H3H6x3H 4x3d Q4xH2x 16x")
_DETONATION = struct.Struct(">4BIH2x 3H3H6x3H 12x3d Q4xH2x 12xB3x")


def _shot(kind: int, number: int, time: float) -> bytes:
    """Returns the Fire or Detonation PDU of the tank's shot with this number."""
    form = _FIRE if kind == layout.FIRE else _DETONATION
    header = 7, 1, kind, _WARFARE, timestamps.relative_stamp(time), form.size
    ids = *_TANK.entity_id, *_TRUCK.entity_id, *_TANK.entity_id[:2], number % 0xFFFF + 1
    if kind == layout.FIRE:
        return form.pack(*header, *ids, *_TANK.offset(time) + _TANK.centre, _SHELL, 1)
    place = _TRUCK.offset(time - _LAG_S) + _TRUCK.centre
    return form.pack(*header, *ids, *place, _SHELL, 1, _GROUND_IMPACT)


class Simulator:
    """Makes the demo's PDUs. Every entity travels in a circle, and the debris also tumbles."""

    def __init__(self, forces: Collection[int] = range(4)) -> None:
        self._circuits = [each for each in _CIRCUITS if each.force in forces]
        self._body = MassProperties(100, TUMBLER_INERTIA)
        zero, level = (0, 0, 0), Rotation.identity()
        self._tumble = RigidBodyState.from_rates(self._body, zero, level, zero, (0.1, 1.2, 0.1))
        self._time = 0.0

    def _state(self, circuit: _Circuit, time: float) -> bytes:
        state, rate, offset = blank_states(1), circuit.turn_rate, circuit.offset(time)
        state["timestamp"], state["id"] = timestamps.relative_stamp(time), circuit.entity_id
        state["force"], state["marking"] = circuit.force, circuit.marking
        state["type"] = identifiers.parse_exact(circuit.entity_type, identifiers.TYPE_FIELDS)
        state["position"] = offset + circuit.centre
        state["velocity"] = np.cross((0, 0, rate), offset)
        state["acceleration"] = -rate * rate * offset
        if circuit.entity_type == TUMBLER_TYPE:
            angles = self._tumble.space_from_body.as_euler("zyx", axes="body")
            spin = self._tumble.body_rate(self._body)
        else:
            flies = circuit.centre[2] < 0
            bank = math.atan(rate * abs(circuit.speed_m_s) / _GRAVITY_M_S2) if flies else 0.0
            heading = (circuit.bearing(time) + math.copysign(math.pi / 2, rate)) % math.tau
            angles = np.array([heading, 0, bank])
            spin = rate * np.array([0, math.sin(bank), math.cos(bank)])
        state["orientation"], state["angular_velocity"] = np.degrees(angles), np.degrees(spin)
        return state.tobytes()

    def _shots(self, time: float) -> list[bytes]:
        """Returns the Fire and Detonation PDUs that have fallen due since the last report."""
        shots = []
        for kind, first_s in (layout.FIRE, 0.0), (layout.DETONATION, _FLIGHT_S):
            before, now = ((t - _FIRST_SHOT_S - first_s) // _RELOAD_S for t in (self._time, time))
            if now > before and _TANK in self._circuits:
                shots.append(_shot(kind, int(now), time))
        return shots

    def report(self, time: float) -> list[bytes]:
        """Returns an Entity State for each entity, followed by any Fire or Detonation."""
        # After a long stall, such as a laptop's sleep, the tumble need not catch up.
        self._tumble = integrate(self._body, self._tumble, min(time - self._time, 5.0), step_s=0.02)
        pdus = [self._state(each, time) for each in self._circuits] + self._shots(time)
        self._time = time
        return pdus
