"""Particular networks, each with the results that docs/loops.md gives for it."""

import itertools
from collections import Counter

import numpy as np
import pytest

from gateway.engine import fingerprints, loops
from tests.support import wire
from tests.support.exercise_networks import (
    FRAMES,
    STAMPS,
    TIMED,
    TIMEOUT_S,
    Gateway,
    Networks,
    Relay,
    bridge,
    emit,
    fires_in,
    one_way,
    simulator,
    with_padding,
)
from tests.support.flights import straight

TWENTY_FIRES = simulator("a", np.arange(1, 21) / 10)[1::2]


def ring_of_bridges():
    return [bridge(*lans) for lans in ("ab", "bc", "ca")]


def largest_gap_s(networks, lan, start, end):
    times = [time for time, _ in networks.states_on(lan, after=start)]
    return np.diff([start, *times, end]).max()


@pytest.mark.parametrize(
    ("there", "back", "copies_on_a"),
    [({}, {}, 1), ({"1:1": "2:2"}, {"2:2": "1:1"}, 1), ({"1:1": "2:2"}, {}, 3)],
)
def test_two_bridges_deliver_a_copy_each_under_each_identity(there, back, copies_on_a):
    routes = [
        {"from": "a", "to": "b", "rewrite": {"ids": there}},
        {"from": "b", "to": "a", "rewrite": {"ids": back}},
    ]
    script = simulator("a", np.arange(1, 200) * 0.3)
    networks = Networks([Gateway(routes), Gateway(routes)]).run(script, 90)
    later = {lan: fires_in(each for each in networks.seen[lan] if each.time > 0.5) for lan in "ab"}
    assert (set(later["a"].values()), set(later["b"].values())) == ({copies_on_a}, {2})
    assert len(later["b"]) == 198
    assert networks.last_heard() < 60


def test_without_the_defence_they_storm(monkeypatch):
    monkeypatch.setattr("tests.support.exercise_networks.MAX_DATAGRAMS", 2000)
    routes = [{"from": "a", "to": "b"}, {"from": "b", "to": "a"}]
    networks = Networks([Gateway(routes, loop_window=0) for _ in range(2)])
    with pytest.raises(AssertionError, match="a storm"):
        networks.run(TWENTY_FIRES, 9)
    assert not networks.probes


@pytest.mark.parametrize("back", [lambda: Relay("b", "a"), lambda: one_way("b", "a")])
def test_one_way_each_gives_only_the_first_pdu_twice(back):
    networks = Networks([gateway := one_way("a", "b"), back()]).run(TWENTY_FIRES, 3)
    assert list(networks.fires_on("b").values()) == [2] + [1] * 19
    [loop] = gateway.engine.loops(3)
    sender = "{}:{}".format(*networks.address_of(1))
    assert (loop["route"], loop["endpoint"], loop["sender"]) == ("a->b", "a", sender)
    assert 0 < loop["lap_s"] < 0.002
    [proven] = [each for each in gateway.notices if each.reason == "loop_proven"]
    assert (proven.place, proven.sender) == ("route a->b", sender)
    assert gateway.engine.loops(3 + loops.PROOF_S) == []


@pytest.mark.parametrize("padding", [0, 77])
def test_marked_copies_prove_a_loop_through_a_relay_that_filters_comments(padding):
    script = [each._replace(data=with_padding(each.data, padding)) for each in TWENTY_FIRES]
    nodes = [one_way("a", "b"), Relay("b", "a", filters_comments=True)]
    first, *others = Networks(nodes).run(script, 30).fires_on("b").values()
    assert 128 < first < 140 and others == [1] * 19


def test_a_relay_that_hides_both_kinds_of_probe_is_warned_of():
    relay = Relay("b", "a", filters_comments=True, clears_padding=True)
    networks = Networks([gateway := one_way("a", "b"), relay]).run(TWENTY_FIRES[:1], 0.5)
    assert networks.reasons() == {"repeats"}
    assert gateway.notices[0].sender == "{}:{}".format(*networks.address_of(1))


@pytest.mark.parametrize("mode", TIMED)
@pytest.mark.parametrize("pdu", [wire.update(), wire.state(appearance=wire.DEACTIVATED)])
def test_a_report_of_no_live_entity_does_not_circle_through_a_timed_route(mode, pdu):
    timed = emit(mode) | ({"delay": 0.01} if mode == "interpolate" else {})
    nodes = [one_way("a", "b", emit=timed), Relay("b", "a", filters_comments=True)]
    assert Networks(nodes).run([(1.0, "a", pdu, "sim")], 30).last_heard() < 4


@pytest.mark.parametrize("stall", [(0, 1.5), (1, 2.5), (0, 3.5), (0, 100)])
@pytest.mark.parametrize("stamps", STAMPS)
def test_a_stalled_bridge_brings_its_copies_late_and_they_die_out(stall, stamps):
    gateways = [bridge("a", "b"), bridge("a", "b")]
    gateways[1].stalls.append(stall)
    script = simulator("a", np.arange(1, 101) / 50, stamp=STAMPS[stamps])
    networks = Networks(gateways).run(script, 200)
    assert networks.last_heard() < max(stall[1], 2) + 0.1
    for lan in "ab":
        assert networks.fires_on(lan).keys() == fires_in(script).keys()
        assert max(networks.fires_on(lan).values()) <= 6


def test_two_bridges_that_extrapolate_let_an_entity_die():
    gateways = [bridge("a", "b", emit={"mode": "extrapolate", "rate": rate}) for rate in (5, 7)]
    script = [(time, "a", data, "sim") for time, data in straight([0, 1, 2])]
    assert Networks(gateways).run(script, 60).last_heard() <= 2.1 + TIMEOUT_S
    assert [each.engine.entity_count() for each in gateways] == [0, 0]


def test_thin_goes_on_withholding_in_a_loop():
    nodes = [one_way("a", "b", emit=emit("thin")), Relay("b", "a")]
    script = simulator("a", np.arange(1, 600) / 20, events=False)
    networks = Networks(nodes).run(script, 90)
    assert "loop_proven" in networks.reasons()
    assert len(networks.seen["b"]) < 12 and largest_gap_s(networks, "b", 0, 30) < 5.1
    assert networks.last_heard() < 30


def test_a_timed_route_smooths_again_once_its_loop_is_gone():
    nodes = [one_way("a", "b", emit=emit("extrapolate")), Relay("b", "a")]
    nodes[1].life = 0, 10
    networks = Networks(nodes).run(simulator("a", np.arange(1, 40), events=False), 40)
    per_second = Counter(int(time) for time, _ in networks.states_on("b"))
    assert {per_second[second] for second in range(3, 20)} == {1}
    assert min(per_second[second] for second in range(27, 39)) >= 4


@pytest.mark.parametrize("mode", ["forward", "extrapolate"])
@pytest.mark.parametrize(
    ("there", "back"),
    [
        ({"exercise": 2}, {"exercise": 3}),
        ({"ids": {"1:1": "2:1", "3:1": "2:1"}}, {"ids": {"2:1": "3:1"}}),
        ({"version": 7}, {"version": 6}),
    ],
)
def test_rewrites_that_bring_a_pdu_back_to_a_form_that_it_had_end_the_ring(there, back, mode):
    gateways = [one_way("a", "b", rewrite=there), one_way("b", "a", rewrite=back, emit=emit(mode))]
    networks = Networks(gateways).run(simulator("a", np.arange(1, 11) / 10), 60)
    assert networks.last_heard() < 1.1 + TIMEOUT_S * (mode != "forward")
    assert list(networks.fires_on("b").values())[1:] == [1] * 9


def test_a_rewrite_that_the_route_filters_out_on_its_return_is_no_loop():
    there = one_way("a", "b", allow=[{"exercise": [1]}], rewrite={"exercise": 2})
    script = [(n / 10, "a", wire.signal(), "sim") for n in range(60)]
    networks = Networks([there, Relay("b", "a")]).run(script, 9)
    assert networks.probes and not networks.reasons() and len(networks.seen["b"]) == 60


def test_one_entity_on_both_sides_of_a_circle_is_no_loop():
    """Each gateway last heard the entity where its own filter passes it."""
    circle = [{"within": {"lat": 36, "lon": -123, "radius": 1000}}]
    inside, outside = wire.state(), wire.state(position=wire.HERE + 5000)
    script = [(n, "b", outside, "far") for n in (1.0, 2.0, 3.0)]
    script += [(n, "a", inside, "near") for n in (1.5, 2.5, 3.5)]
    gateways = [one_way("a", "b", allow=circle), one_way("b", "a", deny=circle)]
    networks = Networks(gateways).run(script, 9)
    assert networks.probes and not networks.reasons()


@pytest.mark.parametrize("stamps", STAMPS)
@pytest.mark.parametrize("payload", [wire.state, wire.signal])
def test_a_burst_of_identical_pdus_is_whole_in_a_chain_and_reaches_a_whole_ring(stamps, payload):
    script = [(1.0, "a", payload(stamp=STAMPS[stamps](1)), "sim")] * 40
    chain = Networks([bridge("a", "b"), bridge("b", "c")]).run(script, 30)
    assert [len(chain.seen[lan]) for lan in "abc"] == [40] * 3
    ring = Networks(ring_of_bridges()).run(script, 30)
    assert ring.last_heard() < 1.1 and all(40 <= len(ring.seen[lan]) <= 240 for lan in "abc")


def test_a_recording_that_is_sent_again_from_another_port_passes_each_time():
    once = simulator("a", np.arange(1, 11) / 10)
    script = [(t + 3 * n, lan, data, f"run{n}") for n in range(3) for t, lan, data, _ in once]
    for gateways in [bridge("a", "b")], ring_of_bridges():
        seen = Networks(gateways, one_host=True).run(script, 20).seen
        delivered = [each.data for each in seen["b"] if each.maker == 0]
        assert Counter(delivered) >= Counter(data for _, _, data, _ in script)


@pytest.mark.parametrize("dead", [0, 1])
def test_when_one_of_two_bridges_dies_the_next_gateway_takes_the_others_copies(dead):
    gateways = [bridge("a", "b"), bridge("a", "b"), one_way("b", "c")]
    gateways[dead].life = 0, 10
    networks = Networks(gateways).run(script := simulator("a", np.arange(0.5, 30, 0.5)), 60)
    assert largest_gap_s(networks, "c", 0, 29.5) < 0.6
    assert networks.fires_on("c").keys() == fires_in(script).keys()


def test_two_hubs_that_list_each_other_serve_every_host():
    """Each hub sends all that it hears to a list of unicast addresses."""
    hubs = [
        Gateway([{"from": own, "to": own}], send={own: [other, f"host {own}"]})
        for own, other in ("ab", "ba")
    ]
    script = simulator("a", np.arange(1, 30) / 2) + simulator("b", np.arange(1, 30) / 2 + 0.2, 2)
    networks = Networks(hubs).run(script, 60)
    assert networks.last_heard() < 15
    for host in "host a", "host b":
        later = fires_in(each for each in networks.seen[host] if each.time > 1)
        assert len(later) == 56 and set(later.values()) == {1}
        assert len(networks.states_on(host, after=1)) == 56


def test_a_loop_dies_and_loses_nothing_when_memory_is_short(monkeypatch):
    for name in "MAX_FINGERPRINTS", "MAX_HOLDERS":
        monkeypatch.setattr(fingerprints, name, 64)
    script = [each for n in range(1, 101) for each in simulator("a", np.arange(1, 4) + n / 100, n)]
    networks = Networks(ring_of_bridges()).run(script, 30)
    assert networks.last_heard() < 4.1
    for lan in "bc":
        assert networks.fires_on(lan).keys() == fires_in(script).keys()
        assert len({state.raw for _, state in networks.states_on(lan)}) == 300


def test_ownership_crosses_a_ring_once_the_old_holder_is_forgotten():
    gateways = [bridge(*lans) for lans in ("ab", "bc", "cd", "da", "ce", "be")]
    old = simulator("a", np.arange(0.5, 10.1, 0.5), events=False)
    new = simulator("e", np.arange(10.3, 60, 0.5), name="heir", events=False)
    networks = Networks(gateways).run(old + new, 90)
    assert all(largest_gap_s(networks, lan, 0, 60) < 40.6 for lan in "abcd")
    assert all(largest_gap_s(networks, lan, 51, 60) < 0.6 for lan in "abcd")
    assert networks.last_heard() < 60


@pytest.mark.parametrize("mode", ["forward", *TIMED])
def test_ownership_crosses_two_bridges_at_once(mode):
    old = simulator("a", np.arange(0.5, 10.1, 0.5), events=False)
    new = simulator("b", np.arange(10.1, 30, 0.5), name="heir", events=False)
    networks = Networks([bridge("a", "b", emit=emit(mode)) for _ in range(2)]).run(old + new, 60)
    assert largest_gap_s(networks, "a", 10.01, 29.5) < 5.1
    assert not any(state.appearance for lan in "ab" for _, state in networks.states_on(lan))
    assert {each.maker for each in networks.seen["b"] if each.time > 15} == {"heir"}


@pytest.mark.parametrize("one_host", [False, True])
@pytest.mark.parametrize("changed", range(3))
@pytest.mark.parametrize(
    "change",
    [
        {"frames": {"a": FRAMES[0], "c": FRAMES[1]}},
        {"rewrite": {"ids": {"1:1": "7:7"}}},
        {"rewrite": {"ids": {"1:1": "7:7", "7:7": "8:8"}}},
        {"rewrite": {"relocate": {"from": {"lat": 36, "lon": -123}, "to": {"lat": 37, "lon": 5}}}},
    ],
)
def test_a_ring_with_a_change_goes_round_only_while_it_changes(change, changed, one_host):
    hops = enumerate(["ab", "bc", "ca"])
    gateways = [one_way(*lans, **change if n == changed else {}) for n, lans in hops]
    script = simulator("a", np.arange(1, 11) / 100)
    seen = Networks(gateways, one_host=one_host).run(script, 60).seen
    assert all(20 <= len(seen[lan]) <= 80 for lan in "abc")


@pytest.mark.parametrize(("out", "back"), list(itertools.product(["forward", *TIMED], TIMED)))
@pytest.mark.parametrize(("speed", "period"), [(100, 0.2), (100, 5), (0, 5)])
@pytest.mark.parametrize("stamps", STAMPS)
def test_a_second_path_back_keeps_nothing_alive(out, back, speed, period, stamps):
    gateways = [one_way("a", "b", emit=emit(out)), one_way("b", "a", emit=emit(back))]
    times = np.arange(0.5, 16, period)
    script = simulator("a", times, speed=speed, stamp=STAMPS[stamps], events=False)
    networks = Networks(gateways).run(script, 700)
    timeouts = 1 + (out == "thin")
    assert networks.last_heard() <= times[-1] + timeouts * (12 if speed else 144) + 1.1


@pytest.mark.parametrize("mode", ["forward", *TIMED])
@pytest.mark.parametrize("gap", [-1.9, 0.1, 3.0])
@pytest.mark.parametrize("stamps", STAMPS)
def test_ownership_moves_to_the_other_lan_within_a_heartbeat(mode, gap, stamps):
    old = simulator("a", np.arange(0.5, 10.1, 0.5), stamp=STAMPS[stamps], events=False)
    times = np.arange(10 + gap, 40, 0.5)
    new = simulator("b", times, name="heir", stamp=STAMPS[stamps], events=False)
    gateways = [bridge("a", "b", emit=emit(mode))]
    networks = Networks(gateways).run(old + new, 40)
    on_a = networks.states_on("a", after=10.01)
    assert np.diff([max(10, times[0]), *(time for time, _ in on_a), 39.5]).max() < 5.1
    assert not any(state.appearance for lan in "ab" for _, state in networks.states_on(lan))
    assert {each.maker for each in networks.seen["b"] if each.time > 15} == {"heir"}


@pytest.mark.parametrize("mode", ["forward", "interpolate"])
def test_a_stalled_ring_on_one_host_stops_after_one_more_lap(mode):
    gateways = [one_way("a", "b"), one_way("b", "c"), one_way("c", "a", emit=emit(mode))]
    gateways[1].stalls.append((0, 3))
    script = simulator("a", np.arange(1, 6) * 0.4)
    networks = Networks(gateways, one_host=True).run(script, 60)
    assert networks.last_heard() < 3 + TIMEOUT_S + 2
    assert [max(networks.fires_on(lan).values()) for lan in "abc"] == [3, 2, 2]
