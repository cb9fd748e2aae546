"""Prometheus metrics. Every label is a name from the configuration or a fixed reason."""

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
        "own_echoes": "Datagrams of the gateway's own, heard and ignored",
        "pdus_out": "PDUs handed to the network",
        "datagrams_out": "Datagrams handed to the network",
        "bytes_out": "UDP payload bytes handed to the network",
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
    "notes": "Events that lost nothing",
}


class _Status(Collector):
    def __init__(self, status: dict[str, Any]) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status = self._status
        yield GaugeMetricFamily("dis_gateway_entities", "Live entities", status["entities"])
        yield GaugeMetricFamily("dis_gateway_uptime_seconds", "Since the start", status["uptime"])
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
    registry.register(_Status(status))
    ProcessCollector(registry=registry)
    return generate_latest(registry)
