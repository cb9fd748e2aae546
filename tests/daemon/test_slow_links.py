"""The daemon behind an interface that `tc` has slowed, and with `max_bitrate`."""

import time

import pytest

from tests.support import wire
from tests.support.lan import ONE_WAY
from tests.support.programs import Gateway, Inbox, send
from tests.support.warfare import fire

LAST = wire.state(999)


def through(lans, shaping):
    """A gateway whose interface is shaped, a function that sends to it, and the far inbox."""
    middle, far = lans.host(9, "b"), lans.host(2, "b")
    middle.run(f"tc qdisc add dev lanb root tbf {shaping}")
    endpoints = {"a": {"listen": "10.2.0.9:3001"}, "b": {"send": "10.2.0.2:3000"}}
    gateway = lans.gateway(middle, endpoints=endpoints, routes=ONE_WAY)
    sock = lans.enter_context(middle.socket("b"))
    return gateway, lambda payloads: send(("10.2.0.9", 3001), payloads, sock), lans.inbox(far, "b")


def until_last(inbox):
    return list(iter(lambda: inbox.take(1)[0], LAST))


@pytest.mark.parametrize("queue", ["limit 1mb", "latency 50ms"])
def test_a_slow_interface_gets_every_event_and_the_latest_states(lans, queue):
    gateway, offer, inbox = through(lans, f"rate 256kbit burst 2kb {queue}")
    fires = [fire(shooter, 1, wire.HERE) for shooter in range(1, 21)]
    began = time.monotonic()
    for number, shot in enumerate(fires):  # This would take the link 12 s.
        states = [wire.state(entity, stamp=2 * number) for entity in range(1, 101)]
        offer([*states, shot])
        time.sleep(0.02)
    offer([LAST])
    offering_s = time.monotonic() - began
    got = until_last(inbox) + inbox.rest()
    assert [each for each in got if each[2] == 2] == fires
    assert set(states) <= set(got)
    # The link carries 172 states a second, and must be through 2.5 s after the last was offered.
    assert len(got) < 172 * (offering_s + 2.5)
    status = gateway.stop()["endpoints"]["b"]
    assert status["lost"] == {"state_replaced": 2020 - len(got)}
    assert status["destinations"][0]["too_slow"]
    assert "mode: thin" in gateway.log


def test_a_fast_interface_takes_a_burst_whole(lans):
    gateway, offer, inbox = through(lans, "rate 50mbit burst 16kb limit 10mb")
    burst = [wire.state(number % 10 + 1, stamp=2 * number) for number in range(2000)]
    offer([*burst, LAST])
    assert until_last(inbox) == burst
    assert not gateway.stop()["endpoints"]["b"]["destinations"][0]["too_slow"]


@pytest.mark.parametrize("keys", [{}, {"source_port": 3001}])
def test_a_host_that_is_off_is_not_called_a_slow_link(lans, keys):
    middle = lans.host(9, "b")
    endpoints = {"a": {"listen": "10.2.0.9:3001"}, "b": {"send": "10.2.0.77:3000", **keys}}
    gateway = lans.gateway(middle, endpoints=endpoints, routes=ONE_WAY)
    send(("10.2.0.9", 3001), [wire.state()] * 200, lans.enter_context(middle.socket("b")))
    gateway.expect("no host answers")
    status = gateway.stop()["endpoints"]["b"]
    assert (set(status["lost"]), set(status["notes"])) == ({"send_failed"}, {"no_receiver"})


def test_max_bitrate_paces_and_a_reload_lifts_it(tmp_path):
    def settings(**keys):
        endpoints = {"a": {"listen": "127.0.0.1:0"}, "b": {"send": inbox.address, **keys}}
        return {"endpoints": endpoints, "routes": ONE_WAY}

    events = [wire.pdu(22, bytes([number]) * 60) for number in range(200)]  # 800 bits with headers.
    with Inbox() as inbox, Gateway(tmp_path, **settings(max_bitrate=8000)) as gateway:
        began = time.monotonic()
        send(gateway.address(), events)
        assert inbox.take(6) == events[:6]
        assert time.monotonic() - began >= 0.48
        assert gateway.reload(**settings())
        assert inbox.take(194) == events[6:]
        assert not gateway.stop()["endpoints"]["b"]["lost"]


def test_a_reload_that_raises_max_bitrate_ends_the_pause_of_the_old_rate(tmp_path):
    def settings(rate):
        endpoints = {"a": {"listen": "127.0.0.1:0"}, "b": {"send": inbox.address}}
        endpoints["b"]["max_bitrate"] = rate
        return {"endpoints": endpoints, "routes": ONE_WAY}

    events = [wire.pdu(22, bytes([number]) * 8000) for number in range(2)]  # Each takes 64 s.
    with Inbox() as inbox, Gateway(tmp_path, **settings(1000)) as gateway:
        send(gateway.address(), events)
        assert inbox.take(1) == events[:1]
        assert gateway.reload(**settings(1e6))
        assert inbox.take(1) == events[1:]


def test_the_status_says_where_nothing_listens(tmp_path):
    with Inbox() as closed:
        pass
    with Inbox() as inbox:
        endpoints = {"a": {"listen": "127.0.0.1:0"}, "b": {"send": [closed.address, inbox.address]}}
        with Gateway(tmp_path, endpoints=endpoints, routes=ONE_WAY) as gateway:
            for _ in range(3):
                send(gateway.address(), [wire.signal()])
                inbox.take(1)
            destinations = gateway.stop()["endpoints"]["b"]["destinations"]
    assert [each["no_receiver"] for each in destinations] == [True, False]
