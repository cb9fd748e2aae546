"""`connect`, on loopback and in network namespaces."""

import asyncio
import subprocess
import sys
import time

import pytest

import gateway
from gateway.api import connection
from tests.support import wire
from tests.support.lan import Lans
from tests.support.programs import PATIENCE_S, ROOT, Inbox, free_port, send


def run(coroutine):
    return asyncio.run(asyncio.wait_for(coroutine, PATIENCE_S))


def address_of(lan):
    return "127.0.0.1", int(lan.address.rpartition(":")[2])


def test_it_sends_to_each_address_and_splits_the_bundles_that_it_receives(monkeypatch):
    monkeypatch.setattr(connection, "_HOUSEKEEPING_S", 0.001)
    pdus = gateway.parse(wire.state(1) + wire.state(2) + wire.state(3))

    async def talk(*inboxes):
        async with gateway.connect("127.0.0.1:0", [each.address for each in inboxes]) as lan:
            lan.send(pdus[0], pdus[1:])
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(anext(lan), 0.01)
            send(address_of(lan), [b"not DIS", wire.state(4) + wire.signal(5)])
            heard = [await anext(lan), await anext(lan)]
        with pytest.raises(RuntimeError, match="closed"):
            lan.send(pdus)
        return heard + [pdu async for pdu in lan], lan.losses

    with Inbox() as one, Inbox() as other:
        heard, losses = run(talk(one, other))
        assert one.take(3) == other.take(3) == [pdu.data for pdu in pdus]
    assert ([pdu.entity for pdu in heard], losses) == (["1:1:4", "1:1:5"], {"not_dis": 1})
    assert abs(heard[0].time - time.time()) < PATIENCE_S
    assert heard[0].sender.startswith("127.0.0.1:")


@pytest.mark.parametrize("shares_port", [False, True])
def test_it_does_not_hear_itself(shares_port):
    async def talk(port):
        own, source_port = f"127.0.0.1:{port}", port if shares_port else None
        async with gateway.connect(listen=own, send=own, source_port=source_port) as lan:
            lan.send(gateway.comment("mine"))
            send(address_of(lan), [wire.state()])
            return await anext(lan)

    assert run(talk(free_port())).name == "entity_state"


def test_pdus_that_are_not_read_are_limited_and_counted(monkeypatch, caplog):
    monkeypatch.setattr(connection, "MAX_UNREAD_BYTES", 4000)

    async def ignore():
        async with gateway.connect(listen="127.0.0.1:0") as lan:
            send(address_of(lan), [wire.state(n) for n in range(30)])
            while lan.losses != {"unread": 20}:
                await asyncio.sleep(0.01)
        return [pdu.entity async for pdu in lan]

    assert run(ignore()) == [f"1:1:{n}" for n in range(10)]
    assert "faster than the program reads" in caplog.text


@pytest.mark.parametrize(
    ("keys", "error", "words"),
    [
        ({}, ValueError, "give `listen`, `send` or both"),
        ({"listen": "3000"}, ValueError, "^listen: '3000' is not HOST:PORT"),
        ({"listen": "127.0.0.1:0", "ttl": 300}, ValueError, "^ttl: "),
        ({"listen": "127.0.0.1:0", "interface": "missing0"}, OSError, "missing0"),
        ({"listen": "127.0.0.1:0"}, RuntimeError, "nowhere to send"),
    ],
)
def test_mistakes_are_explained(keys, error, words):
    async def try_it():
        async with gateway.connect(**keys) as lan:
            lan.send(gateway.start())

    with pytest.raises(error, match=words):
        run(try_it())


TWO_PLAYERS = """
import asyncio, sys, gateway

async def main(listen, send):
    keys = dict(listen=listen, send=send, interface="lana")
    async with gateway.connect(**keys) as one, gateway.connect(**keys) as other:
        one.send(gateway.start())
        print((await anext(other)).name)
        other.send(gateway.stop())
        print((await anext(one)).name)

asyncio.run(main(*sys.argv[1:]))
"""


@pytest.mark.parametrize(
    ("listen", "to", "group"),
    [("0.0.0.0", "10.1.0.255", None), ("239.1.2.3", "239.1.2.3", "239.1.2.3")],
)
def test_broadcast_and_multicast_reach_everyone_but_the_sender(listen, to, group):
    with Lans() as lans:
        near, far = lans.host(1, "a"), lans.inbox(lans.host(2, "a"), "a", group=group)
        command = [*near.prefix, sys.executable, "-c", TWO_PLAYERS, f"{listen}:3000", f"{to}:3000"]
        done = subprocess.run(command, capture_output=True, text=True, timeout=60, cwd=ROOT)
        assert done.stdout.split() == ["start_resume", "stop_freeze"], done.stderr
        assert [data[2] for data in far.take(2)] == [13, 14]
