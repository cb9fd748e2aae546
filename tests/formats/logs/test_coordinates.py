import pytest

from gateway.formats.logs.coordinates import coordinate


@pytest.mark.parametrize(
    "text",
    [
        *("-0.905833333", "-9.05833333e-1", "\u22120.905833333", "0.905833333W", "w 0,905833333"),
        *("W00°54.35", "W000 54.35'", "00054.35W", "0°54'21\"W", "-0:54:21", "0005421W"),
        "0° 54\u2032 21\u2033 W",
    ],
)
def test_ways_to_type_one_longitude(text):
    assert coordinate(text, "longitude") == pytest.approx(-(54 / 60 + 21 / 3600), abs=1e-9)


@pytest.mark.parametrize("text", ["", "47E", "-47S", "N47S", "47°60'", "47.5°30'", "91N", "nan"])
def test_what_is_no_latitude(text):
    with pytest.raises(ValueError, match=f"'{text}' is"):
        coordinate(text, "latitude")
