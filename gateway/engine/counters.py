"""Counts what happens to every PDU, and passes on what a person should be told."""

from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

# How many senders are remembered for each reason.
MAX_SENDERS = 5


class Notice(NamedTuple):
    """Something that a person should be told, such as a drop. The log decides how often."""

    place: str
    reason: str
    detail: str
    amount: int = 1
    sender: str = ""
    is_warning: bool = True
    is_loss: bool = False


class Drop(NamedTuple):
    """Why a stage refuses a PDU. `detail` completes a sentence that begins with the PDU's type."""

    reason: str
    detail: str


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
    "probes_in",
    "probes_out",
)
ROUTE_COUNTS = ("received", "forwarded", "absorbed", "filtered", "generated", "ticks_skipped")


class Counters:
    """The counts of one place, such as an endpoint or a route.

    For an endpoint, received = accepted + dropped. For a route, received = forwarded + absorbed +
    filtered + dropped. `lost` counts datagrams that the network layer could not read or send, and
    `notes` counts events that lost nothing.
    """

    def __init__(self, place: str, names: tuple[str, ...], notify: Notify) -> None:
        self.place = place
        self.counts = dict.fromkeys(names, 0)
        self.dropped: Counter[str] = Counter()
        self.lost: Counter[str] = Counter()
        self.notes: Counter[str] = Counter()
        self.senders: dict[str, list[str]] = {}  # For each reason, with the latest last.
        self._notify = notify

    def _tell(self, notice: Notice) -> None:
        if notice.sender:
            others = [each for each in self.senders.get(notice.reason, ()) if each != notice.sender]
            self.senders[notice.reason] = [*others, notice.sender][-MAX_SENDERS:]
        self._notify(notice)

    def drop(
        self, reason: str, amount: int, detail: str, sender: str = "", *, is_warning: bool = True
    ) -> None:
        """Counts PDUs that the engine refused. A drop that the user asked for is no warning."""
        self.dropped[reason] += amount
        self._tell(Notice(self.place, reason, detail, amount, sender, is_warning, is_loss=True))

    def lose(self, reason: str, amount: int, detail: str, *, is_warning: bool = True) -> None:
        """Counts datagrams that could not be read or sent."""
        self.lost[reason] += amount
        self._tell(Notice(self.place, reason, detail, amount, is_warning=is_warning, is_loss=True))

    def warn(self, reason: str, amount: int, detail: str, sender: str = "") -> None:
        """Counts something that lost nothing, but may need attention."""
        self.notes[reason] += amount
        self._tell(Notice(self.place, reason, detail, amount, sender))

    def inform(self, reason: str, amount: int, detail: str) -> None:
        """Counts something that is worth saying only once."""
        self.notes[reason] += amount
        self._tell(Notice(self.place, reason, detail, amount, is_warning=False))

    def snapshot(self) -> dict[str, Any]:
        by_reason = {"dropped": self.dropped, "lost": self.lost, "notes": self.notes}
        totals = {name: dict(counts) for name, counts in by_reason.items()}
        return {**self.counts, **totals, "senders": dict(self.senders)}


def unread_counters() -> Counters:
    """Returns counters for work that is counted elsewhere."""
    return Counters("", (), lambda notice: None)
