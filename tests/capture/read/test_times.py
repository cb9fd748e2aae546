"""Marks, and the TIME that `--start`, `--end` and `--at` take."""

import json
import shutil
import subprocess

import pytest

from gateway.capture.read import reader
from gateway.capture.read.marks import Mark
from gateway.capture.read.times import Time
from gateway.capture.read.traffic import Traffic
from gateway.capture.write.framing import PcapngHeader, mark_block, packet_blocks
from gateway.capture.write.recorder import Recorder
from gateway.config.settings import Record
from gateway.dis.datagrams import Datagram
from gateway.engine.counters import Counters
from gateway.errors import InputError
from tests.support import wire
from tests.support.programs import GATEWAY, Inbox, invoke, tshark

BEGAN = 1_772_409_595.0  # 2026-03-01 23:59:55 UTC.
MARKS = {-1.0: "ready", 2.5: "go", 4.5: "again", 6.5: "again", 7.5: "1", 12.0: "over\x1b[2J"}


def write(path, entries, began=BEGAN):
    """Each entry is seconds, and a mark's text or an entity's number."""
    header = PcapngHeader()
    header.interface_of(None)
    blocks = [
        mark_block(Mark(began + seconds, what))
        if isinstance(what, str)
        else packet_blocks([Datagram(wire.state(what), seconds)], 0, began)[0]
        for seconds, what in entries
    ]
    path.write_bytes(header.data + b"".join(blocks))
    return path


@pytest.fixture
def marked(tmp_path):
    """Entity N reports N seconds from the start, for N from 0 to 10."""
    return write(tmp_path / "r.pcapng", sorted([*MARKS.items(), *((n, n) for n in range(11))]))


def shown(path, *arguments):
    """What `dump` prints: each mark's text and each entity's number."""
    records = map(json.loads, invoke("dump", path, "--json", *arguments).stdout.splitlines())
    return [each.get("mark") or int(each["entity"].split(":")[2]) for each in records]


def test_the_recorder_writes_a_mark_that_tshark_shows_and_that_is_not_traffic(tmp_path):
    counters = Counters("recorder", ("recorded",), print)
    recorder = Recorder(Record(path=str(path := tmp_path / "r.pcapng")), ["a"], counters)
    recorder.add("a", [Datagram(wire.state(), BEGAN)])
    mark = recorder.mark("Zündung")
    for text in ("", "x" * 1001):
        with pytest.raises(ValueError, match="1,000 characters"):
            recorder.mark(text)
    recorder.wait_closed()
    recorder.finish()
    assert counters.counts["recorded"] == 1
    _, (time, comment, port) = tshark(path, "frame.time_epoch", "frame.comment", "udp.port")
    assert (float(time), comment, port) == (pytest.approx(mark.time, abs=1e-5), "Zündung", "")
    summary = json.loads(invoke("info", path, "--json").stdout)
    assert (summary["datagrams"], summary["other_packets"]) == (1, 0)


def test_dump_shows_marks_in_their_places_and_as_text(marked):
    assert shown(marked)[:6] == ["ready", 0, 1, 2, "go", 3]
    assert invoke("dump", marked).stdout.splitlines()[-1] == '00:00:07.000 mark "over\\x1b[2J"'


@pytest.mark.skipif(not shutil.which("editcap"), reason="needs Wireshark's editcap")
def test_marks_survive_editcap_and_a_comment_on_a_pdu_is_no_mark(marked, tmp_path):
    subprocess.run(["editcap", "-a", "3:look", marked, out := tmp_path / "o.pcapng"], check=True)
    assert shown(out) == shown(marked)


def test_convert_keeps_the_marks_of_what_it_merges_and_cuts(marked, tmp_path):
    other = write(tmp_path / "other.pcapng", [(2.2, 20), (2.7, "other"), (3.2, 21)])
    invoke("convert", marked, other, out := tmp_path / "o.pcapng", "--start", "go", "--end", 4)
    assert shown(out) == ["go", "other", 3, 21, 4]


def test_marks_follow_a_clock_that_was_set_back(tmp_path):
    path = write(
        tmp_path / "r.pcapng", [(100, 1), (100.5, 2), (0, "a"), (0.5, 3), (0.7, "b"), (1, 4)]
    )
    assert shown(path, "--start", "b") == ["b", 4]
    assert shown(path).index("a") < shown(path).index(3)


def test_only_so_many_marks_are_read(marked, monkeypatch):
    monkeypatch.setattr(reader, "MAX_MARKS", 2)
    assert "only the first 2 marks" in invoke("dump", marked).stderr
    assert shown(marked) == ["ready", 0, 1, 2, "go", *range(3, 11)]


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("1", 1),
        ("mark:1", 7.5),
        ("go", 2.5),
        ("ready", -1),
        ("23:59:57.25", 2.25),
        ("0:00", 5),
        ("00:00:03Z", 8),
        ("01:00:03+01:00", 8),
        ("2026-03-02T00:00:01", 6),
        ("2026-03-01 19:00:01-05:00", 6),
        ("2026-03-02t00:00:01z", 6),
    ],
)
def test_each_form_of_time(marked, text, seconds):
    traffic = Traffic([reader.Recording(marked, print)])
    assert traffic.time_of(Time.parse(text)) == pytest.approx(BEGAN + seconds, abs=1e-5)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--start", "again"], "2 marks say 'again', at 4.500, 6.500 seconds"),
        (["--end", "Go"], "no mark in the recording says so. Its marks are"),
        (["--start", "25:00"], "'25:00' is not a time"),
        (["--start", "00:01"], "after the end of the recording, which lasts 10.000 s, from 2026"),
        (["--end", "23:00"], "before the start"),
        (["--end", "ready"], "must be later than the first datagram"),
        (["--start", "00:00", "--end", "go"], "--end (go) must be later than --start (00:00)"),
        (["--start", "-1"], "below 0"),
    ],
)
def test_every_command_explains_a_bad_time(marked, tmp_path, arguments, cause):
    with Inbox() as inbox:
        others = {"convert": [tmp_path / "o.csv"], "replay": ["--to", inbox.address]}
        others["report"] = [tmp_path / "o.html"]
        for name in ("dump", "doctor", "info", "report", "convert", "replay"):
            assert cause in invoke(name, marked, *others.get(name, []), *arguments, status=2).stderr


def test_a_span_may_reach_beyond_the_recording_but_an_instant_may_not(marked):
    assert shown(marked, "--start", "23:00", "--end", "01:00") == shown(marked)
    assert "after the last datagram" in invoke("dump", marked, "--start", 99).stderr
    with pytest.raises(InputError, match="after the end"):
        Traffic([reader.Recording(marked, print)]).time_of(Time.parse("11"))


def test_info_does_not_blame_the_recording_when_nothing_is_chosen(marked, tmp_path):
    for nothing in (["--allow", "entity=9:9:9"], ["--start", 99]):
        assert "not recorded" not in invoke("info", marked, *nothing).stdout
    undated = write(tmp_path / "a.pcapng", [(0, 1), (9, 2)], began=0.0)
    assert "not recorded" in invoke("info", undated).stdout


def test_a_time_of_day_needs_dates_and_a_single_day(tmp_path):
    undated = write(tmp_path / "a.pcapng", [(0, 1), (9, 2)], began=0.0)
    assert "has no dates" in invoke("dump", undated, "--start", "0:00:05", status=2).stderr
    long = write(tmp_path / "b.pcapng", [(0, 1), (90_000, 2)])
    assert "more than once" in invoke("dump", long, "--start", "0:30", status=2).stderr
    assert shown(long, "--start", "12:00") == [2]


def test_a_mark_is_found_in_a_pipe(marked):
    command = [*GATEWAY, "dump", "-", "--end", "go"]
    done = subprocess.run(command, input=marked.read_bytes(), capture_output=True, timeout=120)
    assert len(done.stdout.splitlines()) == 5
