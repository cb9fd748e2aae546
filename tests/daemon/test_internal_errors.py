"""An internal error in a reload, a tick or a connector does not stop the daemon."""

import asyncio
import time

import pytest

from gateway.daemon.daemon import Daemon
from gateway.dis.datagrams import Datagram
from gateway.endpoints.tacview import CONNECTOR as TACVIEW
from orientation.kernels import geoid
from tests.support import wire
from tests.support.programs import PATIENCE_S, Inbox, free_port, relay, send
from tests.support.rig import parsed

AT_SEA_LEVEL = {"position": "ned", "origin": {"lat": 36, "lon": -123}, "heights": "sea_level"}


def fail(*_):
    raise OSError("a file of the installation is missing")


@pytest.mark.parametrize("transport", ["auto", "portable"])
@pytest.mark.parametrize("moves_port", [False, True])
def test_a_reload_that_fails_in_the_engine_is_undone(monkeypatch, transport, moves_port):
    monkeypatch.setattr(geoid, "height_at", fail)
    address = "127.0.0.1", free_port()
    listen = {"listen": "{}:{}".format(*address)}

    async def forwarded(pdu):
        send(address, [pdu])
        return await asyncio.to_thread(inbox.take, 1)

    async def run():
        old = parsed(transport=transport, **relay(inbox.address, listen))
        source = {"listen": "127.0.0.1:0"} if moves_port else listen
        new = relay(other.address, source | {"frame": AT_SEA_LEVEL}, deny=[{"entity": "1:1:1"}])
        daemon = Daemon(old, lambda notice: None)
        await daemon.configure(old)
        assert await forwarded(wire.state(1)) == [wire.state(1)]
        with pytest.raises(OSError, match="is missing"):
            await daemon.configure(parsed(transport=transport, **new))
        assert await forwarded(wire.state(2)) == [wire.state(2)]
        status = daemon.status()
        await daemon.close()
        assert daemon.engine.settings is old
        assert (status["entities"], status["routes"]["r"]["forwarded"]) == (2, 2)

    with Inbox() as inbox, Inbox() as other:
        asyncio.run(run())
        assert other.so_far() == []


def test_a_tick_that_fails_is_counted_and_tried_again_without_routes(monkeypatch):
    async def run():
        endpoints = {"a": {"listen": "127.0.0.1:0"}}
        settings = parsed(endpoints=endpoints, record={"path": "x.pcap"}, entities={"timeout": 0.1})
        daemon = Daemon(settings, lambda notice: None)
        await daemon.configure(settings)
        with monkeypatch.context() as patch:
            patch.setattr(daemon.engine, "tick", fail)
            moving = wire.state(velocity=(1, 0, 0))
            daemon.listeners["a"].wiring.deliver([Datagram(moving, time.monotonic())])
            while not daemon.engine.endpoints["a"].lost["internal_error"]:
                await asyncio.sleep(0.01)
        while daemon.engine.entity_count():
            await asyncio.sleep(0.01)
        await daemon.close()

    asyncio.run(asyncio.wait_for(run(), PATIENCE_S))


def test_a_connector_that_fails_does_not_starve_the_others(monkeypatch):
    monkeypatch.setattr(TACVIEW, "send", fail)
    monkeypatch.setattr(TACVIEW, "update", fail)

    async def run():
        settings = relay(inbox.address)
        settings["endpoints"]["viewer"] = {"protocol": "tacview", "listen": "127.0.0.1:0"}
        settings["routes"][0]["to"] = ["viewer", "b"]
        daemon = Daemon(parsed(**settings), lambda notice: None)
        for _ in range(2):
            await daemon.configure(parsed(**settings))
        daemon.listeners["a"].wiring.deliver([Datagram(wire.state(), time.monotonic())])
        await daemon.close()
        assert daemon.engine.endpoints["viewer"].lost == {"internal_error": 2}

    with Inbox() as inbox:
        asyncio.run(run())
        assert inbox.take(1) == [wire.state()]
