"""The demo's traffic: a flat-earth simulator that sends local metres, and angles in degrees."""

import math
from typing import NamedTuple

import numpy as np

from gateway.dis import identifiers, timestamps
from gateway.dis.build import blank_states
from gateway.dis.bundles import pack_singly
from gateway.dis.datagrams import Datagrams
from gateway.dis.pdus import Pdus
from orientation import MassProperties, RigidBodyState, Rotation, integrate

TUMBLER_INERTIA = (120, 200, 280)
_GRAVITY_M_S2 = 9.81


class _Circuit(NamedTuple):
    marking: str
    kind: str
    force: int
    centre: tuple[float, float, float]  # North, east and down.
    radius_m: float
    speed_m_s: float  # Negative for left turns.
    first_bearing: float


_CIRCUITS = (
    _Circuit("VIPER 1", "1.2.225.1.3.0.0", 1, (300, -2600, -3000), 1900, 150, 0.6),
    _Circuit("VIPER 2", "1.2.225.1.3.0.0", 1, (300, -2600, -3100), 1900, 150, 0.0),
    _Circuit("BANDIT 1", "1.2.222.1.2.0.0", 2, (-200, 2700, -4500), 2100, -180, 2.4),
    _Circuit("MEDEVAC", "1.2.225.21.2.0.0", 3, (1100, 400, -250), 700, 50, 1.0),
    _Circuit("TANK 1", "1.1.225.1.1.0.0", 1, (-1100, -1100, 0), 450, 14, 5.0),
    _Circuit("TRUCK 1", "1.1.222.7.1.0.0", 2, (-900, 2200, 0), 350, -18, 3.0),
    _Circuit("DEBRIS", "1.5.0.0.0.0.0", 0, (600, 0, -20000), 1500, 40, 4.6),
)


class Simulator:
    """Everything flies or drives in circles, and the last entity tumbles as it goes."""

    def __init__(self) -> None:
        self._body = MassProperties(100, TUMBLER_INERTIA)
        zero, level = (0, 0, 0), Rotation.identity()
        self._tumble = RigidBodyState.from_rates(self._body, zero, level, zero, (0.1, 1.2, 0.1))
        self._time = 0.0

    def report(self, time: float) -> Datagrams:
        states = blank_states(len(_CIRCUITS))
        states["timestamp"] = timestamps.relative_stamp(time)
        for number, (state, circuit) in enumerate(zip(states, _CIRCUITS, strict=True), 1):
            state["id"], state["force"], state["marking"] = (
                (1, 1, number),
                circuit.force,
                circuit.marking,
            )
            state["type"] = identifiers.parse_exact(circuit.kind, identifiers.TYPE_FIELDS)
            rate = circuit.speed_m_s / circuit.radius_m
            bearing = circuit.first_bearing + rate * time
            arm = circuit.radius_m * np.array([math.cos(bearing), math.sin(bearing), 0])
            state["position"], state["velocity"] = arm + circuit.centre, np.cross((0, 0, rate), arm)
            state["acceleration"] = -rate * rate * arm
            bank = math.atan(rate * abs(circuit.speed_m_s) / _GRAVITY_M_S2) * (
                circuit.centre[2] < 0
            )
            heading = (bearing + math.copysign(math.pi / 2, rate)) % math.tau
            state["orientation"] = np.degrees([heading, 0, bank])
            state["angular_velocity"] = np.degrees(
                [0, rate * math.sin(bank), rate * math.cos(bank)]
            )
        # After a long stall, such as a laptop's sleep, the tumble need not catch up.
        self._tumble = integrate(self._body, self._tumble, min(time - self._time, 5.0), step_s=0.02)
        self._time = time
        states["orientation"][-1] = self._tumble.space_from_body.as_euler(
            "zyx", axes="body", degrees=True
        )
        states["angular_velocity"][-1] = np.degrees(self._tumble.body_rate(self._body))
        return pack_singly(Pdus.of_states(states, time))
