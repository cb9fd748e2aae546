import json

import pytest

from gateway.formats.logs.json_rows import json_array_rows
from tests.support.logs import position, speeds

OBJECTS = [
    {"timestamp": 1_717_243_200_000 + 1000 * n, "icao24": "abc123"}
    | dict(zip(("latitude", "longitude"), position(100 * n), strict=True))
    | {"altitude": 10000, "groundspeed": 194.4, "track": 0}
    for n in range(4)
]
OBJECTS.insert(0, {"timestamp": 1_717_243_199_000, "icao24": "abc123", "callsign": "TEST1"})


@pytest.mark.parametrize(
    "text",
    ["\n".join(map(json.dumps, OBJECTS)), json.dumps(OBJECTS), json.dumps(OBJECTS, indent=2)],
    ids=["lines", "array", "indented array"],
)
def test_objects_may_lack_keys_and_may_be_one_array(logs, text):
    reports = logs.convert(text)
    assert [report.time - 1_717_243_200 for report in reports] == [0, 1, 2, 3]
    assert speeds(reports) == pytest.approx([100] * 4, abs=0.1)
    assert reports[0].height == pytest.approx(3048 - 37.859, abs=0.1)
    assert "skipped 1 row without a fix" in logs.said


def test_an_array_may_be_divided_anywhere():
    text = json.dumps(OBJECTS)
    assert list(json_array_rows(text, pytest.fail)) == list(json_array_rows([text], pytest.fail))


def test_an_array_that_is_cut_short_gives_its_whole_objects(logs):
    assert len(logs.convert(json.dumps(OBJECTS)[:-20])) == 3
    assert "cut short in row 5" in logs.said
