"""Steering the gateway from the page, and what the page says about traffic that goes missing."""

import contextlib
import socket
import threading

from playwright.sync_api import expect

from tests.support import wire
from tests.support.programs import Inbox, invoke, relay, send

QUIET = {"entities": {"timeout": 1000}}
MONITOR = {"listen": "127.0.0.1:0"}


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def test_mute_record_mark_and_reload(tmp_path, serving, page):
    record = {"path": str(tmp_path / "run.pcapng"), "start": False}
    settings = QUIET | {"record": record, "monitor": MONITOR | {"control": True}}
    with Inbox() as inbox, serving(**settings, **relay(inbox.address)) as gateway:
        send(gateway.address(), [wire.state(1, marking=b"VIPER")])
        inbox.take(1)
        page.goto(gateway.url)
        page.get_by_role("cell", name="VIPER").click()
        page.locator("#detail").get_by_role("button", name="Mute…").click()
        expect(page.locator("[name=target]")).to_have_value("1:1:1")
        page.locator("[name=target]").fill("1:<b>:1")
        press(page, "Mute")
        expect(page.locator("#mute-dialog [role=alert]")).to_contain_text("<b>")
        page.locator("[name=target]").fill("1:1:*")
        page.locator("[name=seconds]").select_option("600")
        press(page, "Mute")
        assert wire.read_state(inbox.take(1)[0]).appearance >> 23 & 1
        expect(page.locator("header #mutes")).to_contain_text("Muted entity 1:1:*")
        expect(page.locator("#mutes")).to_contain_text("9 min left")
        expect(page.locator(".verdict.muted")).to_be_visible()
        for width in (390, 1280):
            page.set_viewport_size({"width": width, "height": 600})
            page.locator("#doctor").scroll_into_view_if_needed()
            expect(page.locator("#mutes")).to_be_in_viewport(ratio=1)
            assert page.evaluate("document.documentElement.scrollWidth") == width
        press(page, "Unmute")
        assert not wire.read_state(inbox.take(1)[0]).appearance >> 23 & 1
        expect(page.locator("#mutes")).to_be_hidden()
        ctl = "ctl", "--gateway", gateway.url.removeprefix("http://")
        invoke(*ctl, "mute", "--sender", "127.0.0.9")
        invoke(*ctl, "unmute", "--sender", "127.0.0.9", "--for", 600)
        expect(page.locator("#mutes")).to_contain_text("Mute lifted: sender 127.0.0.9")
        expect(page.locator("#mutes")).to_contain_text("resumes in 9 min")
        press(page, "Unmute")
        expect(page.locator("#mutes")).to_be_hidden()

        expect(page.locator("#mark")).to_be_disabled()
        page.get_by_role("button", name="Start recording").dblclick(delay=150)
        expect(page.locator("#recording")).to_contain_text("Recording run")
        send(gateway.address(), [wire.state(1)])
        press(page, "Mark…")
        page.locator("[name=text]").fill("<img src=x> run 2")
        press(page, "Mark")
        expect(page.locator("#outcome")).to_contain_text("<img src=x> run 2")
        press(page, "Stop recording")
        expect(page.locator("#recording")).to_have_text("Not recording")
        (take,) = tmp_path.glob("run*.pcapng")
        assert b"<img src=x> run 2" in take.read_bytes()

        good = gateway.config.read_text()
        gateway.config.write_text(good.replace('"from"', '"form"'))
        press(page, "Reload")
        expect(page.locator("#outcome.failed")).to_contain_text("form")
        gateway.config.write_text(good.replace('"from"', '"deny": [{"force": "neutral"}], "from"'))
        press(page, "Reload")
        expect(page.locator("#outcome.done p")).to_contain_text("deny")
        gateway.expect(r"control: reloaded the configuration: 1 change \(asked by 127\.0\.0\.1:")


def test_rules_drops_and_verdicts_on_a_page_that_cannot_steer(serving, page):
    with Inbox() as inbox, socket.socket(type=socket.SOCK_DGRAM) as stranger:
        config = relay(inbox.address, deny=[{"entity": "1:1:2"}])
        config["routes"].append({"name": "all", "from": "a", "to": "b"})
        with serving(monitor=MONITOR, **QUIET, **config) as gateway:
            page.goto(gateway.url)
            send(gateway.address(), [b"junk"], stranger)
            sender = f"127.0.0.1:{stranger.getsockname()[1]}"
            expect(page.locator("#drops td")).to_have_text(["not dis", "endpoint a", sender, "1"])
            expect(page.locator("#empty")).to_contain_text("all of it is refused")
            expect(page.locator("#read-only")).to_be_visible()
            expect(page.locator("#controls")).to_be_hidden()

            send(gateway.address(), [wire.state(2), wire.state(2), wire.signal(2), wire.state(1)])
            expect(page.locator("#filtered td")).to_contain_text(
                ["1:1:2", "route r", "entity state 2, signal 1", "3"]
            )
            expect(page.locator("#totals")).to_contain_text("Filtered3")

            def ask(text):
                page.locator("#why-id").fill(text)
                press(page, "Why?")

            ask("1:1:2")
            expect(page.locator(".verdict.denied")).to_contain_text("entity")
            expect(page.locator(".verdict.sent b")).to_have_text("all")
            expect(page.locator("#detail-title")).to_have_text("TEST · 1:1:2")
            ask("9:9:9")
            expect(page.locator("#verdicts")).to_contain_text("never heard")
            expect(page.locator("#verdicts")).to_contain_text(sender)
            ask("nine")
            expect(page.locator("#verdicts .bad")).to_contain_text("nine")
            expect(page.locator("#connection")).to_have_text("Live")


@contextlib.contextmanager
def repeatedly(work, interval_s):
    """Runs `work` in a thread, for a minute at most."""
    stop = threading.Event()

    def loop():
        for _ in range(int(60 / interval_s)):
            if stop.wait(interval_s):
                return
            work()

    thread = threading.Thread(target=loop)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def test_a_loop_a_deaf_destination_and_a_slow_link(serving, page):
    with Inbox() as mirror, Inbox() as far:
        with Inbox() as closed:
            pass
        config = relay(mirror.address)
        config["endpoints"] |= {
            "deaf": {"send": closed.address},
            "radio": {"send": far.address, "max_bitrate": 1000},
        }
        config["routes"].append({"name": "out", "from": "a", "to": ["deaf", "radio"]})
        with (
            serving(monitor=MONITOR, **QUIET, **config) as gateway,
            socket.socket(type=socket.SOCK_DGRAM) as simulator,
        ):

            def send_and_reflect():
                send(gateway.address(), [wire.state(n) for n in (1, 2, 3)], simulator)
                probes, mirror.probes = mirror.probes, []
                send(gateway.address(), [*probes, *mirror.so_far()][:20], mirror.sock)

            with repeatedly(send_and_reflect, 0.05):
                page.goto(gateway.url)
                warnings = page.locator("#warnings")
                expect(warnings).to_contain_text("Route r is in a loop.")
                expect(warnings).to_contain_text(f"comes back to a from {mirror.address}")
                expect(warnings).to_contain_text(f"Nothing listens at {closed.address} (deaf).")
                expect(warnings).to_contain_text(f"The link to {far.address} (radio) is too slow.")
