"""Applies a route's rules without a route, for `--allow` and `--deny`.

A selection only leaves PDUs out. Unlike a route, it adds no deactivation, and a datagram that
passes whole keeps its exact bytes. Bytes that are not a PDU can be judged only by their sender, so
the filter's rule for conditions that cannot be judged applies to them.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gateway.config.endpoint import Endpoint
from gateway.config.rule_text import parse_rule
from gateway.dis.datagrams import Datagram, Datagrams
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
        self.tally = Tally()  # That of the latest pass.

    def __bool__(self) -> bool:
        return bool(self.allow or self.deny)

    def apply(
        self, batches: Iterable[Datagrams], endpoint: Endpoint | None = None
    ) -> Iterator[Datagrams]:
        """Yields what the rules keep of a recording, in batches that are never empty."""
        return filter(len, map(Selector(self, endpoint).select_batch, batches))


def _as_received(pdu: RoutedPdu) -> RoutedPdu:
    return pdu if pdu.raw is None else replace(pdu, data=pdu.raw)


class Selector:
    """One pass of a selection over one input, whose frame is that of `endpoint`.

    It follows the input's entities and radios, so that a radio is judged as its entity is.
    """

    def __init__(self, selection: Selection, endpoint: Endpoint | None = None) -> None:
        self._has_rules = bool(selection)
        self._filter = Filter(selection.allow_rules, selection.deny_rules)
        self._tally = selection.tally = Tally()
        self._splitter = Splitter(Counters("", ENDPOINT_COUNTS, self._note_fault), ())
        self._has_unreadable = False
        self._source = Source.standalone(lambda notice: None, endpoint)
        rules = selection.allow_rules + selection.deny_rules
        self.needs_entities = any(rule.model_fields_set - _SELF_CONTAINED for rule in rules)

    def _note_fault(self, notice: Notice) -> None:
        self._has_unreadable |= notice.is_loss

    def _judged(self, pdu: RoutedPdu) -> RoutedPdu | None:
        """Returns as much of a PDU and its Attribute PDU as the rules keep."""
        if self.needs_entities:
            list(self._source.follow([pdu]))
            pdu.is_probe = False  # Here a loop probe is judged as the Comment that it is.
        if self._filter.judge(pdu):
            return None
        if pdu.attribute and self._filter.denying_rule(pdu.attribute):
            return pdu.without_attribute()
        return pdu

    def _kept_of(self, datagram: Datagram, standard: bytes | None = None) -> list[RoutedPdu] | None:
        """Returns the PDUs that the rules keep, or None if they keep the whole datagram.

        `standard` is the payload in the standard frame, if a recording's own frame has given one.
        """
        self._has_unreadable = False
        pdus = self._splitter.split([datagram])
        if standard is not None:
            converted = self._splitter.split([datagram._replace(payload=standard)])
            for pdu, twin in zip(pdus, converted, strict=True):
                pdu.raw, pdu.data = pdu.data, twin.data
        kept = [judged for pdu in pdus if (judged := self._judged(pdu))]
        count, kept_count = sum([pdu.count for pdu in pdus]), sum([pdu.count for pdu in kept])
        self._tally.pdus += count
        self._tally.kept += kept_count
        is_whole = kept_count == count
        if self._has_unreadable or any((pdus[-1].attribute or pdus[-1]).trailing):
            unreadable = RoutedPdu(b"", 0, datagram.time, datagram)
            is_whole = is_whole and not self._filter.judge_without(unreadable, _ALL_BUT_SENDER)
            self._tally.unreadable += not is_whole
        return None if is_whole else [pdu.without_trailing() for pdu in kept]

    def _select_one(self, datagram: Datagram) -> list[Datagram]:
        kept = self._kept_of(datagram)
        return [datagram] if kept is None else pack(map(_as_received, kept), "keep")

    def select(self, datagrams: Iterable[Datagram]) -> list[Datagram]:
        """Returns the datagrams without the PDUs that the rules stop."""
        if not self._has_rules:
            return list(datagrams)
        return [kept for datagram in datagrams for kept in self._select_one(datagram)]

    def select_batch(self, batch: Datagrams) -> Datagrams:
        """Does the same as `select` for a batch in arrays. The result may be empty."""
        if not self._has_rules:
            return batch
        selected: list[tuple[int, Datagram, bytes | None]] = []
        for row, datagram in enumerate(batch):
            standard = None if batch.standard is None else batch.standard[row]
            if (kept := self._kept_of(datagram, standard)) is None:
                selected.append((row, datagram, standard))
                continue
            pairs = zip(pack(map(_as_received, kept), "keep"), pack(kept, "keep"), strict=True)
            selected += [(row, received, twin.payload) for received, twin in pairs]
        rows, datagrams, standards = zip(*selected, strict=True) if selected else ((), (), ())
        return replace(
            Datagrams.gathered(datagrams),
            endpoint=None if batch.endpoint is None else batch.endpoint[list(rows)],
            standard=None if batch.standard is None else np.array(standards, object),
        )
