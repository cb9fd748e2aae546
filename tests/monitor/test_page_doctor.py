"""The doctor's findings on the page, and how they follow the settings in force."""

import asyncio
import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import yaml
from playwright.sync_api import expect

from gateway.config.endpoint import Endpoint
from gateway.config.load import parse_settings
from gateway.dis.datagrams import Datagram, Datagrams
from gateway.engine.core import Engine
from gateway.monitor import checkup
from gateway.monitor.diagnose import diagnose
from gateway.monitor.fixes import place_fixes
from tests.support import wire
from tests.support.flights import Weave
from tests.support.frames import in_frame
from tests.support.mistakes import TIMES
from tests.support.programs import relay, send

MONITOR = {"monitor": {"listen": "127.0.0.1:0"}, "entities": {"timeout": 1000}}
# The doctor has the lowest priority, so on a busy machine it may need a second attempt.
DOCTOR_MS = 150_000
UTM = {"position": "utm", "zone": "10N", "attitude": "ned", "angles": "degrees"}


def engine_of(*routes, source=None, **top):
    config = relay("127.0.0.1:9", source) | top
    config["routes"] = [
        {"name": f"r{n}", "from": "a", "to": "b", **r} for n, r in enumerate(routes)
    ]
    return Engine(parse_settings(json.dumps(config)))


def findings_of(reports, **endpoint):
    batches = [Datagrams.of([payload], 1.7e9 + at) for at, payload in reports]
    return diagnose({"a": (Endpoint(**endpoint), batches)})["a"]


def placed(engine, code, fix, **evidence):
    finding = {"code": code, "severity": "fault", "fix": fix, "remedy": "", "evidence": evidence}
    sender = {"application": "1:1", "findings": [finding]}
    place_fixes("a", {"findings": [], "senders": [sender]}, engine)
    return finding


DERIVES, THINS = {"emit": {"derive_rates": True}}, {"emit": {"mode": "thin"}}


@pytest.mark.parametrize(
    ("routes", "place"),
    [
        ([DERIVES], None),
        ([{}, DERIVES, THINS], "routes r0 and r2"),
        ([DERIVES, {"deny": [{"entity": "1:1:*"}]}], None),
    ],
)
def test_a_fix_is_offered_only_for_the_routes_that_need_it(routes, place):
    engine = engine_of(*routes)
    engine.receive("a", [Datagram(wire.state(1), 0.0)], 0.0)
    finding = placed(engine, "missing_velocity", "emit: {derive_rates: true}")
    if place:
        assert (finding["severity"], place in finding["fix_place"]) == ("fault", True)
    else:
        assert (finding["severity"], finding["fix"]) == ("mended", "")


@pytest.mark.parametrize(("timeout", "severity"), [(12, "fault"), (80, "mended")])
def test_slow_heartbeats_need_the_longer_timeout_too(timeout, severity):
    engine = engine_of(THINS, entities={"timeout": timeout})
    assert placed(engine, "slow_heartbeat", "emit: ...", longest_gap_s=30)["severity"] == severity


def test_a_timestamps_setting_in_force_is_not_offered_again():
    fix = 'senders:\n  "1:1":\n    timestamps: arrival'
    assert "endpoint a" in placed(engine_of({}), "timestamps", fix)["fix_place"]
    assert placed(engine_of({}, source={"timestamps": "arrival"}), "timestamps", fix)["fix"] == ""


def test_a_frame_that_spoils_standard_traffic_is_a_fault_and_its_fix_works():
    reports, frame = Weave().reports(TIMES), {"angles": "degrees"}

    def faults(**endpoint):
        (sender,) = findings_of(reports, **endpoint)["senders"]
        return [each for each in sender["findings"] if each["severity"] == "fault"]

    (fault,) = faults(frame=frame)
    assert fault["code"] == "needless_frame"
    assert faults(frame=frame, **yaml.safe_load(fault["fix"])) == []


def test_no_remedy_names_an_option_of_the_command():
    (sender,) = findings_of(in_frame(UTM, Weave().reports(TIMES)))["senders"]
    remedies = " ".join(finding["remedy"] for finding in sender["findings"])
    assert "frame's zone" in remedies
    assert "--" not in remedies


def test_the_yaml_is_whole_and_can_be_copied_and_a_reload_renews_the_result(serving, sink, page):
    page.context.grant_permissions(["clipboard-read"])
    frame = {"angles": "degrees"}
    with serving(**MONITOR, **relay(sink, {"frame": frame})) as gateway:
        reports = in_frame(frame, Weave().reports(TIMES, marking=b"<img src=x>", algorithm=1))
        send(gateway.address(), [payload for _, payload in reports])
        page.goto(gateway.url)
        expect(page.locator("#findings .finding:has(.mended)")).to_contain_text(
            "degrees", timeout=DOCTOR_MS
        )
        expect(page.locator("#doctor-age")).to_contain_text("s ago")
        expect(page.locator("#faults .fix")).to_contain_text("Merge this into route r ")

        assert gateway.reload(**MONITOR, **relay(sink, **DERIVES))
        faults = page.locator("#faults")
        expect(faults).to_contain_text("degrees", timeout=DOCTOR_MS)
        assert faults.bounding_box()["y"] < page.locator("#map").bounding_box()["y"]
        assert page.locator("main img").count() == 0
        expect(page.locator("#faults .fix")).to_contain_text("Merge this into endpoint a ")
        expect(page.locator("#findings .finding:has(.mended)")).to_contain_text("on route r.")
        expect(page.locator("main")).not_to_contain_text("derive_rates: true")
        box = page.locator("#faults pre")
        expect(box).to_be_in_viewport(ratio=1)
        assert box.evaluate("box => box.scrollWidth <= box.clientWidth")
        page.get_by_role("button", name="Copy").click()
        copied = yaml.safe_load(page.evaluate("navigator.clipboard.readText()"))
        assert copied == {"senders": {"1:1": {"frame": frame}}}


def test_a_doctor_that_runs_out_of_time_says_so_in_words(serving, sink, page, monkeypatch):
    async def timed_out():
        doctor = checkup.Checkup(engine_of({}))
        doctor.tap("a", [Datagram(wire.state(1), time.monotonic())])
        while (latest := doctor.latest())["is_running"]:
            await asyncio.sleep(0.01)
        return latest

    def with_that_result(route):
        route.fulfill(json=route.fetch().json() | {"doctor": result})

    monkeypatch.setattr(checkup, "TIMEOUT_S", 0.001)
    # Playwright's own event loop is running in this thread.
    with ThreadPoolExecutor() as pool:
        result = pool.submit(asyncio.run, timed_out()).result(timeout=30)
    with serving(**MONITOR, **relay(sink)) as gateway:
        page.route("**/page/health*", with_that_result)
        page.goto(gateway.url)
        expect(page.locator("#doctor-error")).to_contain_text("because this host is busy")
        page.unroute_all(behavior="wait")
