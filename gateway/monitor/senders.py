"""The rate of each PDU type from each sender, from samples of each source's counts."""

from collections import deque
from collections.abc import Mapping
from typing import Any

from gateway.dis.datagrams import PackedAddress, address_text
from gateway.dis.pdu_types import type_name
from gateway.engine.source import Source

# Two heartbeats, so that a sender which has nothing new to say still shows a rate.
WINDOW_S = 10.0
MAX_ROWS = 2000


class _Sender:
    """One sender's counts by PDU type, with the samples of them that fall in the window."""

    def __init__(self, counts: dict[int, int], since: float) -> None:
        self.counts = counts  # This is the source's own dict, which it goes on updating.
        self._samples: deque[tuple[float, dict[int, int]]] = deque([(since, {})])
        self._heard: dict[int, float] = {}

    def sample(self, now: float) -> None:
        last = self._samples[-1][1]
        for kind, count in self.counts.items():
            if count != last.get(kind):
                self._heard[kind] = now
        self._samples.append((now, dict(self.counts)))
        while self._samples[1][0] <= now - WINDOW_S:
            self._samples.popleft()

    def drop_first_sample(self) -> None:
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
    """The senders that every endpoint has heard."""

    def __init__(self, sources: Mapping[str, Source], now: float) -> None:
        self._known: dict[tuple[str, PackedAddress], _Sender] = {}
        self._sampled = now
        # A reload may start the monitor after hours of counting, which must not show as a rate.
        self.sample(sources, now)
        for sender in self._known.values():
            sender.drop_first_sample()

    def sample(self, sources: Mapping[str, Source], now: float) -> None:
        known, self._known = self._known, {}
        for name, source in sources.items():
            for address, counts in source.stats.by_sender.items():
                sender = known.get((name, address))
                # A source starts new counts for a sender that it had forgotten.
                if sender is None or sender.counts is not counts:
                    sender = _Sender(counts, self._sampled)
                sender.sample(now)
                self._known[name, address] = sender
        self._sampled = now

    def as_json(self) -> dict[str, Any]:
        """Returns senders in the order of their addresses, until `MAX_ROWS` types are listed."""
        senders, rows = [], 0
        for name, address in sorted(self._known):
            types = self._known[name, address].by_type()
            if (rows := rows + len(types)) > MAX_ROWS:
                break
            senders.append({"endpoint": name, "sender": address_text(address), "pdu_types": types})
        return {"total": len(self._known), "senders": senders}
