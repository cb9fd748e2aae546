import pytest

from gateway.errors import InputError
from tests.support.programs import invoke, write_config
from tests.support.rig import settings_of

JET = {"protocol": "flightgear", "entity": {"id": "3:2:1"}}
TAK = {"protocol": "cot", "server": "tls://127.0.0.1"}


@pytest.mark.parametrize(
    ("source", "destination", "words"),
    [
        ({}, JET, "flightgear endpoint, which can only be received from"),
        ({"protocol": "tacview"}, {}, "tacview endpoint, which can only be sent to"),
        ({"protocol": "cot"}, {}, "cot endpoint, which can only be sent to"),
        (JET | {"send": "127.0.0.1:1"}, {}, "unknown key for flightgear"),
        ({}, {"protocol": "tacview", "send": "127.0.0.1:1"}, "unknown key for tacview"),
        ({}, {"protocol": "cot", "listen": "127.0.0.1:1"}, "unknown key for cot"),
        ({}, TAK | {"send": "127.0.0.1:1"}, "cannot be used with `server`"),
        ({}, TAK | {"server": "udp://127.0.0.1:1"}, "for UDP, use `send`"),
        ({}, TAK | {"server": "tcp://127.0.0.1", "tls": {}}, "needs `server: tls://"),
        ({}, TAK | {"tls": {"key": "client.key"}}, "needs `cert` as well"),
        ({}, TAK | {"tls": {"password": {}}}, "needs either `env` or `file`"),
        ({}, TAK | {"callsign_prefix": "A\nB"}, "control characters"),
        ({"protocol": "flightgear"}, {}, "entity"),
        (JET | {"frame": {"angles": "degrees"}}, {}, "all of its frame but `heights`"),
        (JET | {"entity": {"id": "3:2"}}, {}, "has 2 fields"),
        (JET | {"entity": {"id": "3:2:65535"}}, {}, "names no entity"),
        (JET | {"entity": {"id": "3:2:1", "type": "1.2.*"}}, {}, "no meaning here"),
        (JET | {"entity": {"id": "3:2:1", "marking": "TWELVE CHARS"}}, {}, "at most 11"),
    ],
)
def test_what_a_protocol_cannot_do_is_refused(source, destination, words):
    with pytest.raises(InputError, match=words):
        settings_of(source, destination)


@pytest.mark.parametrize(("protocol", "key"), [("tacview", "listen"), ("cot", "send")])
def test_run_needs_the_address(tmp_path, protocol, key):
    endpoints = {"a": {"listen": "127.0.0.1:0"}, "b": {"protocol": protocol}}
    path = write_config(tmp_path / "c.yaml", endpoints=endpoints, routes={"from": "a", "to": "b"})
    assert f"needs `{key}`" in invoke("check", "--runnable", path, status=2).stderr


def test_heights_are_above_sea_level_unless_it_says_otherwise():
    frames = [{}, {"frame": {}}, {"frame": {"heights": "Ellipsoid"}}]
    found = [settings_of(JET | frame).endpoints["a"].frame.heights for frame in frames]
    assert found == ["sea_level", "sea_level", "ellipsoid"]
