"""What the loop guard knows of senders, and the circuit breaker behind it.

A loop that the guard missed looks like one sender repeating itself very fast. So does an honest
sender with constant stamps. The breaker tells them apart by cutting the repeats for a moment: a
loop dies, and an honest sender goes on. It cuts only senders that have brought another's PDUs.
"""

from dataclasses import dataclass

from gateway.dis.datagrams import PackedAddress, address_text
from gateway.dis.timestamps import JITTER_S
from gateway.engine.counters import Counters
from gateway.engine.intake.marks import MOST_MARKS

MOST_SENDERS = 4096
MOST_REPEATS_A_SECOND = 1000
_CUT_S = 0.5


@dataclass(slots=True)
class _Suspect:
    has_copied: bool = False
    is_honest: bool = False
    counting_since: float = 0.0
    repeats: int = 0
    cut_until: float = 0.0
    last_cut: float = 0.0


class Suspects:
    def __init__(self, counters: Counters) -> None:
        self._counters = counters
        self._suspects: dict[PackedAddress, _Suspect] = {}
        # When a sender first brought a mark that another owns, since that owner last did.
        self._brought: dict[tuple[int, PackedAddress], float] = {}
        self._inherited: dict[tuple[int, PackedAddress], None] = {}

    def note(self, sender: PackedAddress, is_neighbour: bool, age_s: float, copied: bool) -> None:
        """For a sender that brings a mark which another, perhaps on its host, had earlier."""
        # A program that is restarted comes back on another port, and not at once.
        if not copied and is_neighbour and age_s > JITTER_S:
            return
        if sender not in self._suspects and len(self._suspects) >= MOST_SENDERS:
            del self._suspects[next(iter(self._suspects))]
        self._suspects.setdefault(sender, _Suspect()).has_copied |= copied

    def inherit(self, mark: int, sender: PackedAddress) -> None:
        """For a PDU that has been here before in another form, or from another port long ago.

        It may be honest, and passes. If it comes yet again it is going round, and is cut once.
        """
        if len(self._inherited) >= MOST_MARKS:
            del self._inherited[next(iter(self._inherited))]
        self._inherited[mark, sender] = None

    def has_copied(self, sender: PackedAddress) -> bool:
        return sender in self._suspects and self._suspects[sender].has_copied

    def outlasts(
        self, mark: int, sender: PackedAddress, time: float, owned_at: float, window_s: float
    ) -> bool:
        """Whether a sender goes on bringing a mark after its owner has stopped. Copies cannot."""
        if len(self._brought) >= MOST_SENDERS:
            self._brought.clear()
        since = self._brought.get((mark, sender), time)
        since = self._brought[mark, sender] = since if since >= owned_at + window_s else time
        return time - since >= window_s

    def breaker_cuts(self, mark: int, sender: PackedAddress, time: float) -> bool:
        """Counts a repeat, and says whether to drop it."""
        if self._inherited and (mark, sender) in self._inherited:
            del self._inherited[mark, sender]
            return True
        suspect = self._suspects.get(sender)
        if suspect is None or suspect.is_honest:
            return False
        if time < suspect.cut_until:
            suspect.last_cut = time
            return True
        if suspect.cut_until - suspect.last_cut < 0.1 * _CUT_S and time < suspect.cut_until + 0.1:
            suspect.is_honest = True
            detail = f"{address_text(sender)} went on while cut off, so it is no loop; let through"
            self._counters.inform("breaker_closed", 1, detail)
            return False
        if time - suspect.counting_since > 1.0:
            suspect.counting_since, suspect.repeats = time, 0
        suspect.repeats += 1
        if suspect.repeats <= MOST_REPEATS_A_SECOND:
            return False
        suspect.cut_until, suspect.last_cut, suspect.repeats = time + _CUT_S, time, 0
        detail = (
            f"repeats of the same PDUs passed {MOST_REPEATS_A_SECOND:,} in a second, from a sender"
            f" that has brought others' PDUs before. That looks like a loop, so its repeats are"
            f" cut for {_CUT_S:g} s. Look for a second path between these networks"
        )
        self._counters.warn("breaker_open", 1, detail, address_text(sender))
        return True
