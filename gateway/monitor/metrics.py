"""Prometheus metrics. Labels are fixed words, names from the configuration, or linked sites."""

from collections.abc import Iterator
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

_COUNTS = {
    "endpoint": {
        "datagrams_in": "Datagrams received",
        "bytes_in": "UDP payload bytes received",
        "received": "PDUs received",
        "accepted": "PDUs offered to the routes",
        "own_echoes": "The gateway's own datagrams, which it heard and ignored",
        "pdus_out": "PDUs handed to the network",
        "datagrams_out": "Datagrams handed to the network",
        "bytes_out": "UDP payload bytes handed to the network",
        "probes_in": "Loop probes received, which are not counted as PDUs",
        "probes_out": "Loop probes handed to the network, which are not counted as PDUs",
    },
    "route": {
        "received": "PDUs offered to the route",
        "forwarded": "PDUs sent on",
        "absorbed": "Reports that an emit mode took in and did not send on",
        "filtered": "PDUs that allow or deny stopped",
        "generated": "PDUs that the gateway made",
        "ticks_skipped": "Ticks skipped for being late",
    },
    "recorder": {"recorded": "Datagrams written"},
}
_BY_REASON = {
    "dropped": "PDUs dropped",
    "lost": "Datagrams that could not be read, sent or recorded",
    "notes": "Events that may need attention, but lost no PDU",
}
_LINK_STATES = ("connecting", "up", "stalled", "down")
# By the key in the status: the metric's kind, the end of its name, and its help.
_Table = dict[str, tuple[type[CounterMetricFamily | GaugeMetricFamily], str, str]]
_LINK_METRICS: _Table = {
    "up": (GaugeMetricFamily, "up", "1 while the link's state is up"),
    "encrypted": (GaugeMetricFamily, "encrypted", "1 if the link uses TLS"),
    "round_trip_s": (GaugeMetricFamily, "round_trip_seconds", "Round trip to the broker"),
    "waiting": (GaugeMetricFamily, "waiting", "PDUs not yet handed to the broker"),
    "sites": (GaugeMetricFamily, "sites", "Other sites heard in the last minute"),
    "reconnects": (CounterMetricFamily, "reconnects", "Connections after the first"),
    "messages_in": (CounterMetricFamily, "messages_in", "Link messages received"),
    "messages_out": (CounterMetricFamily, "messages_out", "Link messages sent"),
    "bytes_in": (CounterMetricFamily, "bytes_in", "Bytes of link messages received"),
    "bytes_out": (CounterMetricFamily, "bytes_out", "Bytes of link messages sent"),
}
_SITE_METRICS: _Table = {
    "round_trip_s": (GaugeMetricFamily, "round_trip_seconds", "Round trip to the site"),
    "silent_s": (GaugeMetricFamily, "silent_seconds", "Time since the site was last heard"),
    "delay_s": (GaugeMetricFamily, "delay_seconds", "Delay above the lowest one seen"),
    "pdus": (CounterMetricFamily, "pdus", "PDUs received from the site"),
}


def _families(
    prefix: str, table: _Table, labels: list[str], entries: dict[tuple[str, ...], dict[str, Any]]
) -> Iterator[Metric]:
    for key, (kind, name, words) in table.items():
        family = kind(f"{prefix}_{name}", words, labels=labels)
        for values, entry in entries.items():
            if entry[key] is not None:
                family.add_metric(values, entry[key])
        yield family


def _link_metrics(links: dict[str, dict[str, Any]]) -> Iterator[Metric]:
    states = GaugeMetricFamily(
        "dis_gateway_link_state",
        "1 for the state that the link is in",
        labels=["endpoint", "state"],
    )
    summaries: dict[tuple[str, ...], dict[str, Any]] = {}
    sites: dict[tuple[str, ...], dict[str, Any]] = {}
    for name, link in links.items():
        for state in _LINK_STATES:
            states.add_metric([name, state], link["state"] == state)
        summaries[name,] = link | {"up": link["state"] == "up", "sites": len(link["sites"])}
        # Two sites may have one name.
        sites |= {(name, site["name"], site["address"]): site for site in link["sites"]}
    yield states
    yield from _families("dis_gateway_link", _LINK_METRICS, ["endpoint"], summaries)
    yield from _families(
        "dis_gateway_link_site", _SITE_METRICS, ["endpoint", "site", "address"], sites
    )


class _StatusCollector(Collector):
    """Presents one status of the gateway as Prometheus metrics."""

    def __init__(self, status: dict[str, Any]) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status = self._status
        yield GaugeMetricFamily("dis_gateway_entities", "Live entities", status["entities"])
        yield GaugeMetricFamily("dis_gateway_uptime_seconds", "Time since start", status["uptime"])
        yield GaugeMetricFamily("dis_gateway_mutes", "Mutes that are set", len(status["mutes"]))
        if record := status["record"]:
            yield GaugeMetricFamily("dis_gateway_recording", "1 during a take", record["active"])
        protocols = GaugeMetricFamily(
            "dis_gateway_endpoint_info", "Each endpoint's protocol", labels=["endpoint", "protocol"]
        )
        for name, entry in status["endpoints"].items():
            protocols.add_metric([name, entry["protocol"]], 1)
        yield protocols
        if links := {name: e["link"] for name, e in status["endpoints"].items() if "link" in e}:
            yield from _link_metrics(links)
        places = {"endpoint": status["endpoints"], "route": status["routes"]}
        places["recorder"] = {"record": status["record"]} if status["record"] else {}
        for kind, entries in places.items():
            for name, words in _COUNTS[kind].items():
                family = CounterMetricFamily(f"dis_gateway_{kind}_{name}", words, labels=[kind])
                for place, entry in entries.items():
                    family.add_metric([place], entry[name])
                yield family
            for name, words in _BY_REASON.items():
                family = CounterMetricFamily(
                    f"dis_gateway_{kind}_{name}", words, labels=[kind, "reason"]
                )
                for place, entry in entries.items():
                    for reason, count in entry[name].items():
                        family.add_metric([place, reason], count)
                yield family


def metrics_text(status: dict[str, Any]) -> bytes:
    registry = CollectorRegistry(auto_describe=False)
    registry.register(_StatusCollector(status))
    ProcessCollector(registry=registry)
    return generate_latest(registry)
