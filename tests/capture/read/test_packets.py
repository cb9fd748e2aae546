"""Captures as mirror ports, cloud taps and tcpdump's options deliver them."""

import struct

import dpkt
import numpy as np
import pytest

from gateway.capture.read import stream
from tests.capture.read.test_formats import TRAFFIC, capture, ipv6, read
from tests.support import wire
from tests.support.programs import tshark


def ethernet(kind, body):
    return bytes(range(2, 14)) + kind.to_bytes(2) + body


def ip(protocol, body):
    return ethernet(
        0x0800, bytes(dpkt.ip.IP(src=b"\xc0\0\2\1", dst=b"\xc0\0\2\2", p=protocol, data=body))
    )


def udp(port, body):
    return struct.pack(">4H", 49999, port, 8 + len(body), 0) + body


def gre(flags, kind, body):
    return ip(47, struct.pack(">HH", flags, kind) + bytes(4 * flags.bit_count()) + body)


LABELS, VXLAN = b"\0\1\0\x40\0\2\1\x40", b"\x08\0\0\0\0\0\7\0"
TUNNELS = {
    "GRE": lambda frame: gre(0, 0x0800, frame[14:]),
    "GRE with every option, bridged": lambda frame: gre(0xB000, 0x6558, frame),
    "ERSPAN I": lambda frame: gre(0, 0x88BE, frame),
    "ERSPAN II": lambda frame: gre(0x1000, 0x88BE, b"\x10" + bytes(7) + frame),
    "ERSPAN III": lambda frame: gre(0x1000, 0x22EB, b"\x20" + bytes(11) + frame),
    "ERSPAN III, longer": lambda f: gre(0x1000, 0x22EB, b"\x20" + bytes(10) + b"\1" + bytes(8) + f),
    "VXLAN": lambda frame: ip(17, udp(4789, VXLAN + frame)),
    "VXLAN in IPv6, tagged": lambda frame: ethernet(
        0x86DD, ipv6(udp(4789, VXLAN + frame[:12] + b"\x81\0\0\5" + frame[12:]))
    ),
    "Geneve": lambda f: ip(17, udp(6081, b"\1\0\x65\x58" + bytes(4) + b"\xff\1\1\0" + f)),
    "MPLS": lambda frame: ethernet(0x8847, LABELS + frame[14:]),
    "MPLS pseudowire": lambda frame: ethernet(0x8847, b"\0\3\1\x40" + bytes(4) + frame),
    "IP in IP": lambda frame: ip(4, frame[14:]),
    "VXLAN in GRE": lambda frame: gre(0, 0x6558, ip(17, udp(4789, VXLAN + frame))),
}


def tunnelled(path, names):
    frames = [(t, TUNNELS[name](bytes(wire.udp_frame(p)))) for name in names for t, p in TRAFFIC]
    return capture(path, frames)


@pytest.mark.parametrize("name", TUNNELS)
def test_tunnels_are_opened(tmp_path, name):
    assert read(tunnelled(tmp_path / "c", [name])) == (TRAFFIC, [])


def test_tshark_finds_dis_in_those_tunnels_too(tmp_path):
    found = tshark(
        tunnelled(tmp_path / "c", TUNNELS), "dis.pdu_type", options=["-d", "mpls.label==48,pwethcw"]
    )
    assert found == [["1"]] * len(TRAFFIC) * len(TUNNELS)


def test_damaged_and_endless_tunnels_cost_nothing_else(tmp_path):
    rng, frame = np.random.default_rng(1), bytes(wire.udp_frame(b"not DIS", 53))
    wrapped = [wrap(frame) for wrap in TUNNELS.values()]
    bad = [each[:size] for each in wrapped for size in range(len(each))]
    for each in wrapped * 100:
        at = rng.integers(12, len(each))
        bad.append(each[:at] + rng.bytes(1) + each[at + 1 :])
    for _ in range(1000):
        frame = TUNNELS["GRE"](frame)
    frames = [(1.7e9, each) for each in [*bad, frame]] + [
        (t, wire.udp_frame(p)) for t, p in TRAFFIC
    ]
    assert read(capture(tmp_path / "c", frames))[0] == TRAFFIC


def test_a_capture_without_dis_says_what_it_holds(tmp_path):
    frames = (
        [ip(6, bytes(20))] * 3 + [wire.udp_frame(b"query", 53)] * 2 + [ethernet(0x806, bytes(28))]
    )
    timed, (warning,) = read(capture(tmp_path / "c", [(1.0, frame) for frame in frames]))
    assert not timed
    assert "holds no DIS. Its 6 packets: 3 TCP, 2 UDP to port 53, 1 ARP" in warning


COOKED = {
    113: lambda n: struct.pack(">HHH8xH", 4 * (n == 2), 1, 6, 0x0800),
    276: lambda n: struct.pack(">H2xIHBB8x", 0x0800, n + 1, 1, 4 * (n == 2), 6),
}


@pytest.mark.parametrize("link", COOKED)
def test_copies_on_other_interfaces_count_once_and_true_repeats_stay(tmp_path, link):
    sent = sorted([*TRAFFIC, (TRAFFIC[0][0] + 1 / 64, TRAFFIC[0][1])])
    frames = []
    for time, payload in sent:
        for interface in range(3):
            packet = wire.udp_frame(payload).data
            packet.ttl -= interface == 2  # It was routed.
            frames.append((time + interface * 2e-5, COOKED[link](interface) + bytes(packet)))
    timed, (warning,) = read(capture(tmp_path / "c", frames, link))
    assert (timed, "left out 12 copies" in warning) == (sent, True)


@pytest.mark.parametrize("wrap", [bytes, TUNNELS["VXLAN"]])
def test_a_short_snap_length_is_blamed_on_the_capture(tmp_path, wrap):
    small, state = wire.signal(), wire.state()
    frames = [wrap(bytes(wire.udp_frame(payload))) for payload in (small, state, small + state)]
    snap = len(frames[0]) + 20
    timed, warnings = read(capture(tmp_path / "c", [(1.0, frame[:snap]) for frame in frames]))
    assert timed == [(1.0, small)] * 2
    assert "snap length" in warnings[0]
    assert "cut 2 datagrams" in warnings[1]


@pytest.mark.parametrize("chunk", [1, 1 << 20])
@pytest.mark.parametrize("times", [[0, 1, 2, -3597, -3596], [0, 1, -3598, 3, 4]])
def test_a_clock_that_steps_back_neither_stalls_nor_reorders(tmp_path, monkeypatch, times, chunk):
    monkeypatch.setattr(stream, "CHUNK_BYTES", chunk)
    monkeypatch.setattr("gateway.capture.read.compression.PIECE_BYTES", chunk)
    stepped = [(1.7e9 + time, payload) for time, (_, payload) in zip(times, TRAFFIC, strict=True)]
    timed, (warning,) = read(wire.write_pcap(tmp_path / "c", stepped))
    assert timed == [(1.7e9 + n, payload) for n, (_, payload) in enumerate(TRAFFIC)]
    assert "clock steps back by 60 minutes" in warning
