"""One site's end of a link: PDUs, messages and the time go in; messages and PDUs come out.

Every site greets all the others each second, with its region, and each answers with an echo.
That measures the round trip, and tells the greeter which PDUs it should have had by now. PDUs go
once to the subject of each stream. What one site alone needs goes to its own subject: echoes,
asks, PDUs sent again, and pictures. The broker keeps one site's messages in order across subjects.

Nothing is made until `outgoing` is called, so while the broker is away only the backlogs grow.
"""

import hashlib
import math
import os
from collections.abc import Callable, Iterator
from typing import Any

from gateway.config.protocols.nats import NatsEndpoint
from gateway.dis.datagrams import Datagram, address_text
from gateway.endpoints.nats.backlog import EVENTS_KEPT_S
from gateway.endpoints.nats.peer import Peer
from gateway.endpoints.nats.publisher import Publisher
from gateway.engine.counters import Counters
from gateway.formats import link
from gateway.formats.link import Ask, Batch, Body, Echo, Hello, Message, Region

MOST_SITES = 256
HELLO_S = 1.0
_SOONEST_HELLO_S = 0.05  # After the last, for a site that has just been met.
_GONE_S = 60.0


def _digest(text: str) -> int:
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4])


class Site:
    def __init__(
        self,
        settings: NatsEndpoint,
        counters: Counters,
        now: float,
        takes_pdus: bool,
        is_own: Callable[[int], bool],
    ) -> None:
        """`is_own` knows the `id` of this and of every other link of the same gateway."""
        self._settings, self._counters, self._started = settings, counters, now
        self.name, self._is_own = settings.site_name(), is_own
        self.id = _digest(self.name) << 32 | int.from_bytes(os.urandom(4))
        circle = settings.within
        region = Region(circle.lat, circle.lon, circle.radius) if circle else None
        self._hello = Hello(self.name, takes_pdus, region)
        self._hello_sent = self._hello_due = -math.inf
        self.publisher = Publisher(settings.max_age, counters)
        self._peers: dict[int, Peer] = {}
        # What is owed to each site: only the latest of each kind, so it cannot pile up.
        self._greetings: dict[int, tuple[Hello, float, float]] = {}
        self._asks: dict[int, Ask] = {}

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
        self._greet_soon()

    def _greet_soon(self) -> None:
        self._hello_due = self._hello_sent + _SOONEST_HELLO_S

    def _meet(self, site: int, now: float) -> Peer | None:
        if self._is_own(site):
            return None
        if len(self._peers) >= MOST_SITES:
            quietest = min(self._peers, key=lambda each: self._peers[each].heard)
            if now - self._peers[quietest].heard < _GONE_S:
                self._counters.lose("site_limit", 1, f"a message from beyond {MOST_SITES} sites")
                return None
            self._peers.pop(quietest).write_off()
        self._greet_soon()
        peer = self._peers[site] = Peer(site, self._settings.max_age, self._counters, now)
        return peer

    def receive(self, data: bytes, now: float) -> list[Datagram]:
        """Takes messages in the order in which the broker sent them."""
        try:
            site, sent, body = link.decode(data)
        except link.BadMessage as error:
            self._counters.lose(error.reason, 1, str(error))
            return []
        if (peer := self._peers.get(site) or self._meet(site, now)) is None:
            return []
        peer.hear(sent, now)
        datagrams: list[Datagram] = []
        match body:
            case Batch():
                datagrams = peer.take(body, now)
                self.publisher.picture.hear(datagrams)
            case Hello():
                peer.take_hello(body)
                self._greetings[site] = body, sent, peer.started
            case Echo():
                peer.take_echo(body, self._started + body.hello_sent, now)
            case Ask():
                self.publisher.take_ask(site, peer.region, body, now)
        if self._hello.takes_pdus and (ask := peer.ask(now)):
            self._asks[site] = ask
        return datagrams

    def deadline(self) -> float:
        """When `outgoing` next has something to give."""
        if self._greetings or self._asks:
            return -math.inf
        return min(self._hello_due, self.publisher.deadline())

    def _due(self, now: float, most_bytes: int) -> Iterator[tuple[str, Body]]:
        # The streams go first: an echo or a picture must not overtake the PDUs before it.
        for region, batch in self.publisher.news(now, most_bytes):
            yield self._subject_of_region(region), batch
        for site, batch in self.publisher.answers(now, most_bytes):
            yield self._subject_of_site(site), batch
        # Asks go before the hello, so that its echo comes after their answers.
        while self._asks:
            site, ask = self._asks.popitem()
            yield self._subject_of_site(site), ask
        if now >= self._hello_due:
            self._hello_sent, self._hello_due = now, now + HELLO_S
            yield f"{self._settings.subject}.hello", self._hello
        while self._greetings:
            site, (hello, sent, since) = self._greetings.popitem()
            numbers = self.publisher.serve(hello.region, since, now) if hello.takes_pdus else (0, 0)
            yield self._subject_of_site(site), Echo(self.name, sent, *numbers)

    def outgoing(self, now: float, most_bytes: int) -> list[tuple[str, bytes]]:
        """Subjects and messages, to be published in this order."""
        due = self._due(now, min(most_bytes, link.LARGEST_MESSAGE_BYTES))
        clock = now - self._started
        return [(subject, link.encode(Message(self.id, clock, body))) for subject, body in due]

    def housekeeping(self, now: float) -> None:
        """About once a second, whether or not the broker is there."""
        self.publisher.housekeeping(now)
        for peer in self._peers.values():
            if now - peer.heard > EVENTS_KEPT_S:
                peer.write_off()

    def close(self) -> None:
        """Counts what will now never be sent, or received."""
        if unsent := self.publisher.count_unsent():
            self._counters.lose("unsent_at_close", unsent, "PDUs were waiting for the broker")
        for peer in self._peers.values():
            peer.write_off()

    def sites_heard(self, now: float) -> list[dict[str, Any]]:
        return [
            {
                "name": peer.name,
                "address": address_text(peer.address),
                "round_trip_s": peer.round_trip_s,
                "silent_s": now - peer.heard,
                "delay_s": peer.delay_s,
                "pdus": peer.pdus,
            }
            for peer in self._peers.values()
            if now - peer.heard < _GONE_S
        ]
