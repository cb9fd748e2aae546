"""The report as a command, and as a page in Chromium."""

import json
import math
import re
from collections import Counter

import pytest
from playwright.sync_api import expect

from tests.capture.read.test_frames import FLAT, endpoint, write
from tests.support import orders, wire
from tests.support.browser import CHROMIUM, browser_page
from tests.support.flights import Weave, threshold_driven
from tests.support.frames import in_frame
from tests.support.programs import invoke, tshark
from tests.support.recordings import BEGAN, with_marks
from tests.support.shared import shared
from tests.support.warfare import detonation, fire

HOSTILE = ("</script><b>", "<img src=x>", "<!--", '"onclick="a', "&lt;\x00", "]]>\x1b[2J")
PAINTED = """canvas => canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height)
    .data.filter((value, at) => at % 4 === 3 && value).length"""


@pytest.fixture(scope="module")
def tab():
    if not CHROMIUM:
        pytest.skip("needs Chromium, which .ci/run installs")
    with browser_page() as page:
        yield page


@pytest.fixture
def opened(tab, tmp_path):
    """Writes a report and opens it. The page may log no error and ask for nothing but itself."""
    out, problems = tmp_path / "report.html", []
    page = tab.context.browser.new_page()
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on(
        "request", lambda r: r.url.startswith(("data:", out.as_uri())) or problems.append(r.url)
    )

    def open_report(*arguments):
        invoke("report", arguments[0], out, "--force", *arguments[1:])
        page.goto(out.as_uri())
        return page

    yield open_report
    page.close()
    assert problems == []


def rows_of(page, section):
    cells = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    return page.locator(f"#{section} tbody tr").evaluate_all(cells)


def written(tmp_path, source, *arguments):
    """Returns the words of the page, without its code and its markup."""
    invoke("report", source, tmp_path / "out.html", "--force", *arguments)
    page = (tmp_path / "out.html").read_text("utf-8")
    return " ".join(
        re.sub(r"<[^>]*>", " ", page[page.index("<body>") : page.index("<footer")]).split()
    )


def test_the_convoys_figures_agree_with_tshark(opened):
    path = shared("captures/convoy.pcap")
    rows = tshark(
        path, "frame.time_relative", "udp.length", "dis.pdu_type", "dis.detonation.result"
    )
    sizes, kinds = Counter(), Counter(row[2] for row in rows)
    for time, length, *_ in rows:
        sizes[int(float(time))] += int(length) - 8
    page = opened(path)
    mean, peak = sizes.total() / 125 / float(rows[-1][0]), max(sizes.values()) / 125
    everything = page.locator(".usage").first
    assert everything.locator(".facts").inner_text() == (
        f"{len(rows)} PDUs, {sizes.total():,} bytes, mean {mean:.1f} kbit/s, peak {peak:.1f} kbit/s"
    )
    assert Counter(map(int, everything.locator("li b").all_inner_texts())) == Counter(
        kinds.values()
    )
    steps = re.findall(r"V([\d.]+)H", everything.locator(".area").get_attribute("d"))
    drawn = [(56 - float(y)) / 48 * max(sizes.values()) for y in steps]
    assert drawn == pytest.approx([sizes[second] for second in range(63)], abs=6)
    hits = sum(row[3] == "1" for row in rows)
    assert rows_of(page, "summary") == [
        ["Friendly", "3", str(kinds["2"]), str(hits), "0"],
        ["Opposing", "4", "0", "0", "3"],
    ]
    results = Counter(row[5] for row in rows_of(page, "engagements"))
    assert results == {
        "entity impact": hits,
        "ground impact": kinds["3"] - hits,
        "no detonation": 2,
    }


def test_the_map_follows_the_slider_the_tables_and_play_and_is_printed(opened, tmp_path):
    place = wire.HERE
    moving = [(t, wire.state(1, place + (0, 0, 10 * t), marking=b"VIPER")) for t in range(21)]
    rows = sorted([*moving, (10.5, "half way")], key=lambda row: row[0])
    page = opened(with_marks(tmp_path / "a.pcapng", rows))
    expect(page.locator("#now")).to_have_text("10:30:20.0 UTC")
    page.wait_for_function(f"() => ({PAINTED})(document.getElementById('whole-tracks')) > 100")
    page.get_by_text("10:30:10.5", exact=True).click()
    expect(page.locator("#now")).to_have_text("10:30:10.5 UTC")
    # The map is fitted to the whole track, so half way along it the entity is in the middle.
    page.locator("#slider").fill("10")
    page.locator("#plan").click()
    expect(page.locator("#selection")).to_contain_text("VIPER · 1:1:1")
    shown = float(re.search(r"([\d.]+)°", page.locator("#selection").inner_text())[1])
    assert shown == pytest.approx(36 + 100 * math.cos(math.radians(36)) / 110_976, abs=2e-5)
    page.locator("#speed").select_option("60")
    page.locator("#play").click()
    expect(page.locator("#now")).to_have_text("10:30:20.0 UTC", timeout=30_000)
    expect(page.locator("#play")).to_have_text("Play")
    assert page.pdf().startswith(b"%PDF")
    area = page.locator("#printed").evaluate("canvas => canvas.width * canvas.height")
    assert page.locator("#printed").evaluate(PAINTED) == area


def test_text_from_the_wire_stays_text(opened, tmp_path):
    rows = [(n, wire.state(n + 1, marking=text.encode())) for n, text in enumerate(HOSTILE)]
    rows += [(6, fire(1, 2, wire.HERE)), (7, detonation(1, 2, wire.HERE, 1))]
    rows += [(8, wire.state(2, marking=HOSTILE[1].encode(), appearance=3 << 3))]
    rows += [(9, "<script>alert(1)</script>\u202e")]
    page = opened(with_marks(tmp_path / "a&b.pcapng", rows), "--title", "</title><i>")
    page.wait_for_selector("body.has-map", state="attached")
    assert page.title() == "</title><i>: a&b.pcapng"
    names = [row[0] for row in rows_of(page, "entities")]
    assert names == ["</script><b", "<img src=x>", "<!--", '"onclick="a', "&lt;", "]]>\\x1b[2J"]
    assert [row[2] for row in rows_of(page, "timeline")] == [
        "<img src=x> was destroyed by </script><b.",
        "<script>alert(1)</script>\\u202e",
    ]
    assert page.locator("img, i, [onclick], main script").count() == 0


def test_a_recording_without_entities_has_a_timeline_and_no_map(opened, tmp_path):
    rows = (0, orders.start()), (30, wire.signal()), (60, orders.terminate((1, 2, 0xFFFF)))
    page = opened(with_marks(tmp_path / "a.pcapng", rows), "--heartbeat", 5)
    assert rows_of(page, "timeline") == [
        ["10:30:00.0", "Start", "From 9:9:0 to everyone."],
        ["10:31:00.0", "Stop", "From 9:9:0 to 1:2:* (termination)."],
    ]
    assert "there is no map" in page.locator("#tracks").inner_text()
    assert page.locator("script").count() == 0


def test_the_findings_are_the_doctors_where_frames_are_stored(opened, tmp_path):
    sent = in_frame(FLAT, threshold_driven(Weave(), 40))
    legacy = endpoint("legacy", frame=FLAT)
    path = write(tmp_path / "a.pcapng", [(legacy, time, pdu) for time, pdu in sent])
    limits = "--heartbeat", 5, "--position-threshold", 0.2, "--start", 2
    diagnosis = json.loads(invoke("doctor", path, "--json", *limits, status=1).stdout)
    expected = [(each["severity"], each["summary"]) for each in diagnosis["senders"][0]["findings"]]
    assert {"mended", "fault"} <= {severity for severity, _ in expected}
    page = opened(path, *limits)
    found = [
        page.locator(f".finding {part}").all_inner_texts() for part in (".tag", "p:first-child")
    ]
    assert list(zip(*found, strict=True)) == expected
    assert [row[3] for row in rows_of(page, "compliance")] == ["PASS", "FAIL"]
    assert "inside the Earth" not in page.locator("#summary").inner_text()
    assert "within 1 m" in page.locator("#tracks").inner_text()


def test_a_part_says_so_and_keeps_the_entities_that_were_heard_before_it(tmp_path):
    rows = [(0, wire.state(1, marking=b"EARLY") + wire.state(2, force=2, marking=b"RED"))]
    rows += [(1, fire(1, 3, wire.HERE)), (4, "go"), (5, fire(1, 3, wire.HERE)), (9, wire.signal())]
    path = with_marks(tmp_path / "a.pcapng", rows)
    words = written(tmp_path, path, "--start", "go", "--deny", "force=opposing")
    assert "only a part of the recording: --start go, --deny force=opposing" in words
    assert "1 entity took part. There was 1 shot" in words
    assert ("EARLY" in words, "RED" in words) == (True, False)


def test_what_is_wrong_with_the_recording_is_in_the_summary(tmp_path):
    states = wire.state(1, (100, 200, -50)), wire.state(2, (math.nan, 0, 0)), wire.state(3)
    path = wire.write_pcap(tmp_path / "a.pcap", [(BEGAN + n, s) for n, s in enumerate(states)])
    path.write_bytes(path.read_bytes()[:-20])
    words = written(tmp_path, path)
    for warning in (
        "cut short",
        "inside the Earth",
        "not a finite number",
        "leaves out 2 positions",
    ):
        assert warning in words


@pytest.mark.parametrize("times", [(), (0,), (5, 90), (BEGAN, BEGAN + 4e8)])
def test_any_span_of_time_makes_a_page(tmp_path, times):
    path = wire.write_pcap(tmp_path / "a.pcap", [(time, wire.state()) for time in times])
    assert f"The network carried {len(times)} PDU" in written(tmp_path, path)


def test_no_file_is_lost_by_mistake(tmp_path):
    path = wire.write_pcap(tmp_path / "a.pcap", [(0, wire.state())])
    (out := tmp_path / "out.html").write_text("mine")
    assert "--force" in invoke("report", path, out, status=2).stderr
    assert "must end in .html" in invoke("report", out, path, "--force", status=2).stderr
    invoke("report", path, out, "--force", "--start", "no such mark", status=2)
    assert (out.read_text(), len(list(tmp_path.iterdir()))) == ("mine", 2)


def test_a_steady_rate_is_drawn_level_however_the_bins_fall(tmp_path):
    path = wire.write_pcap(tmp_path / "a.pcap", [(n, wire.signal(size=125)) for n in range(1001)])
    assert "means over 4 s" in written(tmp_path, path)
    page = (tmp_path / "out.html").read_text("utf-8")
    assert (set(re.findall(r"V([\d.]+)H", page)), ">1.00 kbit/s<" in page) == ({"8.0"}, True)
