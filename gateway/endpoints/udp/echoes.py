"""Recognises the gateway's own datagrams when broadcast or multicast brings them back to it.

A port that the system chose is the gateway's alone, so the source address tells. A `source_port`
may also be that of a simulator on this host, so there the payload must have been sent as well.
"""

import math
import time
from collections.abc import Iterable

from gateway.dis.datagrams import Datagram, PackedAddress

# How long an echo may wait to be read.
_ECHO_S = 2.0
_MAX_PAYLOADS = 1 << 18


class Echoes:
    """The source addresses that the gateway sends from, and what it sent from shared ones."""

    def __init__(self) -> None:
        # Each source address, with the time until which an echo from it may still arrive.
        self._sources: dict[PackedAddress, float] = {}
        self._shared: set[PackedAddress] = set()
        # Hashes of what was sent from the shared ones, in two generations.
        self._recent: set[int] = set()
        self._older: set[int] = set()
        self._aged_at = time.monotonic()

    def claim(self, source: PackedAddress) -> None:
        self._sources[source] = math.inf
        self._shared.discard(source)

    def release(self, source: PackedAddress) -> None:
        self._sources[source] = time.monotonic() + _ECHO_S

    def note_sent(self, shared: Iterable[PackedAddress], payloads: list[bytes]) -> None:
        if len(self._recent) >= _MAX_PAYLOADS:
            self._age()
        for source in shared:
            self._sources[source] = math.inf
            self._shared.add(source)
            self._recent.update([hash((source, payload)) for payload in payloads])

    def _age(self) -> None:
        self._recent, self._older, self._aged_at = set(), self._recent, time.monotonic()

    def housekeeping(self) -> None:
        now = time.monotonic()
        self._sources = {source: until for source, until in self._sources.items() if until > now}
        if now - self._aged_at > _ECHO_S:
            self._age()

    def _is_echo(self, payload: bytes, sender: PackedAddress) -> bool:
        if sender not in self._shared:
            return sender in self._sources
        mark = hash((sender, payload))
        return mark in self._recent or mark in self._older

    def removed_from(self, datagrams: list[Datagram]) -> list[Datagram]:
        for datagram in datagrams:
            if datagram.sender in self._sources:
                return [each for each in datagrams if not self._is_echo(each.payload, each.sender)]
        return datagrams
