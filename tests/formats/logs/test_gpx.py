import pytest

POINTS = "".join(
    f'<trkpt lon="-123" lat="36.000{n}"><ele> 900 </ele><time>2024-06-01T14:00:0{n}+02:00</time>'
    "<name>P</name><extensions><x:ele>1</x:ele></extensions></trkpt>\n"
    for n in range(3)
)
GPX = f"""<?xml version="1.0" encoding="UTF-8"?>
<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1" xmlns:x="urn:x">
<metadata><name>Day</name><time>2020-01-01T00:00:00Z</time></metadata><wpt lat="1" lon="2"/>
<trk><name>A&amp;B</name><trkseg>{POINTS}</trkseg></trk>
<trk><name><![CDATA[TWO]]></name><trkseg>{POINTS}</trkseg></trk></gpx>
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_each_track_is_an_entity_with_heights_above_the_sea(logs, encoding):
    reports = logs.convert(GPX.replace("UTF-8", encoding[:6].rstrip("-")).encode(encoding))
    assert [(r.time - 1_717_243_200, r.entity[2], r.marking) for r in reports] == [
        (n, *entity) for n in range(3) for entity in ((1, "A&B"), (2, "TWO"))
    ]
    assert [report.height for report in reports] == pytest.approx([900 - 37.859] * 6, abs=0.01)


@pytest.mark.parametrize("declared", ['[<!ENTITY a "aaaa">]', 'SYSTEM "other.dtd"'])
def test_entities_and_document_types_are_refused(logs, declared):
    assert "DOCTYPE" in logs.refusal(GPX.replace("<gpx", f"<!DOCTYPE gpx {declared}><gpx"))


def test_a_file_cut_short_gives_its_whole_points(logs):
    assert len(logs.convert(GPX[:-60])) == 5
    assert "cut short" in logs.said


def test_waypoints_are_no_flight(logs):
    assert "no track points" in logs.refusal('<gpx><wpt lat="1" lon="2"/></gpx>')
