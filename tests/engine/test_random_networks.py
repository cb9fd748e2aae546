"""The loop defence's promises, over seeded random networks.

Set LOOP_SEEDS to a range such as 100-400 to try other networks than the usual few.
"""

import os
import random

import numpy as np
import pytest

from tests.support import wire
from tests.support.exercise_networks import (
    FRAMES,
    STAMPS,
    TIMED,
    TIMEOUT_S,
    Networks,
    Relay,
    Sent,
    bridge,
    emit,
    fires_in,
    one_way,
    simulator,
    with_padding,
)

SEEDS = range(*map(int, os.environ.get("LOOP_SEEDS", "0-8").split("-")))
END_S = 11.0
# The aircraft leave this circle after about four seconds.
CIRCLE = {"within": {"lat": 36, "lon": -123, "radius": 350}}
# A force splits only states cleanly, since one gateway may know a Fire's shooter and the other not.
FRIENDS = {"force": ["friendly"], "pdu_type": ["entity_state"]}
SPLITS = [{"pdu_type": ["fire"]}, {"entity": ["1:1:*"]}, FRIENDS, CIRCLE]
# These let everything through, but cannot be judged from a probe alone.
WIDE_RULES = [{"within": {"lat": 36, "lon": -123, "radius": 1e7}}, {"force": ["friendly"]}]


@pytest.fixture(autouse=True)
def seeded_marks(monkeypatch, seed):
    monkeypatch.setattr("secrets.choice", random.Random(seed).choice)


def frames_for(rng, *lans):
    return {rng.choice(lans): rng.choice(FRAMES)} if rng.random() < 0.3 else {}


def add_stalls(rng, nodes):
    for node in nodes:
        if rng.random() < 0.3:
            start = rng.choice([0.0, rng.uniform(0, 8)])
            node.stalls.append((start, start + rng.choice([0.3, 1.5, 6.0])))


def ordinary_senders(rng, lans):
    script = []
    for application in (1, 2):
        offset, period = rng.choice([0, rng.uniform(0, 3600)]), rng.choice([0.25, 1.0, 2.5])
        times = np.arange(rng.uniform(0.1, 1), END_S, period)
        script += simulator(
            rng.choice(lans), times, application, stamp=lambda t, o=offset: wire.stamp_of(t + o)
        )
    return script


def odd_senders(rng, lans):
    """Honest traffic that looks like a loop in every way that it can."""
    script = []
    for application in (1, 2):
        stamp = rng.choice([*STAMPS.values(), lambda t: wire.stamp_of(int(t))])
        times = np.arange(rng.uniform(0.1, 1), END_S, rng.choice([0.07, 0.5]))
        sent = simulator(lan := rng.choice(lans), times, application, stamp=stamp)
        sent += [sent[rng.randrange(len(sent))]] * rng.choice([0, 40, 140])
        if rng.random() < 0.3:  # A standby on any LAN reports the same entity.
            sent += simulator(rng.choice(lans), times[::3], application, "standby", stamp)
        if rng.random() < 0.3:  # The run is replayed from another host.
            sent += [each._replace(time=each.time + 3, lan=lan, maker="replay") for each in sent]
        ports, paddings = rng.choice([1, 2, 1000]), rng.choice([1, 1, 2, 256])
        for time, lan, data, maker in sent:
            data = with_padding(data, rng.randrange(paddings))
            script.append(Sent(time, lan, data, f"{maker}:{rng.randrange(ports)}"))
    return script


def tree(rng, timed):
    """LANs that are joined without a loop: by a bridge, or by two with disjoint filters."""
    lans, nodes = "abcde"[: rng.randint(2, 5)], []
    for number, lan in enumerate(lans[1:], 1):
        pair = lan, rng.choice(lans[:number])
        route = {"emit": emit(rng.choice(TIMED))} if timed and rng.random() < 0.6 else {}
        if rng.random() < 0.4:
            rules = [rng.choice(SPLITS)]
            nodes += [bridge(*pair, allow=rules, **route), bridge(*pair, deny=rules)]
        else:
            nodes.append(bridge(*pair, frames_for(rng, *pair), **route))
    nodes.append(Relay(rng.choice(lans), "z", filters_comments=rng.random() < 0.5))
    return lans, nodes


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
def test_without_a_loop_nothing_is_proven_and_nothing_is_lost(seed, timed):
    rng = random.Random(seed)
    lans, nodes = tree(rng, timed)
    add_stalls(rng, nodes)
    script = odd_senders(rng, lans)
    networks = Networks(nodes, seed, one_host=rng.random() < 0.3).run(script, 60)
    assert not {reason for reason in networks.reasons() if reason.startswith("loop")}
    fired = fires_in(script)
    for lan in [*lans, "z"]:
        assert networks.fires_on(lan) >= fired
        if all(each.data[11] == 0 for each in script):
            assert fires_in(each for each in networks.seen[lan] if not each.data[11]) == fired


@pytest.mark.parametrize("seed", SEEDS)
def test_ordinary_senders_in_a_chain_cause_no_probe(seed):
    rng = random.Random(seed)
    nodes = [bridge(*pair, frames_for(rng, *pair)) for pair in ("ab", "bc")]
    script = ordinary_senders(rng, "abc")
    networks = Networks(nodes, seed).run(script, 60)
    assert not networks.probes
    assert all(networks.fires_on(lan) == fires_in(script) for lan in "abc")


def rewrite_for(rng, number):
    choices = [{"ids": {"1:1": f"{20 + number}:1"}}, {"exercise": 2 + number}, {"version": 6}]
    choices += [{"ids": {"1:1": "1:2", "1:2": "1:1"}}, {"entity_types": {"1.*": "3.*"}}]
    return rng.choice(choices)


def mesh(rng, timed, **relay):
    """A ring, so that every LAN can be reached, and up to two more paths. One may be a relay."""
    lans = "abcd"[: rng.randint(2, 4)]
    ring = list(zip(lans, lans[1:] + lans[0], strict=True))
    links = ring + [rng.sample(lans, 2) for _ in range(rng.randint(0, 2))]
    nodes, rewrites = [], rng.random() < 0.5
    for number, pair in enumerate(links):
        route = {"emit": emit(rng.choice(TIMED))} if timed and rng.random() < 0.5 else {}
        if rewrites and number < 2 and rng.random() < 0.7:
            route["rewrite"] = rewrite_for(rng, number)
        if rng.random() < 0.2:
            route["allow"] = [rng.choice(WIDE_RULES)]
        nodes.append(rng.choice([bridge, one_way])(*pair, frames_for(rng, *pair), **route))
    if relay or rng.random() < 0.4:
        number = rng.randrange(len(links))
        nodes[number] = Relay(*links[number], **relay or {"clears_padding": rng.random() < 0.5})
    for spare in nodes[len(ring) :]:
        change_at = rng.uniform(1, 9)
        spare.life = rng.choice([spare.life, (0, change_at), (change_at, np.inf)])
    return lans, nodes


def run_mesh(seed, timed, **relay):
    rng = random.Random(seed)
    lans, nodes = mesh(rng, timed, **relay)
    add_stalls(rng, nodes)
    script, loss = ordinary_senders(rng, lans), rng.choice([0, 0, 0.1])
    networks = Networks(nodes, seed, loss, one_host=rng.random() < 0.2).run(script, 200)
    assert loss or "loop_proven" in networks.reasons()
    for lan in lans if not loss else ():
        assert networks.fires_on(lan).keys() == fires_in(script).keys()
        assert {state.entity[2] for _, state in networks.states_on(lan, after=5)} == {1, 2}
    stopped_at = max([END_S, *(end for node in nodes for _, end in node.stalls)])
    return networks.last_heard() - stopped_at, loss


@pytest.mark.parametrize("seed", SEEDS)
def test_a_forwarding_loop_falls_silent_at_once_and_reaches_every_lan(seed):
    silent_after_s, _ = run_mesh(seed, timed=False)
    assert silent_after_s < 1


@pytest.mark.parametrize("seed", SEEDS)
def test_a_loop_through_a_relay_that_filters_comments_falls_silent(seed):
    silent_after_s, _ = run_mesh(seed, timed=False, filters_comments=True)
    assert silent_after_s < 1


@pytest.mark.parametrize("seed", SEEDS)
def test_a_timed_loop_falls_silent_and_reaches_every_lan(seed):
    silent_after_s, loss = run_mesh(seed, timed=True)
    # Each probe that is lost doubles the wait for the next one.
    assert silent_after_s < (150 if loss else 2 * TIMEOUT_S + 1)
