"""Counts what happens to every PDU, and passes on what a person should be told."""

from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple


class Notice(NamedTuple):
    place: str
    reason: str
    detail: str
    amount: int = 1
    sender: str = ""
    is_warning: bool = True
    is_loss: bool = False


Notify = Callable[[Notice], None]

ENDPOINT_COUNTS = (
    "datagrams_in",
    "bytes_in",
    "received",
    "accepted",
    "own_echoes",
    "datagrams_out",
    "bytes_out",
    "pdus_out",
)
ROUTE_COUNTS = ("received", "forwarded", "absorbed", "filtered", "generated", "ticks_skipped")


class Counters:
    """For an endpoint, received = accepted + dropped.

    For a route, received = forwarded + absorbed + filtered + dropped. `lost` counts datagrams
    that the network layer could not read or send, and `notes` what lost nothing.
    """

    def __init__(self, place: str, names: tuple[str, ...], notify: Notify) -> None:
        self.place = place
        self.counts = dict.fromkeys(names, 0)
        self.dropped: Counter[str] = Counter()
        self.lost: Counter[str] = Counter()
        self.notes: Counter[str] = Counter()
        self._notify = notify

    def drop(self, reason: str, amount: int, detail: str, sender: str = "") -> None:
        self.dropped[reason] += amount
        self._notify(Notice(self.place, reason, detail, amount, sender, is_loss=True))

    def lose(self, reason: str, amount: int, detail: str) -> None:
        self.lost[reason] += amount
        self._notify(Notice(self.place, reason, detail, amount, is_loss=True))

    def warn(self, reason: str, amount: int, detail: str, sender: str = "") -> None:
        self.notes[reason] += amount
        self._notify(Notice(self.place, reason, detail, amount, sender))

    def inform(self, reason: str, amount: int, detail: str) -> None:
        """Counted each time, but worth saying only once."""
        self.notes[reason] += amount
        self._notify(Notice(self.place, reason, detail, amount, is_warning=False))

    def snapshot(self) -> dict[str, Any]:
        by_reason = {"dropped": self.dropped, "lost": self.lost, "notes": self.notes}
        return {**self.counts, **{name: dict(counts) for name, counts in by_reason.items()}}
