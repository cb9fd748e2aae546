"""Loop defence by proof. docs/loops.md explains it for operators.

A PDU is dropped as `loop` only if its sender is proven to be in a loop. The proof is a probe that
a route sent and then heard again from that sender. Where there is no loop there is no proof, so
honest traffic cannot be lost, however odd it looks. Suspicion only ever causes a probe.
"""

import math
import secrets
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from gateway.dis import fields, layout, probes
from gateway.dis.datagrams import PackedAddress, address_text
from gateway.dis.pdu_types import type_name
from gateway.engine.counters import Counters
from gateway.engine.fingerprints import Recent, fingerprint_of
from gateway.engine.pdu import RoutedPdu
from gateway.engine.rewrite import Rewriter

if TYPE_CHECKING:
    from gateway.engine.output import Output

# How long a fingerprint or a probe is remembered, a holder stays one in silence, and a proof lasts.
_MEMORY_S, _HOLDER_S, PROOF_S = 10.0, 40.0, 15.0
MAX_FINGERPRINTS, MAX_HOLDERS, MAX_PROBES, MAX_PROOFS = 1 << 16, 1 << 19, 4096, 256
# The time between a route's probes doubles from the first to the second while none comes back.
_MIN_PROBE_INTERVAL_S, _MAX_PROBE_INTERVAL_S = 2.5, 40.0
# In a storm a route probes sooner than that, but leaves this much time for an answer.
_PAUSE_S = 0.02
# At these counts of repeats, and each time they double, a route probes at once; then it also sends
# a marked copy, for relays that filter Comments out; and then it warns.
_PROBE_REPEATS, _MARK_REPEATS, _WARN_REPEATS = 16, 128, 512

# The source at which a sender was heard, and its address.
Sender = tuple[object, PackedAddress]


class Sighting(NamedTuple):
    """What an output remembers of a fingerprint, or of an entity's holder."""

    time: float  # When it was last sent there, or first heard there.
    sender: Sender | None  # The first to be routed there with it. A holder may also be heard there.
    repeats: int = 0  # How many times in a row it has come again with the same `padding`.
    padding: int = 0  # Byte 11 of the header.


class LoopMemory:
    """What has lately appeared on one output's network, whether it was sent or heard there."""

    def __init__(self) -> None:
        # Reports are many, and must not push the other PDUs out of memory.
        self.reports: Recent[Sighting] = Recent(_MEMORY_S, MAX_FINGERPRINTS)
        self.others: Recent[Sighting] = Recent(_MEMORY_S, MAX_FINGERPRINTS)
        # An entity's holder is the first sender of its reports.
        self.holders: Recent[Sighting] = Recent(_HOLDER_S, MAX_HOLDERS)


class Proof(NamedTuple):
    """A probe's return."""

    time: float
    lap_s: float  # The slowest recent round trip.
    route: Counters


class Proofs:
    """The senders that are proven to be in a loop. All the routes of an engine share them."""

    def __init__(self) -> None:
        self.by_sender: dict[Sender, Proof] = {}

    def of(self, sender: Sender | None, now: float) -> Proof | None:
        proof = self.by_sender.get(sender) if self.by_sender and sender else None
        return proof if proof and now - proof.time < PROOF_S else None

    def add(self, sender: Sender, proof: Proof) -> None:
        if earlier := self.of(sender, proof.time):
            # A slow lap is forgotten by halves, since the path may still be slow at times.
            proof = proof._replace(lap_s=max(proof.lap_s, 0.5 * earlier.lap_s))
        self.by_sender.pop(sender, None)
        self.by_sender[sender] = proof
        if len(self.by_sender) > MAX_PROOFS:
            del self.by_sender[next(iter(self.by_sender))]

    def is_other_holder(self, holder: Sighting | None, sender: Sender, now: float) -> bool:
        """Returns whether someone else holds an entity. Proven senders count as one holder."""
        if holder is None or holder.sender == sender:
            return False
        return not (self.of(holder.sender, now) and self.of(sender, now))

    def note_heard(self, memory: LoopMemory, source: object, pdu: RoutedPdu, now: float) -> None:
        """Remembers a PDU that was heard on an output's network. Call this after routing it."""
        (fingerprint, key), sender = fingerprint_of(pdu.data), (source, pdu.datagram.sender)
        known = memory.others if key is None else memory.reports
        if known.get(fingerprint, now) is None:
            known.put(fingerprint, Sighting(now, None))
        if key is not None and not self.is_other_holder(memory.holders.get(key, now), sender, now):
            memory.holders.put(key, Sighting(now, sender))

    def snapshot(self, source: object, route: Counters, now: float) -> list[dict[str, Any]]:
        """Returns the loops that one route has proven."""
        return [
            {"sender": address_text(sender[1]), "lap_s": proof.lap_s, "age_s": now - proof.time}
            for sender, proof in self.by_sender.items()
            if sender[0] is source and proof.route is route and self.of(sender, now)
        ]


class LoopGuard:
    """One route's part in the defence. It sends and passes probes, and finds looped copies."""

    def __init__(
        self, source: object, proofs: Proofs, counters: Counters, send: Callable[[RoutedPdu], None]
    ) -> None:
        """`send` takes a probe, which the route delays and rewrites like any other PDU."""
        self._source, self._proofs, self._counters, self._send = source, proofs, counters, send
        self.looped_until = -math.inf  # The route's own probe has come back, and counts until then.
        # The route's own probes by nonce, its marked copies, and the probes that it has passed on.
        self._sent: Recent[Sighting] = Recent(_MEMORY_S, MAX_PROBES)
        self._passed: Recent[Sighting] = Recent(_MEMORY_S, MAX_PROBES)
        self._probed_at, self._marked_at, self._interval_s = -math.inf, -math.inf, 0.0

    def configure(self, delay_s: float, sends_reports: bool) -> None:
        """Probes are remembered for longer by the time that they wait in the route's own delay.

        A route that sends its own states, and not the reports, cannot be what repeats a report.
        """
        self._sent.keep_s = self._passed.keep_s = _MEMORY_S + delay_s
        self._sends_reports = sends_reports

    def _send_own(self, name: Hashable, data: bytes, suspect: RoutedPdu, now: float) -> None:
        self._sent.put(name, Sighting(now, None))
        kind, time, subject = data[layout.PDU_TYPE], suspect.time, suspect.subject
        self._send(RoutedPdu(data, kind, time, suspect.datagram, subject=subject, is_probe=True))

    def _probe(self, suspect: RoutedPdu, now: float, interval_s: float) -> None:
        """Sends a probe, unless the last one left less than `interval_s` ago."""
        if now - self._probed_at >= interval_s:
            doubled_s = max(2 * self._interval_s, _MIN_PROBE_INTERVAL_S)
            self._probed_at, self._interval_s = now, min(doubled_s, _MAX_PROBE_INTERVAL_S)
            nonce = secrets.token_hex(8)
            self._send_own(nonce, probes.make_probe(suspect.data, nonce), suspect, now)

    def _on_many_repeats(self, pdu: RoutedPdu, fingerprint: int, repeats: int, now: float) -> None:
        self._probe(pdu, now, _PAUSE_S)
        if repeats >= _MARK_REPEATS and now - self._marked_at >= _PAUSE_S:
            # The sender has used one value in all these repeats, so any other value is ours.
            mark = secrets.choice([n for n in range(1, 256) if n != pdu.data[layout.PADDING]])
            copy = fields.with_byte(fields.with_coupling(pdu.data, False), layout.PADDING, mark)
            self._marked_at = now
            self._send_own((fingerprint, mark), copy, pdu, now)
        if repeats >= _WARN_REPEATS:
            detail = (
                f"the same {type_name(pdu.kind)} PDU has come {repeats:,} times, and no probe has"
                " come back. Either its sender does not advance its timestamps, or it is going"
                " round a loop through a relay that drops Comments and clears padding"
            )
            self._counters.warn("repeats", 1, detail, address_text(pdu.datagram.sender))

    def _is_own(self, name: Hashable, pdu: RoutedPdu, now: float) -> bool:
        """Returns whether the route sent this probe itself. If it did, the sender is proven."""
        if (sent := self._sent.get(name, now)) is None:
            return False
        sender = pdu.datagram.sender
        self._proofs.add((self._source, sender), Proof(now, now - sent.time, self._counters))
        self.looped_until, self._interval_s = now + PROOF_S, _MIN_PROBE_INTERVAL_S
        detail = "this route's traffic comes back to it, so copies from that sender are dropped"
        self._counters.warn("loop", 1, detail, address_text(sender))
        return True

    def passes_probe(self, probe: RoutedPdu, now: float) -> bool:
        """Takes a probe that the route's filter lets through, and returns whether it goes on."""
        content = probes.read_probe(probe.data)
        if content is None or self._is_own(content.nonce, probe, now):
            return False
        name = content.nonce, fields.key_of(probe.data)
        if self._passed.get(name, now):
            return False
        self._passed.put(name, Sighting(now, None))
        return True

    def probe_likewise(self, stand_in: RoutedPdu, now: float) -> None:
        """Follows another route's probe with one of this route's own.

        A timed route needs that. It may hear no repeat, because other gateways drop its copies,
        and would then go on generating states that keep their entity alive round the loop.
        """
        self._probe(stand_in, now, _MIN_PROBE_INTERVAL_S)

    def note_generated(
        self, pdus: Iterable[RoutedPdu], outputs: "Sequence[Output]", now: float
    ) -> None:
        """Remembers the states that the route has made, as they were sent."""
        fingerprints, sighting = [fingerprint_of(pdu.data)[0] for pdu in pdus], Sighting(now, None)
        for output in outputs:
            output.loop_memory.reports.put_all(fingerprints, sighting)

    def screen(
        self, pdu: RoutedPdu, rewriter: Rewriter, outputs: "Sequence[Output]", now: float
    ) -> "Sequence[Output]":
        """Returns the outputs for which a PDU is no looped copy. A suspect PDU causes a probe."""
        (fingerprint, key), padding = fingerprint_of(pdu.data, rewriter), pdu.data[layout.PADDING]
        if padding and self._is_own((fingerprint, padding), pdu, now):
            return ()
        sender, proofs = (self._source, pdu.datagram.sender), self._proofs
        proof, first = proofs.of(sender, now), Sighting(now, sender, 0, padding)
        is_suspect, repeats, passing = proof is not None, 0, outputs
        for output in outputs:
            memory = output.loop_memory
            fingerprints = memory.others if key is None else memory.reports
            known = fingerprints.get(fingerprint, now)
            holder = None if key is None else memory.holders.get(key, now)
            is_held = proofs.is_other_holder(holder, sender, now)
            is_suspect = is_suspect or is_held or known is not None
            if proof and (is_held or (known and not _may_repeat(known, sender, proof, now))):
                passing = [each for each in passing if each is not output]
                continue
            sighting = first
            if known is not None:
                repeats = known.repeats + 1 if known.padding == padding else 0
                sighting = Sighting(now, known.sender or sender, repeats, padding)
            fingerprints.put(fingerprint, sighting)
            if key is not None and not is_held:
                memory.holders.put(key, first)
        if is_suspect:
            self._probe(pdu, now, self._interval_s)
            is_milestone = repeats >= _PROBE_REPEATS and repeats & (repeats - 1) == 0
            if is_milestone and proof is None and (key is None or self._sends_reports):
                self._on_many_repeats(pdu, fingerprint, repeats, now)
        return passing


def _may_repeat(known: Sighting, sender: Sender, proof: Proof, now: float) -> bool:
    """A PDU's first sender may send it again, once any copy of the last would have been round."""
    return known.sender == sender and now - known.time > 2 * proof.lap_s + _PAUSE_S
