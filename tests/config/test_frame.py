import pytest

from gateway.config.frame import STANDARD, Frame, frame_cautions
from tests.support.programs import invoke


def check(tmp_path, frame, status):
    path = tmp_path / "gateway.yaml"
    path.write_text(f"endpoints:\n  a: {{frame: {frame}}}\n  b:\nroutes: [{{from: a, to: b}}]\n")
    return " ".join(invoke("check", path, status=status).output.split())


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        ("{position: utm, zone: 56s}", "UTM zone 56S (southern hemisphere)"),
        ("{position: geodetic, heights: sea_level, lengths: feet}", "in feet above sea level"),
        ("{position: ned, heights: sea_level, origin: {lat: 1, lon: 2}}", "0 m above sea level"),
        ("{lengths: Centimeters}", "geocentric centimetres; speeds in centimetres a second"),
        ("{position: utm, zone: 33N, north: grid}", "north along the UTM grid"),
        ("{speeds: knots}", "speeds in knots"),
        ("{position: geodetic, position_fields: [y, x, z]}", "latitude in y, longitude in x"),
        ("{position_fields: [x, y, -z]}", "vectors with geocentric x in x"),
        ("{vectors: enu, vector_fields: [x, z, y]}", "east in x, north in z, up in y"),
        ("{body_fields: [z, x, -y]}", "forward in z, right in x, minus down in y"),
        ("{attitude: ned, angle_fields: [phi, psi, -theta]}", "heading in phi, pitch in psi"),
        ("{nose: 270}", "the nose 90 degrees left"),
    ],
)
def test_check_says_each_key_in_words(tmp_path, frame, words):
    assert words in check(tmp_path, frame, 0)


@pytest.mark.parametrize(
    ("frame", "key", "words"),
    [
        ("{position: utm}", "position", "needs a zone"),
        ("{position: geodetic, zone: 11N}", "zone", "only position: utm has a zone"),
        ("{position: utm, zone: 33T}", "zone", "not the latitude band"),
        ("{position: utm, zone: 61N}", "zone", "from 1 to 60"),
        ("{position: utm, zone: 11}", "zone", "with N or S"),
        ("{position_fields: [x, -x, z]}", "position_fields", "each of x, y and z once"),
        ("{vector_fields: [x, y]}", "vector_fields", "each of x, y and z once"),
        ("{body_fields: xyz}", "body_fields", "such as [y, x, -z]"),
        ("{angle_fields: [x, y, z]}", "angle_fields", "each of psi, theta and phi once"),
        ("{position: geodetic, north: grid}", "north", "needs position: utm"),
        ("{lengths: miles}", "lengths", "feet"),
    ],
)
def test_a_contradiction_is_refused_by_name(tmp_path, frame, key, words):
    said = check(tmp_path, frame, 2)
    assert f"frame.{key}" in said
    assert words in said


def test_keys_that_change_nothing_leave_the_frame_standard_and_earn_a_caution():
    idle = Frame(heights="sea_level", origin={"lat": 1, "lon": 2}, nose=360)
    assert idle.convention() == STANDARD
    assert [words.split()[0] for words in frame_cautions(idle)] == ["frame.origin", "frame.heights"]
    assert list(frame_cautions(Frame(position="geodetic", heights="sea_level"))) == []
    (caution,) = frame_cautions(Frame(position="utm", zone="1N", origin={"lat": 1, "lon": 2}))
    assert "does not shift UTM" in caution
    (caution,) = frame_cautions(
        Frame(position="utm", zone="1N", north="grid", vectors="geocentric")
    )
    assert "frame.north has no effect" in caution
