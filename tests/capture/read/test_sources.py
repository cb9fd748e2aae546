"""Packed files, pipes, and files of other kinds."""

import bz2
import gzip
import io
import json
import lzma
import os
import random
import signal
import subprocess
import zipfile
import zlib

import pytest
from click.testing import CliRunner

from gateway.capture.read import compression, sources
from gateway.cli.main import cli
from gateway.errors import InputError
from tests.capture.read.test_formats import TRAFFIC, read
from tests.support import wire
from tests.support.programs import GATEWAY, IS_WINDOWS, ROOT, Inbox, Program, invoke, wait_until

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and named pipes")


def zipped(data, *others, name="a.pcap"):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for each in (name, *others):
            archive.writestr(each, data)
    return packed.getvalue()


def zstd_with_checksum(data):
    """As the zstd command writes it."""
    options = {compression.zstd.CompressionParameter.checksum_flag: 1}
    return compression.zstd.compress(data, options=options)


PACKERS = {"gzip": gzip.compress, "xz": lzma.compress, "bzip2": bz2.compress}
PACKERS |= {"zstd": zstd_with_checksum, "zip": zipped}


@pytest.fixture
def pcap(tmp_path):
    return wire.write_pcap(tmp_path / "plain", TRAFFIC).read_bytes()


def read_bytes(tmp_path, content):
    (tmp_path / "c").write_bytes(content)
    return read(tmp_path / "c")


@pytest.mark.parametrize("name", PACKERS)
def test_packed_files_open_also_when_joined(tmp_path, pcap, name):
    pack = PACKERS[name]
    assert read_bytes(tmp_path, pack(pcap)) == (TRAFFIC, [])
    if name != "zip":
        assert read_bytes(tmp_path, pack(pcap[:300]) + pack(pcap[300:])) == (TRAFFIC, [])


@pytest.mark.parametrize("name", PACKERS)
def test_damage_to_a_packed_file_is_never_silent_or_a_crash(tmp_path, pcap, name):
    packed = PACKERS[name](pcap)
    for at in range(6, len(packed), 5):
        flipped = packed[:at] + bytes([packed[at] ^ 0x55]) + packed[at + 1 :]
        for content in packed[:at], flipped:
            try:
                timed, warnings = read_bytes(tmp_path, content)
            except InputError:
                continue
            assert warnings or timed == TRAFFIC


def long_capture(tmp_path):
    """Longer than one chunk, so that its checksum is not read together with its first packets."""
    noise = random.Random(1)
    timed = [(n / 100, wire.state(1) + noise.randbytes(8) + bytes(1200)) for n in range(2000)]
    return timed, wire.write_pcap(tmp_path / "long", timed).read_bytes()


@pytest.mark.parametrize("name", PACKERS)
@pytest.mark.parametrize("has_bad_record", [False, True])
def test_a_failed_checksum_fails_convert_and_is_named(tmp_path, name, has_bad_record):
    _, content = long_capture(tmp_path)
    if has_bad_record:  # The pcap reader stops here, long before the checksum.
        content = content[:32] + b"\xff" * 4 + content[36:]
    packed = bytearray(PACKERS[name](content))
    checksum_at = {"gzip": -8, "xz": -12, "bzip2": -2, "zstd": -1}
    packed[packed.rfind(b"PK\1\2") + 16 if name == "zip" else checksum_at[name]] ^= 1
    (tmp_path / "in").write_bytes(packed)
    errors = invoke("convert", tmp_path / "in", tmp_path / "out.pcap", status=2).stderr
    assert f"the {name} data is corrupt" in errors
    assert "cut short" not in errors
    assert not (tmp_path / "out.pcap").exists()


@pytest.mark.parametrize("name", ["gzip", "xz", "bzip2", "zstd"])
def test_what_follows_the_first_stream_is_never_dropped_silently(tmp_path, pcap, name):
    packed = PACKERS[name](pcap)
    assert read_bytes(tmp_path, packed + bytes(512)) == (TRAFFIC, [])
    timed, [warning] = read_bytes(tmp_path, packed + b"a mail signature")
    assert timed == TRAFFIC
    assert f"the rest of the file is not {name} data" in warning
    with pytest.raises(InputError, match="is corrupt"):
        read_bytes(tmp_path, packed + packed[:6] + b"\xff" * 200)


@pytest.mark.parametrize("name", ["gzip", "xz", "bzip2", "zstd"])
def test_a_file_that_is_cut_short_keeps_its_start_and_is_not_called_empty(tmp_path, name):
    expected, content = long_capture(tmp_path)
    packed = PACKERS[name](content[:1_000_000]) + PACKERS[name](content[1_000_000:])
    timed, warnings = read_bytes(tmp_path, packed[:-1000])
    assert len(timed) > 700
    assert [payload for _, payload in timed] == [payload for _, payload in expected[: len(timed)]]
    assert f"the {name} data is cut short" in warnings[0]
    with pytest.raises(InputError, match=f"the {name} data is cut short"):
        read_bytes(tmp_path, packed[:10])


def xz_with_dictionary(data, log2_bytes):
    packed = bytearray(lzma.compress(data, preset=0))
    packed[16] = 2 * (log2_bytes - 12)
    packed[20:24] = zlib.crc32(packed[12:20]).to_bytes(4, "little")
    return packed


def zstd_with_window(data, log2_bytes):
    """A frame of one uncompressed block (RFC 8878)."""
    header = b"\x28\xb5\x2f\xfd\0" + bytes([log2_bytes - 10 << 3])
    return header + (len(data) << 3 | 1).to_bytes(3, "little") + data


@pytest.mark.parametrize("pack", [xz_with_dictionary, zstd_with_window])
def test_a_huge_dictionary_or_window_is_refused(tmp_path, pcap, pack):
    assert read_bytes(tmp_path, pack(pcap, 28)) == (TRAFFIC, [])
    for log2_bytes in 29, 32:
        with pytest.raises(InputError, match=r"needs too much memory.*256 MiB.*unpack it first"):
            read_bytes(tmp_path, pack(pcap, log2_bytes))


@pytest.mark.parametrize("name", PACKERS)
def test_growth_past_the_limit_is_refused(tmp_path, pcap, name, monkeypatch):
    monkeypatch.setattr(sources, "EXPANSION_ALLOWANCE_BYTES", 1 << 16)
    monkeypatch.setattr(sources, "MAX_EXPANSION_RATIO", 500)
    with pytest.raises(InputError, match=f"the {name} data unpacks to over 500 times"):
        read_bytes(tmp_path, PACKERS[name](pcap + bytes(2 << 20)))


def test_a_zip_must_hold_one_recording(tmp_path, pcap):
    assert read_bytes(tmp_path, zipped(pcap, "README.md", "__MACOSX/._a.pcap")) == (TRAFFIC, [])
    with pytest.raises(InputError, match=r"holds a\.pcap, b\.pcap; unpack it"):
        read_bytes(tmp_path, zipped(pcap, "b.pcap"))
    with pytest.raises(InputError, match="is a zip that is damaged or cut short"):
        read_bytes(tmp_path, zipped(pcap)[:-30])


KML = b'<?xml version="1.0"?>\n<kml xmlns="http://www.opengis.net/kml/2.2"></kml>'


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (KML, "is KML.*gpsbabel"),
        (zipped(KML, name="doc.kml"), "is KML.*gpsbabel"),
        (b"AXXX001\r\nHFDTE010624\r\nB1200004700000N00800000EA0090000950\r\n", "IGC.*gpsbabel"),
        (b"ULog\x01\x12\x35\x01" + bytes(99), "ULog.*ulog2csv"),
        ((1_717_243_200_000_000).to_bytes(8) + b"\xfd\x09" + bytes(99), "tlog.*mavlogdump"),
        (b"\xa3\x95\x80\x80\x59FMT\0" + bytes(99), "ArduPilot.*mavlogdump"),
        (zipped(b"<a/>", "[Content_Types].xml", name="xl/workbook.xml"), "Excel.*as CSV"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "Excel.*as CSV"),
    ],
    ids=["kml", "kmz", "igc", "ulog", "tlog", "bin", "xlsx", "xls"],
)
def test_other_files_are_named_with_a_way_to_convert_them(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        read_bytes(tmp_path, content)


@pytest.mark.skipif(IS_WINDOWS, reason="needs a pipe that does not block")
def test_dump_shows_each_packet_of_a_pipe_as_it_comes(pcap):
    size = (len(pcap) - 24) // len(TRAFFIC)
    with Program("dump", "-", "--json", stdin=subprocess.PIPE) as dump, dump.process.stdin as pipe:
        os.set_blocking(out := dump.process.stdout.fileno(), False)

        def shown():
            try:
                return os.read(out, 1 << 16)
            except BlockingIOError:
                return None

        os.write(pipe.fileno(), pcap[:24])
        for number, at in enumerate(range(24, len(pcap), size), 1):
            os.write(pipe.fileno(), pcap[at : at + size])
            assert json.loads(wait_until(shown))["entity"] == f"1:1:{number}"


def test_a_piped_zip_is_replayed_from_any_start(pcap):
    with Inbox() as inbox:
        command = [*GATEWAY, "replay", "-", "--to", inbox.address, "--verbatim", "--start", "0.2"]
        subprocess.run(command, input=zipped(pcap), cwd=ROOT, check=True, timeout=120)
        assert inbox.take(3) == [payload for _, payload in TRAFFIC[2:]]


def test_a_log_takes_no_id_of_a_piped_capture(tmp_path, pcap):
    (log := tmp_path / "log").write_text("time,lat,lon\n0,36,-123\n")
    CliRunner().invoke(cli, ["convert", "-", str(log), str(tmp_path / "o.pcap")], input=pcap)
    states = wire.states_in(wire.read_pcap(tmp_path / "o.pcap"))
    assert sorted(state.entity[2] for _, state in states) == [1, 2, 3, 4, 5, 6]


@posix_only
def test_sigterm_during_convert_leaves_nothing(tmp_path, pcap):
    (folder := tmp_path / "out").mkdir()
    os.mkfifo(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDWR), "wb", buffering=0) as pipe:
        pipe.write(pcap)
        with Program("convert", tmp_path / "pipe", folder / "o.pcap") as convert:
            wait_until(lambda: list(folder.iterdir()))
            convert.stop(signal.SIGTERM, 128 + signal.SIGTERM)
    assert list(folder.iterdir()) == []
