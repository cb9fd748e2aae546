import json

import pytest

from gateway.monitor.events import MAX_EVENTS
from tests.support import wire
from tests.support.physics import world
from tests.support.programs import Gateway, fetch, relay, send, wait_until
from tests.support.siso import names_file
from tests.support.warfare import NOBODY, detonation, fire

PLACE = world(51.5, -2.25, 300.0)


@pytest.fixture(scope="module")
def events_after(tmp_path_factory):
    """Sends PDUs, and gives the events once all have been taken in."""
    folder = tmp_path_factory.mktemp("events")
    settings = relay("127.0.0.1:9") | {"monitor": {"listen": "127.0.0.1:0"}}
    with Gateway(folder, names=str(names_file(folder)), **settings) as gateway:

        def get(path):
            return json.loads(fetch(f"{gateway.url}/api/{path}")[1])

        def events_after(*pdus):
            expected = get("status")["endpoints"]["a"]["datagrams_in"] + len(pdus)
            send(gateway.address(), pdus)
            wait_until(lambda: get("status")["endpoints"]["a"]["datagrams_in"] == expected)
            return get("events")["events"]

        yield events_after
        gateway.stop()


def test_a_shot_and_its_result_newest_first(events_after):
    bundle = fire(1, 2, PLACE) + detonation(1, NOBODY, PLACE, 3)
    hit, shot = events_after(wire.state(1, marking=b"VIPER"), bundle)[:2]
    assert 0 <= shot.pop("age") < 60
    assert shot == {
        "event": "fire",
        "exercise": 1,
        "endpoint": "a",
        "shooter": {"id": "1:1:1", "marking": "VIPER", "endpoint": "a"},
        "target": {"id": "1:1:2", "marking": "", "endpoint": None},
        "type": "2.1.225.1.1.0.0",
        "type_name": "AIM-9 Sidewinder",
        "lat": 51.5,
        "lon": -2.25,
        "height": 300,
    }
    assert (hit["result"], hit["target"], hit["lat"]) == ("ground impact", None, 51.5)
    assert hit["type_name"] == "AIM-9 Sidewinder"


def test_odd_events_are_shown_as_far_as_they_go(events_after):
    odd = detonation(3, 4, (0, 0, 0), 200), fire(5, 6, (1e29, 0, 1e-300)), wire.filled(3, 40)
    far, nowhere = events_after(*odd)[:2]
    assert (far["lat"], far["lon"]) == (0, 0)
    assert (nowhere["lat"], nowhere["result"]) == (None, "result 200")


def test_the_list_is_short(events_after):
    events = events_after(*(fire(number, NOBODY, PLACE) for number in range(1, 301)))
    expected = [f"1:1:{300 - n}" for n in range(MAX_EVENTS)]
    assert [event["shooter"]["id"] for event in events] == expected


def test_a_target_is_named_by_the_endpoint_that_hears_it(tmp_path):
    settings = relay("127.0.0.1:9") | {"monitor": {"listen": "127.0.0.1:0"}}
    settings["endpoints"]["c"] = {"listen": "127.0.0.1:0"}
    settings["routes"].append({"from": "c", "to": "b"})
    with Gateway(tmp_path, entities={"timeout": 1000}, **settings) as gateway:
        send(gateway.address("c"), [wire.state(2, marking=b"TRUCK")])
        send(gateway.address("a"), [fire(1, 2, PLACE)])

        def targets():
            return [
                e["target"] for e in json.loads(fetch(f"{gateway.url}/api/events")[1])["events"]
            ]

        wait_until(lambda: targets() == [{"id": "1:1:2", "marking": "TRUCK", "endpoint": "c"}])
