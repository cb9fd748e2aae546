import io
import json
import logging
import threading

from gateway.engine.counters import Counters
from gateway.logs import NoticeLog, background_logging, log, set_up_logging, unlimited_log


def test_repeats_are_summed_and_text_from_the_wire_stays_text(capsys):
    set_up_logging("json")
    now = [0.0]
    notices = NoticeLog(lambda: now[0])
    counters = Counters("endpoint a", (), notices)
    for _ in range(1000):
        counters.drop("not_dis", 2, "\x1b[2J\n", "127.0.0.1:9")
        counters.inform("clock", 1, "said once")
        notices.flush()
    now[0] = 10.0
    notices.flush()
    first, once, rest = map(json.loads, capsys.readouterr().err.splitlines())
    assert first["message"] == "endpoint a: dropped 2, not_dis: \\x1b[2J\\n (from 127.0.0.1:9)"
    assert (once["level"], rest["count"], rest["sender"]) == ("info", 1998, "127.0.0.1:9")


def test_notices_with_different_details_are_summed_too(capsys):
    set_up_logging("bare")
    now = [0.0]
    notices = NoticeLog(lambda: now[0])
    counters = Counters("endpoint a", (), notices)
    for number in range(12_000):
        counters.inform("clock", 1, f"application {number}")
    now[0] = 10.0
    notices.flush()
    now[0] = 20.0
    counters.inform("clock", 1, "a newcomer")
    assert capsys.readouterr().err.splitlines() == [
        *(f"endpoint a: application {number}" for number in range(10)),
        "endpoint a: clock x11,990 more: application 11999",
        "endpoint a: a newcomer",
    ]


def test_any_other_line_is_limited_by_its_call_site(capsys):
    set_up_logging("bare")
    with background_logging():
        for number in range(500):
            logging.getLogger("asyncio").error("client %d", number)
        log.info("something else")
    assert capsys.readouterr().err.splitlines() == [
        *(f"error: client {number}" for number in range(20)),
        "something else",
        "error: client 499 (the last of 480 more like this)",
    ]


def test_a_blocked_log_drops_its_oldest_lines_and_says_how_many(monkeypatch):
    class Paused(io.StringIO):
        resumed = threading.Event()

        def write(self, text):
            assert self.resumed.wait(30)
            return super().write(text)

    monkeypatch.setattr("sys.stderr", console := Paused())
    set_up_logging("json")
    with background_logging():
        for number in range(300):
            unlimited_log.info("%d %s", number, "x" * 10_000)
        console.resumed.set()
    lines = list(map(json.loads, console.getvalue().splitlines()))
    dropped = sum(line["count"] for line in lines if "log line" in line["message"])
    kept = [int(line["message"].split()[0]) for line in lines if line["level"] == "info"]
    assert (dropped + len(kept), kept[-1]) == (300, 299)
    assert 100 < len(kept) < 110
