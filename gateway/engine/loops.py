"""Loop defence by proof. docs/loops.md explains it for operators.

A PDU is dropped as `loop` only if its sender is proven to be in a loop. The proof is a probe that
a route sent and then heard again from that sender. Where there is no loop there is no proof, so
honest traffic cannot be lost, however odd it looks. Suspicion only ever causes a probe.

1. `LoopGuard.screen` looks each PDU up in the `LoopMemory` of each output. The PDU is suspect if
   the output has had it lately, or if another sender is its entity's *holder*, which is the sender
   that was first to report the entity there.
2. A suspect PDU is still forwarded, but the route also sends a probe, which is a Comment PDU,
   unless it has sent one lately. `probing` takes probes through the route's rules and delivery.
3. If the probe returns, `LoopGuard.is_own_probe` adds its sender to `Proofs` for `PROOF_S`. The
   probe's round trip is called a *lap*.
4. While the proof lasts, `screen` keeps that sender's suspect PDUs from the outputs concerned, and
   further probes renew the proof. Every route from that source does so, because they share
   `Proofs`.
5. Only the route whose own probe returned has `Route.is_in_loop` set. It generates no states, so
   `extrapolate` and `interpolate` act as `forward`, and `thin` only withholds reports.

Some relays drop Comments. So if one PDU keeps repeating, the route also sends a *marked copy* of
it, which has a random value, the *mark*, in the header's padding byte. That serves as a probe.

The gateway's own broadcasts, heard directly, never get this far: see `endpoints.udp.echoes`.
"""

import math
import secrets
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from gateway.dis import fields, layout, probes
from gateway.dis.datagrams import address_text
from gateway.dis.pdu_types import type_name
from gateway.engine.counters import Counters
from gateway.engine.fingerprints import (
    MEMORY_S,
    LoopMemory,
    Recent,
    Sender,
    Sighting,
    fingerprint_of,
)
from gateway.engine.pdu import RoutedPdu
from gateway.engine.rewrite import Rewriter

if TYPE_CHECKING:
    from gateway.engine.output import Output

PROOF_S = 15.0  # How long a proof lasts.
MAX_PROBES, MAX_PROOFS = 4096, 256
# While no probe comes back, the time between a route's probes doubles, within these limits.
_MIN_PROBE_INTERVAL_S, _MAX_PROBE_INTERVAL_S = 2.5, 40.0
# In a storm a route probes sooner than that, but leaves this much time for an answer.
_PAUSE_S = 0.02
# A route acts whenever the count of one PDU's repeats reaches a power of two. From the first of
# these counts it probes at once, from the second it also sends a marked copy, and from the third
# it also warns.
_PROBE_REPEATS, _MARK_REPEATS, _WARN_REPEATS = 16, 128, 512
# A mark is only one byte, which a sender or another gateway may hit on by chance. So a proof takes
# two marks in a row. A PDU whose padding has had more values than this is never marked.
_MAX_PADDINGS = 32


class _SentProbe(NamedTuple):
    """A probe or a marked copy that a route has sent, or another's probe that it has passed on."""

    time: float
    is_proof: bool = True  # Whether its return is enough. That of a first marked copy is not.


class Proof(NamedTuple):
    """The record that a probe came back from a sender, which proves that sender to be in a loop."""

    time: float
    lap_s: float  # The slowest recent round trip.
    route: Counters  # The route that sent the probe, identified by its counters.


class Proofs:
    """The senders that are proven to be in a loop. All the routes of an engine share them."""

    def __init__(self) -> None:
        self.by_sender: dict[Sender, Proof] = {}

    def of(self, sender: Sender | None, now: float) -> Proof | None:
        proof = self.by_sender.get(sender) if sender else None
        return proof if proof and now - proof.time < PROOF_S else None

    def add(self, sender: Sender, proof: Proof) -> None:
        if earlier := self.of(sender, proof.time):
            # Each new proof at most halves the lap, since the path may still be slow at times.
            proof = proof._replace(lap_s=max(proof.lap_s, 0.5 * earlier.lap_s))
        self.by_sender.pop(sender, None)
        self.by_sender[sender] = proof
        if len(self.by_sender) > MAX_PROOFS:
            del self.by_sender[next(iter(self.by_sender))]

    def are_rivals(self, holder: Sender | None, sender: Sender, now: float) -> bool:
        """Returns whether an entity's holder is someone else. Proven senders count as one."""
        return holder != sender and not (self.of(holder, now) and self.of(sender, now))

    def note_heard(self, memory: LoopMemory, source: object, pdu: RoutedPdu, now: float) -> None:
        """Remembers a PDU that was heard on an output's network. Call this after routing it."""
        (fingerprint, key), sender = fingerprint_of(pdu.data), (source, pdu.datagram.sender)
        known = memory.others if key is None else memory.reports
        if known.get(fingerprint, now) is None:
            known.put(fingerprint, Sighting(now, None))
        if key is not None:
            holder = memory.holders.get(key, now)
            if holder is None or not self.are_rivals(holder.sender, sender, now):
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
        self,
        source: object,
        proofs: Proofs,
        counters: Counters,
        send: Callable[[RoutedPdu], None],
        absorbs: Callable[[RoutedPdu], bool],
    ) -> None:
        """`send` takes a probe, which the route delays and rewrites like any other PDU.

        `absorbs` says whether the route's mode sends its own states in place of a PDU.
        """
        self._source, self._proofs, self._counters = source, proofs, counters
        self._send, self._absorbs = send, absorbs
        self.looped_until = -math.inf  # The route's own probe has come back, and counts until then.
        # The route's own probes by nonce, its marked copies, and the probes that it has passed on.
        self._sent: Recent[_SentProbe] = Recent(MEMORY_S, MAX_PROBES)
        self._passed: Recent[_SentProbe] = Recent(MEMORY_S, MAX_PROBES)
        self._probed_at, self._marked_at, self._interval_s = -math.inf, -math.inf, 0.0

    def configure(self, delay_s: float) -> None:
        """Probes are remembered for longer by the time that they wait in the route's own delay."""
        self._sent.keep_s = self._passed.keep_s = MEMORY_S + delay_s

    def _send_for(self, suspect: RoutedPdu, data: bytes) -> None:
        kind, time, subject = data[layout.PDU_TYPE], suspect.time, suspect.subject
        self._send(RoutedPdu(data, kind, time, suspect.datagram, subject=subject, is_probe=True))

    def _probe(self, suspect: RoutedPdu, now: float, interval_s: float) -> None:
        """Sends a probe, unless the last one left less than `interval_s` ago."""
        if now - self._probed_at >= interval_s:
            doubled_s = max(2 * self._interval_s, _MIN_PROBE_INTERVAL_S)
            self._probed_at, self._interval_s = now, min(doubled_s, _MAX_PROBE_INTERVAL_S)
            nonce = secrets.token_hex(8)
            self._sent.put(nonce, _SentProbe(now))
            self._send_for(suspect, probes.make_probe(suspect.data, nonce))

    def _mark(self, pdu: RoutedPdu, fingerprint: int, paddings: int, probe: _SentProbe) -> None:
        """Sends a marked copy. `paddings` has a bit set for each value that the mark must avoid."""
        if paddings.bit_count() <= _MAX_PADDINGS:
            mark = secrets.choice([value for value in range(1, 256) if not paddings >> value & 1])
            self._sent.put((fingerprint, mark), probe)
            alone = fields.with_coupling(pdu.data, False)
            self._send_for(pdu, fields.with_byte(alone, layout.PADDING, mark))

    def _is_second_mark(self, pdu: RoutedPdu, fingerprint: int, paddings: int, now: float) -> bool:
        """Takes a PDU with a new value in its padding. Returns whether that completes a proof."""
        sent = self._sent.get((fingerprint, pdu.data[layout.PADDING]), now)
        if sent and not sent.is_proof:
            self._mark(pdu, fingerprint, paddings, _SentProbe(now))
            return False
        return self._proves_loop(sent, pdu, now)

    def _on_repeat(self, pdu: RoutedPdu, fingerprint: int, known: Sighting, now: float) -> None:
        """Takes a PDU that an unproven sender has repeated. It may be the start of a storm."""
        repeats = known.repeats
        if repeats < _PROBE_REPEATS or repeats.bit_count() > 1 or self._absorbs(pdu):
            return
        self._probe(pdu, now, _PAUSE_S)
        if repeats >= _MARK_REPEATS and now - self._marked_at >= _PAUSE_S:
            self._marked_at = now
            self._mark(pdu, fingerprint, known.paddings, _SentProbe(now, is_proof=False))
        if repeats >= _WARN_REPEATS:
            detail = (
                f"the same {type_name(pdu.kind)} PDU has come {repeats:,} times, and no probe has"
                " come back. Either its sender does not advance its timestamps, or it is going"
                " round a loop through a relay that drops Comments and clears padding"
            )
            self._counters.warn("repeats", 1, detail, address_text(pdu.datagram.sender))

    def _proves_loop(self, sent: _SentProbe | None, pdu: RoutedPdu, now: float) -> bool:
        """If `pdu` is a probe that this route sent, notes that its sender is in a loop."""
        if sent is None:
            return False
        sender = self._source, pdu.datagram.sender
        if now >= self.looped_until or not self._proofs.of(sender, now):
            detail = "what this route sends comes back to it. Copies from that sender are dropped"
            self._counters.warn("loop_proven", 1, detail, address_text(sender[1]))
        self._proofs.add(sender, Proof(now, now - sent.time, self._counters))
        self.looped_until, self._interval_s = now + PROOF_S, _MIN_PROBE_INTERVAL_S
        return True

    def is_own_probe(self, probe: RoutedPdu, now: float) -> bool:
        """Takes a probe that the route's filter lets through. The route's own proves a loop."""
        return self._proves_loop(self._sent.get(probes.nonce_of(probe.data), now), probe, now)

    def passes_probe(self, probe: RoutedPdu, now: float) -> bool:
        """Another route's probe goes on once, so that it cannot itself go round a loop."""
        name = probes.nonce_of(probe.data), fields.key_of(probe.data)
        if self._passed.get(name, now):
            return False
        self._passed.put(name, _SentProbe(now))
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
        """Returns the outputs that should get a PDU, and remembers that they have had it.

        If none is left out, the result is the object `outputs` itself, which callers test with
        `is`. A suspect PDU also causes a probe.
        """
        fingerprint, key = fingerprint_of(pdu.data, rewriter)
        sender, proofs = (self._source, pdu.datagram.sender), self._proofs
        fresh = Sighting(now, sender, 1 << pdu.data[layout.PADDING])
        proof = proofs.of(sender, now) if proofs.by_sender else None
        # Any PDU from a proven sender may cause a probe, which renews the proof.
        is_suspect, repeated, passing = proof is not None, None, outputs
        for output in outputs:
            memory = output.loop_memory
            fingerprints = memory.others if key is None else memory.reports
            known = fingerprints.get(fingerprint, now)
            # A known PDU with a new value in its padding may be this route's own marked copy.
            may_be_marked = known and (paddings := known.paddings | fresh.paddings) > known.paddings
            if may_be_marked and self._is_second_mark(pdu, fingerprint, paddings, now):
                return ()  # The marked copy has proved the loop, and goes no further.
            holder = None if key is None else memory.holders.get(key, now)
            has_rival = holder is not None and proofs.are_rivals(holder.sender, sender, now)
            if proof and (has_rival or (known and not _may_repeat(known, sender, proof, now))):
                passing = [each for each in passing if each is not output]
                continue
            if known:
                fingerprints.put(fingerprint, repeated := known.repeated_by(fresh))
            else:
                fingerprints.put(fingerprint, fresh)
            if has_rival:
                is_suspect = True
            elif key is not None:
                memory.holders.put(key, fresh)
        if is_suspect or repeated:
            self._probe(pdu, now, self._interval_s)
        if repeated and not proof:
            self._on_repeat(pdu, fingerprint, repeated, now)
        return passing


def _may_repeat(known: Sighting, sender: Sender, proof: Proof, now: float) -> bool:
    """A PDU's first sender may send it again, once any copy of the last would have been round."""
    return known.sender == sender and now - known.time > 2 * proof.lap_s + _PAUSE_S
