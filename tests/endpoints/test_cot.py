import socket

import numpy as np
import pytest

from tests.support import wire
from tests.support.lan import Lans
from tests.support.programs import Gateway, Inbox, relay, send
from tests.support.viewers import placed, read_cot


def tak(to, route=None, **keys):
    settings = relay(to, **route or {})
    settings["endpoints"]["b"] |= {"protocol": "cot", **keys}
    return settings


def until_stale(inbox):
    events = []
    while not events or events[-1].staleTime > events[-1].sendTime:
        events += map(read_cot, inbox.take(1))
    return events


@pytest.mark.parametrize("emit", [{"mode": "forward"}, {"mode": "extrapolate", "rate": 60}])
def test_the_pace_is_its_own_and_silence_makes_a_track_stale(tmp_path, emit):
    with Inbox() as inbox:
        settings = tak(inbox.address, {"emit": emit}, interval=0.2)
        with Gateway(tmp_path, **settings, entities={"timeout": 1.5}) as gateway:
            send(gateway.address(), [placed(ned=(100, 0, 0)), wire.signal()])
            *live, last = until_stale(inbox)
            assert [read_cot(event).type for event in inbox.rest()] == ["t-x-d-d"]
            assert gateway.stop()["endpoints"]["b"]["events_out"] == len(live) + 2
    seconds = np.array([event.sendTime - live[0].sendTime for event in live]) / 1000
    assert len(live) > 2
    assert np.median(np.diff(seconds)) > 0.19
    assert (live[-1].lat - 36) * 110_976 == pytest.approx(100 * seconds[-1], abs=40)
    assert {event.opex for event in (*live, last)} == {"s"}


def test_a_track_outlives_a_reload_and_ends_at_once(tmp_path):
    with Inbox() as inbox, Gateway(tmp_path, **tak(inbox.address, interval=500)) as gateway:
        send(gateway.address(), [placed(stamp=2 * n) for n in range(100)])
        assert read_cot(inbox.take(1)[0]).detail.contact.callsign == "TEST"
        assert gateway.reload(**tak(inbox.address, interval=600))
        last = placed(place=(37, -123, 0), stamp=wire.stamp_of(1), appearance=wire.DEACTIVATED)
        send(gateway.address(), [last])
        assert [event.lat for event in until_stale(inbox)] == [37]


def test_multicast(tmp_path):
    with Lans() as lans:
        ours, theirs = lans.host(1, "a"), lans.host(2, "a")
        settings = tak("239.2.3.1:6969", interface="lana")
        settings["endpoints"]["a"]["listen"] = "10.1.0.1:3000"
        with (
            Inbox(sock=theirs.socket("a", 6969, "239.2.3.1", socket.AF_INET)) as inbox,
            Gateway(tmp_path, ours.prefix, **settings),
            theirs.socket("a") as simulator,
        ):
            send(("10.1.0.1", 3000), [placed()], simulator)
            assert read_cot(inbox.take(1)[0]).type == "a-f-A-M-F"
