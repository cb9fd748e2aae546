"""The real daemon on loopback, on both transports."""

import io
import os
import signal
import socket
import sys
import threading

import numpy as np
import pytest

from tests.support import wire
from tests.support.physics import angle, from_angles, world_from_ned
from tests.support.programs import (
    IS_WINDOWS,
    Gateway,
    Inbox,
    free_port,
    relay,
    run,
    send,
    write_config,
)
from tests.support.shared import shared

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
pytestmark = pytest.mark.parametrize(
    "transport", [pytest.param("batched", marks=on_linux), "portable"]
)


def test_datagrams_of_every_size_cross_whole_and_in_order(tmp_path, transport):
    sizes = [36] * 150 + [1400] * 60 + [1404] * 3 + [40, 36, 8192, 65504]
    traffic = [wire.signal(number, size) for number, size in enumerate(sizes)]
    # On Windows asyncio discards an empty datagram unseen.
    junk = [b"junk"] if IS_WINDOWS else [b"junk", b""]
    with (
        Inbox() as one,
        Inbox() as two,
        Gateway(tmp_path, transport=transport, **relay([one.address, two.address])) as gateway,
    ):
        send(gateway.address(), junk + traffic)
        assert one.take(len(traffic)) == two.take(len(traffic)) == traffic
        status = gateway.stop(signal.SIGINT)
    assert status["transport"] == transport
    assert status["endpoints"]["a"]["dropped"] == {"not_dis": len(junk)}
    assert "(from 127.0.0.1:" in gateway.log


def test_ipv6(tmp_path, transport):
    try:
        inbox = Inbox("::1")
    except OSError:
        pytest.skip("needs IPv6 on loopback")
    settings = relay(inbox.address, {"listen": "[::1]:0", "allow_sources": "::1"})
    with inbox, Gateway(tmp_path, transport=transport, **settings) as gateway:
        send(gateway.address(), [wire.state()])
        assert inbox.take(1) == [wire.state()]


def test_opendis_at_both_ends(tmp_path, transport):
    dis7 = pytest.importorskip("opendis.dis7", reason="opendis is not installed")
    from opendis.DataOutputStream import DataOutputStream
    from opendis.PduFactory import createPdu

    ours, buffer = dis7.EntityStatePdu(), io.BytesIO()
    ours.entityID.entityID, ours.entityOrientation.psi, ours.entityLinearVelocity.x = 42, 90, 10
    ours.entityLocation.x, ours.entityLocation.y = 36, -123
    ours.deadReckoningParameters.deadReckoningAlgorithm = 2
    ours.pduType = 1  # opendis leaves the type and the length at 0.
    ours.pduStatus = ours.capabilities = ours.entityAppearance = 0
    ours.serialize(DataOutputStream(buffer))
    frame = {"position": "geodetic", "attitude": "ned", "angles": "degrees"}
    with (
        Inbox() as inbox,
        Gateway(
            tmp_path,
            transport=transport,
            **relay(inbox.address, {"frame": frame}, emit={"mode": "extrapolate"}),
        ) as gateway,
    ):
        send(gateway.address(), [buffer.getvalue()])
        first, *_, last = map(createPdu, inbox.take(20))
    horizon = world_from_ned(36.0, -123.0)
    angles = last.entityOrientation
    assert last.entityID.entityID == 42
    assert (
        angle(
            from_angles([angles.psi, angles.theta, angles.phi]),
            horizon * from_angles([np.pi / 2, 0, 0]),
        )
        < 1e-6
    )
    moved = [getattr(last.entityLocation, k) - getattr(first.entityLocation, k) for k in "xyz"]
    north = 10 * (wire.seconds_of(last.timestamp) - wire.seconds_of(first.timestamp))
    assert north > 3
    assert horizon.inv().apply(moved) == pytest.approx([north, 0, 0], abs=1e-3)


def test_a_real_recording_crosses_byte_for_byte(tmp_path, transport):
    traffic = [payload for _, payload in wire.read_pcap(shared("captures/vehicle-bundled.pcap"))]
    with (
        Inbox() as inbox,
        Gateway(tmp_path, transport=transport, **relay(inbox.address)) as gateway,
    ):
        for at in range(0, len(traffic), 100):
            send(gateway.address(), part := traffic[at : at + 100])
            assert inbox.take(len(part)) == part


def test_an_absent_receiver_is_named_and_misses_nothing_once_it_starts(tmp_path, transport):
    port = free_port()
    with (
        Inbox() as present,
        Gateway(
            tmp_path, transport=transport, **relay([f"127.0.0.1:{port}", present.address])
        ) as gateway,
    ):
        for number in range(3):
            send(gateway.address(), [wire.state(number)])
            present.take(1)
        gateway.expect(f"nothing is listening at 127.0.0.1:{port}")
        with Inbox(port=port) as late:
            send(gateway.address(), [wire.signal(n) for n in range(10)])
            assert late.take(10) == [wire.signal(n) for n in range(10)]


def test_its_own_echo_is_ignored(tmp_path, transport):
    address = f"127.0.0.1:{free_port()}"
    with (
        Inbox() as inbox,
        Gateway(
            tmp_path, transport=transport, **relay([address, inbox.address], {"listen": address})
        ) as gateway,
    ):
        send(gateway.address(), [wire.state()] * 5)
        assert len(inbox.take(5) + inbox.rest()) == 5
        assert gateway.stop()["endpoints"]["a"]["own_echoes"] == 5 + len(inbox.probes)


@on_linux
def test_what_the_kernel_drops_is_counted(tmp_path, transport):
    with (
        Inbox() as inbox,
        Gateway(
            tmp_path, transport=transport, **relay(inbox.address, {"receive_buffer": 8192})
        ) as gateway,
    ):
        gateway.process.send_signal(signal.SIGSTOP)
        os.waitpid(gateway.process.pid, os.WUNTRACED)
        send(gateway.address(), [wire.state()] * 500)
        gateway.process.send_signal(signal.SIGCONT)
        entry = gateway.stop()["endpoints"]["a"]
    assert 0 < entry["received"] == 500 - entry["lost"]["kernel_overflow"] < 500


def test_stopping_sends_what_was_being_delayed(tmp_path, transport):
    with (
        Inbox() as inbox,
        Gateway(
            tmp_path,
            transport=transport,
            **relay(inbox.address, emit={"mode": "interpolate", "delay": 50}),
        ) as gateway,
    ):
        send(gateway.address(), [wire.signal()])
        gateway.stop()
        assert inbox.take(1) == [wire.signal()]


def test_reloads_lose_nothing_and_a_bad_one_changes_nothing(tmp_path, transport):
    traffic = [wire.signal(number) for number in range(3000)]
    with (
        Inbox() as inbox,
        Gateway(tmp_path, transport=transport, **relay(inbox.address)) as gateway,
    ):
        sending = threading.Thread(target=send, args=(gateway.address(), traffic))
        sending.start()
        assert gateway.reload(transport=transport, **relay(inbox.address, emit={"mode": "thin"}))
        assert not gateway.reload(transport=transport, **relay(inbox.address, emit={"mode": "thn"}))
        assert not gateway.reload(
            transport=transport, **relay(inbox.address, {"interface": "absent0"})
        )
        sending.join()
        assert inbox.take(3000) == traffic
        assert gateway.reload(transport=transport, **relay(inbox.address, rewrite={"exercise": 5}))
        send(gateway.address(), [wire.signal()])
        assert inbox.take(1) == [wire.signal(exercise=5)]
        assert gateway.stop()["routes"]["r"]["forwarded"] == 3001
    assert "did you mean 'thin'?" in gateway.log
    assert "no interface 'absent0'" in gateway.log


def test_a_reload_may_rename_and_move_endpoints(tmp_path, transport):
    listen = {"listen": f"127.0.0.1:{free_port()}"}
    with (
        Inbox() as old,
        Inbox() as new,
        Gateway(tmp_path, transport=transport, **relay(old.address, listen)) as gateway,
    ):
        renamed = {"x": listen, "y": {"send": new.address}, "z": {"listen": "127.0.0.1:0"}}
        assert gateway.reload(
            transport=transport,
            endpoints=renamed,
            routes=[{"from": name, "to": "y"} for name in "xz"],
        )
        for name in "xz":
            send(gateway.address(name), [wire.signal()])
            assert new.take(1) == [wire.signal()]
        assert gateway.stop()["endpoints"]["y"]["pdus_out"] == 2


@on_linux
def test_systemd_hears_of_readiness_reload_and_stop(tmp_path, transport):
    sock = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    sock.bind(str(tmp_path / "n"))
    sock.settimeout(30)
    settings = relay("127.0.0.1:9") | {"transport": transport}
    with (
        sock,
        Gateway(
            tmp_path, env=os.environ | {"NOTIFY_SOCKET": str(tmp_path / "n")}, **settings
        ) as gateway,
    ):
        gateway.reload(**settings)
        gateway.stop()
        heard = [sock.recv(100).split()[0] for _ in range(4)]
    assert heard == [b"READY=1", b"RELOADING=1", b"READY=1", b"STOPPING=1"]


def test_a_port_that_is_taken_gets_one_clear_line(tmp_path, transport):
    with Inbox() as holder:
        config = write_config(
            tmp_path / "c.yaml",
            transport=transport,
            **relay("127.0.0.1:9", {"listen": holder.address}),
        )
        (line,) = run("run", config, status=1).stderr.splitlines()
    place = f"error: endpoint a: cannot listen on {holder.address}"
    assert line.startswith(f"{place}: Address already in use")
