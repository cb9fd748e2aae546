import json
import socket

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support import wire
from tests.support.physics import from_angles, to_angles, world, world_from_ned
from tests.support.programs import DIRECT, Gateway, Inbox, fetch, relay, send, wait_until
from tests.support.siso import names_file
from tests.support.tiles import png, tile_file

MONITOR = {"listen": "127.0.0.1:0"}
ANGLES = to_angles(world_from_ned(36.0, -123.0) * from_angles([250, 10, -30], degrees=True))
TRAFFIC = [
    wire.state(1, wire.HERE, ANGLES, (3, 4, 0), marking=b"Viper"),
    wire.state(2, world(10.0, 20.0), kind=wire.TANK, force=2, marking=b"<b>\x1b"),
    wire.state((7, 1, 3), world(-5.0, 20.0), marking=b"viper 2", exercise=2),
]


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    settings = relay("127.0.0.1:9") | {"entities": {"timeout": 1000}, "monitor": MONITOR}
    folder = tmp_path_factory.mktemp("monitor")
    with Gateway(folder, names=str(names_file(folder)), **settings) as gateway:
        send(gateway.address(), [b"junk", *reversed(TRAFFIC)])
        wait_until(lambda: json.loads(fetch(f"{gateway.url}/api/status")[1])["entities"] == 3)
        yield gateway.url
        gateway.stop()


def test_an_entity_has_every_field(url):
    first, second, _ = json.loads(fetch(f"{url}/api/entities")[1])["entities"]
    assert 0 <= first.pop("age") < 1000
    words = {
        "id": "1:1:1",
        "marking": "Viper",
        "type": "1.2.225.1.0.0.0",
        "type_name": "Fighter/Air Defense",
        "force": "friendly",
        "endpoint": "a",
    }
    numbers = {
        "lat": 36,
        "lon": -123,
        "height": 1000,
        "heading": 250,
        "pitch": 10,
        "roll": -30,
        "speed": 5,
    }
    assert first == words | numbers | {"exercise": 1}
    assert second["marking"] == "<b>\\x1b"


@pytest.mark.parametrize(
    ("query", "total", "numbers"),
    [
        ("q=VIPER", 2, "13"),
        ("q=7:1", 1, "3"),
        ("q=1.1", 1, "2"),
        ("q=1.2.22", 2, "13"),
        ("q=1.2.22.", 0, ""),
        ("q=1:1:*", 2, "12"),
        ("q=:", 0, ""),
        ("q=1:1:1:1", 0, ""),
        ("id=7:1:3,1:1:2", 2, "23"),
        ("sort=-exercise&limit=1", 3, "3"),
        ("q=air+def", 2, "13"),
        ("sort=type_name", 3, "132"),
        ("q=tank", 1, "2"),
        ("sort=-type_name&limit=1", 3, "2"),
        ("sort=type_name&force=neutral", 0, ""),
        ("id=1:*&force=opposing", 1, "2"),
        ("type=1.2.*&exercise=1", 1, "1"),
        ("endpoint=b", 0, ""),
        ("sort=lat&reckon=true", 3, "321"),
        ("sort=-marking&offset=1&limit=1", 3, "1"),
    ],
)
def test_filtering_sorting_and_paging(url, query, total, numbers):
    page = json.loads(fetch(f"{url}/api/entities?{query}")[1])
    assert (page["total"], "".join(entity["id"][-1] for entity in page["entities"])) == (
        total,
        numbers,
    )


@pytest.mark.parametrize(
    "query", ["limit=-1", "limit=99999", "sort=x", "id=1", "frce=1", "force=blue"]
)
def test_a_bad_query_is_refused_with_the_cause(url, query):
    status, body, _ = fetch(f"{url}/api/entities?{query}")
    assert (status, list(json.loads(body))) == (400, ["ok", "error"])


def test_health_and_metrics(url):
    assert fetch(f"{url}/healthz")[:2] == (200, "ok\n")
    families = text_string_to_metric_families(fetch(f"{url}/metrics")[1])
    samples = {
        (s.name, *sorted(s.labels.values())): s.value for family in families for s in family.samples
    }
    assert (
        samples["dis_gateway_entities",] == samples["dis_gateway_route_forwarded_total", "r"] == 3
    )
    assert samples["dis_gateway_endpoint_dropped_total", "a", "not_dis"] == 1
    assert samples["dis_gateway_endpoint_info", "b", "dis"] == 1


def test_the_detail_has_the_height_above_sea_level(url):
    # EGM96 at 36 N, 123 W is 37.859 m below the ellipsoid.
    detail = json.loads(fetch(f"{url}/page/entity?id=1:1:1")[1])
    assert detail["height_above_sea_level"] == pytest.approx(1037.859, abs=0.06)


def test_pdus_are_counted_by_sender_and_type(url):
    (sender,) = wait_until(lambda: json.loads(fetch(f"{url}/api/senders")[1])["senders"])
    assert (sender["endpoint"], list(sender["pdu_types"])) == ("a", ["entity_state"])


def test_a_reload_changes_names_and_tiles_and_a_lost_tile_file_is_reported(tmp_path):
    tile, plain = png((9, 9, 9)), relay("127.0.0.1:9") | {"entities": {"timeout": 1000}}
    tiles, names = tile_file(tmp_path / "map", {(1, 0, 1): tile}), names_file(tmp_path)
    with Gateway(tmp_path, monitor=MONITOR, **plain) as gateway:

        def get(path):
            return json.loads(fetch(gateway.url + path)[1])

        send(gateway.address(), TRAFFIC[:1])
        assert (
            wait_until(lambda: get("/api/entities")["entities"])[0]["type_name"] == "air platform"
        )
        assert fetch(f"{gateway.url}/page/tile/1/0/0")[0] == 204
        assert not gateway.reload(monitor=MONITOR, names=str(tiles), **plain)
        assert gateway.reload(monitor=MONITOR | {"tiles": str(tiles)}, names=str(names), **plain)
        with DIRECT.open(f"{gateway.url}/page/tile/1/0/0") as reply:
            assert (reply.headers["Content-Type"], reply.read()) == ("image/png", tile)
        names.unlink()
        tiles.unlink()
        assert get("/api/entities")["entities"][0]["type_name"] == "Fighter/Air Defense"
        assert fetch(f"{gateway.url}/page/tile/1/0/0")[0] == 204
        assert "unable to open" in get("/page/health")["tiles"]["problem"]
        gateway.stop()


def test_the_stream_repeats_the_list(url):
    with DIRECT.open(f"{url}/api/stream?q=viper&interval=0.05", timeout=30) as stream:
        events = [stream.readline() for _ in range(6)][::2]
    assert [json.loads(event.removeprefix(b"data: "))["total"] for event in events] == [2, 2, 2]


def test_foreign_hosts_and_origins_are_refused(url):
    assert fetch(f"{url}/api/status", Host="rebound.example")[0] == 403
    assert fetch(f"{url}/api/status", Origin="http://other.example")[0] == 403
    status, _, headers = fetch(f"{url}/", Origin=url)
    assert (status, headers["Content-Security-Policy"].split(";")[0]) == (200, "default-src 'none'")
    assert fetch(f"{url}/static/..%2Fserver.py")[0] == 404


def test_a_token_guards_the_data_and_a_reload_can_change_it(tmp_path):
    def settings(token):
        return relay("127.0.0.1:9") | {"monitor": MONITOR | {"token": token}}

    with Gateway(tmp_path, **settings("first-secret")) as gateway:
        paths = "/", "/healthz", "/metrics", "/api/entities", "/api/stream", "/page/plan"
        paths += "/api/events", "/api/senders", "/page/tile/0/0/0"
        assert [fetch(gateway.url + path)[0] for path in paths] == [200] * 2 + [401] * 7
        assert gateway.reload(**settings("second-secret"))
        tried = [
            fetch(f"{gateway.url}/api/status", Authorization=f"Bearer {n}-secret")[0]
            for n in ("first", "second")
        ]
        assert tried == [401, 200]


def test_a_client_that_never_reads_holds_up_no_pdus(tmp_path):
    traffic = [wire.state(number + 1) for number in range(3000)]
    with (
        Inbox() as inbox,
        Gateway(tmp_path, monitor=MONITOR, **relay(inbox.address)) as gateway,
        socket.socket() as stuck,
    ):
        stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
        stuck.connect(("127.0.0.1", int(gateway.url.rpartition(":")[2])))
        stuck.sendall(
            b"GET /api/stream?interval=0.05&limit=10000 HTTP/1.1\r\nHost: localhost\r\n\r\n"
        )
        for _ in range(5):
            send(gateway.address(), traffic)
            assert inbox.take(3000) == traffic
        gateway.stop()
