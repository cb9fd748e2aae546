"""The same script and rules in `convert`, `replay` and `run`, and a gateway with no routes."""

import csv
import json

import pytest

from tests.support import wire
from tests.support.programs import (
    ROOT,
    Gateway,
    Inbox,
    fetch,
    invoke,
    relay,
    run,
    send,
    wait_until,
    write_config,
)

# Each function leaves its mark, so one that runs twice or not at all shows.
RULES = """
def on_receive(pdu):
    return pdu.replace(marking=pdu.marking + "R") if pdu.entity != "1:1:2" else 1 / 0

def on_send(pdu):
    return pdu.replace(marking=pdu.marking + "S")
"""
STATES = [wire.state(number, marking=b"M") for number in (1, 2, 3)]
MARKED = [wire.state(number, marking=b"MRS") for number in (1, 3)]


def scripted(folder, to="127.0.0.1:9"):
    (folder / "rules.py").write_text(RULES)
    settings = relay(to, {"script": "rules.py"})
    settings["endpoints"]["b"]["script"] = "rules.py"
    return settings


@pytest.fixture
def recording(tmp_path):
    return wire.write_pcap(tmp_path / "in.pcap", [(100 + n / 100, s) for n, s in enumerate(STATES)])


def test_convert_to_a_capture_and_to_a_table(tmp_path, recording):
    config = write_config(tmp_path / "gateway.yaml", **scripted(tmp_path))
    log = invoke("convert", recording, tmp_path / "out.pcap", "-c", config).stderr
    assert [data for _, data in wire.read_pcap(tmp_path / "out.pcap")] == MARKED
    assert "rules.py:3: ZeroDivisionError" in log
    invoke("convert", recording, tmp_path / "out.csv", "-c", config)
    rows = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert [row["marking"] for row in rows] == ["MRS", "MRS"]


def test_a_selection_judges_the_recorded_pdus_and_does_not_call_the_script(tmp_path, recording):
    config = write_config(tmp_path / "gateway.yaml", **scripted(tmp_path))
    numbering = "n = iter('123')\ndef on_receive(pdu): return pdu.replace(marking=next(n))"
    (tmp_path / "rules.py").write_text(numbering)
    invoke("convert", recording, tmp_path / "out.pcap", "-c", config, "--allow", "marking=M")
    sent = [data for _, data in wire.read_pcap(tmp_path / "out.pcap")]
    assert sent == [wire.state(n, marking=b"%d" % n) for n in (1, 2, 3)]


@pytest.mark.parametrize("flags", [(), ("--verbatim",)])
def test_replay(tmp_path, recording, flags):
    config = write_config(tmp_path / "gateway.yaml", **scripted(tmp_path))
    with Inbox() as inbox:
        log = run("replay", recording, "--to", inbox.address, "-c", config, *flags).stderr
        assert [data[12:] for data in inbox.rest()] == [data[12:] for data in MARKED]
    assert "rules.py:3: ZeroDivisionError" in log
    assert "in 3 PDUs, out 2, dropped 1 (script_failed 1)" in log


def test_replay_from_the_middle_keeps_each_entitys_sender(tmp_path):
    timed = [(100, STATES[0], 3000, "127.0.2.1"), (100, STATES[1]), (101.1, wire.signal(9))]
    recording = wire.write_pcap(tmp_path / "in.pcap", timed)
    settings = relay("127.0.0.1:9", deny={"sender": "127.0.2.0/24"})
    config = write_config(tmp_path / "gateway.yaml", **settings)
    with Inbox() as inbox:
        run("replay", recording, "--to", inbox.address, "-c", config, "--start", 1)
        assert [data[12:18] for data in inbox.rest()] == [wire.entity_id(n) for n in (2, 9)]


def test_run_reads_the_script_again_and_keeps_it_if_the_new_one_is_broken(tmp_path):
    with (
        Inbox() as inbox,
        Gateway(tmp_path, **(settings := scripted(tmp_path, inbox.address))) as gateway,
    ):
        send(gateway.address(), STATES)
        assert inbox.take(2) == MARKED
        (tmp_path / "rules.py").write_text("import sys\nsys.exit()")
        assert not gateway.reload(**settings)
        send(gateway.address(), [wire.state(4, marking=b"")])
        assert inbox.take(1) == [wire.state(4, marking=b"RS")]
        (tmp_path / "rules.py").write_text(RULES.replace('"R"', '"X"'))
        assert gateway.reload(**settings)
        send(gateway.address(), [wire.state(5, marking=b"")])
        assert inbox.take(1) == [wire.state(5, marking=b"XS")]
        counts = gateway.stop()["endpoints"]["a"]
    assert (counts["received"], counts["accepted"], counts["dropped"]) == (
        5,
        4,
        {"script_failed": 1},
    )
    assert "rules.py:2: SystemExit" in gateway.log
    assert len(inbox.senders) == 1  # The socket has outlived the edit.


def test_the_packaged_script_does_what_its_comments_say(tmp_path):
    blank, fire = wire.state(7, marking=b"", force=2), wire.filled(2, 96, {12: wire.entity_id(7)})
    recording = wire.write_pcap(tmp_path / "in.pcap", enumerate([blank, wire.filled(20, 40), fire]))

    def through(route):
        config, output = ROOT / "config/scripted.yaml", tmp_path / f"{route}.pcap"
        invoke("convert", recording, output, "-c", config, "--route", route)
        return [data for _, data in wire.read_pcap(output)]

    named, shot, comment = through("out")
    assert (named, shot) == (wire.state(7, marking=b"VIPER 7", force=2), fire)
    assert b"1:1:7 has fired" in comment
    assert through("back")[0] == wire.state(7, marking=b"UNKNOWN", force=2)


def test_a_gateway_with_no_routes_shows_and_records_its_entities(tmp_path):
    settings = {
        "endpoints": {"a": {"listen": "127.0.0.1:0"}},
        "monitor": {"listen": "127.0.0.1:0"},
        "record": {"path": str(tmp_path / "run.pcap")},
    }
    with Gateway(tmp_path, **settings) as gateway:
        send(gateway.address(), STATES)
        wait_until(lambda: json.loads(fetch(gateway.url + "/api/status")[1])["entities"] == 3)
        assert "1:1:3" in fetch(gateway.url + "/api/entities")[1]
        assert fetch(gateway.url + "/metrics")[0] == 200
        status = gateway.stop()
    assert (status["routes"], status["endpoints"]["a"]["pdus_out"]) == ({}, 0)
    (recorded,) = tmp_path.glob("run*.pcap")
    assert [data for _, data in wire.read_pcap(recorded)] == STATES
