from urllib.parse import urlsplit

from playwright.sync_api import expect

from scripts.benchmark.page import PAGE_REQUESTS
from tests.support import wire
from tests.support.flights import Weave
from tests.support.frames import in_frame
from tests.support.mistakes import TIMES
from tests.support.physics import geodetic, to_angles, world, world_from_ned
from tests.support.programs import fetch, free_port, relay, run, send, wait_until
from tests.support.shared import shared
from tests.support.siso import names_file
from tests.support.tiles import png, tile_at, tile_file
from tests.support.warfare import detonation, fire

# Keeps the text of the last drawing of the map's traffic.
NOTE_LABELS = """
const fillText = CanvasRenderingContext2D.prototype.fillText;
const scale = CanvasRenderingContext2D.prototype.scale;
window.labels = [];
window.ends = {};
CanvasRenderingContext2D.prototype.scale = function (...factors) {
  if (this.canvas.id === "plan") window.labels = [];
  scale.apply(this, factors);
};
CanvasRenderingContext2D.prototype.fillText = function (text, x, y) {
  if (this.canvas.id === "plan") window.labels.push(text);
  if (this.canvas.id === "plan") window.ends[text] = x + this.measureText(text).width;
  fillText.call(this, text, x, y);
};
"""


def settings(sink, source=None, **monitor):
    monitor = {"listen": "127.0.0.1:0"} | monitor
    return relay(sink, source) | {"monitor": monitor, "entities": {"timeout": 1000}}


def centre_colour(page):
    """Of the backdrop, and just clear of a grid line through the centre."""
    read = "c => [...c.getContext('2d').getImageData(c.width/2 + 3, c.height/2 + 3, 1, 1).data]"
    return tuple(page.locator("#backdrop").evaluate(read)[:3])


def test_the_convoy_from_the_empty_state_to_a_selected_heading(serving, sink, page):
    path, errors, requests = shared("captures/convoy.pcap"), [], []
    page.on(
        "console",
        lambda message: message.type in ("error", "warning") and errors.append(message.text),
    )
    page.on("request", lambda request: requests.append(request.url))
    with serving(**settings(sink)) as gateway:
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
        # The benchmark makes these requests in the place of a browser.
        paths = {urlsplit(url).path for url in requests if "/static/" not in url} - {"/"}
        assert paths == {urlsplit(f"/{request}").path for request in PAGE_REQUESTS}


def test_a_click_on_the_map_and_markup_in_a_marking(serving, sink, page):
    page.add_init_script(NOTE_LABELS)
    frame = {"angles": "degrees"}
    with serving(**settings(sink, {"frame": frame})) as gateway:
        reports = in_frame(frame, Weave().reports(TIMES, marking=b"<img src=x>", algorithm=1))
        send(gateway.address(), [payload for _, payload in reports])
        page.goto(gateway.url)
        wait_until(lambda: page.evaluate("window.labels") == ["<img src=x>"])
        page.locator("#plan").click()
        expect(page.locator("#detail-title")).to_have_text("<img src=x> · 1:1:1")
        expect(page.locator("#angles tbody tr")).to_have_count(2)
        assert page.locator("main img").count() == 0


def test_names_events_and_rates_are_shown(tmp_path, serving, sink, page):
    with serving(names=str(names_file(tmp_path)), **settings(sink)) as gateway:
        odd = {"marking": b"<img src=x>", "algorithm": 1, "kind": (1, 2, 225, 1, 3, 5, 0)}
        reports = Weave().reports(TIMES, **odd)
        others = fire(1, 2, wire.HERE), detonation(1, 2, wire.HERE, 1), wire.signal(), wire.signal()
        send(gateway.address(), [*(payload for _, payload in reports), *others])
        page.goto(gateway.url)
        expect(page.locator("#entities tbody")).to_contain_text("<b>[red]A")
        expect(page.locator(".event.fire")).to_contain_text("<img src=x> fires at 1:1:2")
        expect(page.locator(".event.detonation")).to_contain_text("AIM-9 Sidewinder")
        expect(page.locator(".pdu-type", has_text="signal").locator("td").nth(2)).to_have_text("2")
        assert page.locator("main img").count() == 0


def test_the_map_shows_land_sea_and_tiles_where_they_are(tmp_path, serving, sink, page):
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
    with serving(**settings(sink, tiles=str(tiles))) as gateway:
        page.goto(gateway.url)
        for (lat, lon), is_right in looks.items():
            send(gateway.address(), [wire.state(1, world(lat, lon), algorithm=1)])
            wait_until(lambda is_right=is_right: is_right(*centre_colour(page)))


def test_ten_thousand_entities_can_be_searched_and_sorted(serving, sink, page):
    places = world([36 + n / 10_000 for n in range(10_000)], [-123.0] * 10_000, [0.0] * 10_000)
    with serving(**settings(sink)) as gateway:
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


def test_the_token_a_lost_connection_and_its_return(serving, sink, page):
    guarded = settings(sink, listen=f"127.0.0.1:{free_port(1)}", token="open-sesame")
    with serving(**guarded) as gateway:
        page.goto(gateway.url)
        expect(page.locator("#login")).to_be_visible()
        expect(page.locator("#token-error")).to_be_hidden()
        page.locator("#token").fill("open-barley")
        page.get_by_role("button", name="Connect").click()
        expect(page.locator("#token-error")).to_be_visible()
        page.locator("#token").fill("open-sesame")
        page.get_by_role("button", name="Connect").click()
        expect(page.locator("#connection")).to_have_text("Live")
    expect(page.locator("#lost")).to_be_visible()
    with serving(**guarded):
        expect(page.locator("#lost")).to_be_hidden()
        expect(page.locator("#connection")).to_have_text("Live")


def test_searching_keeps_the_labels_and_a_row_brings_its_entity_into_view(serving, sink, page):
    def labels():
        return sorted(page.evaluate("window.labels"))

    page.add_init_script(NOTE_LABELS)
    places = {7: (36, b"WEST"), 70: (37, b"MIDDLE"), 8: (38, b"EAST")}
    with serving(**settings(sink)) as gateway:
        page.goto(gateway.url)
        page.locator("#search").fill("1:3001:7")
        expect(page.get_by_role("button", name="Why is 1:3001:7 missing?")).to_be_visible()
        for number, (lon, marking) in places.items():
            send(gateway.address(), [wire.state((1, 3001, number), world(0, lon), marking=marking)])
        expect(page.locator("#entities td.id")).to_have_text(["1:3001:7", "1:3001:70"])
        wait_until(lambda: labels() == ["EAST", "MIDDLE", "WEST"])
        for _ in range(2):
            page.get_by_role("button", name="Zoom in").click()
        wait_until(lambda: labels() == ["MIDDLE"])
        page.get_by_role("cell", name="WEST").click()
        wait_until(lambda: labels() == ["WEST"])


def test_the_map_and_the_markings_outlast_the_last_entity(serving, sink, page):
    with serving(**settings(sink) | {"entities": {"timeout": 0.2}}) as gateway:
        moving = wire.state(1, velocity=(1, 0, 0), marking=b"VIPER")
        send(gateway.address(), [moving, detonation(1, 2, wire.HERE, 1)])
        page.goto(gateway.url)
        # By then the gateway has forgotten the entity, and no endpoint hears the shooter.
        wait_until(lambda: '"VIPER", "endpoint": null' in fetch(f"{gateway.url}/api/events")[1])
        expect(page.locator(".event.detonation")).to_contain_text("from VIPER")
        expect(page.locator("#no-entities")).to_be_visible()
        expect(page.locator("#empty")).to_be_hidden()


def test_one_id_in_three_places_and_a_viewer_that_gets_no_angles(serving, sink, page):
    config = settings(sink)
    config["endpoints"] |= {
        "c": {"listen": "127.0.0.1:0"},
        "tacview": {"protocol": "tacview", "listen": "127.0.0.1:0"},
        "tak": {"protocol": "cot", "send": sink},
    }
    config["routes"].append({"name": "viewers", "from": "c", "to": ["tacview", "tak"]})
    with serving(**config) as gateway:
        send(gateway.address("a"), [wire.state(1), wire.state(1, exercise=2)])
        send(gateway.address("c"), [wire.state(1, angles=(0.5, 0, 0))])
        page.goto(gateway.url)
        page.get_by_role("button", name="Endpoint").click()
        expect(page.locator("#entities td.endpoint")).to_have_text(["a", "a", "c"])
        expect(page.locator("#entities td.exercise")).to_have_text(["1", "2", "1"])
        page.get_by_role("cell", name="c", exact=True).click()
        expect(page.locator("#angles tbody tr")).to_have_text(
            [
                "From cgeocentric, rad0.50000.00000.0000",
                "Sent to tacviewTacview carries no DIS angles",
                "Sent to takCursor on Target carries no DIS angles",
            ]
        )
        expect(page.locator(".verdict b")).to_have_text(["viewers"])


def test_a_label_at_the_edge_of_a_phone_is_whole(serving, sink, page):
    page.add_init_script(NOTE_LABELS)
    page.set_viewport_size({"width": 390, "height": 800})
    with serving(**settings(sink)) as gateway:
        east = wire.state(2, world(0, 38), marking=b"WWWWWWWWWWW")
        send(gateway.address(), [wire.state(1, world(0, 36)), east])
        page.goto(gateway.url)
        end = wait_until(lambda: page.evaluate("window.ends.WWWWWWWWWWW"))
        assert end <= page.locator("#plan").bounding_box()["width"]
