"""Samples the gateway once a second, for the rates of the last few minutes."""

import time
from collections import deque
from typing import Any

from gateway.engine.core import Engine
from gateway.monitor.senders import Senders

SECONDS_KEPT = 300


class History:
    """What the monitor remembers from second to second: rates and senders."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.senders = Senders(engine.sources, time.monotonic())
        self._last: dict[tuple[str, str], tuple[int, int]] = {}
        self._uptime = 0.0
        self._rates: dict[tuple[str, str], deque[tuple[float, float]]] = {}

    def sample(self, status: dict[str, Any]) -> None:
        self.senders.sample(self._engine.sources, time.monotonic())
        totals = {
            ("endpoints", n): (e["received"], e["pdus_out"]) for n, e in status["endpoints"].items()
        }
        for name, route in status["routes"].items():
            totals["routes", name] = route["received"], route["forwarded"] + route["generated"]
        span = max(status["uptime"] - self._uptime, 1e-3)
        self._rates = {key: self._rates.get(key, deque(maxlen=SECONDS_KEPT)) for key in totals}
        for key in totals.keys() & self._last.keys():
            rate_in, rate_out = (
                round((a - b) / span, 1) for a, b in zip(totals[key], self._last[key], strict=True)
            )
            self._rates[key].append((rate_in, rate_out))
        self._last, self._uptime = totals, status["uptime"]

    def as_json(self) -> dict[str, dict[str, list[tuple[float, float]]]]:
        """Returns pairs of PDUs a second in and out, oldest first, by endpoint and by route."""
        grouped: dict[str, dict[str, list[tuple[float, float]]]] = {"endpoints": {}, "routes": {}}
        for (kind, name), rates in self._rates.items():
            grouped[kind][name] = list(rates)
        return grouped
