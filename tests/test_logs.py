import json

from gateway.engine.counters import Counters
from gateway.logs import NoticeLog, set_up_logging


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
