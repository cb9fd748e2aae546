"""Seeded traffic in which entities live, pause and end in every way, with a model of who is alive.

The model is written from the manual's table, and shares no code with the engine.
"""

import math
import random

from tests.support import orders, wire
from tests.support.physics import world

TIMEOUT_S, STATIONARY_TIMEOUT_S = 4.0, 7.0
CIRCLE = {"lat": 36, "lon": -123, "radius": 10_000}
_INSIDE, _OUTSIDE = world(36.0, -123.0), world(36.3, -123.0)
_ACTS = ["report"] * 10 + ["update", "cross", "late", "signal", "garbage", "coupled"]
_ACTS += ["deactivate", "stop", "start", "terminate", "remove", "detonate"]


class Life:
    """One entity's state at its simulator, and the state that the gateway must have for it."""

    def __init__(self, number, moves):
        self.number, self.velocity, self.place = number, (float(moves), 0, 0), _INSIDE
        self.alive = self.held = self.ended_by_silence = False
        self.heard, self.reports = -math.inf, []

    def is_alive(self, time):
        patient = self.held or not any(self.velocity)
        return self.alive and time < self.heard + (STATIONARY_TIMEOUT_S if patient else TIMEOUT_S)

    def report(self, time, build=wire.state, **fields):
        """A held entity reports itself frozen, so that only Start can release it."""
        self.held &= self.is_alive(time)
        self.alive, self.heard = True, time
        fields["appearance"] = fields.get("appearance", 0) | wire.FROZEN * self.held
        self.frozen = self.held
        return build(
            self.number, self.place, velocity=self.velocity, stamp=wire.stamp_of(time), **fields
        )

    def act(self, act, time):
        """Returns the datagrams that the entity sends for an action, if that is possible now."""
        alive = self.is_alive(time)
        self.alive, self.held = alive, self.held and alive
        if act == "cross":
            self.place = _OUTSIDE if self.place is _INSIDE else _INSIDE
        if act in ("report", "cross"):
            return [self.report(time, records=[wire.part(4107, 1), wire.part(4108, 0.1)])]
        if act == "coupled":
            return [self.report(time, status=8) + wire.attribute()]
        if act == "signal":
            return [wire.signal(self.number) + bytes(4) + wire.signal(self.number)]
        if act == "garbage":
            return [b"\7\1\1", wire.state(self.number, (math.nan, 0, 0))]
        if not alive:
            return []
        if act == "update":
            return [self.report(time, wire.update)]
        if act == "late":
            elsewhere = _OUTSIDE if self.place is _INSIDE else _INSIDE
            older = wire.state(self.number, elsewhere, stamp=wire.stamp_of(time - 0.05))
            return [self.report(time), older]
        if act == "stop":
            self.held = True
            return [orders.stop(self.number)]
        if act == "start":
            self.held = False
            return [orders.start(self.number), self.report(time)]
        last = self.report(time, appearance=wire.DEACTIVATED) if act == "deactivate" else None
        self.alive = self.held = False
        by_order = {"terminate": orders.terminate, "remove": orders.remove}
        return [last or by_order.get(act, orders.detonation)(self.number)]


def exercise(seed, entities=16, seconds=24):
    """Timed datagrams; and for some quiet instants, each live entity and whether it is inside.

    Everything happens in the first fifth of a second, and the instants are late in each second.
    """
    rng = random.Random(seed)
    lives = [Life(n + 1, rng.random() < 0.7) for n in range(entities)]
    timed, truth = [], []
    for second in range(1, seconds):
        for life in lives:
            if rng.random() < 0.6:
                time = second + (life.number - rng.random()) * 0.2 / entities
                timed += [(time, payload) for payload in life.act(rng.choice(_ACTS), time)]
        instant = second + 0.95
        truth.append(
            (instant, {e.number: e.place is _INSIDE for e in lives if e.is_alive(instant)})
        )
    return timed, truth
