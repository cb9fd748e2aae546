"""The monitor's limits on connections, and what a bad request leaves in the log."""

import asyncio
import contextlib
import select
import socket

import pytest

from gateway.config.values import Address
from gateway.monitor import connections
from tests.support.programs import PATIENCE_S, Gateway, Inbox, fetch, relay, wait_until

TOKEN = "very-secret-token"
HEAD = f"HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {TOKEN}"


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    monitor = {"listen": "127.0.0.1:0", "token": TOKEN}
    with (
        Inbox() as inbox,
        Gateway(tmp_path_factory.mktemp("m"), monitor=monitor, **relay(inbox.address)) as running,
    ):
        yield running
        running.stop()
    assert TOKEN not in running.log
    assert running.log.count("monitor: bad_request") <= 3


def connect(gateway, sent=""):
    sock = socket.create_connection(("127.0.0.1", int(gateway.url.rpartition(":")[2])), PATIENCE_S)
    sock.sendall(sent.encode())
    return sock


def is_closed(sock):
    try:
        while select.select([sock], [], [], 0)[0]:
            if not sock.recv(65536):
                return True
    except ConnectionError:
        return True
    return False


def test_idle_connections_make_way_and_time_out_but_a_stream_stays(gateway):
    unfinished = "", "GET /", f"GET /healthz {HEAD}\r\nContent-Length: 9\r\n\r\n"
    finished = f"GET /healthz {HEAD}\r\n\r\n"
    with contextlib.ExitStack() as stack:
        stream = stack.enter_context(connect(gateway, f"GET /api/stream {HEAD}\r\n\r\n"))
        assert stream.recv(12) == b"HTTP/1.1 200"
        idle = [stack.enter_context(connect(gateway, s)) for s in (*unfinished, finished) * 40]
        assert fetch(f"{gateway.url}/healthz")[0] == 200
        assert sum(not is_closed(sock) for sock in idle) < connections.MAX_CONNECTIONS
        wait_until(lambda: all(map(is_closed, idle)))
        assert not is_closed(stream)


def test_malformed_requests_are_refused_and_not_quoted_in_the_log(gateway):
    requests = [
        f"GET /api/status {HEAD}\r\r\n\r\n",
        f"GET /api/status {HEAD}{'x' * 9000}\r\n\r\n",
        f"GET /api/status HTTP/1.1\r\nAuthorization Bearer {TOKEN}\r\n\r\n",
        f"GET /?token={TOKEN} HTTP/9\r\n\r\n",
        f"GET / {HEAD}\r\nContent-Encoding: gzip\r\nContent-Length: {len(TOKEN)}\r\n\r\n{TOKEN}",
    ]
    for request in requests * 10:
        with connect(gateway, request) as sock:
            assert sock.recv(12).endswith(b" 400")
    gateway.expect("monitor: bad_request: a request was not valid HTTP.*from 127.0.0.1")


def test_a_client_is_refused_when_every_connection_is_busy(monkeypatch):
    monkeypatch.setattr(connections, "MAX_CONNECTIONS", 1)

    async def second_reply(stack):
        class Busy(asyncio.Protocol):
            def connection_made(self, transport):
                stack.enter_context(server.handling(self))

        server = connections.Connections(Busy, lambda notice: None)
        port = await server.listen(Address("127.0.0.1", 0))
        clients = [await asyncio.open_connection("127.0.0.1", port) for _ in range(2)]
        reply = await asyncio.wait_for(clients[1][0].read(), PATIENCE_S)
        await server.stop_listening()
        server.abort_all()
        for _, writer in clients:
            writer.close()
        return reply

    with contextlib.ExitStack() as stack:
        assert asyncio.run(second_reply(stack)).startswith(b"HTTP/1.1 503")
