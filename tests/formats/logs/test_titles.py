import re

import pytest

from tests.support.programs import invoke

FOREIGN = """\
Zeit;Breite;Länge;Höhe;Kurs;Nick;Quer
1000;N36°00.000';W123°00.000';3000;1,5708;4;-10
2000;N36°00.000';W122°59.960';3000;1,5708;4;-10
"""
COLUMNS = ["time=Zeit,ms", "latitude=Breite", "longitude=3", "height=Höhe,ft,msl"]
COLUMNS += ["heading=Kurs,rad", "pitch=nick", "roll=-Quer"]
PLAIN = "time,lat,lon,height\n0,36,-123,900\n1,36.0005,-123,900\n"


def test_options_name_a_column_its_unit_and_its_sign(logs):
    first, second = logs.convert(FOREIGN, columns=COLUMNS)
    assert (first.time, second.time, "warning" in logs.said) == (1, 2, False)
    assert first[3:9] == pytest.approx((36, -123, 914.4 - 37.859, 90, 4, 10), abs=0.01)


def test_info_says_how_each_column_was_read(tmp_path):
    (tmp_path / "log").write_text(FOREIGN, "utf-8")
    shown = invoke("info", tmp_path / "log", *(f"--column={each}" for each in COLUMNS)).stdout
    assert re.search(r"height +Höhe +feet, above sea level", shown)
    assert re.search(r"roll +Quer +degrees, sign reversed", shown)


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        (PLAIN.replace("height", "Baro Altitude"), 2),
        (PLAIN.replace("height", "height,alt").replace("900", "900,901"), 2),
        (PLAIN.replace("\n0,", "\n171724320000,").replace("\n1,", "\n171724321000,"), 2),
        (PLAIN.replace("\n0,", "\n1/6/2024 9:00:00,").replace("\n1,", "\n1/6/2024 9:00:01,"), 2),
        (PLAIN.replace("height", "height,type").replace("900", "900,A320"), 2),
        (PLAIN.replace("\n1,", "\n0,"), 1),
    ],
)
def test_the_option_that_an_error_shows_cures_it(logs, text, rows):
    logs.refusal(text)
    assert len(logs.convert(text, columns=logs.advice()[:1])) == rows


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ("height", "is not FIELD=TITLE"),
        ("hight=height,m", "did you mean 'height'"),
        ("height=hieght,m", "no column 'hieght' for the height; did you mean 'height'"),
        ("height=height,yards", "After a title may come: m, metres"),
        ("height=height", "give the unit of 'height'"),
        ("height=height,m,ft", "contradicts itself"),
        ("marking=-lat", "has no sign"),
    ],
)
def test_a_mistaken_option_is_refused(logs, column, message):
    assert message in logs.refusal(PLAIN, columns=[column])


def test_of_several_logs_one_must_have_the_column(logs):
    other = PLAIN.replace("height", "Hoehe")
    heights = {round(r.height) for r in logs.convert(PLAIN, other, columns=["height=Hoehe,ft"])}
    assert heights == {900, 274}
    assert "no input has a column 'Alt'" in logs.refusal(PLAIN, PLAIN, columns=["height=Alt,ft"])


def test_a_table_without_titles_is_read_by_numbers(logs):
    text, columns = PLAIN.split("\n", 1)[1], ["time=1", "latitude=2", "longitude=3", "height=4,m"]
    assert [r[:9] for r in logs.convert(text, columns=columns)] == [
        r[:9] for r in logs.convert(PLAIN)
    ]
