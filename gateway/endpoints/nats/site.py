"""The protocol between sites. It does no I/O: the caller passes in messages, PDUs and the time.

Every site sends a hello to all the others each second, and each of them answers with an echo. The
echo measures the round trip, and tells the site which PDUs it should have received by now.

A PDU is published once on the subject of each stream that carries it. Messages for one site go to
that site's own subject: echoes, requests, PDUs that are sent again, and snapshots. The protocol
relies on the broker keeping one site's messages in order across all of these subjects.

No message is built until `outgoing` is called, so during an outage only the backlogs grow.
"""

import hashlib
import math
import os
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from gateway.config.protocols.nats import NatsEndpoint
from gateway.dis.datagrams import Datagram, address_text
from gateway.endpoints.nats.backlog import EVENTS_KEPT_S
from gateway.endpoints.nats.peer import Peer
from gateway.endpoints.nats.publisher import Publisher
from gateway.engine.counters import Counters
from gateway.formats import link
from gateway.formats.link import Batch, Body, Echo, Hello, Message, Region, Request

MAX_SITES = 256
HELLO_S = 1.0
_MIN_HELLO_INTERVAL_S = 0.05
_GONE_S = 60.0  # A site that has been silent for so long is no longer listed.


class _ReceivedHello(NamedTuple):
    """A hello that is waiting for its echo."""

    hello: Hello
    sent: float  # On the other site's clock.
    site_started: float  # On this site's clock.


def _digest(text: str) -> int:
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4])


class Site:
    """This gateway's end of a link.

    Its `id` is 32 bits that come from its name, and 32 random bits that tell its runs apart.
    `is_own` says whether an ID belongs to any link of this same gateway.
    """

    def __init__(
        self,
        settings: NatsEndpoint,
        counters: Counters,
        now: float,
        takes_pdus: bool,
        is_own: Callable[[int], bool],
    ) -> None:
        self._settings, self._counters, self._started = settings, counters, now
        self.name, self._is_own = settings.site_name(), is_own
        self.id = _digest(self.name) << 32 | int.from_bytes(os.urandom(4))
        circle = settings.within
        region = Region(circle.lat, circle.lon, circle.radius) if circle else None
        self._hello = Hello(self.name, takes_pdus, region)
        self._hello_sent = self._hello_due = -math.inf
        self.publisher = Publisher(settings.max_age, counters)
        self._peers: dict[int, Peer] = {}
        # Only the latest of each is kept for a site, so these cannot grow during an outage.
        self._hellos_to_echo: dict[int, _ReceivedHello] = {}
        self._requests: dict[int, Request] = {}

    def _subject_of_site(self, site: int) -> str:
        return f"{self._settings.subject}.to.{site:016x}"

    def _subject_of_region(self, region: Region | None) -> str:
        leaf = "all" if region is None else "within." + link.region_token(region)
        return f"{self._settings.subject}.{leaf}"

    def subscriptions(self) -> list[str]:
        pdus = [self._subject_of_region(self._hello.region)] if self._hello.takes_pdus else []
        return [f"{self._settings.subject}.hello", self._subject_of_site(self.id), *pdus]

    def note_new_connection(self) -> None:
        self.publisher.note_new_connection()
        self._bring_hello_forward()

    def _bring_hello_forward(self) -> None:
        self._hello_due = self._hello_sent + _MIN_HELLO_INTERVAL_S

    def _add_peer(self, site: int, now: float) -> Peer | None:
        if self._is_own(site):
            return None
        if len(self._peers) >= MAX_SITES:
            quietest = min(self._peers, key=lambda each: self._peers[each].last_heard)
            if now - self._peers[quietest].last_heard < _GONE_S:
                detail = f"a new site is ignored, because the link already has {MAX_SITES} sites"
                self._counters.lose("site_limit", 1, detail)
                return None
            self._peers.pop(quietest).give_up_missing()
        self._bring_hello_forward()
        peer = self._peers[site] = Peer(site, self._settings.max_age, self._counters, now)
        return peer

    def receive(self, data: bytes, now: float) -> list[Datagram]:
        """Returns the PDUs that a message delivers. Messages must come in the broker's order."""
        try:
            site, sent, body = link.decode(data)
        except link.BadMessage as error:
            self._counters.lose(error.reason, 1, str(error))
            return []
        if (peer := self._peers.get(site) or self._add_peer(site, now)) is None:
            return []
        peer.note_arrival(sent, now)
        datagrams: list[Datagram] = []
        match body:
            case Batch():
                datagrams = peer.receive_batch(body, now)
                self.publisher.hear(datagrams)
            case Hello():
                peer.receive_hello(body)
                self._hellos_to_echo[site] = _ReceivedHello(body, sent, peer.started)
            case Echo():
                peer.receive_echo(body, self._started + body.hello_sent, now)
            case Request():
                self.publisher.receive_request(site, peer.region, body, now)
        if self._hello.takes_pdus and (request := peer.next_request(now)):
            self._requests[site] = request
        return datagrams

    def deadline(self) -> float:
        """Returns when `outgoing` will next have a message."""
        if self._hellos_to_echo or self._requests:
            return -math.inf
        return min(self._hello_due, self.publisher.deadline())

    def _due_messages(self, now: float, max_bytes: int) -> Iterator[tuple[str, Body]]:
        # The streams go first: an echo or a snapshot must not overtake the PDUs before it.
        for region, batch in self.publisher.live_batches(now, max_bytes):
            yield self._subject_of_region(region), batch
        for site, batch in self.publisher.answers(now, max_bytes):
            yield self._subject_of_site(site), batch
        # Requests go before the hello, so that its echo comes after their answers.
        while self._requests:
            site, request = self._requests.popitem()
            yield self._subject_of_site(site), request
        if now >= self._hello_due:
            self._hello_sent, self._hello_due = now, now + HELLO_S
            yield f"{self._settings.subject}.hello", self._hello
        while self._hellos_to_echo:
            site, (hello, sent, since) = self._hellos_to_echo.popitem()
            numbers = self.publisher.serve(hello.region, since, now) if hello.takes_pdus else (0, 0)
            yield self._subject_of_site(site), Echo(self.name, sent, *numbers)

    def outgoing(self, now: float, max_bytes: int) -> list[tuple[str, bytes]]:
        """Returns the messages that are due, with their subjects. Publish them in this order."""
        due = self._due_messages(now, min(max_bytes, link.MAX_MESSAGE_BYTES))
        clock = now - self._started
        return [(subject, link.encode(Message(self.id, clock, body))) for subject, body in due]

    def housekeeping(self, now: float) -> None:
        """Call this about once a second, whether or not the broker is connected."""
        self.publisher.housekeeping(now)
        for peer in self._peers.values():
            if now - peer.last_heard > EVENTS_KEPT_S:
                peer.give_up_missing()

    def close(self) -> None:
        """Counts the PDUs that will now never be sent or received."""
        if unsent := self.publisher.count_unsent():
            self._counters.lose("unsent_at_close", unsent, "PDUs were waiting for the broker")
        for peer in self._peers.values():
            peer.give_up_missing()

    def sites_heard(self, now: float) -> list[dict[str, Any]]:
        return [
            {
                "name": peer.name,
                "address": address_text(peer.address),
                "round_trip_s": peer.round_trip_s,
                "silent_s": now - peer.last_heard,
                "delay_s": peer.delay_s,
                "pdus": peer.pdus,
            }
            for peer in self._peers.values()
            if now - peer.last_heard < _GONE_S
        ]
