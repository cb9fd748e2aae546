"""The second half of a route: it delays, relocates and rewrites PDUs, and hands them to outputs.

It also keeps the route's claims to entities at those outputs. A claim begins at once and ends
only after the delay, so an output knows of every route that still has something to show.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from gateway.config.route import Rewrite
from gateway.dis.layout import ENTITY_STATE
from gateway.dis.siman import COMMAND_TYPES
from gateway.engine.counters import Counters, unread_counters
from gateway.engine.delay import DelayLine, Ending, Waiting
from gateway.engine.frames.converter import relocation
from gateway.engine.output import Output, Owner, converted
from gateway.engine.pdu import RoutedPdu
from gateway.engine.rewrite import Rewriter

# An output, and an entity's key as it is sent there.
_Claim = tuple[Output, int]
# An entity's key at the source, its claims that are to end, and its deactivation as rewritten.
_EndedClaims = tuple[int, list[_Claim], RoutedPdu | None]


class Rewriting:
    """A route's whole `rewrite` section, applied for a certain list of outputs."""

    def __init__(self, settings: Rewrite, outputs: Sequence[Output], counters: Counters) -> None:
        self.settings, self.outputs = settings, outputs
        self._rewriter = Rewriter(settings, counters)
        # This one is for a second look at a PDU, whose notes must not be counted twice.
        self.quiet_rewriter = Rewriter(settings, unread_counters())
        self._relocation = relocation(settings.relocate, counters) if settings.relocate else None
        self.changes_anything = self._rewriter.changes_anything or self._relocation is not None
        # An output in one of these frames gets a PDU's `raw` bytes, so those are rewritten too.
        self._frames = [output.frame for output in outputs if output.has_frame]

    def _rewritten(self, pdu: RoutedPdu) -> RoutedPdu:
        rewriter = self.quiet_rewriter if pdu.is_probe else self._rewriter
        changed = pdu.with_data(rewriter.apply(pdu.data))
        if pdu.raw is not None and pdu.raw_frame in self._frames:
            changed.raw, changed.raw_frame = self.quiet_rewriter.apply(pdu.raw), pdu.raw_frame
        if pdu.attribute is not None:
            changed.attribute = self._rewritten(pdu.attribute)
        return changed

    def apply(self, pdu: RoutedPdu) -> RoutedPdu:
        """Returns a PDU as it leaves the route, which is still in the standard frame."""
        if self._relocation is not None:
            pdu = pdu.with_data(converted(self._relocation, [pdu])[0])
            # An output's frame may need the horizon of the PDU's entity, which has moved too.
            if pdu.kind != ENTITY_STATE and (state := pdu.entity_state):
                pdu.subject = self._relocation.convert(state)
        return self._rewritten(pdu) if self._rewriter.changes_anything else pdu

    def apply_to_states(self, states: list[RoutedPdu]) -> None:
        """Does the same to a tick's states, in place, since no other route has them."""
        if self._relocation is not None:
            for pdu, data in zip(states, converted(self._relocation, states), strict=True):
                pdu.data = data
        if self._rewriter.changes_anything:
            for pdu in states:
                pdu.data = self._rewriter.apply(pdu.data)
                if pdu.attribute is not None:
                    pdu.attribute = self._rewritten(pdu.attribute)

    def claims_for(self, key: int) -> list[_Claim]:
        """Returns where an entity of the route's source appears, and under which key."""
        return [(output, self._rewriter.sent_key(key)) for output in self.outputs]


class Delivery:
    """Everything between a route's emit mode and its outputs."""

    def __init__(
        self, route: object, counters: Counters, on_command: Callable[[Output, RoutedPdu], None]
    ) -> None:
        """`on_command` is told of each Start, Stop, Remove Entity and Detonation that is sent."""
        self._route, self._counters, self._on_command = route, counters, on_command
        self.line = DelayLine(counters)
        self.outputs: Sequence[Output] = ()
        self.rewriting = Rewriting(Rewrite(), self.outputs, counters)
        self._obsolete: list[_EndedClaims] = []  # Those that a reload ends.

    def configure(
        self, rewrite: Rewrite, outputs: Sequence[Output], carried: Iterable[Ending]
    ) -> None:
        """Takes new settings. `carried` has the key and a deactivation of each carried entity.

        Where an entity's ID or outputs change, it is claimed anew. The old claim ends at the next
        `send_due`, ahead of whatever is waiting, because all of that now leaves under the new ID.
        """
        if not self.line.delay_s:
            # An entity that is ending has nothing more to show, so no new output may hear of it.
            self._obsolete += self._send_until(math.inf)
        old, self.outputs = self.rewriting, outputs
        self.rewriting = Rewriting(rewrite, outputs, self._counters)
        if (old.settings, old.outputs) == (rewrite, outputs):
            return
        for key, deactivation in (*carried, *self.line.endings()):
            before, after = old.claims_for(key), self.rewriting.claims_for(key)
            self._claim(key, [each for each in after if each not in before])
            if obsolete := [each for each in before if each not in after]:
                self._obsolete.append((key, obsolete, deactivation and old.apply(deactivation)))

    def _claim(self, key: int, claims: list[_Claim]) -> None:
        for output, sent_key in claims:
            output.claim(sent_key, Owner(self._route, key))

    def _end_claims(self, key: int, claims: list[_Claim], deactivation: RoutedPdu | None) -> None:
        owner = Owner(self._route, key)
        was_sent = [output.release(sent_key, owner, deactivation) for output, sent_key in claims]
        self._counters.counts["generated"] += any(was_sent)

    def claim(self, key: int) -> None:
        """Tells the outputs that the route brings them an entity."""
        self._claim(key, self.rewriting.claims_for(key))

    def release(self, key: int, deactivation: RoutedPdu | None, time: float) -> None:
        """Ends the claim to an entity after the delay. `Output.release` may then deactivate it."""
        self.line.put(Waiting(time, deactivation, ended_key=key))

    def send(self, pdu: RoutedPdu, outputs: Sequence[Output]) -> None:
        """Sends a PDU to some or all of the route's outputs, after the delay."""
        if self.line.delay_s or self.line.queue:
            self.line.put(Waiting(pdu.time, pdu, None if outputs is self.outputs else outputs))
        else:
            self._hand_to(outputs, pdu)

    def _hand_to(self, outputs: Sequence[Output], pdu: RoutedPdu) -> None:
        if self.rewriting.changes_anything:
            pdu = self.rewriting.apply(pdu)
        for output in outputs:
            output.queue.append(pdu)
            if pdu.kind in COMMAND_TYPES and not pdu.is_probe:
                self._on_command(output, pdu)

    def send_states(self, states: list[RoutedPdu]) -> None:
        """Rewrites and sends a tick's states, which already allow for the delay."""
        self.rewriting.apply_to_states(states)
        for output in self.outputs:
            output.queue += states

    def send_due(self, now: float) -> None:
        """Sends what has waited out the delay."""
        while self._obsolete:
            self._end_claims(*self._obsolete.pop())
        for ended in self._send_until(now):
            self._end_claims(*ended)

    def _send_until(self, now: float) -> Iterator[_EndedClaims]:
        """Sends the PDUs that are due, and yields the claims whose end is due among them."""
        for time, pdu, outputs, key in self.line.take_due(now):
            pdu = pdu and replace(pdu, time=time + self.line.delay_s)
            if key is not None:
                yield key, self.rewriting.claims_for(key), pdu and self.rewriting.apply(pdu)
            elif pdu is not None:
                self._hand_to(self.outputs if outputs is None else outputs, pdu)
