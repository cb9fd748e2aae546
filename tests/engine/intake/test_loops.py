import json
from collections import Counter, deque

import pytest

from gateway.config.load import parse_settings
from gateway.dis.datagrams import Datagrams, address_from_text
from gateway.engine.core import Engine
from tests.support import wire
from tests.support.flights import straight
from tests.support.rig import Rig


def bridge(directions=("ab", "ba"), window=1, **route):
    routes = [{"from": source, "to": to, **route} for source, to in directions]
    settings = {"endpoints": {"a": {}, "b": {}}, "routes": routes, "loop_window": window}
    return Engine(parse_settings(json.dumps(settings)))


def on_two_lans(gateways, timed, until=0.0):
    """Wires engines together in memory, and returns what appeared on each LAN."""
    seen, waiting, now = {"a": [], "b": []}, deque(), 0.0

    def put(number, outgoing):
        waiting.extend(
            (number, out.endpoint, each.payload) for out in outgoing for each in out.datagrams
        )

    def settle():
        nonlocal now
        while waiting and len(seen["a"]) < 1000:
            origin, lan, data = waiting.popleft()
            now += 1e-5
            seen[lan].append(data)
            batch = Datagrams.of([data], now, address_from_text(f"127.0.0.{origin + 2}", 3000))
            for number, engine in enumerate(gateways):
                if number != origin and lan in engine.sources:
                    put(number, engine.receive(lan, batch, now))

    for time, data in [*timed, (until, None)]:
        while (deadline := min(engine.deadline for engine in gateways)) <= time:
            now = max(now, deadline)
            for number, engine in enumerate(gateways):
                put(number, engine.tick(now))
            settle()
        now = max(now, time)
        waiting.extend([(-1, "a", data)] if data else [])
        settle()
    return seen


HEARTBEATS = [(n * 0.3, payload) for n in range(10) for payload in (wire.state(), wire.signal())]


@pytest.mark.parametrize("route", [{}, {"rewrite": {"ids": {"1:1": "2:2"}}}])
def test_two_bridges_give_one_copy_each_and_none_comes_back(route):
    gateways = [bridge(**route), bridge(**route)]
    seen = on_two_lans(gateways, HEARTBEATS)
    assert (len(seen["a"]), len(seen["b"])) == (20, 40)
    assert gateways[0].endpoints["b"].dropped == {"loop": 20}


def test_without_the_guard_they_do_storm():
    assert len(on_two_lans([bridge(window=0), bridge(window=0)], HEARTBEATS)["a"]) == 1000


def test_two_one_way_gateways_in_a_ring():
    seen = on_two_lans([bridge(["ab"]), bridge(["ba"])], HEARTBEATS)
    assert (len(seen["a"]), len(seen["b"])) == (40, 20)


def test_two_bridges_that_extrapolate_let_an_entity_die():
    gateways = [bridge(emit={"mode": "extrapolate", "rate": rate}) for rate in (5, 7)]
    seen = on_two_lans(gateways, straight([0, 1, 2]), until=40)
    assert len(seen["a"]) == 3
    assert Counter(data[85] for data in seen["b"])[0x80] == 2
    assert [engine.entity_count() for engine in gateways] == [0, 0]


def test_an_original_that_is_read_after_its_copy_still_goes_through():
    engine, data = bridge(), wire.state()
    assert engine.receive(
        "b", Datagrams.of([data], 1.001, address_from_text("127.0.0.3", 1)), 1.002
    )
    assert engine.receive(
        "a", Datagrams.of([data], 1.000, address_from_text("127.0.0.2", 1)), 1.002
    )


def test_a_burst_of_identical_pdus_is_no_loop():
    assert len(Rig(settings=bridge().settings).send(*[wire.state()] * 300)) == 300
