import contextlib
import socket

import pytest

from gateway.endpoints import tacview
from gateway.endpoints.viewer import limits_behind
from tests.support import siso, warfare, wire
from tests.support.frames import sea_level
from tests.support.programs import Gateway, run, send, write_config
from tests.support.rig import settings_of
from tests.support.viewers import HANDSHAKE, PROTOCOL, TacviewClient, by_call_sign, placed


def served(route=None, **keys):
    viewer = {"protocol": "tacview", "listen": "127.0.0.1:0", **keys}
    endpoints = {"a": {"listen": "127.0.0.1:0"}, "b": viewer}
    return {"endpoints": endpoints, "routes": [{"from": "a", "to": "b", **(route or {})}]}


def test_a_late_client_gets_every_live_entity_and_then_what_follows(tmp_path):
    jet = placed(1, attitude=(250, 10, -30), marking=b"A,B\n<C>", kind=(1, 2, 225, 1, 3, 3, 0))
    with (
        Gateway(tmp_path, **served(), names=str(siso.names_file(tmp_path))) as gateway,
        TacviewClient(gateway.address("b")) as early,
    ):
        early.until(b"ReferenceTime")
        gone = [placed(2, marking=b"GONE", appearance=flag) for flag in (0, wire.DEACTIVATED)]
        send(gateway.address(), [jet, *gone, placed(3, marking=b"TANK", kind=wire.TANK, force=2)])
        early.until(b"TANK")
        with TacviewClient(gateway.address("b"), says=HANDSHAKE[:20]) as late:
            late.say(HANDSHAKE[20:])
            late.until(b"TANK")
            last = placed(3, marking=b"TANK", kind=wire.TANK, force=2, appearance=wire.DEACTIVATED)
            send(gateway.address(), [last, placed(4, marking=b"NEW")])
            late.until(b"NEW")
        gateway.stop()
        early.until_closed()
    assert set(by_call_sign(early.acmi(tmp_path).removed_objects())) == {"GONE", "TANK"}
    objects = by_call_sign(late.acmi(tmp_path).objects.values())
    assert list(objects) == ["A\\,B\\n<C>", "TANK", "NEW"]
    jet, tank, _ = objects.values()
    assert (tank.tags, tank.color(), tank.removed_at is None) == ("Ground+Vehicle", "Red", False)
    assert jet.name == "F-16C"
    found = jet.latitude(), jet.longitude(), jet.altitude(), jet.yaw(), jet.pitch(), jet.roll()
    assert found == pytest.approx((36, -123, 1000 - sea_level(36, -123), 250, 10, -30), abs=0.011)


def test_a_late_client_sees_the_wreck_and_the_shooter(tmp_path):
    shot = warfare.fire(1, 2, wire.HERE, munition=3)
    missile = placed(3, marking=b"AIM", kind=(2, 1, 225, 1, 1, 0, 0))
    wreck = placed(2, marking=b"WRECK", appearance=3 << 3)
    with Gateway(tmp_path, **served()) as gateway, TacviewClient(gateway.address("b")) as early:
        early.until(b"ReferenceTime")
        send(gateway.address(), [placed(1, marking=b"JET"), shot + missile, wreck])
        early.until(b"Event=Destroyed")
        with TacviewClient(gateway.address("b")) as late:
            late.until(b"Event=Destroyed")
    for client in (early, late):
        objects = by_call_sign(client.acmi(tmp_path).objects.values())
        assert (objects["AIM"].parent(), objects["WRECK"].health()) == (objects["JET"].id, 0)


def test_a_client_stays_through_a_reload_and_sees_a_timeout(tmp_path):
    with Gateway(tmp_path, **served()) as gateway, TacviewClient(gateway.address("b")) as client:
        send(gateway.address(), [placed(ned=(9, 0, 0))])
        client.until(b"TEST")
        assert gateway.reload(**served(max_clients=2), entities={"timeout": 0.1})
        client.until(b"\n-")
        assert gateway.reload(**served(allow_sources="127.0.0.2/32"))
        client.until_closed()


def test_a_slow_heartbeat_on_the_route_is_waited_for():
    settings = settings_of(emit={"mode": "thin", "heartbeat": 30})
    assert limits_behind(settings, "b").timeout == 72


def test_unwelcome_clients_are_dropped_and_keep_nobody_out(tmp_path):
    settings = served(max_clients=2, allow_sources="127.0.0.1/32")
    with Gateway(tmp_path, **settings) as gateway, contextlib.ExitStack() as stack:

        def client(**options):
            return stack.enter_context(TacviewClient(gateway.address("b"), **options))

        assert client(source="127.0.0.2").until_closed() == b""
        for garbage in (b"GET / HTTP/1.1\r\n\r\n", b"\0", PROTOCOL + b"x" * 2000):
            assert b"FileType" not in client(says=garbage).until_closed()
        silent = [client(says=b"") for _ in range(tacview.MAX_HANDSHAKES + 3)]
        good, talker = client(), client()
        for each in (good, talker):
            each.until(b"ReferenceTime")
        assert client().until_closed() == b""
        talker.say(b"hello?")
        for each in (talker, *silent):
            each.until_closed()
        send(gateway.address(), [placed()])
        good.until(b"TEST")
        assert gateway.stop()["endpoints"]["b"]["notes"] == {
            "source_not_allowed": 1,
            "client_garbage": 4,
            "client_silent": len(silent),
            "too_many_clients": 1,
        }


def test_a_client_that_does_not_read_is_dropped_while_another_goes_on(tmp_path):
    settings = served({"emit": {"mode": "extrapolate", "rate": 100}})
    with (
        Gateway(tmp_path, **settings) as gateway,
        TacviewClient(gateway.address("b")),
        TacviewClient(gateway.address("b")) as reader,
    ):
        send(gateway.address(), [wire.state(n) for n in range(1, 201)])
        while "client_too_slow" not in gateway.log:
            assert reader.sock.recv(1 << 20)
        send(gateway.address(), [placed(500, marking=b"AFTER")])
        reader.until(b"AFTER")
        assert gateway.stop()["endpoints"]["b"]["notes"]["client_too_slow"] == 1


def test_a_port_that_is_taken_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        listen = f"127.0.0.1:{taken.getsockname()[1]}"
        said = run("run", write_config(tmp_path / "c.yaml", **served(listen=listen)), status=1)
    assert f"cannot listen on {listen}: Address already in use" in said.stderr
