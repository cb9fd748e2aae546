import os
import signal
import threading
import time

import pytest

from gateway.capture.write import recorder
from gateway.config.settings import Record
from gateway.dis.datagrams import Datagram, Datagrams, address_from_text
from gateway.engine.counters import Counters
from gateway.errors import InputError
from tests.support import wire
from tests.support.programs import (
    IS_WINDOWS,
    Gateway,
    Inbox,
    Program,
    relay,
    run,
    send,
    tshark,
    wait_until,
)

TRAFFIC = [wire.state(number + 1) for number in range(20)]


def recording(tmp_path, **settings):
    counters = Counters("recorder", ("recorded",), print)
    return recorder.Recorder(Record(path=str(tmp_path / "r.pcapng"), **settings), ["a"], counters)


def closed(each):
    each.wait_closed()
    each.finish()
    return each.counters


@pytest.mark.skipif(IS_WINDOWS, reason="needs SIGKILL")
def test_record_has_true_times_and_addresses_and_survives_kill_9(tmp_path):
    path = tmp_path / "r.pcapng"
    with Program("record", path, "--listen", "127.0.0.1:0") as program, Inbox() as sender:
        port, before = program.expect(r"listening on 127.0.0.1:(\d+)")[1], time.time()
        send(("127.0.0.1", int(port)), TRAFFIC, sender.sock)
        wait_until(lambda: path.stat().st_size > 20 * 220)
        program.stop(signal.SIGKILL, status=-9)
    fields = "frame.time_epoch", "udp.srcport", "udp.dstport", "ip.dst", "dis.entity_id_entity"
    rows = tshark(path, *fields, options=["-d", f"udp.port=={port},dis"])
    assert [row[1:] for row in rows] == [
        [str(sender.port), port, "127.0.0.1", str(n + 1)] for n in range(20)
    ]
    assert all(before - 0.01 <= float(row[0]) <= time.time() for row in rows)
    assert "add --force" in run("record", path, "--listen", "127.0.0.1:0", status=2).stderr


def test_the_daemon_records_input_as_it_came_and_overwrites_nothing(tmp_path):
    (tmp_path / "r.pcapng").write_text("earlier")
    record, traffic = {"path": str(tmp_path / "r.pcapng")}, [wire.state(length=0), b"junk"]
    with (
        Inbox() as inbox,
        Gateway(
            tmp_path, record=record, **relay(inbox.address, {"frame": {"attitude": "ned"}})
        ) as gateway,
    ):
        send(gateway.address(), traffic)
        assert gateway.reload(record=record, **relay(inbox.address))
        send(gateway.address(), traffic)
        assert gateway.stop()["record"]["recorded"] == 4
    assert (tmp_path / "r.pcapng").read_text() == "earlier"
    assert [payload for _, payload in wire.read_pcap(tmp_path / "r-0002.pcapng")] == traffic * 2


@pytest.mark.parametrize("limit", [{"rotate_size": 0.0012}, {"rotate_time": 5}])
def test_rotation(tmp_path, limit):
    each = recording(tmp_path, **limit)
    each.add("a", Datagrams.of(TRAFFIC, [1.7e9 + n for n in range(20)]))
    closed(each)
    files = [tmp_path / f"r{suffix}.pcapng" for suffix in ("", "-0002", "-0003", "-0004")]
    assert [[payload for _, payload in wire.read_pcap(f)] for f in files] == [
        TRAFFIC[n : n + 5] for n in (0, 5, 10, 15)
    ]


def test_tshark_finds_every_checksum_good(tmp_path):
    each, hosts = recording(tmp_path), [address_from_text(h, 3000) for h in ("127.9.8.7", "::1")]
    four, six = hosts
    payloads = [wire.state(), wire.state(2) + b"x", wire.state(3) + b"y"]
    each.add("a", list(map(Datagram, payloads, [1.0] * 3, [four, six, six])))
    closed(each)
    options = ["-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE"]
    (header, _), *rest = tshark(
        tmp_path / "r.pcapng", "ip.checksum.status", "udp.checksum.status", options=options
    )
    assert [header] + [udp for _, udp in rest] == ["1", "1", "1"]


def test_a_full_disk_is_counted_and_leaves_a_whole_file(tmp_path, monkeypatch):
    each, write = recording(tmp_path), os.write

    def nearly_full(fd, data):
        if len(data) < 4000:
            raise OSError(28, "No space left on device")
        return write(fd, data[:1000])

    with monkeypatch.context() as patched:
        patched.setattr(os, "write", nearly_full)
        each.add("a", Datagrams.of(TRAFFIC))
        wait_until(lambda: each.settle() or each.counters.lost)
    each.add("a", Datagrams.of(TRAFFIC[:3]))
    assert closed(each).lost == {"write_failed": 20}
    assert [payload for _, payload in wire.read_pcap(tmp_path / "r.pcapng")] == TRAFFIC[:3]


def test_a_stuck_disk_never_blocks_and_its_queue_is_bounded(tmp_path, monkeypatch):
    each, write, unstuck = recording(tmp_path), os.write, threading.Event()
    monkeypatch.setattr(recorder, "MAX_QUEUED_BYTES", 20_000)
    monkeypatch.setattr(os, "write", lambda fd, data: unstuck.wait() and write(fd, data))
    for _ in range(10):
        each.add("a", Datagrams.of(TRAFFIC))
    unstuck.set()
    assert (closed(each).counts["recorded"], each.counters.lost) == (60, {"disk_too_slow": 140})


@pytest.mark.parametrize(("exists", "ending"), [(True, "/"), (True, ""), (False, "/")])
def test_a_path_that_names_a_folder_records_inside_it(tmp_path, exists, ending):
    folder = tmp_path / "captures"
    if exists:
        folder.mkdir()
    for _ in range(2):
        counters = Counters("recorder", ("recorded",), print)
        each = recorder.Recorder(Record(path=f"{folder}{ending}"), ["a"], counters)
        each.add("a", list(Datagrams.of(TRAFFIC, range(20))))
        closed(each)
    assert list(tmp_path.iterdir()) == [folder]
    assert {path.name: len(wire.read_pcap(path)) for path in folder.iterdir()} == {
        "recording.pcapng": 20,
        "recording-0002.pcapng": 20,
    }


@pytest.mark.skipif(IS_WINDOWS, reason="needs a named pipe")
def test_nothing_is_recorded_beside_a_pipe_or_device(tmp_path):
    os.mkfifo(tmp_path / "r.pcapng")
    with pytest.raises(InputError, match="not a regular file"):
        recording(tmp_path)
    assert len(list(tmp_path.iterdir())) == 1
