"""Control and `ctl`, through the real daemon."""

import contextlib
import http.client
import json
import socket
from typing import NamedTuple

import pytest
from aiohttp.test_utils import make_mocked_request

from gateway.config.settings import Monitor
from gateway.monitor.access import check_control_access
from tests.support import wire
from tests.support.programs import (
    Gateway,
    Inbox,
    free_port,
    invoke,
    relay,
    run,
    send,
    tshark,
    wait_until,
    write_config,
)

TOKEN = "a-long-secret"
JSON = {"Content-Type": "application/json"}
DEACTIVATED = 1 << 23


class Steered(NamedTuple):
    """A running gateway with control, and the socket that its route sends to."""

    gateway: Gateway
    inbox: Inbox
    settings: dict

    @property
    def monitor(self):
        return self.gateway.url.removeprefix("http://")

    def ctl(self, *arguments, status=0):
        result = invoke("ctl", "--gateway", self.monitor, *arguments, status=status)
        return result.stderr if status else result.stdout

    def status(self):
        return json.loads(self.ctl("status", "--json"))

    def request(self, path, body="{}", headers=JSON, method="POST"):
        with contextlib.closing(http.client.HTTPConnection(self.monitor, timeout=30)) as client:
            client.request(method, path, body, headers)
            reply = client.getresponse()
            return reply.status, json.loads(reply.read())

    def rewrite(self, **changes):
        write_config(self.gateway.config, log={"format": "json"}, **self.settings | changes)


@contextlib.contextmanager
def steering(folder, **changes):
    with Inbox() as inbox:
        monitor = {"listen": "127.0.0.1:0", "control": True}
        settings = relay(inbox.address) | {"monitor": monitor, "entities": {"timeout": 1000}}
        with Gateway(folder, **settings | changes) as gateway:
            yield Steered(gateway, inbox, settings | changes)
            gateway.stop()


@pytest.fixture(autouse=True)
def no_token(monkeypatch):
    monkeypatch.delenv("DIS_GATEWAY_TOKEN", raising=False)


@pytest.fixture(scope="module")
def idle(tmp_path_factory):
    """For the requests that must change nothing."""
    with steering(tmp_path_factory.mktemp("control")) as steered:
        yield steered
        assert steered.status()["mutes"] == []


def shown(datagrams):
    """The entity's number in each Entity State, and whether it is active."""
    return [(data[17], not int.from_bytes(data[84:88]) & DEACTIVATED) for data in datagrams]


def test_a_mute_deactivates_lasts_through_a_reload_and_is_still_recorded(tmp_path):
    with steering(tmp_path, record={"path": str(tmp_path / "run.pcapng")}) as steered:
        gateway, inbox, _ = steered
        send(gateway.address(), [wire.state(1), wire.state((1, 7, 2))])
        inbox.take(2)
        assert "matches 1 live entity" in steered.ctl("mute", "--entity", "1:7:*")
        assert shown(inbox.take(1)) == [(2, False)]
        gateway.expect(r"control: muted entity 1:7:\*.*asked by 127\.0\.0\.1:\d+")

        steered.rewrite(loop_window=2)
        assert "loop_window changed from 1 to 2" in steered.ctl("reload")
        send(gateway.address(), [wire.state((1, 7, 2)), wire.signal((1, 7, 2)), wire.state(1)])
        assert shown(inbox.take(1)) == [(1, True)]
        assert "Muted: entity 1:7:*, 2 PDUs dropped" in steered.ctl("status")
        assert steered.status()["routes"]["r"]["dropped"] == {"muted": 2}
        assert "Muted on every route (entity 1:7:*)" in steered.ctl("why", "--entity", "1:7:2")

        assert "the mutes are entity 1:7:*" in steered.ctl("unmute", "--entity", "1:7:2", status=2)
        steered.ctl("mute", "--entity", "*:*:2")
        assert "another mute still silences 1 of" in steered.ctl("unmute", "--entity", "*:*:2")
        assert steered.ctl("unmute", "--entity", "1.07.*") == "Unmuted entity 1:7:*.\n"
        assert shown(inbox.take(1)) == [(2, True)]
        steered.ctl("record", "stop")
        assert steered.status()["record"]["recorded"] == 5


def test_timed_mutes_change_by_themselves_and_say_so_each_time(tmp_path):
    with steering(tmp_path) as steered:
        gateway, inbox, _ = steered
        send(gateway.address(), [wire.state(1)])
        inbox.take(1)
        for _ in range(2):
            steered.ctl("mute", "--sender", "127.0.0.0/8", "--for", 0.1)
            assert shown(inbox.take(2)) == [(1, False), (1, True)]
            gateway.expect("the mute of sender 127.0.0.0/8 has run out")
        steered.ctl("mute", "--sender", "127.0.0.1", "--for", 600)
        steered.ctl("unmute", "--sender", "127.0.0.1", "--for", 0.1)
        assert shown(inbox.take(3)) == [(1, False), (1, True), (1, False)]
        (mute,) = steered.status()["mutes"]
        assert (mute["sender"], 500 < mute["remaining_s"] < 600) == ("127.0.0.1", True)

        write_config(gateway.config, log={"status_interval": 0.05}, **steered.settings)
        steered.ctl("reload")
        gateway.expect(r"1 entity; muted: sender 127.0.0.1 \(10 minutes left\)")
        steered.rewrite()
        steered.ctl("reload")


def test_each_take_is_a_new_file_and_holds_its_marks(tmp_path):
    record = {"path": str(tmp_path / "run.pcapng"), "start": False}
    with steering(tmp_path, record=record) as steered:
        gateway, inbox, _ = steered

        def pass_through(*numbers):
            send(gateway.address(), map(wire.state, numbers))
            inbox.take(len(numbers))

        def shows_the_mark(command):
            return "Run 1 \\x1b[2J Übung" in invoke(command, record["path"]).stdout

        pass_through(1)
        assert "nothing is being recorded" in steered.ctl("mark", "early", status=2)
        assert "nothing is being recorded" in steered.ctl("record", "stop", status=2)
        assert list(tmp_path.glob("*.pcapng")) == []

        assert record["path"] in steered.ctl("record", "start")
        assert "already recording" in steered.ctl("record", "start", status=2)
        pass_through(2)
        steered.ctl("mark", "Run 1 \x1b[2J Übung")
        wait_until(lambda: shows_the_mark("dump"))
        assert shows_the_mark("info")
        steered.ctl("reload")
        pass_through(3)
        assert steered.status()["record"]["file"] == record["path"]
        steered.ctl("record", "stop")
        assert (shows_the_mark("dump"), shows_the_mark("info")) == (True, True)

        steered.rewrite(record=record | {"rotate_size": 5})
        steered.ctl("reload")
        pass_through(4)
        assert steered.status()["record"]["active"] is False
        steered.rewrite(record=record | {"start": True})
        steered.ctl("reload")
        pass_through(5)
        steered.ctl("record", "stop")
        steered.ctl("reload")
        assert steered.status()["record"]["active"] is False

    def entities_in(name):
        lines = invoke("dump", tmp_path / name, "--json").stdout.splitlines()
        return [entity for line in lines if (entity := json.loads(line).get("entity"))]

    assert entities_in("run.pcapng") == ["1:1:2", "1:1:3"]
    assert entities_in("run-0002.pcapng") == ["1:1:5"]
    comments = tshark(tmp_path / "run.pcapng", "frame.comment")
    assert [text for (text,) in comments if text] == ["Run 1 \\x1b[2J Übung"]


def test_a_reload_answers_with_the_files_error_and_even_if_it_moves_the_monitor(tmp_path):
    with steering(tmp_path) as steered:
        assert "nothing has changed" in steered.ctl("reload")
        steered.rewrite(routes=[{"from": "a", "to": "c"}])
        error = steered.ctl("reload", status=2)
        assert "no endpoint is called 'c'" in error
        assert "stays in force" in error
        send(steered.gateway.address(), [wire.state(1)])
        assert steered.inbox.take(1) == [wire.state(1)]

        listen = f"127.0.0.1:{free_port(socket.SOCK_STREAM)}"
        steered.rewrite(monitor={"listen": listen})
        assert "monitor.control changed from true to false" in steered.ctl("reload")
        wait_until(lambda: steered.monitor == listen)
        assert "control is off" in steered.ctl("mute", "--entity", "*", status=2)
        assert steered.status()["control"] is False
        assert "1:1:1 is heard at a" in steered.ctl("why", "--entity", "1:1:1")


@pytest.mark.parametrize(
    ("path", "body", "status", "words"),
    [
        ("reload", "", 400, "JSON object"),
        ("reload", "[" * 5000, 400, "JSON object"),
        ("reload", '{"path": "other.yaml"}', 400, "no key 'path'"),
        ("record", '{"action": "start", "path": "x"}', 400, "no key 'path'"),
        ("record", '{"action": ["start"]}', 400, "start or stop"),
        ("record", '{"action": "start"}', 409, "no `record` section"),
        ("mute", "{}", 400, "either"),
        ("mute", '{"entity": "1:1:1", "sender": "127.0.0.1"}', 400, "either"),
        ("mute", '{"entity": "1:1"}', 400, "2 fields"),
        ("mute", '{"entity": ["*"]}', 400, "must be text"),
        ("mute", '{"sender": "simulator"}', 400, "not an IP address"),
        *[
            ("mute", f'{{"entity": "*", "for": {seconds}}}', 400, "number of seconds")
            for seconds in ("0", "-1", "NaN", "1e999", "true", '"5"')
        ],
        ("unmute", '{"entity": "*"}', 409, "there is none"),
        ("mark", '{"text": " "}', 400, "not empty"),
        ("mark", json.dumps({"text": "x" * 1001}), 400, "limit is 1000"),
        ("mark", json.dumps({"text": "\x01" * 251}), 400, "1004 characters once escaped"),
        ("mark", json.dumps({"text": "x" * 20_000}), 413, "16384 bytes"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_request_is_refused_with_its_reason(idle, path, body, status, words):
    code, reply = idle.request(f"/api/{path}", body)
    assert (code, reply["ok"]) == (status, False)
    assert words in reply["error"]


@pytest.mark.parametrize(
    ("method", "headers", "status"),
    [
        ("GET", JSON, 405),
        ("OPTIONS", JSON, 405),
        ("POST", {"Content-Type": "text/plain"}, 415),
        ("POST", {}, 415),
        ("POST", JSON | {"Origin": "http://other.example"}, 403),
        ("POST", JSON | {"Origin": "null"}, 403),
        ("POST", JSON | {"Host": "other.example"}, 403),
    ],
)
def test_only_a_post_of_json_from_the_monitors_own_origin_is_taken(idle, method, headers, status):
    code, reply = idle.request("/api/mute", '{"entity": "*"}', headers, method)
    assert (code, reply["ok"], idle.status()["mutes"]) == (status, False, [])


def test_the_token_comes_from_a_file_or_the_environment(tmp_path, monkeypatch):
    monitor = {"listen": "127.0.0.1:0", "control": True, "token": TOKEN}
    with steering(tmp_path, monitor=monitor) as steered:
        monkeypatch.setenv("http_proxy", f"http://{steered.inbox.address}")
        assert "needs its token" in steered.ctl("reload", status=2)
        monkeypatch.setenv("DIS_GATEWAY_TOKEN", "another-secret")
        assert "does not accept this token" in steered.ctl("reload", status=2)
        (file := tmp_path / "token").write_text(f"{TOKEN}\r\n", "utf-16")
        steered.ctl("reload", "--token-file", file)
        assert TOKEN not in steered.ctl("--token-file", TOKEN, "reload", status=2)
        monkeypatch.setenv("DIS_GATEWAY_TOKEN", TOKEN)
        steered.ctl("reload")
    assert "secret" not in steered.gateway.log


def test_control_off_loopback_needs_a_token(tmp_path):
    monitor = {"listen": "0.0.0.0:0", "control": True}
    config = write_config(tmp_path / "open.yaml", **relay("127.0.0.1:9"), monitor=monitor)
    assert "control needs `monitor.token`" in invoke("check", config, status=2).stderr


def test_another_host_needs_the_token(lans, tmp_path):
    near, middle = lans.host(1, "a"), lans.host(9, "a")
    monitor = {"listen": "0.0.0.0:8080", "control": True, "token": TOKEN}
    gateway = lans.gateway(middle, **relay("127.0.0.1:9"), monitor=monitor)
    (file := tmp_path / "token").write_text(TOKEN)
    command = "ctl", "--gateway", "10.1.0.9:8080", "mute", "--entity", "*"
    assert "needs its token" in run(*command, status=2, prefix=near.prefix).stderr
    run(*command, "--token-file", file, prefix=near.prefix)
    gateway.expect(r"muted entity \*.*asked by 10\.1\.0\.1:")


def test_a_gateway_that_is_not_there_is_a_failure():
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{bound.getsockname()[1]}"
        assert address in invoke("ctl", "--gateway", address, "status", status=1).stderr


@pytest.mark.parametrize(
    ("host", "origin", "is_taken"),
    [
        ("10.1.0.9:8080", "http://10.1.0.9:8080", True),
        ("[fd00::9]:8080", None, True),
        ("Gateway.Range:8080", None, True),
        (f"{socket.gethostname()}:8080", None, True),
        ("10.1.0.9:8080", "http://10.1.0.9:9090", False),
        ("other.example:8080", "http://other.example:8080", False),
    ],
)
def test_off_loopback_only_the_gateways_own_names_are_taken(host, origin, is_taken):
    settings = Monitor(listen="gateway.range:8080", control=True, token=TOKEN)
    headers = JSON | {"Host": host} | ({"Origin": origin} if origin else {})
    request = make_mocked_request("POST", "/api/reload", headers)
    assert (check_control_access(request, settings) is None) == is_taken
