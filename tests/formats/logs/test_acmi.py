import io
import zipfile

import numpy as np
import pytest

from tests.support import wire

NOON, SEA = 1_717_243_200, -37.859
FIGHT = """\ufeffFileType=text/acmi/tacview
FileVersion=2.1
0,ReferenceTime=2024-06-01T12:00:00Z,ReferenceLongitude=-124,ReferenceLatitude=35
0,Briefing=Two lines\\, with\\
a1,T=9|9|9
// A remark.
#0
a1,T=1|1|900|10|4|0|500|600|2,Type=Air+FixedWing,Name=F-16C,Pilot=Viper\\,1,Coalition=Enemies,Color=Blue
b2,T=1|1|20|500|600,Type=Ground+Heavy+Armor+Vehicle+Tank,Name=T-72,Color=Red
#1
a1,T=|1.0005||-20|||||
0,Event=Message|a1|Fox two
c3,T=1|1|900,Type=Weapon+Missile,CallSign=FOX,Coalition=Allies
#2
a1,T=|1.001|
c3,T=|1.004|
-c3
#30
a1,T=|1.015|
"""


def zipped(text):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("fight.txt.acmi", text)
    return packed.getvalue()


@pytest.mark.parametrize("form", [str, zipped, lambda text: text.replace("\n", "\r\n")])
def test_every_object_with_its_type_side_and_removal(logs, form):
    by_name = {}
    for report in logs.convert(form(FIGHT)):
        by_name.setdefault(report.marking, []).append(report)
    kinds = {
        name: (own[0].state.raw[18], *own[0].state.raw[20:22]) for name, own in by_name.items()
    }
    assert kinds == {"Viper,1": (1, 1, 2), "T-72": (2, 1, 1), "FOX": (1, 2, 0)}
    jet, tank, missile = by_name.values()
    assert jet[1][3:9] == pytest.approx((36.0005, -123, 900 + SEA, 0, 4, -20), abs=0.01)
    assert [(r.time - NOON, r.state.appearance) for r in missile] == [(1, 0), (2, wire.DEACTIVATED)]
    # The tank has one line, and lives to the end.
    assert np.array([report.time for report in tank]) - NOON == pytest.approx(range(0, 31, 5))
    assert {(round(report.height - SEA, 1), report.speed) for report in tank} == {(20, 0)}


def test_a_bad_line_costs_only_itself(logs):
    expected = len(logs.convert(FIGHT))
    assert len(logs.convert(FIGHT.replace("#2\n", "#2\nd4,T=1|x|3\n"))) == expected
    assert "the first is row 15: 'x' is not a number" in logs.said


def test_a_last_line_that_is_cut_is_not_believed(logs):
    assert max(r.lat for r in logs.convert(FIGHT + "#31\na1,T=|2")) < 36.1
    assert "cut short in row 21" in logs.said


def test_what_the_gateway_writes_comes_back(logs):
    first = logs.convert(FIGHT)
    second = logs.convert(logs.convert(FIGHT, to="acmi"))
    for ours, theirs in zip(second, first, strict=True):
        assert (ours.time, *ours[1:3]) == (pytest.approx(theirs.time, abs=1e-3), *theirs[1:3])
        assert ours.state.position == pytest.approx(theirs.state.position, abs=0.02)


HEAD = "FileType=text/acmi/tacview\nFileVersion=2.2\n0,ReferenceTime=2024-06-01T12:00:00Z\n"


def test_a_second_run_follows_the_first(logs):
    def run(frames, lat):
        return "".join(f"#{n}\n1,T=-123|{lat + n / 1110}|900\n" for n in range(frames))

    reports = logs.convert(HEAD + run(30, 36) + run(3, 36.1))
    assert [report.time - NOON for report in reports] == list(range(33))
    assert [report.speed for report in reports] == pytest.approx([100] * 33, abs=0.1)
    assert "2 runs" in logs.said


@pytest.mark.parametrize("second_run_s", [3, 60])
def test_an_object_lives_to_the_end_of_its_run_and_no_longer(logs, second_run_s):
    def run(frames, standing):
        first = "".join(f"{number},T=-122|36|0,Name=SITE {number}\n" for number in standing)
        return "".join(f"#{n}\n1,T=-123|{36 + n / 1110}|900\n{first * (n == 0)}" for n in frames)

    reports = logs.convert(HEAD + run(range(30), [2, 3]) + run(range(second_run_s), [3]))
    left, again = ([r for r in reports if r.marking == f"SITE {n}"] for n in (2, 3))
    assert [r.time - NOON for r in left] == [0, 5, 10, 15, 20, 25, 30]
    assert [bool(r.state.raw[85] & 0x80) for r in left] == [False] * 6 + [True]
    assert not any(r.state.raw[85] & 0x80 for r in again)
    assert np.diff([r.time for r in (*again, reports[-1])]).max() <= 10


@pytest.mark.parametrize("transform", ["||900|0|0|90|{}|0|90", "0|0|900|{}|0"])
def test_a_flat_world_moves_by_u_and_v(logs, transform):
    frames = "".join(f"#{n}\n1,T={transform.format(100 * n)}\n" for n in range(3))
    for report in logs.convert(f"{HEAD}0,ReferenceLongitude=-123,ReferenceLatitude=36\n{frames}"):
        assert (report.speed, report.heading) == pytest.approx((100, 90), abs=0.1)
