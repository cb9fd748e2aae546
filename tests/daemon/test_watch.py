"""`dump --gateway`, against the real daemon."""

import contextlib
import json
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from gateway.monitor import connections
from gateway.monitor.watch import MAX_QUEUED_BYTES
from gateway.monitor.watch_route import MAX_WATCHERS
from tests.support import wire
from tests.support.physics import world
from tests.support.programs import Gateway, Inbox, Program, fetch, invoke, relay, send, wait_until

TOKEN = "a-token-for-watching"
MONITOR = {"listen": "127.0.0.1:0", "token": TOKEN}
LOCAL = {"position": "ned", "attitude": "ned", "angles": "degrees"}
LOCAL["origin"] = {"lat": 36, "lon": -123}


@pytest.fixture(autouse=True)
def token(monkeypatch):
    monkeypatch.setenv("DIS_GATEWAY_TOKEN", TOKEN)


@pytest.fixture
def inbox():
    with Inbox() as made:
        yield made


def address_of(gateway):
    return gateway.url.removeprefix("http://")


@contextlib.contextmanager
def dumping(gateway, *flags):
    with Program("dump", "--gateway", address_of(gateway), *flags) as dump:
        dump.expect("watching what")
        yield dump


def next_records(dump, count):
    """Kills the command if the lines do not come, so that the test cannot hang."""
    with ThreadPoolExecutor(1) as reader:
        lines = reader.submit(lambda: [dump.process.stdout.readline() for _ in range(count)])
        try:
            return [json.loads(line) if line[:1] == "{" else line for line in lines.result(30)]
        except TimeoutError:
            dump.process.kill()
            raise


@contextlib.contextmanager
def raw_watch(gateway, query=""):
    """Yields the lines of the stream itself. HTTP 1.0 has no chunks to decode."""
    with socket.socket() as sock:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        sock.settimeout(30)
        sock.connect(("127.0.0.1", int(gateway.url.rpartition(":")[2])))
        headers = f"Host: localhost\r\nAuthorization: Bearer {TOKEN}"
        sock.sendall(f"GET /api/watch?{query} HTTP/1.0\r\n{headers}\r\n\r\n".encode())
        with sock.makefile("rb") as file:
            messages = (json.loads(line) for line in file if line.startswith(b"{"))
            assert "watching" in next(messages)
            yield messages


def test_it_shows_what_arrives_and_what_is_sent_with_places_in_any_frame(tmp_path, inbox):
    settings = relay(inbox.address, {"frame": LOCAL}, deny={"entity": "1:1:2"})
    settings["endpoints"]["b"]["frame"] = LOCAL | {"position": "enu"}
    above, denied = wire.state(1, (0, 0, -500), (90, 10, 0)), wire.state(2, (0, 0, -1))
    with (
        Gateway(tmp_path, monitor=MONITOR, **settings) as gateway,
        dumping(gateway, "--json") as received,
        dumping(gateway, "--json", "--sent", "--endpoint", "b") as sent,
        dumping(gateway) as text,
    ):
        send(gateway.address(), [denied + above, b"not DIS"])
        _, arrived, refused = next_records(received, 3)
        (left,) = next_records(sent, 1)
        for record in arrived, left:
            place = [record[key] for key in ("lat", "lon", "height", "heading", "pitch")]
            assert place == pytest.approx([36, -123, 500, 90, 10], abs=1e-3)
            assert record["time"] == pytest.approx(time.time(), abs=60)
        assert (arrived["endpoint"], arrived["position"]) == ("a", [0, 0, -500])
        assert (left["endpoint"], left["position"]) == ("b", pytest.approx([0, 0, 500], abs=1e-6))
        assert refused["error"] == "not_dis"
        line = next_records(text, 2)[1]
        assert line.startswith("a | ")
        assert "lat=36.000000 lon=-123.000000 height=500.0" in line
        assert len(inbox.rest()) == 1
        received.stop()
        gateway.stop()
        sent.expect("it has stopped")
        assert sent.process.wait(30) == 1


@pytest.mark.parametrize("direction", ["", "sent=1&"])
def test_the_gateway_filters_and_knows_the_entities_from_before(tmp_path, inbox, direction):
    with Gateway(tmp_path, monitor=MONITOR, **relay(inbox.address)) as gateway:
        send(gateway.address(), [wire.state(1, force=2), wire.state(2, world(37, -123, 0))])
        inbox.take(2)
        with raw_watch(gateway, f"{direction}allow=force%3Dopposing") as messages:
            send(gateway.address(), [wire.signal(2), wire.signal(2) + wire.signal(1)])
            assert next(messages)["data"] == wire.signal(1).hex()


def test_a_watcher_that_does_not_read_is_told_exactly_what_it_missed(tmp_path, inbox):
    big = wire.signal(1, size=8000)
    count = 2 * MAX_QUEUED_BYTES // len(big)
    with (
        Gateway(tmp_path, monitor=MONITOR, **relay(inbox.address)) as gateway,
        raw_watch(gateway) as messages,
    ):
        for _ in range(count // 8):
            send(gateway.address(), [big] * 8)
            assert inbox.take(8) == [big] * 8
        shown = lost = 0
        while shown + lost < count // 8 * 8:
            message = next(messages)
            shown, lost = shown + ("data" in message), lost + message.get("lost", 0)
        assert (shown + lost, lost > 0) == (count // 8 * 8, True)
        send(gateway.address(), [wire.signal(9)])
        assert next(messages)["data"] == wire.signal(9).hex()


def test_watchers_are_limited_and_outlast_idle_connections(tmp_path, inbox):
    with (
        Gateway(tmp_path, monitor=MONITOR, **relay(inbox.address)) as gateway,
        contextlib.ExitStack() as stack,
    ):
        watches = [stack.enter_context(raw_watch(gateway)) for _ in range(MAX_WATCHERS)]
        flags = "dump", "--gateway", address_of(gateway), "--seconds", 0.05
        assert f"already has {MAX_WATCHERS} watchers" in invoke(*flags, status=1).stderr
        monitor = "127.0.0.1", int(gateway.url.rpartition(":")[2])
        for _ in range(connections.MAX_CONNECTIONS):
            stack.enter_context(socket.create_connection(monitor))
        assert fetch(f"{gateway.url}/healthz")[0] == 200
        send(gateway.address(), [wire.signal()])
        assert {next(each)["data"] for each in watches} == {wire.signal().hex()}
        stack.close()
        url, bearer = f"{gateway.url}/api/watch?seconds=0.01", f"Bearer {TOKEN}"
        wait_until(lambda: fetch(url, Authorization=bearer)[0] == 200)
        assert "for 0.05 s" in invoke(*flags).stderr


def test_mistakes_are_explained_and_a_new_token_ends_the_watch(tmp_path, inbox, monkeypatch):
    settings = relay(inbox.address)
    with Gateway(tmp_path, monitor=MONITOR, **settings) as gateway:

        def complaint(*flags):
            return invoke("dump", "--gateway", address_of(gateway), *flags, status=2).stderr

        assert "no endpoint 'aa'; did you mean 'a'?" in complaint("--endpoint", "aa")
        assert "with --sent" in complaint("--endpoint", "b")
        assert "without --sent" in complaint("--endpoint", "a", "--sent")
        assert "--port has no meaning" in complaint("--port", 3000)
        assert "at most 32 rules" in complaint(*["--deny", "force=1"] * 33)
        assert "needs --gateway" in invoke("dump", "run.pcap", "--sent", status=2).stderr
        with dumping(gateway) as dump:
            assert gateway.reload(monitor=MONITOR | {"token": "another-token"}, **settings)
            dump.expect("the monitor's token has changed")
            assert dump.process.wait(30) == 1
        assert "does not accept this token" in complaint()
        monkeypatch.delenv("DIS_GATEWAY_TOKEN")
        assert "needs its token" in complaint()
        gateway.stop()
