"""Decides which PDUs a route's `allow` and `deny` rules let through, and which rule stops the rest.

A route never sends what it could not judge. So a condition that cannot be judged for a PDU holds
in a `deny` rule, and does not hold in an `allow` rule.
"""

import struct
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from typing import Any

from gateway.config.route import Rule
from gateway.dis import layout
from gateway.dis.pdu_types import type_name
from gateway.engine.conditions import CONDITIONS, MAX_VERDICTS, unknown_keys
from gateway.engine.pdu import RoutedPdu


def _verdict_key_reader(keys: Collection[str]) -> Callable[[bytes], object] | None:
    """Returns a function that reads the bytes of an Entity State that decide rules with these keys.

    The result is None if one of the conditions must be judged afresh for each state.
    """
    spans = [CONDITIONS[key].state_bytes for key in keys]
    if None in spans:
        return None
    code, read_to = "", 0
    for at, size in sorted(filter(None, spans)):
        start, end = max(at, read_to), at + size  # Two conditions may read the same bytes.
        if start < end:
            code, read_to = f"{code}{start - read_to}x{end - start}s", end
    return struct.Struct(code).unpack_from


class ActiveRule:
    """A rule that is ready to judge PDUs, with a count by type of the PDUs that it has stopped.

    `action` is allow, deny or mute. An `allow` without a rule stands for "no allow rule matches".
    """

    def __init__(self, action: str, rule: Rule | None) -> None:
        self.action, self.rule = action, rule
        given = {key: value for key in CONDITIONS if (value := getattr(rule, key, None))}
        self.conditions = {key: CONDITIONS[key].build(value) for key, value in given.items()}
        self.stopped: Counter[int] = Counter()

    def matches(self, pdu: RoutedPdu, unknown: Collection[str] = ()) -> bool:
        """`unknown` has the keys of the conditions that cannot be judged."""
        for key, holds in self.conditions.items():
            if not (self.action == "deny" if key in unknown else holds(pdu)):
                return False
        return True

    def __str__(self) -> str:
        return "no allow rule matches" if self.rule is None else f"{self.action} {self.rule}"

    def snapshot(self) -> dict[str, Any]:
        filtered = {type_name(kind): count for kind, count in sorted(self.stopped.items())}
        return {"action": self.action, "rule": str(self), "filtered": filtered}


class Filter:
    """A route's rules. A PDU passes if it matches no `deny` rule, and any `allow` rule there is."""

    def __init__(self, allow: Sequence[Rule], deny: Sequence[Rule]) -> None:
        self._allow = [ActiveRule("allow", rule) for rule in allow]
        self._deny = [ActiveRule("deny", rule) for rule in deny]
        self._not_allowed = ActiveRule("allow", None) if allow else None
        # The rules that can stop a PDU.
        self.rules = self._deny + ([self._not_allowed] if self._not_allowed else [])
        self._keys = {key for rule in self._allow + self._deny for key in rule.conditions}
        self._verdict_key_of = _verdict_key_reader(self._keys)
        self._verdicts: dict[object, ActiveRule | None] = {}

    def keep_counts_of(self, earlier: "Filter") -> None:
        """Lets each rule that a reload has not changed go on counting."""
        counts = {(each.action, each.rule): each.stopped for each in earlier.rules}
        for each in self.rules:
            each.stopped = counts.pop((each.action, each.rule), each.stopped)

    def denying_rule(self, pdu: RoutedPdu, unknown: Collection[str] = ()) -> ActiveRule | None:
        for rule in self._deny:
            if rule.matches(pdu, unknown):
                return rule
        return None

    def judge_without(self, pdu: RoutedPdu, unknown: Collection[str]) -> ActiveRule | None:
        """Does the work of `judge`, given the keys of the conditions that cannot be judged."""
        if rule := self.denying_rule(pdu, unknown):
            return rule
        for rule in self._allow:
            if rule.matches(pdu, unknown):
                return None
        return self._not_allowed

    def judge(self, pdu: RoutedPdu) -> ActiveRule | None:
        """Returns the rule that stops a PDU, or None if the PDU passes."""
        if not self.rules:
            return None
        if self._verdict_key_of is None or pdu.kind != layout.ENTITY_STATE or pdu.is_probe:
            return self.judge_without(pdu, unknown_keys(pdu, self._keys))
        # The bytes that these rules read seldom change between reports, so the verdict is reused.
        key = self._verdict_key_of(pdu.data)
        try:
            return self._verdicts[key]
        except KeyError:
            if len(self._verdicts) >= MAX_VERDICTS:
                self._verdicts.clear()
            verdict = self._verdicts[key] = self.judge_without(pdu, ())
            return verdict
