from prometheus_client.parser import text_string_to_metric_families

from gateway.monitor.metrics import metrics_text

COUNTS = (
    "datagrams_in",
    "bytes_in",
    "received",
    "accepted",
    "own_echoes",
    "probes_in",
    "probes_out",
)
COUNTS += ("pdus_out", "datagrams_out", "bytes_out")
SITE = {"name": 'a"\n\\', "round_trip_s": None, "silent_s": 0.3, "delay_s": 0.1, "pdus": 7}
LINK = {
    "state": "stalled",
    "encrypted": True,
    "round_trip_s": 0.012,
    **dict.fromkeys(("reconnects", "messages_in", "messages_out", "bytes_in", "bytes_out"), 2),
    "waiting": 5,
    "sites": [SITE | {"address": "x"}, SITE | {"address": "y", "round_trip_s": 0.025}],
}


def test_a_links_state_and_its_sites():
    endpoint = dict.fromkeys(COUNTS, 0) | {"dropped": {}, "lost": {}, "notes": {}}
    endpoints = {"wan": endpoint | {"protocol": "nats", "link": LINK}}
    status = {"entities": 0, "uptime": 1, "endpoints": endpoints, "routes": {}, "record": None}
    status["mutes"] = []
    samples = {
        (s.name.removeprefix("dis_gateway_link_"), *s.labels.values()): s.value
        for family in text_string_to_metric_families(metrics_text(status).decode())
        for s in family.samples
    }
    states = [key[2] for key, value in samples.items() if key[0] == "state" and value]
    assert (states, samples["up", "wan"], samples["sites", "wan"]) == (["stalled"], 0, 2)
    assert (samples["round_trip_seconds", "wan"], samples["reconnects_total", "wan"]) == (0.012, 2)
    trips = {key[1:]: value for key, value in samples.items() if "site_round_trip" in key[0]}
    assert trips == {("y", "wan", SITE["name"]): 0.025}
