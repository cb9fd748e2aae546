"""Random reloads, mutes and commands amid odd traffic must leave nothing behind."""

import math
import random

import numpy as np
import pytest

from gateway.config.route import Rule
from gateway.engine.mutes import Mute
from tests.support import orders, wire
from tests.support.rig import Rig, parsed

MODES = ["forward", "extrapolate", "interpolate", "thin"]
SECRET = 4  # Every route denies this entity.


def random_settings(rng, modes):
    def route(name):
        emit = {
            "mode": rng.choice(modes),
            "rate": rng.choice([2, 5]),
            "delay": rng.choice([0.3, 2]),
        }
        return {
            "name": name,
            "from": "a",
            "to": rng.choice([["b"], ["c"], ["b", "c"]]),
            "emit": emit | {"derive_rates": rng.random() < 0.3},
            "deny": [{"entity": f"1:1:{SECRET}"}, *rng.choice([[], [{"force": 2}]])],
            "rewrite": rng.choice([{}, {"ids": {"1:1": "11:1"}}]),
        }

    routes = [route(name) for name in rng.sample(["r", "s"], rng.choice([1, 2]))]
    # A destination that a reload removes is sent nothing more, so this route keeps both.
    routes.append({"name": "idle", "from": "a", "to": ["b", "c"], "allow": [{"exercise": 99}]})
    return parsed(endpoints={"a": {}, "b": {}, "c": {}}, routes=routes, loop_window=0)


def random_datagram(rng, now):
    entity, stamp = rng.randint(1, SECRET), wire.stamp_of(100 + now - rng.choice([0, 0, 0, 0.5]))
    rate = rng.choice([0, 0, 1, 5e8, 3e38, math.inf, math.nan])
    place = wire.HERE + np.array([10 * now, 0, 0])
    flags = rng.choice([0] * 6 + [wire.DEACTIVATED, wire.FROZEN])
    more = {
        "appearance": flags,
        "stamp": stamp,
        "records": [wire.part(4107, now), wire.part(4108, rate)],
    }
    rates = [(rate, 0, 0)] * 3
    more_state = {"force": rng.choice([1, 1, 2]), "algorithm": rng.randint(0, 9), **more}
    state = wire.state(entity, place, wire.ZERO, *rates, **more_state)
    coupled = wire.state(entity, place, status=8, **more_state) + wire.attribute()
    update = wire.update(entity, place, wire.ZERO, rates[0], **more)
    command = rng.choice([orders.stop(), orders.start(), orders.detonation(entity)])
    return rng.choice(
        [state, state, coupled, update, command, wire.signal(9, 34) + b"\0\0" + state]
    )


def play(seed, modes):
    rng = random.Random(seed)
    rig, now = Rig(settings=random_settings(rng, modes)), 0.0
    for _ in range(80):
        now += rng.choice([0.01, 0.1, 0.6])
        if (chance := rng.random()) < 0.08:
            rig.reload(random_settings(rng, modes), at=now)
        elif chance < 0.14:
            rig.until(now)
            mute = Mute(Rule(entity=f"1:1:{rng.randint(1, 3)}"), now + rng.choice([0.1, 3]))
            rig.collect(now, rig.engine.set_mutes([mute], now))
        else:
            rig.send(random_datagram(rng, now), at=now)
    rig.send(orders.start(), at=now)
    rig.until(now + 200)
    return rig


def states_in(timed):
    """Every Entity State, including one that is bundled behind a Signal."""
    datagrams = [data[36:] if data[2] == 26 else data for _, data in timed]
    return [data for data in datagrams if data and data[2] == 1]


@pytest.mark.parametrize("seed", range(20))
def test_every_claim_ends_and_no_denied_or_broken_state_is_sent(seed):
    rig = play(seed, MODES)
    engine = rig.engine
    assert (engine.deadline, engine.entity_count()) == (math.inf, 0)
    assert not any(output.owners for output in engine.outputs.values())
    for entry in engine.snapshot()["routes"].values():
        handled = entry["forwarded"] + entry["absorbed"] + entry["filtered"]
        assert entry["received"] == handled + sum(entry["dropped"].values())
    assert states_in(rig.sent)
    for data in states_in(rig.sent):
        assert data[17] != SECRET
        assert np.isfinite([*wire.floats(data, 48, "d"), *wire.floats(data, 72)]).all()


@pytest.mark.parametrize("seed", range(20))
def test_a_fixed_rate_mode_deactivates_every_id_that_it_has_shown(seed):
    for sent in play(seed, ["extrapolate", "interpolate"]).sent_to.values():
        last_states = {data[12:18]: wire.read_state(data) for data in states_in(sent)}
        assert all(state.appearance & wire.DEACTIVATED for state in last_states.values())
