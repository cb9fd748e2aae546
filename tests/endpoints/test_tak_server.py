"""The TAK endpoint with `server`, against taky and against plain sockets."""

import asyncio
import socket
import sys
import time
from datetime import datetime

import pytest

from gateway.config.certificates import TakTls
from gateway.config.protocols.cot import TakServer
from gateway.endpoints import tak_server
from gateway.errors import InputError
from tests.support import wire
from tests.support.programs import PATIENCE_S, Gateway, Inbox, send
from tests.support.tak import PASSWORD, CotStream, Taky, write_certificates
from tests.support.viewers import placed

P12 = {"ca": "trust.p12", "cert": "client.p12", "password": PASSWORD, "server_name": "takserver"}
PEM = P12 | {"ca": "ca.pem", "cert": "client.crt", "key": "client.key"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_certificates(path := tmp_path_factory.mktemp("tak"))
    return path


@pytest.fixture(scope="module")
def taky(folder):
    with Taky(folder, tls=True) as server, server.user():
        yield server


def located(folder, tls):
    return tls | {key: str(folder / tls[key]) for key in ("ca", "cert", "key") if tls.get(key)}


def to_server(url, **keys):
    endpoints = {"a": {"listen": "127.0.0.1:0"}, "b": {"protocol": "cot", "server": url, **keys}}
    return {"endpoints": endpoints, "routes": [{"from": "a", "to": "b"}]}


def ended(entity):
    return placed(entity, stamp=wire.stamp_of(1), appearance=wire.DEACTIVATED)


@pytest.mark.parametrize("tls", [P12, PEM], ids=["p12", "pem"])
def test_taky_relays_a_track_and_its_deletion_over_mutual_tls(tmp_path, folder, taky, tls):
    settings = to_server(taky.url, tls=located(folder, tls), callsign_prefix="SIM ", interval=0.1)
    with taky.user() as user, Gateway(tmp_path, **settings) as gateway:
        send(gateway.address(), [placed(7)])
        track = user.next_of_type("a-")
        assert track.find("detail/contact").get("callsign") == "SIM TEST"
        assert float(track.find("point").get("lat")) == pytest.approx(36)
        gateway.expect("connected to tls://")
        send(gateway.address(), [placed(8)])
        while user.next().get("uid") != "DIS-1-1:1:8":
            pass
        send(gateway.address(), [ended(8)])
        while user.next_of_type("t-x-d-d").find("detail/link").get("uid") != "DIS-1-1:1:8":
            pass
        status = gateway.stop()["endpoints"]["b"]
    assert (status["problem"], status["reconnects"], status["notes"]) == (None, 0, {})
    assert PASSWORD not in gateway.log


def run_until_problem(url, tls=None):
    async def run():
        problems = asyncio.Queue()
        connection = tak_server.ServerConnection(TakServer.parse(url), tls)
        connection.start(lambda: None, problems.put_nowait)
        try:
            return await asyncio.wait_for(problems.get(), PATIENCE_S)
        finally:
            await connection.close()

    return asyncio.run(run())


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        ({"server_name": None}, "set tls.server_name"),
        ({"ca": "other-ca.pem"}, "check tls.ca"),
        ({"cert": None}, "check tls.cert"),
    ],
)
def test_a_refused_handshake_names_the_setting(folder, taky, change, advice):
    assert advice in run_until_problem(taky.url, TakTls(**located(folder, P12 | change)))


@pytest.mark.parametrize(
    ("tls", "words"),
    [
        (P12 | {"password": "wrong-secret"}, "tls.ca cannot be opened: the password is wrong"),
        (P12 | {"ca_password": PASSWORD, "password": None}, "tls.cert .* needs tls.password"),
        (P12 | {"cert": "trust.p12"}, "is it the trust store"),
        (P12 | {"ca": "absent.p12"}, "tls.ca: cannot read .*absent.p12"),
        (P12 | {"password": {"env": "NO_SUCH_VARIABLE"}}, "no such variable"),
        (PEM | {"password": "wrong-secret"}, "tls.password is wrong"),
        (PEM | {"password": None}, "it needs tls.password"),
        (PEM | {"key": None}, "holds no private key"),
        (PEM | {"key": "server.pem"}, "is not the key of"),
        (PEM | {"ca": "client.key"}, "holds no certificate"),
    ],
)
def test_an_unusable_file_is_named_and_the_password_is_not(folder, tls, words):
    settings = TakTls(**located(folder, tls))
    with pytest.raises(InputError, match=words) as caught:
        settings.context()
    assert "wrong-secret" not in f"{caught.value} {settings!r}"


def test_tls_to_a_plain_port_is_named(tmp_path):
    with Taky(tmp_path) as plain, plain.user():
        assert "the port is for TLS" in run_until_problem(plain.url.replace("tcp", "tls"), TakTls())


def test_a_password_comes_from_the_environment_or_a_file(folder, tmp_path, monkeypatch):
    monkeypatch.setenv("TAK_PASSWORD", PASSWORD)
    (tmp_path / "password").write_text(f"{PASSWORD}\r\n", "utf-16", newline="")
    for source in ({"env": "TAK_PASSWORD"}, {"file": str(tmp_path / "password")}):
        assert TakTls(**located(folder, P12 | {"password": source})).context().get_ca_certs()


def test_only_a_p12_file_needs_the_extra(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "cryptography.hazmat.primitives", None)
    assert TakTls(**located(folder, PEM)).context().get_ca_certs()
    with pytest.raises(InputError, match=r"dis-gateway\[tak\]"):
        TakTls(**located(folder, P12)).context()


def test_after_an_outage_it_sends_what_is_true_now(tmp_path):
    with socket.socket() as server, Inbox() as witness:
        server.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        server.bind(("127.0.0.1", 0))
        server.settimeout(PATIENCE_S)
        settings = to_server(f"tcp://127.0.0.1:{server.getsockname()[1]}", interval=500)
        settings["endpoints"]["c"] = {"send": witness.address}
        settings["routes"][0]["to"] = ["b", "c"]
        with Gateway(tmp_path, **settings) as gateway:
            gateway.expect("cannot connect to tcp://.*refused")
            send(gateway.address(), [placed(1), placed(2)])
            server.listen()
            with CotStream(server.accept()[0]) as first:
                assert {first.next().get("uid") for _ in "12"} == {"DIS-1-1:1:1", "DIS-1-1:1:2"}
                first.sock.sendall(b"<not even XML" * 100_000)
                address = server.getsockname()
                server.close()
            time.sleep(0.3)
            moved = placed(1, place=(37, -123, 0), stamp=wire.stamp_of(1))
            send(gateway.address(), [moved, ended(2), placed(3), ended(3)])
            witness.take(6)
            back_at = time.time()
            with socket.create_server(address) as again:
                again.settimeout(PATIENCE_S)
                with CotStream(again.accept()[0]) as second:
                    deletion, track = second.next(), second.next()
                    status = gateway.stop()["endpoints"]["b"]
    assert deletion.find("detail/link").get("uid") == "DIS-1-1:1:2"
    assert float(track.find("point").get("lat")) == pytest.approx(37)
    assert datetime.fromisoformat(track.get("time")).timestamp() > back_at - 0.002
    assert (status["events_out"], status["reconnects"]) == (4, 1)


def test_tracks_do_not_pile_up_for_a_server_that_does_not_read(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8192)
        settings = to_server(f"tcp://127.0.0.1:{server.getsockname()[1]}", interval=0.1)
        with Gateway(tmp_path, **settings) as gateway:
            send(gateway.address(), [placed(n) for n in range(1, 201)])
            gateway.expect("server_too_slow")
            assert gateway.stop()["endpoints"]["b"]["events_out"] < 400


def test_a_server_that_stops_answering_is_pinged_and_then_given_up(monkeypatch):
    monkeypatch.setattr(tak_server, "PING_AFTER_S", 0.1)
    monkeypatch.setattr(tak_server, "MAX_SILENCE_S", 0.2)

    async def run():
        heard = []

        async def answer_once(reader, writer):
            heard.append(await reader.readuntil(b"</event>"))
            writer.write(b'<event type="t-x-c-t-r"/>')
            await problem
            writer.close()

        problem = asyncio.get_running_loop().create_future()
        async with await asyncio.start_server(answer_once, "127.0.0.1", 0) as server:
            url = f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"
            connection = tak_server.ServerConnection(TakServer.parse(url), None)
            connection.start(lambda: None, problem.set_result)
            await asyncio.wait_for(problem, PATIENCE_S)
            await connection.close()
        return heard, problem.result()

    (ping,), problem = asyncio.run(run())
    assert (b'type="t-x-c-t"' in ping, "did not answer a ping" in problem) == (True, True)
