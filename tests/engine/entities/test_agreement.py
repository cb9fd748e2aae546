"""A receiver behind a route agrees with one that hears the sender, whatever its clock does."""

import bisect
import random

import numpy as np
import pytest

from tests.support import orders, wire
from tests.support.rig import Rig
from tests.support.shared import shared

MODES = ["forward", "extrapolate", "interpolate", "thin"]
STEP_S, PATIENCE_S, ROUGHLY_M, TIMEOUT_S = 0.05, 1.5, 30.0, 12.0


def shown(timed, times):
    """The entity's position at each time, or None, for a receiver that believes every PDU."""
    known = [
        (t, wire.read_state(data) if data[2] == 1 else None)
        for t, data in timed
        if data[2] in (1, 3)
    ]
    arrivals, places = [time for time, _ in known], []
    for time in times:
        at = bisect.bisect(arrivals, time) - 1
        arrival, state = known[at] if at >= 0 else (0, None)
        if state is None or state.appearance & wire.DEACTIVATED or time - arrival > TIMEOUT_S:
            places.append(None)
        else:
            moves = not state.appearance & wire.FROZEN
            places.append(state.position + state.velocity * (time - arrival) * moves)
    return places


def longest_disagreement_s(timed, mode):
    rig = Rig(emit={"mode": mode, "rate": 10}, top={"loop_window": 0})
    sent, delay_s = rig.play(timed, extra=3), rig.engine.settings.routes[0].emit.delay_s
    times = np.arange(timed[0][0], timed[-1][0] + 2, STEP_S) + 1e-4
    longest = run = 0
    for direct, behind in zip(shown(timed, times), shown(sent, times + delay_s), strict=True):
        if direct is None or behind is None:
            agree = direct is None and behind is None
        else:
            agree = np.linalg.norm(direct - behind) < ROUGHLY_M
        run = 0 if agree else run + 1
        longest = max(longest, run)
    return longest * STEP_S


def player(seed):
    """A recording of one entity, which is played with resets, seeks, pauses and other speeds."""
    rng = random.Random(seed)
    interval_s, velocity = rng.choice([0.1, 0.5, 2, 5]), np.array([rng.choice([20, 50]), 0, 0])
    is_absolute = rng.random() < 0.3
    timed, now, position_s, pace = [], 0.0, 0.0, 1.0

    def report(at_s, moves=True, **fields):
        motion = wire.HERE + velocity * at_s, wire.ZERO, velocity * moves
        timed.append(
            (now, wire.state(1, *motion, stamp=wire.stamp_of(at_s + 700, is_absolute), **fields))
        )

    while now < 50:
        for _ in range(max(1, round(rng.uniform(2, 10) / interval_s))):
            report(position_s)
            step_s = interval_s * rng.choice([1, 1, 1, rng.random()])
            now, position_s = now + step_s, position_s + step_s * pace
        act = rng.choice(
            ["reset", "seek", "nudge", "pause", "pace", "hold", "end", "detonate", "silence"]
        )
        if act in ("seek", "nudge"):
            position_s += rng.uniform(-20, 20) if act == "seek" else -rng.uniform(0.3, 3)
        elif act in ("pause", "silence"):
            now += rng.uniform(1, 5) if act == "pause" else 25
        elif act == "pace":
            pace = rng.choice([0.5, 1, 2])
        elif act == "hold":
            for _ in range(3):
                report(0, moves=False)
                now += interval_s
        elif act != "reset":
            timed += [(now, orders.detonation())] * (act == "detonate")
            report(rng.choice([0, position_s]), appearance=wire.DEACTIVATED)
            now += rng.choice([0.02, 3])
        position_s *= act not in ("reset", "hold")
    return timed


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("seed", range(15))
def test_resets_seeks_and_pauses_never_part_the_two_receivers_for_long(seed, mode):
    assert longest_disagreement_s(player(seed), mode) <= PATIENCE_S


@pytest.mark.parametrize("mode", MODES[1:])
@pytest.mark.parametrize(
    "case",
    [
        "reset-and-held",
        "seek-back-at-double-speed",
        "looped-clip",
        "deactivation-with-an-old-stamp",
        "munition-id-used-again",
    ],
)
def test_the_shared_cases(case, mode):
    timed = wire.read_pcap(shared(f"cases/life/{case}.pcap"))
    reports = [(time - timed[0][0], data) for time, data in timed if data[2] in (1, 3)]
    assert longest_disagreement_s(reports, mode) <= PATIENCE_S


def test_the_measure_sees_a_route_that_ignores_the_sender():
    timed = player(0)
    times = np.arange(0, 50, STEP_S)
    stuck = shown(timed[:1], times)
    assert (
        sum((a is None) != (b is None) for a, b in zip(shown(timed, times), stuck, strict=True))
        > 100
    )
