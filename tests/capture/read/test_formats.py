import gzip
import json
import shutil
import struct
import subprocess

import dpkt
import numpy as np
import pytest

from gateway.capture.read import stream
from gateway.capture.read.reader import Recording
from gateway.errors import InputError
from tests.support import wire
from tests.support.programs import invoke
from tests.support.shared import shared

# Datagrams, PDUs, Entity State PDUs and seconds, where the recordings' README gives them.
COUNTS = {
    "log2.log": (759, 759, 462, 62),
    "convoy.pcap": (759, 759, 462, 62),
    "convoy-local-degrees.pcap": (462, 462, 462, None),
    "GAZ69MultipleBlocksPlainText.dislog": (1222, 2083, 775, 356),
    "vehicle-bundled.pcap": (1222, 2083, 775, 356),
    "Entity90DegreesTurnBase64.dislog": (197, None, 100, None),
    "dislocator-test.session": (1232, 1232, 1232, 603),
    "figure-eight.pcap": (1232, 1232, 1232, 603),
    "PduListenerSaverLog.dislog": (72, 72, 1, None),
    "PduRecorderSelfTestENCODING_BASE64_PduCaptureLog.dislog": (72, 72, 1, 8),
    "PduRecorderSelfTestENCODING_PLAINTEXT_PduCaptureLog.dislog": (72, 72, 1, 8),
}
TRAFFIC = [(1.7e9 + n / 8, wire.state(n + 1, stamp=wire.stamp_of(n / 8))) for n in range(5)]


def read(path, port=None):
    warnings, timed = [], []
    for batch in Recording(path, warnings.append, port):
        timed += zip(batch.time.tolist(), batch.payloads(), strict=True)
    return timed, warnings


def capture(path, frames, link=1, writer=dpkt.pcap.Writer):
    with path.open("wb") as file:
        out = writer(file, snaplen=262144, linktype=link)
        for time, frame in frames:
            out.writepkt(bytes(frame), time)
    return path


@pytest.mark.parametrize("name", COUNTS)
def test_each_recording_opens_by_its_content_plain_or_gzipped(tmp_path, name):
    (tmp_path / "zipped.csv").write_bytes(gzip.compress(shared(f"captures/{name}").read_bytes(), 1))
    for path in shared(f"captures/{name}"), tmp_path / "zipped.csv":
        info = json.loads(invoke("info", path, "--json").stdout)
        found = (
            info["datagrams"],
            info["pdus"],
            info["pdu_types"][0]["count"],
            round(info["duration"]),
        )
        assert [f for f, e in zip(found, COUNTS[name], strict=True) if e] == list(
            filter(None, COUNTS[name])
        )


@pytest.mark.parametrize(
    ("log", "pcap"),
    [
        ("log2.log", "convoy"),
        ("GAZ69MultipleBlocksPlainText.dislog", "vehicle-bundled"),
        ("dislocator-test.session", "figure-eight"),
    ],
)
def test_a_log_gives_the_bytes_and_times_of_its_pcap(log, pcap, monkeypatch):
    monkeypatch.setattr(stream, "CHUNK_BYTES", 200_001)
    ours, theirs = (
        read(shared(f"captures/{log}"))[0],
        wire.read_pcap(shared(f"captures/{pcap}.pcap")),
    )
    assert read(shared(f"captures/{pcap}.pcap"))[0] == [
        (pytest.approx(t, abs=1e-6), p) for t, p in theirs
    ]
    assert [payload for _, payload in ours] == [payload for _, payload in theirs]
    assert np.ptp([a - b for (a, _), (b, _) in zip(ours, theirs, strict=True)]) < 1e-5


def test_single_datagrams_open_whole():
    for path in shared("captures/single-pdus").iterdir():
        data = path.read_bytes()
        assert read(path) == ([(0, data[42:] if "StartResume" in path.name else data)], [])


def test_the_binary_dislog_without_lengths_is_refused_for_that():
    path = shared("captures/PduRecorderSelfTestENCODING_BINARY_PduCaptureLog.dislog")
    assert "length 0" in invoke("info", path, status=2).stderr


@pytest.mark.parametrize("content", [b"", b"hello\n", bytes(500), b"\5" * 500])
def test_an_unknown_file_is_refused_with_the_known_formats(tmp_path, content):
    (tmp_path / "x.pcap").write_bytes(content)
    with pytest.raises(InputError, match="Known: pcap, pcapng"):
        read(tmp_path / "x.pcap")


def ipv6(payload, next_header=17):
    return (
        struct.pack(">IHBB", 6 << 28, len(payload), next_header, 9)
        + (bytes(15) + b"\1") * 2
        + payload
    )


LINKS = {
    "ethernet": (1, lambda kind: bytes(12) + kind),
    "two vlan tags": (1, lambda kind: bytes(12) + b"\x88\xa8\0\1\x81\0\0\2" + kind),
    "cooked": (113, lambda kind: bytes(14) + kind),
    "cooked 2": (276, lambda kind: kind + bytes(18)),
    "loopback": (0, lambda kind: b"\2\0\0\0"),
    "raw": (101, lambda kind: b""),
}


@pytest.mark.parametrize("writer", [dpkt.pcap.Writer, dpkt.pcapng.Writer])
@pytest.mark.parametrize("name", LINKS)
def test_link_layers_with_both_ip_versions(tmp_path, name, writer):
    link, header = LINKS[name]
    frames = []
    for number, (time, payload) in enumerate(TRAFFIC):
        ip = wire.udp_frame(payload, 6993).data
        frames.append(
            (
                time,
                header(b"\x86\xdd") + ipv6(bytes(ip.data))
                if number % 2
                else header(b"\x08\0") + bytes(ip) + b"FCS!",
            )
        )
    assert read(capture(tmp_path / "c", frames, link, writer)) == (TRAFFIC, [])


@pytest.mark.parametrize("order", "<>")
def test_byte_orders_resolutions_and_several_interfaces(tmp_path, order):
    frames = [
        (round(time * 8) * 125_000_000, bytes(wire.udp_frame(payload))) for time, payload in TRAFFIC
    ]
    pcap = struct.pack(f"{order}IHH8xII", 0xA1B23C4D, 2, 4, 65535, 1)
    pcap += b"".join(
        struct.pack(f"{order}4I", *divmod(ns, 10**9), len(f), len(f)) + f for ns, f in frames
    )

    def block(kind, body):
        body += bytes(-len(body) % 4)
        return (
            struct.pack(f"{order}II", kind, len(body) + 12)
            + body
            + struct.pack(f"{order}I", len(body) + 12)
        )

    pcapng = block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1))
    pcapng += (
        block(1, struct.pack(f"{order}H6xHHB", 1, 9, 1, 9))
        + block(1, struct.pack(f"{order}H6x", 101))
        + block(5, bytes(12))
    )
    for number, (ns, frame) in enumerate(frames):
        ticks, frame = (ns // 1000, frame[14:]) if number % 2 else (ns, frame)
        pcapng += block(
            6,
            struct.pack(f"{order}5I", number % 2, *divmod(ticks, 2**32), len(frame), len(frame))
            + frame,
        )
    for content, copies in (pcap, 1), (pcapng * 2, 2):
        (tmp_path / "c").write_bytes(content)
        assert read(tmp_path / "c") == (
            [(pytest.approx(t, abs=1e-6), p) for t, p in TRAFFIC * copies],
            [],
        )


def test_what_editcap_writes(tmp_path):
    if not shutil.which("editcap"):
        pytest.skip("needs Wireshark's editcap, which .ci/run installs")
    for form in ("pcapng", "nsecpcap"):
        subprocess.run(
            ["editcap", "-F", form, wire.write_pcap(tmp_path / "in", TRAFFIC), tmp_path / "out"],
            check=True,
        )
        assert read(tmp_path / "out") == (TRAFFIC, [])


def test_fragments_are_joined_in_any_order_and_a_missing_one_is_reported(tmp_path):
    large = wire.signal(size=4000)
    udp = bytes(wire.udp_frame(large).data.data)

    def pieces(identity):
        for at in (1480, 2960, 0):
            piece, more = udp[at : at + 1480], at < 2960
            yield (
                struct.pack(
                    ">BxHHHxB10x", 0x45, 20 + len(piece), identity, more << 13 | at // 8, 17
                )
                + piece
            )
            yield ipv6(struct.pack(">BxHI", 17, at | more, identity) + piece, 44)

    frames = [(1.0, frame) for frame in [*list(pieces(7))[:3], *pieces(8)]]
    timed, (warning,) = read(capture(tmp_path / "c", frames, 101))
    assert timed == [(1.0, large)] * 2
    assert "2 fragmented packets never came whole" in warning


def test_dis_is_found_on_any_port_among_other_traffic(tmp_path):
    rng = np.random.default_rng(1)
    noise = [(1.7e9, bytes([n % 4 + 4]) + rng.bytes(rng.integers(300)), 443) for n in range(2000)]
    queries = [
        (1.7e9, bytes(dpkt.dns.DNS(id=0x0701, qd=[dpkt.dns.DNS.Q(name="a" * n)])), 53)
        for n in range(1, 60)
    ]
    dis = [(time, payload, 4000 + number % 2) for number, (time, payload) in enumerate(TRAFFIC)]
    path = wire.write_pcap(tmp_path / "c", [*noise, *queries, *dis])
    assert read(path) == (TRAFFIC, [])
    assert read(path, port=4001) == (TRAFFIC[1::2], [])


def as_each_format(tmp_path):
    times, payloads = [n * 125 for n in range(5)], [payload for _, payload in TRAFFIC]
    records = [struct.pack(">q", ms * 10**6) + p for ms, p in zip(times, payloads, strict=True)]
    frames = [(time, wire.udp_frame(payload)) for time, payload in TRAFFIC]
    yield capture(tmp_path / "a", frames).read_bytes()
    yield capture(tmp_path / "a", frames, writer=dpkt.pcapng.Writer).read_bytes()
    yield b"".join(payloads)
    yield b"".join(
        struct.pack(">qH", ms, len(p)) + p for ms, p in zip(times, payloads, strict=True)
    )
    yield "".join(f"{list(r[:8])},{list(r[8:])}\r\n" for r in records).encode()
    for unit in (1, 1000):
        yield "".join(
            f"{ms // unit}\n{p.hex(' ')} \n" for ms, p in zip(times, payloads, strict=True)
        ).encode()


def test_a_file_cut_short_gives_its_whole_records_and_the_place(tmp_path):
    for content in list(as_each_format(tmp_path)):
        for data, count in (content, 5), (content[:-30], 4), (gzip.compress(content, 0)[:-38], 4):
            (tmp_path / "c").write_bytes(data)
            timed, warnings = read(tmp_path / "c")
            assert [payload for _, payload in timed] == [payload for _, payload in TRAFFIC[:count]]
            assert np.diff([time for time, _ in timed]) == pytest.approx(0.125, abs=1e-5)
            assert bool(warnings) == (count == 4)
            assert all("cut short" in w and ("byte" in w or "line" in w) for w in warnings)


def test_damage_anywhere_gives_a_message_and_never_a_crash(tmp_path):
    rng, opened = np.random.default_rng(1), 0
    for content in list(as_each_format(tmp_path)):
        for _ in range(150):
            damaged = np.frombuffer(content, np.uint8).copy()
            damaged[rng.integers(rng.choice([80, len(content)]), size=3)] = rng.choice(
                [0, 1, 127, 255], 3
            )
            (tmp_path / "c").write_bytes(damaged.tobytes())
            try:
                opened += bool(read(tmp_path / "c")[0])
            except InputError as error:
                assert str(tmp_path / "c") in str(error)
    assert opened > 500
