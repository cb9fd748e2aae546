import pytest

from gateway.dis import timestamps
from tests.support import wire
from tests.support.shared import vector_cases


@pytest.mark.parametrize("index", range(5))
def test_published_cases(index):
    case = vector_cases("timestamps.json")[index]
    if "before" in case:
        after = timestamps.advanced(int(case["before"], 16), case["dt_s"])
        assert abs(after - int(case["after"], 16)) <= case["tolerance_raw"]
    elif "raw" in case:
        assert timestamps.is_absolute(case["raw"]) == case["absolute"]
        assert timestamps.seconds_past_hour(case["raw"]) == case["units"] * 3600 / 2**31
    else:
        assert timestamps.seconds_past_hour(case["units"] << 1) == case["seconds"]


def test_the_turn_of_the_hour():
    before, after = wire.stamp_of(3599.5, absolute=True), wire.stamp_of(0.5, absolute=True)
    assert timestamps.seconds_between(before, after) == pytest.approx(1, abs=2e-6)
    assert timestamps.seconds_between(after, before) == pytest.approx(-1, abs=2e-6)
    assert abs(timestamps.advanced(before, 1.0) - after) in (0, 2)
