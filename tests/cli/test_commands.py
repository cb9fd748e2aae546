import json
import re
from pathlib import Path

import pytest

from tests.support import wire
from tests.support.programs import IS_WINDOWS, ROOT, Program, invoke, relay, run, send, write_config
from tests.support.shared import shared, vector_cases


def test_attitude_gives_the_published_adelaide_angles_and_back():
    case = vector_cases("orientation_dsto.json")[0]
    place = "attitude", "--json", "--lat", -34.9, "--lon", 138.5
    forth = json.loads(invoke(*place, "--hpr", 135, 20, 30).stdout)
    angles = [forth[name] for name in ("psi", "theta", "phi")]
    assert angles == pytest.approx(case["expected"]["psi_theta_phi_deg"], abs=0.05)
    back = json.loads(invoke(*place, "--dis", *angles).stdout)
    assert [back[name] for name in ("heading", "pitch", "roll")] == pytest.approx([135, 20, 30])


def test_attitude_points_out_gimbal_lock():
    assert "gimbal lock" in invoke("attitude", "--lat", 0, "--lon", 0, "--hpr", 0, 0, 0).stdout


def test_check_says_what_a_route_does_and_warns_of_keys_without_effect(tmp_path):
    route = {"deny": {"pdu_type": 26, "force": 2}, "emit": {"mode": "thin", "rate": 5}}
    result = invoke(
        "check",
        write_config(
            tmp_path / "c", **relay("127.0.0.1:9", {"frame": {"attitude": "enu"}}, **route)
        ),
    )
    for words in (
        "attitudes in east-north-up at the entity",
        "PDU type signal and force opposing",
        "off by 1 m",
    ):
        assert words in result.stdout
    assert result.stderr == "warning: route r: emit.rate has no effect in mode thin\n"


def test_the_demo_shows_before_and_after_and_its_monitor():
    shown = run("demo", "--seconds", 2).stdout
    assert re.search(r"monitor at http://127\.0\.0\.1:\d+/", shown)
    lines = shown.replace("|", " ").splitlines()  # Without UTF-8, tables are ruled in ASCII.
    before, after = (line.split() for line in lines if line.startswith("TANK 1"))
    assert float(before[5]) == pytest.approx(float(after[-1]), abs=2)
    assert "DEBRIS" in shown


def test_dump_gives_one_object_for_each_pdu_of_every_type():
    path = shared("captures/PduListenerSaverLog.dislog")
    records = list(map(json.loads, invoke("dump", path, "--json").stdout.splitlines()))
    assert sorted(record["pdu_type"] for record in records) == list(range(1, 73))
    assert len(invoke("dump", path).stdout.splitlines()) == 72
    assert {r["pdu_type"] for r in records if "fields" not in r} == {46, 47, 48, 49, 50}


def test_dump_decodes_other_types():
    records = map(
        json.loads, invoke("dump", shared("captures/convoy.pcap"), "--json").stdout.splitlines()
    )
    fire = next(record for record in records if record["name"] == "fire")
    assert fire["fields"]["firingEntityID"]["applicationID"] == 3001
    assert fire["lat"] == pytest.approx(36, abs=0.1)


def test_markings_stay_text_in_a_terminal(tmp_path):
    path = wire.write_pcap(tmp_path / "in", [(1, wire.state(marking=b"\x1b[2J[red]\x9b"))])
    for command in ("dump", "info"):
        assert "\\x1b[2J[red]\\x9b" in invoke(command, path).stdout


def test_dump_on_a_live_port():
    with Program("dump", "--listen", "127.0.0.1:0", "--json") as dump:
        port = int(dump.expect(r"listening on 127.0.0.1:(\d+)")[1])
        send(("127.0.0.1", port), [wire.state(velocity=(float("nan"), 0, 0)), b"junk"])
        state, junk = (json.loads(dump.process.stdout.readline()) for _ in range(2))
        dump.stop()
    assert (state["lat"], state["speed"], junk["error"]) == (pytest.approx(36), None, "not_dis")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run absent.yaml", "absent.yaml: No such file"),
        ("check {root}", "Permission denied" if IS_WINDOWS else "Is a directory"),
        ("check {root}/README.md", "README.md:"),
        ("info {root}", "not a regular file"),
        ("dump", "either FILE or --listen"),
        ("replay {capture} --to nowhere", "is not HOST:PORT"),
        ("replay {capture} --to 127.0.0.1:9 --speed 0", "0 is below"),
        ("replay {capture} --to 127.0.0.1:9 --start 99", "nothing to send from 99 s on"),
        ("convert {capture} out.pcp", "did you mean '.pcap'?"),
        ("convert {capture} out.csv --start 5 --end 2", "must be later"),
        ("convert {capture} /absent/out.csv", f"cannot write {Path('/absent/out.csv')}"),
        ("attitude --lat 91 --lon 0 --hpr 0 0 0", "91 is above 90"),
        ("attitude --lat 0 --lon 0 --hpr nan 0 0", "'nan' is not a number"),
        ("doctor {capture} --origin 36", "is not LAT,LON"),
    ],
)
def test_a_mistake_gets_a_clear_message_and_status_2(tmp_path, arguments, message):
    names = {"root": ROOT, "capture": wire.write_pcap(tmp_path / "in", [(1, wire.state())])}
    result = invoke(*(word.format(**names) for word in arguments.split()), status=2)
    assert message in result.stderr
    assert result.stdout == ""
