import time

import pytest

from tests.support.programs import Inbox, invoke


def sent(*arguments):
    with Inbox() as inbox:
        invoke("send", *arguments, "--to", inbox.address)
        return inbox.take(1)[0]


def test_start_goes_to_everyone_and_takes_effect_now():
    data = sent("start")
    assert (data[:4], data[12:24]) == (b"\7\1\x0d\5", bytes(6) + b"\xff" * 6)
    seconds = int.from_bytes(data[24:28]) * 3600 + int.from_bytes(data[28:32]) / 2**32 * 3600
    assert 0 <= time.time() - seconds + 1e-3 < 60


def test_the_options_reach_the_pdu():
    options = "--exercise 4 --from 1:2:0 --receiver 3:4:5 --reason termination --dis-version 6"
    data = sent("stop", *options.split())
    assert (data[:3], data[12:24], data[32]) == (b"\6\4\x0e", b"\0\1\0\2\0\0\0\3\0\4\0\5", 2)
    assert sent("stop")[32] == 1
    assert sent("comment", "Phase 2")[40:] == b"Phase 2\0"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["comment"], "needs its text"),
        (["start", "now"], "Only a comment takes text"),
        (["start", "--reason", "recess"], "only with stop"),
        (["stop", "--from", "1:2"], "has 2 fields"),
        (["comment", "x" * 9000], "only 8,152 fit"),
    ],
)
def test_bad_usage_sends_nothing(arguments, words):
    with Inbox() as inbox:
        assert words in invoke("send", *arguments, "--to", inbox.address, status=2).stderr
        assert inbox.next_within(0.02) is None
