"""UDP sockets on loopback, on every system; and other systems' rules, against stand-ins."""

import asyncio
import errno
import socket
import sys
import time
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from gateway.config.endpoint import Endpoint
from gateway.config.load import parse_settings
from gateway.config.values import Address
from gateway.daemon.service import Service
from gateway.daemon.status import status_line
from gateway.dis.datagrams import Datagram
from gateway.endpoints.udp import sockets, systems
from gateway.endpoints.udp.transport import Transport
from gateway.engine.counters import Counters
from gateway.errors import InputError
from tests.support import wire
from tests.support.programs import Gateway, Inbox, free_port, invoke, send

TRAFFIC = [wire.signal(number) for number in range(200)]


def sent_through(inbox, payloads, replace_socket=lambda sock: sock):
    """Returns what was lost."""

    async def run():
        link = Transport("portable").sender(Address.parse(inbox.address), Endpoint(), counters)
        link.sender.sock = replace_socket(link.sender.sock)
        link.send([Datagram(payload, 0.0) for payload in payloads])
        await link.close(timeout_s=30)

    counters = Counters("test", (), print)
    asyncio.run(run())
    return counters.lost


def test_a_write_error_costs_one_datagram_and_closing_costs_none():
    with Inbox() as inbox:
        assert sent_through(inbox, [bytes(70_000), *TRAFFIC]) == {"send_failed": 1}
        assert inbox.take(200) == TRAFFIC


def test_a_full_queue_as_macos_reports_it_loses_nothing():
    def crowded(sock):
        refusals = iter([True, False, False] * 5)

        def write(payload):
            if next(refusals, False):
                raise OSError(errno.ENOBUFS, "No buffer space available")
            return sock.send(payload)

        return SimpleNamespace(send=write, close=sock.close, setsockopt=sock.setsockopt)

    with Inbox() as inbox:
        assert not sent_through(inbox, TRAFFIC, crowded)
        assert inbox.take(200) == TRAFFIC


@pytest.mark.parametrize("speed", ["max", "100"])
def test_a_replay_sends_its_last_datagrams(tmp_path, speed):
    path = wire.write_pcap(tmp_path / "in", [(n / 100, each) for n, each in enumerate(TRAFFIC)])
    with Inbox() as inbox:
        invoke("replay", path, "--to", inbox.address, "--speed", speed, "--verbatim")
        assert inbox.take(200) == TRAFFIC


@pytest.mark.parametrize(
    ("family", "option"),
    [(socket.AF_INET, (socket.IPPROTO_IP, 25)), (socket.AF_INET6, (socket.IPPROTO_IPV6, 125))],
)
def test_macos_ties_a_socket_to_an_interface_by_its_number(monkeypatch, family, option):
    monkeypatch.setattr(systems, "IS_LINUX", False)
    monkeypatch.setattr(systems, "IS_MACOS", True)
    sock = Mock(family=family)
    assert systems.tie_to_interface(sock, "en1", 7)
    sock.setsockopt.assert_called_once_with(*option, 7)


def test_arrival_times_are_finer_than_a_tick_of_windows():
    steps = []
    for _ in range(20):
        before = time.monotonic()
        while (after := time.monotonic()) == before:
            pass
        steps.append(after - before)
    assert min(steps) < 1e-3


def test_only_linux_is_advised_of_rmem_max():
    assert ("rmem_max" in sockets.buffer_advice()) == (sys.platform == "linux")


@pytest.mark.parametrize("transport", ["auto", "portable"])
def test_replies_to_a_source_port_reach_the_endpoint_that_listens_on_it(tmp_path, transport):
    port, absent = free_port(), f"127.0.0.1:{free_port()}"
    with Inbox() as peer, Inbox() as home:
        endpoints = {
            "a": {"listen": "127.0.0.1:0", "send": home.address},
            "out": {"send": [absent, peer.address], "source_port": port},
            "back": {"listen": f"127.0.0.1:{port}"},
        }
        routes = [{"from": "a", "to": "out"}, {"from": "back", "to": "a"}]
        with Gateway(tmp_path, endpoints=endpoints, routes=routes, transport=transport) as gateway:
            send(gateway.address(), TRAFFIC[:100])
            assert peer.take(100) == TRAFFIC[:100]
            assert peer.senders == {("127.0.0.1", port)}
            send(("127.0.0.1", port), TRAFFIC[100:], peer.sock)
            assert home.take(100) == TRAFFIC[100:]


def test_a_source_port_that_nothing_listens_on_serves_every_address(tmp_path):
    port = free_port()
    with Inbox() as one, Inbox() as two:
        b = {"send": [one.address, two.address], "source_port": port}
        endpoints = {"a": {"listen": "127.0.0.1:0"}, "b": b}
        with Gateway(tmp_path, endpoints=endpoints, routes=[{"from": "a", "to": "b"}]) as gateway:
            send(gateway.address(), TRAFFIC)
            assert one.take(200) == two.take(200) == TRAFFIC
    assert one.senders == two.senders == {("127.0.0.1", port)}
    assert "another program" not in gateway.log


@pytest.mark.parametrize("edit", [{}, {"bundle": "off"}])
def test_renamed_endpoints_keep_their_ports_and_counts(tmp_path, edit):
    def named(source, destination, **keys):
        endpoints = {source: {"listen": "127.0.0.1:0"}, destination: {"send": inbox.address}}
        endpoints = {name: endpoint | keys for name, endpoint in endpoints.items()}
        return {"endpoints": endpoints, "routes": [{"from": source, "to": destination}]}

    with Inbox() as inbox, Gateway(tmp_path, **named("a", "b")) as gateway:
        address = gateway.address()
        send(address, TRAFFIC[:5])
        assert inbox.take(5) == TRAFFIC[:5]
        assert gateway.reload(**named("c", "d", **edit))
        send(address, TRAFFIC[5:10])
        assert inbox.take(5) == TRAFFIC[5:10]
        assert len(inbox.senders) == 1
        assert gateway.stop()["endpoints"]["d"]["pdus_out"] == 10


@pytest.mark.parametrize("key", ["ttl: 4", "interface: lo"])
def test_a_source_port_on_a_listener_with_other_options_is_refused(key):
    text = f"""
        endpoints:
          a: {{listen: '0.0.0.0:3000'}}
          b: {{send: '127.0.0.1:3001', source_port: 3000, {key}}}
        routes: [{{from: a, to: b}}]
    """
    with pytest.raises(InputError, match=r"b\.source_port: 'a' listens on it"):
        parse_settings(text, runnable=True)


def test_a_full_disk_is_not_called_dropped(tmp_path, monkeypatch, caplog):
    async def run():
        service = Service(settings)
        await service.configure(settings)
        full = Mock(side_effect=OSError(errno.ENOSPC, "No space left on device"))
        monkeypatch.setattr("gateway.capture.write.recorder._Files._append", full)
        send(("127.0.0.1", service.daemon.listeners["a"].address.port), TRAFFIC[:20])
        assert await asyncio.to_thread(inbox.take, 20) == TRAFFIC[:20]
        await service.close()
        return status_line(service.status())

    with Inbox() as inbox:
        settings = parse_settings(f"""
            endpoints: {{a: {{listen: '127.0.0.1:0'}}, b: {{send: '{inbox.address}'}}}}
            routes: [{{from: a, to: b}}]
            record: {{path: '{tmp_path / "out.pcapng"}'}}
        """)
        assert "out 20, dropped 0, not recorded 20" in asyncio.run(run())
    assert "No space left on device; not recorded, but forwarding goes on" in caplog.text
    assert "dropped" not in caplog.text
