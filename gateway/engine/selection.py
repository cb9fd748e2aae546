"""Applies a route's rules without a route, for `--allow` and `--deny`.

A selection only leaves PDUs out. Unlike a route, it adds no deactivation, and a datagram that
passes whole keeps its exact bytes. Bytes that are not a PDU can be judged only by their sender, so
the filter's rule for conditions that cannot be judged applies to them.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gateway.config.endpoint import Endpoint, SenderOverrides
from gateway.config.frame import STANDARD
from gateway.config.rule_text import parse_rule
from gateway.dis.datagrams import Datagram, Datagrams, with_frames
from gateway.engine.bundle import pack
from gateway.engine.conditions import CONDITIONS
from gateway.engine.counters import ENDPOINT_COUNTS, Counters, Notice
from gateway.engine.filter import Filter
from gateway.engine.pdu import RoutedPdu
from gateway.engine.source import Source
from gateway.engine.splitter import Splitter

# These conditions read only the PDU itself, so they need no table of entities and radios.
_SELF_CONTAINED = {"exercise", "pdu_type", "entity", "sender"}
_ALL_BUT_SENDER = set(CONDITIONS) - {"sender"}


@dataclass
class Tally:
    """What one pass over an input has read and kept."""

    pdus: int = 0
    kept: int = 0
    unreadable: int = 0  # Datagrams from which bytes that are not a PDU were left out.


class Selection:
    """The rules of `--allow` and `--deny`, as they were typed. It is false if there are none.

    Raises ValueError if a text is not a rule.
    """

    def __init__(self, allow: Sequence[str] = (), deny: Sequence[str] = ()) -> None:
        self.allow, self.deny = tuple(allow), tuple(deny)
        self.allow_rules = [parse_rule(text) for text in allow]
        self.deny_rules = [parse_rule(text) for text in deny]
        self.tally = Tally()  # For the latest pass.

    def __bool__(self) -> bool:
        return bool(self.allow or self.deny)

    def apply(
        self, batches: Iterable[Datagrams], endpoint: Endpoint | None = None
    ) -> Iterator[Datagrams]:
        """Yields what the rules keep of a recording, in batches that are never empty."""
        return filter(len, map(Selector(self, endpoint).select_batch, batches))


class Selected(NamedTuple):
    """What the rules leave of a datagram, and its payload in the standard frame if that differs."""

    datagram: Datagram
    standard: bytes | None


def _conventions_of(endpoint: Endpoint) -> dict[str, object]:
    """Returns only the settings that say what the numbers mean, so that no script runs here."""
    return {key: getattr(endpoint, key) for key in (*SenderOverrides.model_fields, "senders")}


def _joined(pdus: Iterable[RoutedPdu]) -> Datagram:
    """Puts some PDUs of one datagram together again, without any bytes that trailed them."""
    (datagram,) = pack([pdu.without_trailing() for pdu in pdus], "keep")
    return datagram


def _as_received(pdu: RoutedPdu) -> RoutedPdu:
    return pdu if pdu.raw is None else replace(pdu, data=pdu.raw)


class Selector:
    """One pass of a selection over one input, whose frame is that of `endpoint`.

    It follows the input's entities and radios, so that a radio is judged as its entity is. With
    `converts`, it also converts what it keeps from the endpoint's frame to the standard one.
    """

    def __init__(
        self, selection: Selection, endpoint: Endpoint | None = None, *, converts: bool = False
    ) -> None:
        self._has_rules = bool(selection)
        self._filter = Filter(selection.allow_rules, selection.deny_rules)
        self._tally = selection.tally = Tally()
        self._splitter = Splitter(Counters("", ENDPOINT_COUNTS, self._note_fault), ())
        self._has_unreadable = False
        endpoint = Endpoint().model_copy(update=_conventions_of(endpoint) if endpoint else {})
        self._source = Source.standalone(lambda notice: None, endpoint)
        self._converts = converts and (endpoint.convention() != STANDARD or bool(endpoint.senders))
        rules = selection.allow_rules + selection.deny_rules
        needs_subjects = any(rule.model_fields_set - _SELF_CONTAINED for rule in rules)
        self.follows_entities = needs_subjects or self._converts

    def _note_fault(self, notice: Notice) -> None:
        self._has_unreadable |= notice.is_loss

    def _judged(self, pdu: RoutedPdu) -> RoutedPdu | None:
        """Returns as much of a PDU and its Attribute PDU as the rules keep."""
        if self.follows_entities:
            list(self._source.follow([pdu]))
            pdu.is_probe = False  # Here a loop probe is judged as the Comment that it is.
        if self._filter.judge(pdu):
            return None
        if pdu.attribute and self._filter.denying_rule(pdu.attribute):
            return pdu.without_attribute()
        return pdu

    def _split(self, datagram: Datagram, standard: bytes | None) -> list[RoutedPdu]:
        self._has_unreadable = False
        pdus = self._splitter.split([datagram])
        if standard is not None:
            converted = self._splitter.split([datagram._replace(payload=standard)])
            for pdu, twin in zip(pdus, converted, strict=True):
                pdu.raw, pdu.data = pdu.data, twin.data
        return pdus

    def select_one(self, datagram: Datagram, standard: bytes | None = None) -> Selected | None:
        """Returns what the rules leave of a datagram, or None if that is nothing.

        `standard` is the payload in the standard frame, if a recording's own frame has given one.
        """
        pdus = self._split(datagram, standard)
        kept = [judged for pdu in pdus if (judged := self._judged(pdu))]
        count, kept_count = sum([pdu.count for pdu in pdus]), sum([pdu.count for pdu in kept])
        self._tally.pdus += count
        self._tally.kept += kept_count
        is_whole = kept_count == count
        if self._has_unreadable or any((pdus[-1].attribute or pdus[-1]).trailing):
            unreadable = RoutedPdu(b"", 0, datagram.time, datagram)
            is_whole = is_whole and not self._filter.judge_without(unreadable, _ALL_BUT_SENDER)
            self._tally.unreadable += not is_whole
        if not is_whole:
            if not kept:
                return None
            datagram, standard = (
                _joined(map(_as_received, kept)),
                standard and _joined(kept).payload,
            )
        if self._converts and kept:
            standard = _joined(kept).payload
        return Selected(datagram, standard)

    def select(self, datagrams: Iterable[Datagram]) -> list[Datagram]:
        """Returns the datagrams without the PDUs that the rules stop."""
        if not self._has_rules:
            return list(datagrams)
        return [kept.datagram for each in datagrams if (kept := self.select_one(each))]

    def select_batch(self, batch: Datagrams) -> Datagrams:
        """Does the same as `select` for a batch in arrays. The result may be empty."""
        if not self._has_rules:
            return batch
        results = (self.select_one(each, standard) for each, standard, _ in with_frames(batch))
        selected = {row: kept for row, kept in enumerate(results) if kept}
        standards = [kept.standard for kept in selected.values()]
        return replace(
            Datagrams.gathered(kept.datagram for kept in selected.values()),
            endpoint=None if batch.endpoint is None else batch.endpoint[list(selected)],
            standard=None if batch.standard is None else np.array(standards, object),
        )
