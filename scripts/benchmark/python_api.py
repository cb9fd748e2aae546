"""The speed of `gateway.read`, beside opendis on the same PDUs."""

import time

import numpy as np

import gateway
from gateway.capture.write import framing
from scripts.benchmark.traffic import Entities

_PDUS, _ROUNDS = 20_000, 5


def _with_gateway(path):
    return [(pdu.entity, pdu.lat, pdu.lon, pdu.height) for pdu in gateway.read(path)]


def _opendis_decoding(payloads):
    from opendis.PduFactory import createPdu

    return [(pdu.entityID, pdu.entityLocation) for pdu in map(createPdu, payloads)]


def _with_opendis(payloads):
    from opendis.RangeCoordinates import GPS

    to_geodetic = GPS().ecef2lla
    return [
        (f"{who.siteID}:{who.applicationID}:{who.entityID}", *to_geodetic((at.x, at.y, at.z)))
        for who, at in _opendis_decoding(payloads)
    ]


def _cpu_seconds(function, argument):
    began = time.process_time()
    function(argument)
    return time.process_time() - began


def read(live):
    """opendis cannot open a recording, so it is given the payloads, already in memory."""
    path, batch = live.folder / "read.pcap", Entities(1000).batch(0, _PDUS)
    path.write_bytes(framing.pcap_header() + framing.pcap_records(batch).tobytes())
    payloads = batch.payloads()
    ours, theirs = _with_gateway(path), _with_opendis(payloads)
    assert [row[0] for row in ours] == [row[0] for row in theirs]
    assert np.allclose([row[1:3] for row in ours], [row[1:3] for row in theirs], 0, 1e-6)

    contests = (_with_gateway, path), (_with_opendis, payloads), (_opendis_decoding, payloads)
    rounds = [[_cpu_seconds(*contest) for contest in contests] for _ in range(_ROUNDS)]
    our_us, their_us, decoding_us = np.min(rounds, axis=0) / _PDUS * 1e6
    yield "gateway.read, with entity and place", f"{our_us:.1f} µs a PDU"
    yield "  opendis, with entity and place", f"{their_us:.1f} µs, {their_us / our_us:.1f} times"
    yield "  opendis, decoding alone", f"{decoding_us:.1f} µs, {decoding_us / our_us:.1f} times"
