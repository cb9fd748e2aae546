"""The entities and senders that an operator has silenced on every route."""

import math
from dataclasses import dataclass

from gateway.config.route import Rule
from gateway.engine.filter import ActiveRule
from gateway.engine.pdu import RoutedPdu

MAX_MUTES = 256


@dataclass(frozen=True)
class Mute:
    """A rule that silences whatever it matches, until a time on the engine's clock."""

    rule: Rule
    until: float = math.inf


class Mutes:
    """The mutes in force. They belong to the engine, so that they last through a reload."""

    def __init__(self) -> None:
        # Each mute's rule counts the PDUs that it has withheld, once for each route.
        self.rules: dict[Mute, ActiveRule] = {}
        self.deadline = math.inf

    def replace(self, mutes: list[Mute]) -> None:
        """Raises ValueError if there are too many."""
        if len(mutes) > MAX_MUTES:
            raise ValueError(f"there can be {MAX_MUTES} mutes at most")
        self.rules = {mute: self.rules.get(mute) or ActiveRule("mute", mute.rule) for mute in mutes}
        self.deadline = min((mute.until for mute in mutes), default=math.inf)

    def find(self, pdu: RoutedPdu) -> ActiveRule | None:
        """Returns the rule that silences a PDU, if there is one."""
        return next((rule for rule in self.rules.values() if rule.matches(pdu)), None)
