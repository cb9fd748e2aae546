import pytest
from playwright.sync_api import expect

from tests.support import wire
from tests.support.browser import CHROMIUM, browser_page
from tests.support.flights import Weave
from tests.support.frames import in_frame
from tests.support.mistakes import TIMES
from tests.support.physics import geodetic, to_angles, world, world_from_ned
from tests.support.programs import Gateway, free_port, relay, run, send, wait_until
from tests.support.shared import shared
from tests.support.siso import names_file
from tests.support.tiles import png, tile_at, tile_file
from tests.support.warfare import detonation, fire

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium, which .ci/run installs")
expect.set_options(timeout=30_000)


def settings(source=None, **monitor):
    monitor = {"listen": "127.0.0.1:0"} | monitor
    return relay("127.0.0.1:9", source) | {"monitor": monitor, "entities": {"timeout": 1000}}


@pytest.fixture
def page():
    with browser_page() as opened:
        yield opened


def centre_colour(page):
    """Of the backdrop, and just clear of a grid line through the centre."""
    read = "c => [...c.getContext('2d').getImageData(c.width/2 + 3, c.height/2 + 3, 1, 1).data]"
    return tuple(page.locator("#backdrop").evaluate(read)[:3])


def test_the_convoy_from_the_empty_state_to_a_selected_heading(tmp_path, page):
    path, errors, requests = shared("captures/convoy.pcap"), [], []
    page.on(
        "console",
        lambda message: message.type in ("error", "warning") and errors.append(message.text),
    )
    page.on("pageerror", errors.append)
    page.on("request", lambda request: requests.append(request.url))
    with Gateway(tmp_path, **settings()) as gateway:
        address = "{}:{}".format(*gateway.address())
        page.goto(gateway.url)
        expect(page.locator("#empty")).to_contain_text(f"Listening on {address}")
        run("replay", path, "--to", address, "--speed", "max")
        expect(page.locator("#entities tbody tr")).to_have_count(9)
        page.get_by_role("cell", name="1:3001:70").click()
        last = [s for _, s in wire.states_in(wire.read_pcap(path)) if s.entity[2] == 70][-1]
        heading = to_angles(
            world_from_ned(*geodetic(last.position)[:2]).inv() * last.attitude, True
        )[0]
        expect(page.locator("#facts .heading")).to_have_text(f"{heading % 360:.1f}°")
        expect(page.locator("#angles")).to_contain_text(f"{last.angles[0]:.4f}")
        expect(page.locator("#empty")).to_be_hidden()
        assert errors == []
        assert all(url.startswith(gateway.url) for url in requests)


def test_a_click_on_the_map_markup_in_a_marking_and_the_doctor(tmp_path, page):
    frame = {"angles": "degrees"}
    with Gateway(tmp_path, **settings({"frame": frame})) as gateway:
        reports = in_frame(frame, Weave().reports(TIMES, marking=b"<img src=x>", algorithm=1))
        send(gateway.address(), [payload for _, payload in reports])
        page.goto(gateway.url)
        expect(page.locator("#findings .mended")).to_have_count(1)
        page.locator("#plan").click()
        expect(page.locator("#detail-title")).to_have_text("<img src=x> · 1:1:1")
        expect(page.locator("#angles tbody tr")).to_have_count(2)
        assert page.locator("main img").count() == 0


def test_a_fault_is_at_the_top_and_names_events_and_rates_are_shown(tmp_path, page):
    page.set_viewport_size({"width": 1366, "height": 650})
    with Gateway(tmp_path, names=str(names_file(tmp_path)), **settings()) as gateway:
        odd = {"marking": b"<img src=x>", "algorithm": 1, "kind": (1, 2, 225, 1, 3, 5, 0)}
        reports = in_frame({"angles": "degrees"}, Weave().reports(TIMES, **odd))
        others = fire(1, 2, wire.HERE), detonation(1, 2, wire.HERE, 1), wire.signal(), wire.signal()
        send(gateway.address(), [*(payload for _, payload in reports), *others])
        page.goto(gateway.url)
        expect(page.locator("#faults")).to_contain_text("degrees")
        assert (
            page.locator("#faults").bounding_box()["y"] < page.locator("#map").bounding_box()["y"]
        )
        expect(page.locator("#entities tbody")).to_contain_text("<b>[red]A")
        expect(page.locator(".event.fire")).to_contain_text("<img src=x> fires at 1:1:2")
        expect(page.locator(".event.detonation")).to_contain_text("AIM-9 Sidewinder")
        expect(page.locator(".pdu-type", has_text="signal").locator("td").nth(2)).to_have_text("2")
        assert page.locator("main img").count() == 0


def test_the_map_shows_land_sea_and_tiles_where_they_are(tmp_path, page):
    # In Mercator's projection this tile's halves meet at 55.78 N, not half way from 40.98 to 66.51.
    # It is the only tile, so it is shown enlarged.
    red_over_green = png((255, 0, 0), (0, 255, 0))
    tiles = tile_file(tmp_path / "map", {tile_at(60, 100, 3): red_over_green})
    looks = {
        (-25.0, 134.0): lambda *colour: colour == (0x20, 0x2A, 0x2C),
        (-25.0, 100.0): lambda *colour: colour == (0x0E, 0x1C, 0x2D),
        (55.9, 100.0): lambda red, green, blue: red > 100 > green,
        (55.65, 100.0): lambda red, green, blue: green > 100 > red,
    }
    with Gateway(tmp_path, **settings(tiles=str(tiles))) as gateway:
        page.goto(gateway.url)
        for (lat, lon), is_right in looks.items():
            send(gateway.address(), [wire.state(1, world(lat, lon), algorithm=1)])
            wait_until(lambda is_right=is_right: is_right(*centre_colour(page)))


def test_ten_thousand_entities_can_be_searched_and_sorted(tmp_path, page):
    places = world([36 + n / 10_000 for n in range(10_000)], [-123.0] * 10_000, [0.0] * 10_000)
    with Gateway(tmp_path, **settings()) as gateway:
        send(
            gateway.address(),
            [wire.state(n + 1, place, marking=b"E%d" % n) for n, place in enumerate(places)],
        )
        page.goto(gateway.url)
        expect(page.locator("#range")).to_contain_text("of 10,000")
        page.locator("#search").fill("e77")
        for _ in range(2):
            page.get_by_role("button", name="Lat").click()
        expect(page.locator("#range")).to_contain_text("of 111")
        expect(page.locator("#entities td").first).to_have_text("E7799")


def test_the_token_a_lost_connection_and_its_return(tmp_path, page):
    guarded = settings(listen=f"127.0.0.1:{free_port(1)}", token="open-sesame")
    with Gateway(tmp_path, **guarded) as gateway:
        page.goto(gateway.url)
        page.locator("#token").fill("open-sesame")
        page.get_by_role("button", name="Connect").click()
        expect(page.locator("#connection")).to_have_text("Live")
    expect(page.locator("#lost")).to_be_visible()
    with Gateway(tmp_path, **guarded):
        expect(page.locator("#lost")).to_be_hidden()
        expect(page.locator("#connection")).to_have_text("Live")
