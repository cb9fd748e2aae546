"""Converts recorded datagrams to the standard frame, with the frames that the recording stores.

The engine's own `Source` does the work, so the result is what the running gateway saw.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from gateway.capture.read.endpoints import RecordedEndpoint, conventions_of
from gateway.dis import fields, layout
from gateway.dis.buffers import read_vectors, where
from gateway.dis.datagrams import Datagrams
from gateway.dis.identifiers import id_text
from gateway.engine.counters import ENDPOINT_COUNTS, Counters, Notice
from gateway.engine.pdu import RoutedPdu
from gateway.engine.source import Source
from gateway.engine.splitter import Splitter

# The entities of this many endpoints are followed at once.
_MAX_SOURCES = 64
# This is 56 km below the surface at the poles, and deeper everywhere else.
_MIN_RADIUS_M = 6.3e6


def _converted_payload(pdus: list[RoutedPdu]) -> bytes:
    """Returns the datagram that brought these PDUs, with their converted bytes in their places.

    The headers stay as they came, so that a wrong length is still there to be reported.
    """
    payload, at = bytearray(pdus[0].datagram.payload), 0
    for pdu in pdus:
        payload[at + layout.HEADER_BYTES : at + len(pdu.data)] = pdu.data[layout.HEADER_BYTES :]
        at += len(pdu.data) + len(pdu.filler)
        if pdu.attribute is not None:
            at += len(pdu.attribute.data) + len(pdu.attribute.filler)
    return bytes(payload)


def with_standard_payloads(
    batches: Iterable[Datagrams], warn: Callable[[str], None]
) -> Iterator[Datagrams]:
    """Fills in `Datagrams.standard` for the datagrams whose endpoint has a stored frame."""
    # Bad input passes through unchanged, and whoever reads the result reports it.
    splitter = Splitter(Counters("", ENDPOINT_COUNTS, lambda notice: None), ())

    def tell(notice: Notice) -> None:
        if notice.reason in ("not_converted", "opaque_geometry"):
            warn(notice.detail)

    @functools.lru_cache(_MAX_SOURCES)
    def source_of(endpoint: RecordedEndpoint) -> Source | None:
        is_standard = endpoint.settings is None or not conventions_of(endpoint.settings)
        return None if is_standard else Source.standalone(tell, endpoint.settings)

    for batch in batches:
        standard = None
        for endpoint, rows in batch.rows_by_endpoint():
            if endpoint is None or (source := source_of(endpoint)) is None:
                continue
            split = [splitter.split([datagram]) for datagram in batch.take(rows)]
            for _ in source.follow(list(itertools.chain.from_iterable(split))):
                pass  # The source converts each PDU in place.
            standard = np.full(len(batch), None) if standard is None else standard
            standard[rows] = np.array([_converted_payload(p) if p else None for p in split], object)
        yield batch if standard is None else replace(batch, standard=standard)


def _underground_state(batch: Datagrams) -> bytes | None:
    """Returns an Entity State that is deep inside the Earth, if one begins a datagram."""
    rows = where(batch.length >= layout.STATE_BYTES)
    start = batch.start[rows]
    version, kind = batch.data[start], batch.data[start + layout.PDU_TYPE]
    is_dis = (version >= layout.OLDEST_VERSION) & (version <= layout.NEWEST_VERSION)
    if not len(start := start[is_dis & (kind == layout.ENTITY_STATE)]):
        return None
    positions = read_vectors(batch.data, start + layout.POSITION, np.dtype(">f8"))
    with np.errstate(all="ignore"):
        deep = start[np.linalg.norm(positions, axis=0) < _MIN_RADIUS_M]
    return batch.data[deep[0] : deep[0] + layout.STATE_BYTES].tobytes() if len(deep) else None


def checking_places(
    batches: Iterable[Datagrams], warn: Callable[[str], None]
) -> Iterator[Datagrams]:
    """Passes the batches on, and warns once if an entity cannot be where it is said to be."""
    state = None
    for batch in batches:
        if state is None and (state := _underground_state(batch.in_standard_frame())):
            warn(
                f"entity {id_text(fields.key_of(state))} is deep inside the Earth, so its simulator"
                " probably does not send geocentric positions, and its places here are wrong. Run"
                " `dis-gateway doctor` on the recording to find its frame"
            )
        yield batch
