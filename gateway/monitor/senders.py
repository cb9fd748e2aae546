"""The rate of each PDU type from each sender, from samples of the tallies that intake keeps."""

from collections import deque
from collections.abc import Mapping
from typing import Any

from gateway.dis.datagrams import PackedAddress, address_text
from gateway.dis.pdu_types import type_name
from gateway.engine.source import Source

# Two heartbeats, so that a sender which has nothing new to say still shows a rate.
WINDOW_S = 10.0
MOST_ROWS = 2000


class _Sender:
    def __init__(self, tally: dict[int, int], since: float) -> None:
        self.tally = tally  # Intake's own, which goes on counting.
        self._samples: deque[tuple[float, dict[int, int]]] = deque([(since, {})])
        self._heard: dict[int, float] = {}

    def sample(self, now: float) -> None:
        last = self._samples[-1][1]
        for kind, count in self.tally.items():
            if count != last.get(kind):
                self._heard[kind] = now
        self._samples.append((now, dict(self.tally)))
        while self._samples[1][0] <= now - WINDOW_S:
            self._samples.popleft()

    def forget_the_past(self) -> None:
        self._samples.popleft()

    def by_type(self) -> dict[str, dict[str, float]]:
        (start, before), (end, after) = self._samples[0], self._samples[-1]
        return {
            type_name(kind): {
                "rate": round((count - before.get(kind, 0)) / max(end - start, 1e-3), 2),
                "pdus": count,
                "silent": round(end - self._heard[kind], 1),
            }
            for kind, count in sorted(after.items())
        }


class Senders:
    def __init__(self, sources: Mapping[str, Source], now: float) -> None:
        self._known: dict[tuple[str, PackedAddress], _Sender] = {}
        self._sampled = now
        # A reload may start a monitor on tallies that have run for hours.
        self.sample(sources, now)
        for sender in self._known.values():
            sender.forget_the_past()

    def sample(self, sources: Mapping[str, Source], now: float) -> None:
        known, self._known = self._known, {}
        for name, source in sources.items():
            for address, tally in source.stats.by_sender.items():
                sender = known.get((name, address))
                # Intake begins a new tally for a sender that it had forgotten.
                if sender is None or sender.tally is not tally:
                    sender = _Sender(tally, self._sampled)
                sender.sample(now)
                self._known[name, address] = sender
        self._sampled = now

    def as_json(self) -> dict[str, Any]:
        """In the order of their addresses, as many as fit in `MOST_ROWS`."""
        senders, rows = [], 0
        for name, address in sorted(self._known):
            types = self._known[name, address].by_type()
            if (rows := rows + len(types)) > MOST_ROWS:
                break
            senders.append({"endpoint": name, "sender": address_text(address), "pdu_types": types})
        return {"total": len(self._known), "senders": senders}
