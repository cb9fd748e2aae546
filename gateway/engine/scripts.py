"""Passes an endpoint's PDUs through its script. docs/python.md explains scripts for users.

The script is not trusted to work. Whatever it raises or returns, at most the one PDU is lost, and
that is counted. A PDU that comes back with the same bytes goes on as the same object, so it keeps
its place in its bundle and the bytes that it had in its sender's frame.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, Self

from gateway.config.frame import STANDARD
from gateway.config.script import Script, failure_in_words
from gateway.dis import fields, layout, probes, walker
from gateway.dis.datagrams import address_text
from gateway.dis.pdu_types import type_name
from gateway.dis.view.pdu import Pdu
from gateway.engine.counters import Counters
from gateway.engine.pdu import RoutedPdu

Hook = Literal["on_receive", "on_send"]

MAX_RESULTS = 10_000
# Each call is allowed 1 ms. What it takes beyond that adds to an overrun, and what it leaves unused
# is taken off again. The script is called slow when the overrun passes 30 ms.
_ALLOWANCE_S, _MAX_OVERRUN_S = 0.001, 0.03
_ID = slice(layout.ENTITY_ID, fields.ID_END)


class _BadResult(Exception):
    """The script returned something that cannot be sent. The message says what."""


def _is_one_pdu(data: bytes) -> bool:
    if walker.sole_type(data) is not None:
        return True
    return [piece.pdu for piece in walker.split(data, 0, [])] == [data]


def _bytes_of(result: object, given: bytes) -> list[bytes]:
    """Returns the PDUs in what a script returned for `given`."""
    results = result if isinstance(result, list | tuple) else [] if result is None else [result]
    if len(results) > MAX_RESULTS:
        raise _BadResult(f"{len(results):,} PDUs, and the limit is {MAX_RESULTS:,}")
    found = []
    for each in results:
        if not isinstance(each, Pdu):
            what = "a value" if each is result else "a list with a value"
            raise _BadResult(f"{what} of type {type(each).__name__}, which is not a Pdu")
        if each.data != given and not _is_one_pdu(each.data):
            raise _BadResult("a Pdu whose header does not fit its bytes")
        found.append(each.data)
    return found


def _in_place_of(pdu: RoutedPdu, data: bytes) -> RoutedPdu:
    if data == pdu.data:
        return pdu
    changed = pdu.with_data(data)
    # This tells the source that the bytes need no conversion, whatever the endpoint's frame is.
    changed.raw, changed.raw_frame = data, STANDARD
    return changed


def _added_to(pdu: RoutedPdu, data: bytes) -> RoutedPdu:
    """A further PDU has the sender of the one that caused it, and a datagram of its own."""
    own = pdu.datagram._replace(payload=data)
    subject = pdu.subject if data[_ID] == pdu.data[_ID] else None
    return replace(_in_place_of(pdu, data), datagram=own, subject=subject, filler=b"", trailing=b"")


class ScriptRunner:
    """One function of one endpoint's script, with the counting of what it does."""

    def __init__(self, script: Script, hook: Hook, counters: Counters) -> None:
        self._script, self._hook, self._counters = script, hook, counters
        self._function: Callable[[Pdu], object] = script.hooks[hook]
        self._overrun_s = 0.0

    @classmethod
    def of(cls, script: Script | None, hook: Hook, counters: Counters) -> Self | None:
        """Returns None if there is no script, or if it does not define the function."""
        return cls(script, hook, counters) if script and hook in script.hooks else None

    @staticmethod
    def takes(pdu: RoutedPdu) -> bool:
        """A script gets every PDU but the loop probes, which it could only harm."""
        return not (pdu.is_probe or (pdu.kind == layout.COMMENT and probes.is_probe(pdu.data)))

    def run(self, pdu: RoutedPdu, utc_offset: float) -> list[RoutedPdu]:
        """Returns the PDUs that take the place of one, which is in the standard frame."""
        if not self.takes(pdu):
            # The other kind of probe is a marked copy of a real PDU. It is not sent, because it
            # would show the destination what `on_send` is there to change or to drop.
            return [pdu] if probes.is_probe(pdu.data) else []
        if (attribute := pdu.attribute) is None:
            return self._run_one(pdu, utc_offset)
        # The script gets a coupled pair one by one, and what is left of it is coupled again.
        if not (results := self._run_one(replace(pdu, attribute=None), utc_offset)):
            detail = "an Attribute PDU goes with the PDU that it extends"
            self._count_loss(attribute, "script_dropped", detail)
            return []
        attributes = self._run_one(attribute, utc_offset)
        for index, each in enumerate(results):
            if fields.is_coupled(each.data):
                if attributes and attributes[0].kind == layout.ATTRIBUTE:
                    each.attribute = attributes.pop(0)
                else:
                    results[index] = each.without_attribute()
        return results + attributes

    def _run_one(self, pdu: RoutedPdu, utc_offset: float) -> list[RoutedPdu]:
        results = self._call(pdu, utc_offset)
        if len(results) < 2:
            return [_in_place_of(pdu, data) for data in results]
        self._counters.notes["script_added"] += len(results) - 1
        # One result keeps the PDU's place in its bundle: the unchanged one, or else the first.
        own = results.index(pdu.data) if pdu.data in results else 0
        return [
            _in_place_of(pdu, data) if index == own else _added_to(pdu, data)
            for index, data in enumerate(results)
        ]

    def _call(self, pdu: RoutedPdu, utc_offset: float) -> list[bytes]:
        """Calls the script. If no PDU comes of that, the loss has been counted."""
        script, datagram, began = self._script, pdu.datagram, self._script.clock()
        reason = "script_failed"
        try:
            given = Pdu(pdu.data, pdu.time + utc_offset, datagram.sender, datagram.receiver)
            if results := _bytes_of(self._function(given), pdu.data):
                return results
            reason, detail = "script_dropped", f"{script}: {self._hook} returned nothing to pass on"
        except _BadResult as found:
            line = getattr(getattr(self._function, "__code__", None), "co_firstlineno", None)
            detail = f"{script}{f':{line}' if line else ''}: {self._hook} returned {found}"
        except KeyboardInterrupt:
            raise
        except BaseException as error:  # This includes the SystemExit of `sys.exit`.
            detail = f"{failure_in_words(script.path, error)}, in {self._hook}"
        finally:
            self._note_duration(script.clock() - began)
        self._count_loss(pdu, reason, f"{detail} ({type_name(pdu.kind)} PDU)")
        return []

    def _count_loss(self, pdu: RoutedPdu, reason: str, detail: str) -> None:
        """An endpoint's `dropped` must add up with `received`, so it is only for the input."""
        counters, is_warning = self._counters, reason != "script_dropped"
        if self._hook == "on_send":
            counters.lose(reason, 1, detail, is_warning=is_warning)
        else:
            counters.counts["received"] += 1
            sender = address_text(pdu.datagram.sender)
            counters.drop(reason, 1, detail, sender, is_warning=is_warning)

    def _note_duration(self, seconds: float) -> None:
        self._overrun_s = max(self._overrun_s + seconds - _ALLOWANCE_S, 0.0)
        if self._overrun_s > _MAX_OVERRUN_S:
            self._overrun_s = 0.0
            detail = (
                f"{self._script}: {self._hook} took {seconds * 1000:,.1f} ms for one PDU,"
                " and all traffic waits while a script runs"
            )
            self._counters.warn("script_slow", 1, detail)
