"""The entities and senders that an operator has silenced on every route."""

import math
from dataclasses import dataclass

from gateway.config.route import Rule
from gateway.dis import fields, layout
from gateway.dis.datagrams import PackedAddress
from gateway.engine.conditions import MAX_VERDICTS
from gateway.engine.filter import ActiveRule
from gateway.engine.pdu import RoutedPdu

MAX_MUTES = 256
# The reason in the notice that a mute has run out, or is in force again.
MUTE_CHANGED = "mute_changed"


@dataclass(frozen=True)
class Mute:
    """A rule that silences whatever it matches, between two times on the engine's clock.

    The rule has one value of `entity` or of `sender`, and no other condition.
    """

    rule: Rule
    until: float = math.inf
    since: float = -math.inf  # This is in the future while the mute is lifted for a time.

    @property
    def target(self) -> object:
        """What is silenced. It is equal for two spellings of one thing, as `1:*` and `1.*.*`."""
        entities = [(each.value, each.mask) for each in self.rule.entity]
        return (*entities, *[(each.network, each.port) for each in self.rule.sender])

    @property
    def terms(self) -> tuple[str, str]:
        """The rule's key and value, such as `("entity", "1:2:*")`."""
        key = "entity" if self.rule.entity else "sender"
        return key, str(getattr(self.rule, key)[0])

    def __str__(self) -> str:
        return " ".join(self.terms)


class Mutes:
    """All the mutes. They belong to the engine, so that they last through a reload."""

    def __init__(self) -> None:
        # Each mute's rule counts the PDUs that it has dropped, once for each route.
        self.all: dict[Mute, ActiveRule] = {}
        self.rules: list[ActiveRule] = []  # Only the rules that are in force, and not lifted.
        self.deadline = math.inf  # When a mute next begins or ends.
        # These two let `find` take no longer for many mutes than for one.
        self._by_mask_and_id: dict[int, dict[int, ActiveRule]] = {}
        self._by_sender: dict[PackedAddress, ActiveRule | None] = {}

    def replace(self, mutes: list[Mute], now: float) -> None:
        """Raises ValueError if there are too many. A target that stays muted keeps its count."""
        if len(mutes) > MAX_MUTES:
            raise ValueError(f"there can be {MAX_MUTES} mutes at most; use a pattern or a subnet")
        earlier = {mute.target: rule for mute, rule in self.all.items()}
        self.all = {
            mute: earlier.get(mute.target) or ActiveRule("mute", mute.rule) for mute in mutes
        }
        self.rules = [rule for mute, rule in self.all.items() if mute.since <= now]
        times = [mute.until if mute.since <= now else mute.since for mute in mutes]
        self.deadline = min(times, default=math.inf)
        self._by_mask_and_id, self._by_sender = {}, {}
        for mute, rule in self.all.items():
            for pattern in mute.rule.entity if mute.since <= now else ():
                self._by_mask_and_id.setdefault(pattern.mask, {})[pattern.value] = rule

    def advance(self, now: float) -> list[str]:
        """Ends and resumes the mutes whose time has come. Returns a sentence about each."""
        changes = []
        for mute, rule in self.all.items():
            if mute.until <= now:
                changes.append(f"the mute of {mute} has run out")
            elif mute.since <= now and rule not in self.rules:
                changes.append(f"the mute of {mute} is in force again")
        self.replace([mute for mute in self.all if mute.until > now], now)
        return changes

    def find(self, pdu: RoutedPdu) -> ActiveRule | None:
        """Returns the rule that silences a PDU, if there is one."""
        for mask, by_id in self._by_mask_and_id.items():
            rule = by_id.get(int.from_bytes(pdu.data[layout.ENTITY_ID : fields.ID_END]) & mask)
            if rule is not None and rule.matches(pdu):  # Not every PDU has an ID in that place.
                return rule
        if (sender := pdu.datagram.sender) not in self._by_sender:
            if len(self._by_sender) >= MAX_VERDICTS:
                self._by_sender.clear()
            rules = (rule for rule in self.rules if "sender" in rule.conditions)
            self._by_sender[sender] = next((rule for rule in rules if rule.matches(pdu)), None)
        return self._by_sender[sender]
