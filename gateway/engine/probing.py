"""Joins a route to the defence in `loops`, so that its probes fare as its traffic does.

A probe must go wherever a looped PDU could, and nowhere else. So it is filtered, delayed and
rewritten as if it were the PDU that it stands for. Rules judge its *stand-in*, which is the
probe's header and ID with the type of that PDU.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from gateway.dis import fields, probes
from gateway.dis.pdu_types import IS_REPORT
from gateway.engine.loops import LoopGuard, Proofs
from gateway.engine.output import Output
from gateway.engine.pdu import RoutedPdu

if TYPE_CHECKING:
    from gateway.engine.route import Route


class Prober:
    """Sends one route's probes, and takes those that come from its source."""

    def __init__(self, route: "Route", proofs: Proofs) -> None:
        self._route, self._table = route, route.source.table
        self.guard = LoopGuard(route.source, proofs, route.counters, self._send, self._absorbs)
        # Those of the route's outputs from which its traffic could come back. If there are
        # none, or the defence is off, this is empty and the route neither screens nor probes.
        self.outputs: Sequence[Output] = ()

    def configure(self, outputs: Sequence[Output], delay_s: float, is_on: bool) -> None:
        may_loop = is_on and self._route.source.endpoint.can_loop
        self.outputs = [each for each in outputs if may_loop and each.endpoint.can_loop]
        self.guard.configure(delay_s)

    def take(self, probe: RoutedPdu, now: float) -> None:
        """The route's own probe proves a loop, and that of another route is passed on."""
        stand_in = probe.with_data(probes.stand_in(probe.data))
        if not self.outputs or self._route.refusal_of(stand_in):
            return
        if self.guard.is_own_probe(probe, now):
            return
        if self._passes_from_sender(stand_in) and self.guard.passes_probe(probe, now):
            self._send(probe.without_trailing().without_attribute())
            if self._route.emitter.generates_states:
                self.guard.probe_likewise(stand_in, now)

    def _passes_from_sender(self, stand_in: RoutedPdu) -> bool:
        """Returns whether the rules pass a probe without relying on another sender's report.

        A stand-in is judged by its entity's last state. If another sender reported that state, it
        is no guide: two senders may have one entity on different sides of a `within` circle.
        """
        entity = self._table.find(fields.key_of(stand_in.data))
        if IS_REPORT[stand_in.kind] and entity and entity.sender != stand_in.datagram.sender:
            return self._route.refusal_of(replace(stand_in, subject=None)) is None
        return True

    def _send(self, probe: RoutedPdu) -> None:
        self._route.delivery.send(probe, self.outputs)

    def _absorbs(self, pdu: RoutedPdu) -> bool:
        """Returns whether the route's mode sends its own states in place of a PDU."""
        is_report = self._route.emitter.generates_states and IS_REPORT[pdu.kind]
        return is_report and self._table.find_living(fields.key_of(pdu.data)) is not None
