"""Chooses what an offline route is given from recordings that hold several endpoints."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gateway.capture.read.endpoints import RecordedEndpoint, conventions_of
from gateway.capture.read.standard import with_standard_payloads
from gateway.capture.read.traffic import Traffic
from gateway.config.endpoint import Endpoint
from gateway.dis.datagrams import Datagrams
from gateway.logs import log
from gateway.text import count_of, printable

_MAX_NAMES_LISTED = 10


class RouteInput:
    """The traffic for a route whose source is the endpoint `name`, which has these `settings`.

    Of a recording that has that endpoint, the route gets only what arrived there. It is read in
    the configuration's frame, so that a corrected frame can be tried on a recording.

    Of any other recording, the route gets everything. The stored frames then apply, unless the
    configuration gives the source a frame.
    """

    def __init__(self, traffic: Traffic, name: str, settings: Endpoint) -> None:
        self._traffic, self._name, self._frames = traffic, name, conventions_of(settings)
        self._left_out = Counter[str]()  # The datagrams of the latest pass, by endpoint.
        self._compared: set[RecordedEndpoint] = set()
        for recording in traffic.recordings:
            # An interface may be described anywhere in a file, though it is usually at the top.
            if recording.format == "pcapng" and not recording.is_pipe:
                any(recording.endpoints.has(name) for _ in recording)

    def _other_endpoints(self) -> set[RecordedEndpoint]:
        having = [each for each in self._traffic.recordings if each.endpoints.has(self._name)]
        return {e for each in having for e in each.endpoints.all() if e.name != self._name}

    def _compare_frames(self, endpoint: RecordedEndpoint) -> None:
        self._compared.add(endpoint)
        stored = conventions_of(endpoint.settings) if endpoint.settings else {}
        if stored and stored != self._frames:
            self._traffic.warn(
                f"'{printable(endpoint.name)}' was recorded with another frame than the"
                f" configuration gives '{self._name}'. The configuration's frame is used"
            )

    def __iter__(self) -> Iterator[Datagrams]:
        converted = with_standard_payloads(self._kept(), self._traffic.warn)
        return map(Datagrams.in_standard_frame, converted)

    def _kept(self) -> Iterator[Datagrams]:
        """Yields the route's datagrams, with an endpoint only where its stored frame applies."""
        left_out = self._left_out = Counter[str]()
        for batch in self._traffic.until_end():
            others, is_kept = self._other_endpoints(), np.ones(len(batch), bool)
            framed_by = np.full(len(batch), None)
            for endpoint, rows in batch.rows_by_endpoint():
                if endpoint is None:
                    continue
                if endpoint in others:
                    is_kept[rows] = False
                    left_out[endpoint.name] += len(rows)
                elif endpoint.name != self._name and not self._frames:
                    framed_by[rows] = endpoint
                elif endpoint not in self._compared:
                    self._compare_frames(endpoint)
            if is_kept.any():
                yield replace(batch, endpoint=framed_by).take(is_kept)

    def log_left_out(self) -> None:
        if not self._left_out:
            return
        listed = self._left_out.most_common(_MAX_NAMES_LISTED)
        parts = [f"{count_of(count, 'datagram')} from '{printable(n)}'" for n, count in listed]
        parts += ["those from other endpoints"] * (len(self._left_out) > len(listed))
        log.warning("left out %s, because the route reads only '%s'", ", ".join(parts), self._name)
