"""Packed files, pipes, and files of other kinds."""

import bz2
import gzip
import io
import json
import lzma
import os
import signal
import subprocess
import zipfile

import pytest
from click.testing import CliRunner

from gateway.capture.read import sources
from gateway.cli.main import cli
from gateway.errors import InputError
from tests.capture.read.test_formats import TRAFFIC, read
from tests.support import wire
from tests.support.programs import GATEWAY, IS_WINDOWS, ROOT, Inbox, Program, wait_until

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and named pipes")


def zipped(data, *others, name="a.pcap"):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for each in (name, *others):
            archive.writestr(each, data)
    return packed.getvalue()


PACKERS = {"gzip": gzip.compress, "xz": lzma.compress, "bzip2": bz2.compress}
PACKERS |= {"zstd": sources.zstd.compress, "zip": zipped}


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
            # zstd has no checksum unless it is asked for one.
            assert warnings or timed == TRAFFIC or (name, content) == ("zstd", flipped)


@pytest.mark.parametrize("name", PACKERS)
def test_growth_past_the_limit_is_refused(tmp_path, pcap, name, monkeypatch):
    monkeypatch.setattr(sources, "FREE_GROWTH_BYTES", 1 << 16)
    monkeypatch.setattr(sources, "MOST_GROWTH", 500)
    with pytest.raises(InputError, match=f"the {name} data unpacks to over 500 times"):
        read_bytes(tmp_path, PACKERS[name](pcap + bytes(2 << 20)))


def test_a_zip_must_hold_one_recording(tmp_path, pcap):
    assert read_bytes(tmp_path, zipped(pcap, "README.md", "__MACOSX/._a.pcap")) == (TRAFFIC, [])
    with pytest.raises(InputError, match=r"holds a\.pcap, b\.pcap; unpack it"):
        read_bytes(tmp_path, zipped(pcap, "b.pcap"))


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
