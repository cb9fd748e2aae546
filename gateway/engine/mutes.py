"""The entities and senders that an operator has silenced on every route."""

import math
from dataclasses import dataclass

from gateway.config.route import Rule
from gateway.dis import fields, layout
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
        # Each mute's rule counts the PDUs that it has withheld, once for each route.
        self.all: dict[Mute, ActiveRule] = {}
        self.rules: list[ActiveRule] = []  # Those of the mutes that are in force.
        self.deadline = math.inf  # When a mute next begins or ends.
        self._verdicts: dict[object, ActiveRule | None] = {}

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
        self._verdicts.clear()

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
        # Verdicts are remembered, so that many mutes cost each PDU no more than one does.
        traits = pdu.kind, pdu.data[layout.ENTITY_ID : fields.ID_END], pdu.datagram.sender
        if traits not in self._verdicts:
            if len(self._verdicts) >= MAX_VERDICTS:
                self._verdicts.clear()
            self._verdicts[traits] = next((rule for rule in self.rules if rule.matches(pdu)), None)
        return self._verdicts[traits]
